"""The likelihood and the levels of a GEV or a GPD, at the cells of a grid in the rise and xi.

All values are in the sample's frame. As in `reduced`, the variate of x is low + t(x), where
t(x) = log(1 + x (exp(xi rise) - 1)) / xi goes from 0 to the rise as x goes from 0 to 1.

A GPD's low is zero. A GEV's is log(mean(exp(-t))) plus an offset. Under a prior that is flat in loc
and log scale, exp(-offset) is gamma with shape n and mean 1, whatever the rise and xi are. So the
sums over the data are needed only on a grid of two dimensions.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.numerics import logarithm
from jaxev.numerics.types import Elementwise, Scalar

Cells = Float[Array, "*cells"]

# An offset this far under the best, in log density, has a part in a million of the mass beyond it.
_NEGLIGIBLE = 12.0
# An end point lies exp(-|xi rise|) of the sample's range from the nearest value. Closer than this,
# a double cannot tell them apart, and tied values there would give the posterior unbounded mass.
_MOST_BEND = 36.0


def _safe_exponent(exponent: Elementwise) -> Elementwise:
    """Clip an exponent, so that a cell of no weight puts no infinity into a sum or a gradient."""
    most = 0.9 * float(np.log(jnp.finfo(exponent.dtype).max))
    return jnp.clip(exponent, -most, most)


class TailCells(NamedTuple):
    """Some cells of the grid. The fields broadcast together.

    Attributes:
        rise: The rise in the variate from the sample's lower end to its upper end.
        xi: The shape, which is never exactly zero.
        low: The variate of the lower end; for a GEV, at an offset of zero.
    """

    rise: Cells
    xi: Cells
    low: Cells

    @classmethod
    def at(cls, log_rise: Cells, xi: Cells, low: Cells | None = None) -> Self:
        """Return the cells at these coordinates. `low` is zero unless it is given."""
        least_xi = jnp.finfo(xi.dtype).eps
        xi = jnp.where(jnp.abs(xi) < least_xi, least_xi, xi)
        return cls(jnp.exp(log_rise), xi, jnp.zeros_like(xi) if low is None else low)

    @property
    def bend(self) -> Cells:
        return _safe_exponent(self.xi * self.rise)

    @property
    def in_range(self) -> Bool[Array, "*cells"]:
        """Whether a cell's end point is distinct from the nearest value."""
        return jnp.abs(self.xi * self.rise) < _MOST_BEND

    @property
    def stretch(self) -> Cells:
        return logarithm.expm1(self.bend)

    def rises(self, x: Float[Array, " width"]) -> Float[Array, "*cells width"]:
        """Return t at values from 0 to 1."""
        xi = self.xi[..., None]
        stretch = logarithm.expm1(jnp.abs(self.bend))[..., None]
        x = jnp.broadcast_to(x, (*self.xi.shape, len(x)))
        # A short tail is measured from the top, where 1 + x * stretch would lose all its digits.
        distance = jnp.where(xi < 0, 1 - x, x)
        # XLA keeps the result of a full division, where it would repeat the log for each use.
        change = logarithm.log1p(distance * stretch) / (xi + 0 * x)
        return jnp.where(xi < 0, self.rise[..., None] + change, change)

    def log_scale_at_origin(self) -> Cells:
        """Return the log of scale + xi (0 - loc), which is a GPD's own scale."""
        return logarithm.log(self.xi / self.stretch)

    def theta(self) -> Float[Array, "*cells 3"]:
        """Return (loc, scale, xi)."""
        exponent = _safe_exponent(-self.xi * self.low)
        scale = jnp.exp(exponent) * self.xi / self.stretch
        return jnp.stack([self.level(0.0), scale, self.xi], axis=-1)

    def level(self, variate: Elementwise | float) -> Cells:
        """Return the value that has this variate."""
        return logarithm.expm1(_safe_exponent(self.xi * (variate - self.low))) / self.stretch

    def variate(self, x: Scalar) -> Cells:
        """Return the variate of any x. Beyond the support it is huge, but finite."""
        stretched = x * self.stretch
        is_inside = stretched > -1
        variate = self.low + logarithm.log1p(jnp.where(is_inside, stretched, 0)) / self.xi
        beyond_support = jnp.where(self.xi < 0, jnp.inf, -jnp.inf)
        return _safe_exponent(jnp.where(is_inside, variate, beyond_support))


def offset_range(n: Scalar) -> tuple[Scalar, Scalar]:
    """Return the offsets at which the log density is `_NEGLIGIBLE` under its best, by a series."""
    reach = jnp.sqrt(2 * _NEGLIGIBLE / n)
    middle = reach**2 / 6
    half_width = reach + reach**3 / 36
    return middle - half_width, middle + half_width


def offset_log_density(n: Scalar, offset: Elementwise) -> Elementwise:
    """Return the log density of a GEV's offset, less that at zero."""
    return -n * (offset + logarithm.expm1(-offset))


def offset_survival(n: Scalar, offset: Elementwise) -> Elementwise:
    """Return the probability of a larger offset, by Wilson and Hilferty's cube root of a gamma."""
    score = 3 * jnp.sqrt(n) * (jnp.exp(-offset / 3) - 1 + 1 / (9 * n))
    return (1 + jax.lax.erf(score * 0.5**0.5)) / 2


def survival_over_offsets(n: Scalar, hazard: Cells) -> Cells:
    """Return the mean of a GEV's survival function over its offset, from -log F at an offset of zero."""
    return -logarithm.expm1(-n * logarithm.log1p(hazard / n))
