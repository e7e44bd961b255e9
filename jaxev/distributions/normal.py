"""The normal distribution."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.variates import StandardNormal
from jaxev.numerics.types import Elementwise, Theta


class Normal(Maxima):
    """The normal distribution, for one value a year such as a season's mean.

    Args:
        loc: The mean, in the units of the data.
        scale: The standard deviation, which is positive.

    Example:
        >>> round(float(Normal(loc=0.0, scale=1.0).return_level(100)), 3)
        2.326
    """

    name = "normal"
    variate = StandardNormal

    # Adding 0 * shape broadcasts each result against the parameters.

    @staticmethod
    def expand(t: Elementwise, shape: Elementwise) -> Elementwise:
        return t + 0 * shape

    @staticmethod
    def reduce(z: Elementwise, shape: Elementwise) -> Elementwise:
        return z + 0 * shape

    @staticmethod
    def log_slope(t: Elementwise, shape: Elementwise) -> Elementwise:
        return jnp.zeros_like(t) + 0 * shape

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (loc, scale, 0) from the first two L-moments."""
        mean = moments[0]
        l_scale = moments[1]
        return jnp.stack([mean, math.sqrt(math.pi) * l_scale, 0 * mean])
