"""Intervals for return levels and parameters."""
