"""The Weibull distribution, for peaks over a threshold."""

import math
from dataclasses import dataclass

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from jaxev.distributions.base import Peaks
from jaxev.numerics.checks import require
from jaxev.numerics.types import Elementwise, Numeric, Theta


@dataclass(frozen=True, eq=False)
class Weibull(Peaks):
    """1 - F(x) = exp(-((x - loc) / scale) ** k). Its tail index xi is zero for every k."""

    k: Numeric
    name = "weibull"
    shape_range = (0.05, 50.0)
    shape_starts = (1.0, 0.3, 5.0)
    shape_nodes = (1.0,)  # k only rescales log x, so a likelihood ratio has one law for every k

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
    def holds(cls, z: Elementwise, shape: Elementwise) -> Array:
        return (z > 0) & (jnp.abs(z) ** shape > 0)

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        k = -math.log(2) / jnp.log1p(-moments[1] / moments[0])
        return jnp.stack([jnp.zeros_like(k), moments[0] * jnp.exp(-gammaln(1 + 1 / k)), k])
