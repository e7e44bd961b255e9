"""The exponential distribution."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Peaks
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.types import Theta


class Exponential(TailIndexed, Peaks):
    """1 - F(x) = exp(-(x - loc) / scale): the GPD with xi held at zero."""

    name = "exponential"
    shape_range = prior_range = (0.0, 0.0)
    shape_starts = shape_nodes = (0.0,)

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        return jnp.zeros_like(moments).at[1].set(moments[0])
