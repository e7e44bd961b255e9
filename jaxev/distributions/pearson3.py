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
from jaxev.numerics.types import Elementwise, Numeric, Theta


@cache
def _skew_series() -> np.ndarray:
    """Chebyshev coefficients of skew * sqrt(1 - t3 ** 2) / t3, in 2 t3 ** 2 - 1."""
    from scipy.special import betainc

    wanted = np.sqrt((1 + np.polynomial.chebyshev.chebpts1(200)) / 2)
    skew = 6 * wanted / np.sqrt(1 - wanted**2)
    t3 = 6 * betainc(4 / (skew := skew * (1 - 0.22 * wanted)) ** 2, 8 / skew**2, 1 / 3) - 3
    return np.polynomial.chebyshev.chebfit(2 * t3**2 - 1, skew * np.sqrt(1 - t3**2) / t3, 40)


@dataclass(frozen=True, eq=False)
class _SameSupport(Maxima):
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
    """With mean `loc`, deviation `scale` and skewness `skew`, as in `scipy.stats.pearson3`.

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
        (z, inside), half = self._standardise(x), self.skew / 2
        level = stirling_remainder(half**2) + jnp.log(math.sqrt(2 * math.pi) * self.scale)
        value = -z * z * log1p_remainder(half * z) - log1p(half * z) - level
        return jnp.where(inside, value, self._beyond_support(x, -jnp.inf, -jnp.inf))

    def log_group_density(
        self, x: Elementwise, below: Elementwise, above: Elementwise
    ) -> Elementwise:
        """With no way through the normal variate, whose derivatives take minutes to compile."""
        width, ends = below + above, jnp.stack(jnp.broadcast_arrays(x - below, x + above))
        narrow = width < self.scale * jnp.finfo(x.dtype).eps ** (1 / 3)
        w, inside = _SameSupport(self.loc, self.scale, self.skew).locate(ends)
        under, over = log_gamma.log_tails(w, self.skew / 2)
        past, never = ends > self.loc, -1e6
        under = jnp.where(inside, under, jnp.where(past, 0, never))
        over = jnp.where(inside, over, jnp.where(past, never, 0))
        high = over[0] < under[1]
        most, less = jnp.where(high, over[0], under[1]), jnp.where(high, over[1], under[0])
        chance = most + log1mexp(jnp.where(narrow | (most <= less), 1, most - less))
        chance = jnp.where(most > less, chance, -jnp.inf) - jnp.log(
            jnp.where(narrow | jnp.isinf(width), 1, width)
        )
        return jnp.where(narrow, self.log_density(x), chance)

    @classmethod
    def from_l_moments(cls, moments: Float[Array, "3"]) -> Theta:
        mean, spread, third = moments
        t3 = third / spread
        x, last, before = 2 * t3**2 - 1, 0 * t3, 0 * t3
        for coefficient in _skew_series()[::-1].tolist():
            last, before = coefficient + 2 * x * last - before, last
        skew = t3 * (last - x * before) / jnp.sqrt(1 - t3**2)
        # The log of Gamma(a + 1/2) / (Gamma(a) sqrt(a)), for a = 1 / q.
        q = skew**2 / 4
        ratio = (log1p_ratio(q / 2) - 1) / 2 + stirling_remainder(q / (1 + q / 2))
        scale = spread * math.sqrt(math.pi) * jnp.exp(stirling_remainder(q) - ratio)
        return jnp.stack([mean, scale, skew])
