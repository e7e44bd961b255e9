"""Posteriors: on a grid, as in the likelihood-weighted method, and by sampling."""
