"""The normal distribution."""

import math

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.variates import StandardNormal
from jaxev.numerics.types import Elementwise, Theta


class Normal(Maxima):
    """With mean `loc` and deviation `scale`, for one value a year such as a season's mean."""

    name = "normal"
    variate = StandardNormal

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
        return jnp.stack([moments[0], math.sqrt(math.pi) * moments[1], 0 * moments[0]])
