"""The Weibull distribution, for peaks over a threshold."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Bool, Float

from jaxev.distributions.base import Peaks
from jaxev.numerics.checks import require
from jaxev.numerics.types import Elementwise, Numeric, Theta


@dataclass(frozen=True, eq=False)
class Weibull(Peaks):
    """The Weibull distribution, for peaks over a threshold.

    1 - F(x) = exp(-((x - loc) / scale) ** k). Its tail index xi is zero for every k.

    Args:
        loc: The threshold, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        k: The shape, which is positive. At 1 it gives the exponential, and above 1 a lighter tail.

    Example:
        >>> round(float(Weibull(loc=4.0, scale=1.0, k=2.0).return_level(100, rate=2.0)), 3)
        6.302
    """

    k: Numeric
    name = "weibull"
    shape_range = (0.05, 50.0)
    shape_starts = (1.0, 0.3, 5.0)
    # k only rescales log x, so a likelihood ratio has the same distribution for every k.
    shape_nodes = (1.0,)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.k, lambda k: ~(k <= 0), "k must be positive")

    @staticmethod
    def expand(t: Elementwise, shape: Elementwise) -> Elementwise:
        return t ** (1 / shape)

    @staticmethod
    def reduce(z: Elementwise, shape: Elementwise) -> Elementwise:
        return z**shape

    @staticmethod
    def log_slope(t: Elementwise, shape: Elementwise) -> Elementwise:
        return (1 / shape - 1) * jnp.log(t) - jnp.log(shape)

    @classmethod
    def holds(cls, z: Elementwise, shape: Elementwise) -> Bool[Array, "..."]:
        # The second test excludes a z whose variate underflows to zero.
        return (z > 0) & (jnp.abs(z) ** shape > 0)

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (0, scale, k) from the first two L-moments of the excesses."""
        mean = moments[0]
        l_scale = moments[1]
        k = -math.log(2) / jnp.log1p(-l_scale / mean)
        scale = mean * jnp.exp(-gammaln(1 + 1 / k))
        return jnp.stack([jnp.zeros_like(k), scale, k])
