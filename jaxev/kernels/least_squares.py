"""Goda's (1988) method: a straight line through the sample on Weibull paper."""

import jax
import jax.numpy as jnp

from jaxev.distributions import Weibull
from jaxev.extremes.sample import Sample, Solution
from jaxev.kernels.likelihood import log_likelihood
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar, Theta

_EXPONENTS = (0.75, 1.0, 1.4, 2.0)
# The Weibull exponents k that each method chooses among, by the method's name.
LEAST_SQUARES = {
    "least-squares": _EXPONENTS,
    **{f"least-squares-{k:g}": (k,) for k in _EXPONENTS},
}


def fit_least_squares(exponents: tuple[float, ...], sample: Sample) -> Solution:
    """The line of the exponent that correlates best. Its intercept, `loc`, is free of the threshold."""
    rank = jnp.arange(sample.values.shape[-1], dtype=sample.n.dtype)
    rank_from_top = jnp.maximum(sample.n - rank, 1)
    deviations = jnp.where(sample.present, sample.values - sample.mean(), 0)

    def fit_line(k: Scalar) -> tuple[Theta, Scalar]:
        """The fit for one exponent, and the sum of squares that it explains."""
        # Goda's plotting position.
        survival = (rank_from_top - 0.2 - 0.27 / k**0.5) / (sample.n + 0.2 + 0.23 / k**0.5)
        variates = (-jnp.log(survival)) ** (1 / k)
        mean_variate = sample.total(variates) / sample.n
        cross_products = sample.total(deviations * variates)
        variate_squares = sample.total((variates - mean_variate) ** 2)
        slope = cross_products / variate_squares
        intercept = sample.mean() - slope * mean_variate
        return jnp.stack([intercept, slope, k]), cross_products * slope

    thetas, explained = jax.vmap(fit_line)(jnp.array(exponents, deviations.dtype))
    theta = thetas[explained.argmax()]
    return Solution(theta, log_likelihood(Weibull, theta, sample), jnp.int32(Status.OK))
