"""Checks on methods and on fits."""
