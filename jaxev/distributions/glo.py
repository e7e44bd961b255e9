"""The generalised logistic distribution."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.tail_index import TailIndexed
from jaxev.distributions.variates import StandardLogistic
from jaxev.numerics.series import expm1_ratio, log_gamma_ratio
from jaxev.numerics.types import Numeric, Theta


@dataclass(frozen=True, eq=False)
class GLO(TailIndexed, Maxima):
    """The generalised logistic distribution, which is the usual family for British floods.

    x(F) = loc + scale ((F / (1 - F)) ** xi - 1) / xi (Hosking and Wallis 1997, whose k is -xi).

    Args:
        loc: The median, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape, which equals the L-skewness: positive for a heavy upper tail.

    Example:
        >>> round(float(GLO(loc=100.0, scale=30.0, xi=0.3).return_level(100)), 1)
        396.9
    """

    xi: Numeric
    name = "glo"
    variate = StandardLogistic
    # From 1 on, in either direction, the density is infinite at the end of the support.
    shape_range = (-0.99, 0.99)
    prior_range = shape_range
    shape_starts = (0.0, -0.6, 0.6)
    shape_nodes = (-0.99, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 0.99)

    @classmethod
    def is_regular(cls, shape: Numeric) -> Numeric:
        """Return whether xi is between -0.5 and 0.5, where information and variance are finite."""
        return abs(shape) < 0.5

    has_variance = is_regular

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (loc, scale, xi) from three L-moments."""
        mean, l_scale, l3 = moments
        xi = l3 / l_scale
        # log(pi xi / sin(pi xi)) / xi, in a form that is smooth through zero.
        log_ratio = log_gamma_ratio(xi) - log_gamma_ratio(-xi)
        scale = l_scale * jnp.exp(-xi * log_ratio)
        loc = mean - scale * log_ratio * expm1_ratio(xi * log_ratio)
        return jnp.stack([loc, scale, xi])
