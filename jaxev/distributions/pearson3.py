"""Pearson's type III: the gamma distribution with a location, and its mirror image."""

import math
from dataclasses import dataclass
from functools import cache

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions.base import Family, Maxima
from jaxev.distributions.tail_index import TailIndexed
from jaxev.distributions.variates import StandardNormal, log1mexp
from jaxev.numerics import log_gamma
from jaxev.numerics.logarithm import log1p
from jaxev.numerics.precision import precise
from jaxev.numerics.series import log1p_ratio, log1p_remainder, stirling_remainder
from jaxev.numerics.types import Elementwise, Numeric, Scalar, Theta

# A finite stand-in for the log of zero, so that a difference of two is not NaN.
_LOG_ZERO = -1e6


@cache
def _skew_series() -> np.ndarray:
    """Return Chebyshev coefficients of skew * sqrt(1 - t3 ** 2) / t3, in 2 t3 ** 2 - 1.

    Here t3 is the L-skewness.
    """
    from scipy.special import betainc

    # A rough inverse puts the exact t3 of these skewnesses near the Chebyshev points.
    target_t3 = np.sqrt((1 + np.polynomial.chebyshev.chebpts1(200)) / 2)
    skew = 6 * target_t3 / np.sqrt(1 - target_t3**2) * (1 - 0.22 * target_t3)
    t3 = 6 * betainc(4 / skew**2, 8 / skew**2, 1 / 3) - 3
    return np.polynomial.chebyshev.chebfit(2 * t3**2 - 1, skew * np.sqrt(1 - t3**2) / t3, 40)


def _skew_from_l_skewness(t3: Scalar) -> Scalar:
    """Return the skewness that has this L-skewness, by Clenshaw's recurrence on `_skew_series`."""
    x = 2 * t3**2 - 1
    current = 0 * t3
    previous = 0 * t3
    for coefficient in _skew_series()[::-1].tolist():
        following = coefficient + 2 * x * current - previous
        previous = current
        current = following
    return t3 * (current - x * previous) / jnp.sqrt(1 - t3**2)


@dataclass(frozen=True, eq=False)
class _SameSupport(Maxima):
    """A lognormal with the support of `Pearson3`. Its variate is the w of `log_gamma`."""

    skew: Numeric
    variate = StandardNormal

    @staticmethod
    def expand(t: Elementwise, shape: Elementwise) -> Elementwise:
        return TailIndexed.expand(t, shape / 2)

    @staticmethod
    def reduce(z: Elementwise, shape: Elementwise) -> Elementwise:
        return TailIndexed.reduce(z, shape / 2)

    @staticmethod
    def log_slope(t: Elementwise, shape: Elementwise) -> Elementwise:
        return t * shape / 2

    @classmethod
    def holds(cls, z: Elementwise, shape: Elementwise) -> Bool[Array, "..."]:
        return shape * z > -2


