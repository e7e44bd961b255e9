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
    """x(F) = loc + scale ((F / (1 - F)) ** xi - 1) / xi, the usual family for British floods.

    `loc` is the median. Hosking's k is -xi.

    >>> round(float(GLO(loc=100.0, scale=30.0, xi=0.3).return_level(100)), 1)
    396.9
    """

    xi: Numeric
    name = "glo"
    variate = StandardLogistic
    # From 1 on, in either direction, the density is infinite at the end of the support.
    shape_range = prior_range = (-0.99, 0.99)
    shape_starts = (0.0, -0.6, 0.6)
    shape_nodes = (-0.99, -0.75, -0.5, -0.25, 0, 0.25, 0.5, 0.75, 0.99)

    @classmethod
    def is_regular(cls, shape: Numeric) -> Numeric:
        return abs(shape) < 0.5

    has_variance = is_regular

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        mean, spread, third = moments
        xi = third / spread
        # xi times this is the log of pi xi / sin(pi xi).
        bend = log_gamma_ratio(xi) - log_gamma_ratio(-xi)
        scale = spread * jnp.exp(-xi * bend)
        return jnp.stack([mean - scale * bend * expm1_ratio(xi * bend), scale, xi])
