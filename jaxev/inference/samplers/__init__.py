"""Markov chains for any log density, and the checks on them."""