@dataclass(frozen=True, eq=False)
class Pearson3(Maxima):
    """Pearson's type III distribution: a shifted gamma, which is reflected for negative skewness.

    Its parameters are those of `scipy.stats.pearson3`.

    Args:
        loc: The mean, in the units of the data.
        scale: The standard deviation, which is positive.
        skew: The skewness. Zero gives the normal.

    Example:
        >>> round(float(Pearson3(loc=0.0, scale=1.0, skew=1.0).return_level(100)), 5)
        3.02256
    """

    skew: Numeric
    name = "pearson3"
    variate = StandardNormal
    # From 2 on, in either direction, the density is infinite at the end of the support.
    shape_range = (-1.99, 1.99)
    shape_starts = (0.0, -1.6, 1.6)
    shape_nodes = (-1.99, -1.7, -1.3, -0.7, 0, 0.7, 1.3, 1.7, 1.99)

    @classmethod
    def stand_in(cls) -> Family:
        return _SameSupport

    @classmethod
    def stand_in_variate(cls, t: Elementwise, shape: Elementwise) -> Elementwise:
        return log_gamma.from_normal(t, shape / 2)

    @staticmethod
    def expand(t: Elementwise, shape: Elementwise) -> Elementwise:
        return _SameSupport.expand(log_gamma.from_normal(t, shape / 2), shape)

    @staticmethod
    def reduce(z: Elementwise, shape: Elementwise) -> Elementwise:
        return log_gamma.to_normal(_SameSupport.reduce(z, shape), shape / 2)

    @staticmethod
    def log_slope(t: Elementwise, shape: Elementwise) -> Elementwise:
        w = log_gamma.from_normal(t, shape / 2)
        return StandardNormal.log_density(t) - log_gamma.log_density(w, shape / 2) + w * shape / 2

    @classmethod
    def holds(cls, z: Elementwise, shape: Elementwise) -> Bool[Array, "..."]:
        return _SameSupport.holds(z, shape)

    @classmethod
    def ends_above(cls, shape: Numeric) -> Numeric:
        return shape < 0

    @classmethod
    def is_regular(cls, shape: Numeric) -> Numeric:
        return shape**2 < 2

    @precise
    def log_density(self, x: Numeric) -> Numeric:
        """Compute the log density at x in closed form. It is -inf outside the support."""
        z, inside = self._standardise(x)
        b = self.skew / 2
        log_normaliser = stirling_remainder(b**2) + jnp.log(math.sqrt(2 * math.pi) * self.scale)
        log_distance = log1p(b * z)
        # The first form holds through b = 0. Near the end of the support its terms cancel, and
        # their rounding would give a search in float32 a false maximum.
        is_near_end = b * z < -0.5
        central = -z * z * log1p_remainder(jnp.where(is_near_end, 0, b * z)) - log_distance
        inverse_b = 1 / jnp.where(is_near_end, b, 1)
        near_end = (inverse_b**2 - 1) * log_distance - z * inverse_b
        value = jnp.where(is_near_end, near_end, central) - log_normaliser
        return jnp.where(inside, value, self._beyond_support(x, -jnp.inf, -jnp.inf))

    def log_group_density(
        self, x: Elementwise, below: Elementwise, above: Elementwise
    ) -> Elementwise:
        """Compute `Distribution.log_group_density` from the gamma's own tails.

        This avoids the normal variate, whose derivatives take minutes to compile.
        """
        width = below + above
        ends = jnp.stack(jnp.broadcast_arrays(x - below, x + above))
        is_narrow = width < self.scale * jnp.finfo(x.dtype).eps ** (1 / 3)

        # Each of these has the lower end first, and then the upper.
        w, inside = _SameSupport(self.loc, self.scale, self.skew).locate(ends)
        log_cdf, log_survival = log_gamma.log_tails(w, self.skew / 2)
        above_mean = ends > self.loc
        log_cdf = jnp.where(inside, log_cdf, jnp.where(above_mean, 0, _LOG_ZERO))
        log_survival = jnp.where(inside, log_survival, jnp.where(above_mean, _LOG_ZERO, 0))

        # The probability is a difference of two tails, on the side where they are smaller.
        use_upper_tail = log_survival[0] < log_cdf[1]
        log_larger = jnp.where(use_upper_tail, log_survival[0], log_cdf[1])
        log_smaller = jnp.where(use_upper_tail, log_survival[1], log_cdf[0])
        log_ratio = jnp.where(is_narrow | (log_larger <= log_smaller), 1, log_larger - log_smaller)
        log_probability = log_larger + log1mexp(log_ratio)
        log_probability = jnp.where(log_larger > log_smaller, log_probability, -jnp.inf)

        divisor = jnp.where(is_narrow | jnp.isinf(width), 1, width)
        log_mean_density = log_probability - jnp.log(divisor)
        return jnp.where(is_narrow, self.log_density(x), log_mean_density)

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        """Return (loc, scale, skew) from three L-moments."""
        mean, l_scale, l3 = moments
        skew = _skew_from_l_skewness(l3 / l_scale)
        # With a = 1 / q, log(Gamma(a + 1/2) / (Gamma(a) sqrt(a))) is `numerator` - `denominator`.
        q = skew**2 / 4
        numerator = (log1p_ratio(q / 2) - 1) / 2 + stirling_remainder(q / (1 + q / 2))
        denominator = stirling_remainder(q)
        scale = l_scale * math.sqrt(math.pi) * jnp.exp(denominator - numerator)
        return jnp.stack([mean, scale, skew])
