"""Numerical kernels that know nothing of extremes: series, solvers, precision and batching."""
