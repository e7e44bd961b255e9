"""Posteriors of the stationary families, by grid or by chains."""
