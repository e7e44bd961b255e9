"""The Weibull distribution with three parameters, for yearly maxima."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.distributions.base import Maxima
from jaxev.distributions.gev import GEV
from jaxev.distributions.variates import LogExponential
from jaxev.numerics.checks import require
from jaxev.numerics.logarithm import log
from jaxev.numerics.types import Elementwise, Numeric, Theta


@dataclass(frozen=True, eq=False)
class Weibull3(Maxima):
    """The Weibull distribution for yearly maxima, whose lower bound is estimated too.

    1 - F(x) = exp(-((x - loc) / scale) ** k).

    Args:
        loc: The lower bound, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        k: The shape, which is positive.

    Example:
        >>> round(float(Weibull3(loc=2.0, scale=3.0, k=2.0).return_level(100)), 3)
        8.438
    """

    k: Numeric
    name = "weibull3"
    variate = LogExponential
    # Below 1 the likelihood has no bound. At 50 it is nearly a reflected Gumbel.
    shape_range = (1.01, 50.0)
    shape_starts = (3.0, 1.2, 12.0)
    shape_nodes = (1.01, 1.15, 1.35, 1.65, 2.1, 3, 5, 12, 50)

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.k, lambda k: ~(k <= 0), "k must be positive")

    @staticmethod
    def expand(t: Elementwise, shape: Elementwise) -> Elementwise:
        return jnp.exp(t / shape)

    @staticmethod
    def reduce(z: Elementwise, shape: Elementwise) -> Elementwise:
        return shape * log(z)

    @staticmethod
    def log_slope(t: Elementwise, shape: Elementwise) -> Elementwise:
        return t / shape - jnp.log(shape)

    @classmethod
    def holds(cls, z: Elementwise, shape: Elementwise) -> Bool[Array, "..."]:
        return (z > 0) & (shape > 0)

    @classmethod
    def rise(cls, z: Elementwise, step: Elementwise, shape: Elementwise) -> Elementwise:
        return shape * jnp.log1p(step / z)

    @classmethod
    def is_regular(cls, shape: Numeric) -> Numeric:
        return shape > 2

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (loc, scale, k) from three L-moments, or NaN for an L-skewness below -0.17."""
        # Minus the values follow a GEV with xi = -1 / k.
        negated_moments = moments * jnp.array([-1, 1, -1], moments.dtype)
        gev_loc, gev_scale, xi = GEV.from_l_moments(negated_moments)
        k = jnp.where(xi < 0, -1 / xi, jnp.nan)
        return jnp.stack([-gev_loc - gev_scale * k, gev_scale * k, k])
