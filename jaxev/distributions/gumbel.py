"""The Gumbel distribution."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.types import Theta


class Gumbel(TailIndexed, Maxima):
    """F(x) = exp(-exp(-(x - loc) / scale)): the GEV with xi held at zero."""

    name = "gumbel"
    shape_range = prior_range = (0.0, 0.0)
    shape_starts = shape_nodes = (0.0,)

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        scale = moments[1] / math.log(2)
        return jnp.stack([moments[0] - np.euler_gamma * scale, scale, jnp.zeros_like(scale)])
