"""Searches and formulas that are written for one stationary family, and so are far faster."""
