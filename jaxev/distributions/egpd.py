"""The extended generalised Pareto distribution."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxev.distributions.base import Peaks
from jaxev.distributions.gpd import GPD
from jaxev.distributions.variates import log1mexp
from jaxev.numerics.checks import require
from jaxev.numerics.types import Elementwise, Numeric

# From here on, 1 - (1 - s) ** power is power * s to rounding.
_FAR = 36.0


def _raised(t: Elementwise, power: Elementwise) -> Elementwise:
    """The exponential variate whose cdf is that of t, to a power."""
    ordinary = (t > 0) & (t < _FAR)
    within = -log1mexp(jnp.maximum(-power * log1mexp(jnp.where(ordinary, t, 1)), 0))
    return jnp.where(ordinary, within, jnp.where(t > 0, t - jnp.log(power), t))


@dataclass(frozen=True, eq=False)
class ExtendedGPD(Peaks):
    """F(x) = H(x) ** kappa, where H is the GPD (Papastathopoulos and Tawn 2013; Naveau et al. 2016).

    `kappa` bends the lower end and leaves the tail index, so a lower threshold will do.

    >>> round(float(ExtendedGPD(loc=4.0, scale=1.0, xi=-0.1, kappa=1.0).return_level(100, 2)), 3)
    8.113
    """

    xi: Numeric
    kappa: Numeric
    name = "egpd"
    shapes = (("xi", -1.0, 0.0, 3.0), ("kappa", 0.0, 1.0, float("inf")))

    def __post_init__(self) -> None:
        super().__post_init__()
        require(self.kappa, lambda kappa: ~(kappa <= 0), "kappa must be positive")

    @staticmethod
    def expand(t: Elementwise, shape: Numeric) -> Elementwise:
        return GPD.expand(_raised(t, 1 / shape[1]), shape[0])

    @staticmethod
    def reduce(z: Elementwise, shape: Numeric) -> Elementwise:
        return _raised(GPD.reduce(z, shape[0]), shape[1])

    @staticmethod
    def log_slope(t: Elementwise, shape: Numeric) -> Elementwise:
        xi, kappa = shape
        return (1 + xi) * _raised(t, 1 / kappa) - t + (1 / kappa - 1) * log1mexp(t) - jnp.log(kappa)

    @classmethod
    def holds(cls, z: Elementwise, shape: Numeric) -> Bool[Array, "..."]:
        return (z > 0) & (shape[0] * z > -1)
