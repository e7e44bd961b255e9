"""The Gumbel distribution."""

import math

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.types import Theta


class Gumbel(TailIndexed, Maxima):
    """The Gumbel distribution, for yearly maxima: the GEV with xi fixed at zero.

    F(x) = exp(-exp(-(x - loc) / scale)).

    Args:
        loc: The mode, in the units of the data.
        scale: The scale, which is positive, in the units of the data.

    Example:
        >>> round(float(Gumbel(loc=5.0, scale=1.0).return_level(100)), 3)
        9.6
    """

    name = "gumbel"
    shape_range = (0.0, 0.0)
    prior_range = (0.0, 0.0)
    shape_starts = (0.0,)
    shape_nodes = (0.0,)

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (loc, scale, 0) from the first two L-moments."""
        mean = moments[0]
        l_scale = moments[1]
        scale = l_scale / math.log(2)
        loc = mean - np.euler_gamma * scale
        return jnp.stack([loc, scale, jnp.zeros_like(scale)])
