"""The extended generalised Pareto distribution."""

from dataclasses import dataclass

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxev.distributions.base import Peaks
from jaxev.distributions.gpd import GPD
from jaxev.distributions.variates import log1mexp
from jaxev.numerics.checks import require
from jaxev.numerics.types import Elementwise, Numeric

# Beyond this t, with s = exp(-t), 1 - (1 - s) ** power is power * s to rounding.
_FAR_TAIL = 36.0


def _raise_cdf(t: Elementwise, power: Elementwise) -> Elementwise:
    """Return the exponential variate whose cdf is that of t, raised to a power."""
    in_body = (t > 0) & (t < _FAR_TAIL)
    minus_log_cdf = -power * log1mexp(jnp.where(in_body, t, 1))
    body = -log1mexp(jnp.maximum(minus_log_cdf, 0))
    ends = jnp.where(t > 0, t - jnp.log(power), t)
    return jnp.where(in_body, body, ends)


@dataclass(frozen=True, eq=False)
class ExtendedGPD(Peaks):
    """The extended generalised Pareto distribution, for peaks over a low threshold.

    F(x) = H(x) ** kappa, where H is the GPD (Papastathopoulos and Tawn 2013; Naveau et al. 2016).

    Args:
        loc: The threshold, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape, or tail index: positive for a heavy tail, and negative for an upper bound.
        kappa: A positive power, which shapes the lower end and leaves the tail index as it is.
            At 1 it gives the GPD.

    Example:
        >>> peaks = ExtendedGPD(loc=4.0, scale=1.0, xi=-0.1, kappa=1.0)
        >>> round(float(peaks.return_level(100, rate=2.0)), 3)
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
        xi, kappa = shape
        return GPD.expand(_raise_cdf(t, 1 / kappa), xi)

    @staticmethod
    def reduce(z: Elementwise, shape: Numeric) -> Elementwise:
        xi, kappa = shape
        return _raise_cdf(GPD.reduce(z, xi), kappa)

    @staticmethod
    def log_slope(t: Elementwise, shape: Numeric) -> Elementwise:
        xi, kappa = shape
        gpd_variate = _raise_cdf(t, 1 / kappa)
        return (1 + xi) * gpd_variate - t + (1 / kappa - 1) * log1mexp(t) - jnp.log(kappa)

    @classmethod
    def holds(cls, z: Elementwise, shape: Numeric) -> Bool[Array, "..."]:
        xi, _ = shape
        return (z > 0) & (xi * z > -1)
