"""The kappa distribution."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxev.distributions.base import Maxima
from jaxev.distributions.gev import GEV
from jaxev.numerics.series import expm1_ratio, log1p_ratio
from jaxev.numerics.types import Elementwise, Numeric


def _gev_variate(t: Elementwise, h: Elementwise) -> Elementwise:
    """Return -log((1 - F ** h) / h), for the F whose Gumbel variate is t."""
    at_lower_end = jnp.isneginf(t)
    h_log_cdf = -h * jnp.exp(-jnp.where(at_lower_end, 0, t))

    # Beyond this, the exponential could overflow, and 1 is negligible beside it.
    is_large = h_log_cdf > 30
    exact = jnp.log(expm1_ratio(jnp.where(is_large, 0, h_log_cdf)))
    asymptotic = h_log_cdf - jnp.log(jnp.where(is_large, h_log_cdf, 1))
    variate = t - jnp.where(is_large, asymptotic, exact)

    lower_end = jnp.where(h > 0, jnp.log(jnp.where(h > 0, h, 1)), -jnp.inf)
    return jnp.where(at_lower_end, lower_end, variate)


@dataclass(frozen=True, eq=False)
class Kappa(Maxima):
    """The kappa distribution, with four parameters, for yearly maxima.

    x(F) = loc + scale (((1 - F ** h) / h) ** -xi - 1) / xi (Hosking 1994, whose k is -xi).

    Args:
        loc: The location, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape, or tail index: positive for a heavy tail, and negative for an upper bound.
        h: The second shape. At -1, 0 and 1 it gives the generalised logistic, the GEV and the GPD.

    Example:
        >>> round(float(Kappa(loc=5.53, scale=0.89, xi=-0.16, h=0.0).return_level(100)), 3)
        8.428
    """

    xi: Numeric
    h: Numeric
    name = "kappa"
    # Outside these ranges the density can be infinite at an end of the support.
    shapes = (("xi", -0.99, 0.0, 0.99), ("h", -1.0, 0.0, 0.99))

    @staticmethod
    def expand(t: Elementwise, shape: Numeric) -> Elementwise:
        xi, h = shape
        return GEV.expand(_gev_variate(t, h), xi)

    @staticmethod
    def reduce(z: Elementwise, shape: Numeric) -> Elementwise:
        xi, h = shape
        gev_variate = GEV.reduce(z, xi)
        return gev_variate - jnp.log(log1p_ratio(-h * jnp.exp(-gev_variate)))

    @staticmethod
    def log_slope(t: Elementwise, shape: Numeric) -> Elementwise:
        xi, h = shape
        return (1 + xi) * _gev_variate(t, h) - t - h * jnp.exp(-t)

    @classmethod
    def holds(cls, z: Elementwise, shape: Numeric) -> Bool[Array, "..."]:
        xi, _ = shape
        return (xi * z > -1) & jnp.isfinite(cls.reduce(z, shape))

    def inner_value(self) -> Elementwise:
        """Return the value at t = 0, since `loc` may lie outside the support."""
        return self.value_at(0 * self.scale)
