"""Markov chain Monte Carlo: one driver, its kernels, and the coordinates that suit each model."""
