"""The exponential distribution."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Peaks
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.types import Theta


class Exponential(TailIndexed, Peaks):
    """The exponential distribution, for peaks over a threshold: the GPD with xi fixed at zero.

    1 - F(x) = exp(-(x - loc) / scale).

    Args:
        loc: The threshold, in the units of the data.
        scale: The mean excess over the threshold, which is positive.

    Example:
        >>> round(float(Exponential(loc=4.0, scale=1.0).return_level(100, rate=2.0)), 3)
        9.298
    """

    name = "exponential"
    shape_range = (0.0, 0.0)
    prior_range = (0.0, 0.0)
    shape_starts = (0.0,)
    shape_nodes = (0.0,)

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (0, scale, 0), where the scale is the mean excess."""
        return jnp.zeros_like(moments).at[1].set(moments[0])
