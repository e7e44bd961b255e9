"""The standard variates from which every family is stretched."""

from typing import ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtri

from jaxev.numerics.logarithm import expm1, log, log1p
from jaxev.numerics.series import expm1_ratio
from jaxev.numerics.types import Elementwise

# Double-exponential quadrature: even steps in u, mapped so that both tails die off very fast.
_STEP = 0.125
_U = np.arange(-4.0, 7.5, _STEP)


def log1mexp(a: Elementwise) -> Elementwise:
    """log(1 - exp(-a)) for a > 0, accurate at both ends."""
    small = a < 1
    near, far = jnp.where(small, a, 1), jnp.where(small, 1, a)
    return jnp.where(small, jnp.log(-jnp.expm1(-near)), jnp.log1p(-jnp.exp(-far)))


class UnitExponential:
    """The variate behind peaks over a threshold."""

    least: ClassVar[float] = 0.0
    nodes: ClassVar[np.ndarray] = np.exp(_U - np.exp(-_U))
    weights: ClassVar[np.ndarray] = _STEP * nodes * (1 + np.exp(-_U))

    @staticmethod
    def log_density(t: Elementwise) -> Elementwise:
        return -t

    @staticmethod
    def log_cdf(t: Elementwise) -> Elementwise:
        positive = t > 0
        return jnp.where(positive, log1mexp(jnp.where(positive, t, 1)), -jnp.inf)

    @staticmethod
    def log_survival(t: Elementwise) -> Elementwise:
        return -t

    @staticmethod
    def quantile(p: Elementwise) -> Elementwise:
        return -jnp.log1p(-p)

    @staticmethod
    def from_exponential(e: Elementwise) -> Elementwise:
        """The variate whose chance of being exceeded is exp(-e)."""
        return e

    @staticmethod
    def log_between(
        low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        """log(P(low < t <= high) / per). The `gap` between the two is given, for its precision."""
        return log(-expm1(-gap) * (1 / per)) - jnp.maximum(low, 0)


class StandardGumbel:
    """The variate behind block maxima."""

    least: ClassVar[float] = -np.inf
    nodes: ClassVar[np.ndarray] = np.exp(_U) - 1 + _U
    weights: ClassVar[np.ndarray] = _STEP * (np.exp(_U) + 1)

    @staticmethod
    def log_density(t: Elementwise) -> Elementwise:
        return -t + StandardGumbel.log_cdf(t)

    @staticmethod
    def log_cdf(t: Elementwise) -> Elementwise:
        # An overflow here would turn the gradient of a zero probability into NaN.
        overflow = -t > 0.9 * float(np.log(jnp.finfo(t.dtype).max))
        # Past it the slope is finite, but still steep enough to lead back towards the data.
        slope = float(np.sqrt(jnp.finfo(t.dtype).max))
        beyond = -jnp.inf + slope * jnp.minimum(t, 0)
        return jnp.where(overflow, beyond, -jnp.exp(-jnp.where(overflow, 0, t)))

    @staticmethod
    def log_survival(t: Elementwise) -> Elementwise:
        high = t > 0
        upper_tail = -t + jnp.log(expm1_ratio(-jnp.exp(-jnp.where(high, t, 0))))
        lower_tail = jnp.log1p(-jnp.exp(StandardGumbel.log_cdf(jnp.where(high, 0, t))))
        return jnp.where(high, upper_tail, lower_tail)

    @staticmethod
    def quantile(p: Elementwise) -> Elementwise:
        return -jnp.log(-jnp.log(p))

    @staticmethod
    def exceeded_with(chance: Elementwise) -> Elementwise:
        return -jnp.log(-jnp.log1p(-chance))

    @staticmethod
    def from_exponential(e: Elementwise) -> Elementwise:
        """The variate whose chance of being exceeded is exp(-e)."""
        return -jnp.log(-log1mexp(e))

    @staticmethod
    def from_gumbel(t: Elementwise) -> Elementwise:
        return t

    @staticmethod
    def log_between(
        low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        """log(P(low < t <= high) / per). The `gap` between the two is given, for its precision."""
        # Below -30 the cdf is zero in any precision, and `low` cancels out of the result.
        low, share = jnp.maximum(low, -30), -expm1(-gap)
        inner = share * (1 / per) * expm1_ratio(-jnp.exp(-low) * share)
        return log(inner) - low + StandardGumbel.log_cdf(high)


class Unbounded:
    """What follows from `exceeded_with` and `quantile`, for a variate on the whole line."""

    least: ClassVar[float] = -np.inf
    nodes: ClassVar[np.ndarray] = np.sinh(np.arange(-7.0, 7.1, _STEP))
    weights: ClassVar[np.ndarray] = _STEP * np.hypot(1, nodes)

    @staticmethod
    def quantile(p: Elementwise) -> Elementwise:
        raise NotImplementedError

    @classmethod
    def exceeded_with(cls, chance: Elementwise) -> Elementwise:
        return -cls.quantile(chance)

    @classmethod
    def with_chances(cls, below: Elementwise, above: Elementwise) -> Elementwise:
        """From whichever is the smaller, and so the more precise."""
        low = below < above
        return jnp.where(
            low,
            cls.quantile(jnp.where(low, below, 0.5)),
            cls.exceeded_with(jnp.where(low, 0.5, above)),
        )

    @classmethod
    def from_exponential(cls, e: Elementwise) -> Elementwise:
        return cls.with_chances(-jnp.expm1(-e), jnp.exp(-e))

    @classmethod
    def from_gumbel(cls, t: Elementwise) -> Elementwise:
        return cls.with_chances(jnp.exp(-jnp.exp(-t)), -jnp.expm1(-jnp.exp(-t)))


class StandardLogistic(Unbounded):
    @staticmethod
    def log_density(t: Elementwise) -> Elementwise:
        # Either side's formula is right at zero, with all its derivatives.
        size = jnp.where(t < 0, -t, t)
        return -size - 2 * log1p(jnp.exp(-size))

    @staticmethod
    def log_cdf(t: Elementwise) -> Elementwise:
        return jax.nn.log_sigmoid(t)

    @staticmethod
    def log_survival(t: Elementwise) -> Elementwise:
        return jax.nn.log_sigmoid(-t)

    @staticmethod
    def quantile(p: Elementwise) -> Elementwise:
        return jnp.log(p) - jnp.log1p(-p)

    @staticmethod
    def log_between(
        low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        low = jnp.maximum(low, -1e4)
        return jax.nn.log_sigmoid(high) + jax.nn.log_sigmoid(-low) + log(-expm1(-gap) * (1 / per))


class StandardNormal(Unbounded):
    nodes: ClassVar[np.ndarray] = np.arange(-11.0, 14.1, 0.25)
    weights: ClassVar[np.ndarray] = np.full(len(nodes), 0.25)

    @staticmethod
    def log_density(t: Elementwise) -> Elementwise:
        return -(t * t + float(np.log(2 * np.pi))) / 2

    @staticmethod
    def log_cdf(t: Elementwise) -> Elementwise:
        return log_ndtr(t, series_order=6)

    @staticmethod
    def log_survival(t: Elementwise) -> Elementwise:
        return log_ndtr(-t, series_order=6)

    @staticmethod
    def quantile(p: Elementwise) -> Elementwise:
        return ndtri(p)

    @classmethod
    def log_between(
        cls, low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        low, high = jnp.maximum(low, -1e3), jnp.minimum(high, 1e3)
        middle = (low + high) / 2
        narrow = gap * (1 + jnp.abs(middle)) < 3 * jnp.finfo(gap.dtype).eps ** 0.2
        small = jnp.where(narrow, gap, 1)
        series = cls.log_density(middle) + jnp.log1p((middle**2 - 1) * small**2 / 24)
        near, far = jnp.where(middle > 0, -low, high), jnp.where(middle > 0, -high, low)
        most = cls.log_cdf(near)
        rest = log1mexp(jnp.where(narrow, 1, most - cls.log_cdf(far)))
        return jnp.where(narrow, series + log(small * (1 / per)), most + rest - log(per))


class LogExponential(Unbounded):
    """Minus a Gumbel variate."""

    nodes: ClassVar[np.ndarray] = -StandardGumbel.nodes
    weights: ClassVar[np.ndarray] = StandardGumbel.weights

    @staticmethod
    def log_density(t: Elementwise) -> Elementwise:
        return StandardGumbel.log_density(-t)

    @staticmethod
    def log_cdf(t: Elementwise) -> Elementwise:
        return StandardGumbel.log_survival(-t)

    @staticmethod
    def log_survival(t: Elementwise) -> Elementwise:
        return StandardGumbel.log_cdf(-t)

    @staticmethod
    def quantile(p: Elementwise) -> Elementwise:
        return -StandardGumbel.exceeded_with(p)

    @classmethod
    def exceeded_with(cls, chance: Elementwise) -> Elementwise:
        return -StandardGumbel.quantile(chance)

    @staticmethod
    def log_between(
        low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        return StandardGumbel.log_between(-high, jnp.minimum(-low, 1e6), gap, per)
