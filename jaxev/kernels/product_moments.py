"""The method of moments, as the US flood guideline uses it on a complete record."""

import jax.numpy as jnp

from jaxev.distributions import Family, Normal, Pearson3
from jaxev.extremes.sample import Sample, Solution, status_where
from jaxev.kernels.likelihood import log_likelihood
from jaxev.numerics.status import Status


def has_moments_as_parameters(family: Family | None) -> bool:
    return family is not None and issubclass(family, Normal | Pearson3)


def fit_product_moments(family: Family, sample: Sample) -> Solution:
    """With the usual corrections for a small sample."""
    n, mean = sample.n, sample.mean()
    deviation = jnp.sqrt(sample.total((sample.filled - mean) ** 2) / (n - 1))
    skew = n * sample.total(((sample.filled - mean) / deviation) ** 3) / (n - 1) / (n - 2)
    theta = jnp.stack([mean, deviation, skew * issubclass(family, Pearson3)])
    status = status_where(jnp.isfinite(theta).all(), Status.OK, Status.DEGENERATE)
    return Solution(theta, log_likelihood(family, theta, sample), status)
