"""A design basis for one or many sites, from one file."""
