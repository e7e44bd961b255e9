"""Kernels for a regression whose smooth terms are penalised, and whose parts separate."""
