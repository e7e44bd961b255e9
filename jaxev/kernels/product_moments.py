"""The method of moments, as the US flood guideline uses it on a complete record."""

import jax.numpy as jnp

from jaxev.distributions import Family, Normal, Pearson3
from jaxev.extremes.sample import Sample, Solution, status_where
from jaxev.kernels.likelihood import log_likelihood
from jaxev.numerics.status import Status


def has_moments_as_parameters(family: Family | None) -> bool:
    """Whether the family's (loc, scale, shape) are its mean, standard deviation and skewness."""
    return family is not None and issubclass(family, Normal | Pearson3)


def fit_product_moments(family: Family, sample: Sample) -> Solution:
    """Fit by the mean, standard deviation and skewness, with the usual small-sample corrections."""
    n = sample.n
    mean = sample.mean()
    deviation = jnp.sqrt(sample.total((sample.filled - mean) ** 2) / (n - 1))
    standardised = (sample.filled - mean) / deviation
    skew = n * sample.total(standardised**3) / (n - 1) / (n - 2)
    has_skew = issubclass(family, Pearson3)
    # A product, so that a constant sample's NaN marks it as degenerate for either family.
    theta = jnp.stack([mean, deviation, skew * has_skew])
    status = status_where(jnp.isfinite(theta).all(), Status.OK, Status.DEGENERATE)
    return Solution(theta, log_likelihood(family, theta, sample), status)
