"""The two standard variates from which every family is stretched."""

from typing import ClassVar

import jax.numpy as jnp
import numpy as np

from jaxev.numerics.logarithm import expm1, log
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
        return jnp.where(overflow, -jnp.inf, -jnp.exp(-jnp.where(overflow, 0, t)))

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
    def from_exponential(e: Elementwise) -> Elementwise:
        """The variate whose chance of being exceeded is exp(-e)."""
        return -jnp.log(-log1mexp(e))

    @staticmethod
    def log_between(
        low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        """log(P(low < t <= high) / per). The `gap` between the two is given, for its precision."""
        # Below -30 the cdf is zero in any precision, and `low` cancels out of the result.
        low, share = jnp.maximum(low, -30), -expm1(-gap)
        inner = share * (1 / per) * expm1_ratio(-jnp.exp(-low) * share)
        return log(inner) - low + StandardGumbel.log_cdf(high)
