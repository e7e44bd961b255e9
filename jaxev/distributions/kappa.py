"""The kappa distribution."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxev.distributions.base import Maxima
from jaxev.distributions.gev import GEV
from jaxev.numerics.series import expm1_ratio, log1p_ratio
from jaxev.numerics.types import Elementwise, Numeric


def _bent(t: Elementwise, h: Elementwise) -> Elementwise:
    """-log((1 - F ** h) / h), for the F whose Gumbel variate is t."""
    least = jnp.isneginf(t)
    power = -h * jnp.exp(-jnp.where(least, 0, t))
    # Past this, the exponential would overflow, and one is nothing beside it.
    far = power > 30
    near = jnp.log(expm1_ratio(jnp.where(far, 0, power)))
    y = t - jnp.where(far, power - jnp.log(jnp.where(far, power, 1)), near)
    return jnp.where(least, jnp.where(h > 0, jnp.log(jnp.where(h > 0, h, 1)), -jnp.inf), y)


@dataclass(frozen=True, eq=False)
class Kappa(Maxima):
    """x(F) = loc + scale (((1 - F ** h) / h) ** -xi - 1) / xi (Hosking 1994, whose k is -xi).

    With h = -1, 0 and 1 it is the generalised logistic, the GEV and the GPD.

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
        return GEV.expand(_bent(t, shape[1]), shape[0])

    @staticmethod
    def reduce(z: Elementwise, shape: Numeric) -> Elementwise:
        y = GEV.reduce(z, shape[0])
        return y - jnp.log(log1p_ratio(-shape[1] * jnp.exp(-y)))

    @staticmethod
    def log_slope(t: Elementwise, shape: Numeric) -> Elementwise:
        xi, h = shape
        return (1 + xi) * _bent(t, h) - t - h * jnp.exp(-t)

    @classmethod
    def holds(cls, z: Elementwise, shape: Numeric) -> Bool[Array, "..."]:
        return (shape[0] * z > -1) & jnp.isfinite(cls.reduce(z, shape))

    def inner_value(self) -> Elementwise:
        return self.value_at(0 * self.scale)
