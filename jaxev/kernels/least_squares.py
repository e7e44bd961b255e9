"""Goda's (1988) method: a straight line through the sample on Weibull paper."""

import jax
import jax.numpy as jnp

from jaxev.distributions import Weibull
from jaxev.extremes.sample import Sample, Solution
from jaxev.kernels.likelihood import log_likelihood
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar, Theta

_EXPONENTS = (0.75, 1.0, 1.4, 2.0)
# Each method's candidates for k.
LEAST_SQUARES = {"least-squares": _EXPONENTS} | {f"least-squares-{k:g}": (k,) for k in _EXPONENTS}


def fit_least_squares(exponents: tuple[float, ...], sample: Sample) -> Solution:
    """The line of the exponent that correlates best. Its intercept, `loc`, is free of the threshold."""
    from_top = jnp.maximum(sample.n - jnp.arange(sample.values.shape[-1], dtype=sample.n.dtype), 1)
    x = jnp.where(sample.present, sample.values - sample.mean(), 0)

    def line(k: Scalar) -> tuple[Theta, Scalar]:
        survival = (from_top - 0.2 - 0.27 / k**0.5) / (sample.n + 0.2 + 0.23 / k**0.5)
        y = (-jnp.log(survival)) ** (1 / k)
        centre = sample.total(y) / sample.n
        product, square = sample.total(x * y), sample.total((y - centre) ** 2)
        slope = product / square
        return jnp.stack([sample.mean() - slope * centre, slope, k]), product * slope

    thetas, explained = jax.vmap(line)(jnp.array(exponents, x.dtype))
    theta = thetas[explained.argmax()]
    return Solution(theta, log_likelihood(Weibull, theta, sample), jnp.int32(Status.OK))
