"""The standard variates, of which every family is an increasing transformation."""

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
    """Return log(1 - exp(-a)) for a > 0, accurately at both ends."""
    is_small = a < 1
    small = jnp.where(is_small, a, 1)
    large = jnp.where(is_small, 1, a)
    return jnp.where(is_small, jnp.log(-jnp.expm1(-small)), jnp.log1p(-jnp.exp(-large)))


class Variate:
    """A distribution with no parameters. The class itself is used, and never an instance.

    Attributes:
        least: The lower end of the support.
        nodes: The nodes of a quadrature rule over the support.
        weights: Its weights, which do not include the density.
    """

    least: ClassVar[float]
    nodes: ClassVar[np.ndarray]
    weights: ClassVar[np.ndarray]

    @staticmethod
    def log_density(t: Elementwise) -> Elementwise:
        """Return the log density at t."""
        raise NotImplementedError

    @staticmethod
    def log_cdf(t: Elementwise) -> Elementwise:
        """Return the log probability of a value at or below t."""
        raise NotImplementedError

    @staticmethod
    def log_survival(t: Elementwise) -> Elementwise:
        """Return the log probability that t is exceeded."""
        raise NotImplementedError

    @staticmethod
    def quantile(p: Elementwise) -> Elementwise:
        """Return the variate whose cdf is p."""
        raise NotImplementedError

    @classmethod
    def from_exponential(cls, e: Elementwise) -> Elementwise:
        """Return the variate that is exceeded with probability exp(-e)."""
        raise NotImplementedError

    @classmethod
    def log_between(
        cls, low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        """Return log(P(low < t <= high) / per). `gap` is high - low, without its cancellation."""
        raise NotImplementedError

    # Only the variates of yearly maxima need these.

    @classmethod
    def exceeded_with(cls, chance: Elementwise) -> Elementwise:
        """Return the variate that is exceeded with this probability."""
        raise NotImplementedError

    @classmethod
    def from_gumbel(cls, t: Elementwise) -> Elementwise:
        """Return the variate whose cdf equals that of the standard Gumbel variate t."""
        raise NotImplementedError


class UnitExponential(Variate):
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
        return e

    @staticmethod
    def log_between(
        low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        return log(-expm1(-gap) * (1 / per)) - jnp.maximum(low, 0)


class StandardGumbel(Variate):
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
        overflows = -t > 0.9 * float(np.log(jnp.finfo(t.dtype).max))
        # There the slope is finite, but still steep enough to lead back towards the data.
        slope = float(np.sqrt(jnp.finfo(t.dtype).max))
        sloping_infinity = -jnp.inf + slope * jnp.minimum(t, 0)
        safe_t = jnp.where(overflows, 0, t)
        return jnp.where(overflows, sloping_infinity, -jnp.exp(-safe_t))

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
        return -jnp.log(-log1mexp(e))

    @staticmethod
    def from_gumbel(t: Elementwise) -> Elementwise:
        return t

    @staticmethod
    def log_between(
        low: Elementwise, high: Elementwise, gap: Elementwise, per: Elementwise
    ) -> Elementwise:
        # Below -30 the cdf is zero in any precision, and `low` cancels out of the result.
        low = jnp.maximum(low, -30)
        # F(high) - F(low) = F(high) (1 - exp(-exp(-low) * share)).
        share = -expm1(-gap)
        factor = share * (1 / per) * expm1_ratio(-jnp.exp(-low) * share)
        return log(factor) - low + StandardGumbel.log_cdf(high)


class Unbounded(Variate):
    """A variate on the whole line. It is taken as symmetric, unless it overrides `exceeded_with`."""

    least: ClassVar[float] = -np.inf
    nodes: ClassVar[np.ndarray] = np.sinh(np.arange(-7.0, 7.1, _STEP))
    weights: ClassVar[np.ndarray] = _STEP * np.hypot(1, nodes)

    @classmethod
    def exceeded_with(cls, chance: Elementwise) -> Elementwise:
        return -cls.quantile(chance)

    @classmethod
    def _from_tails(cls, cdf: Elementwise, survival: Elementwise) -> Elementwise:
        """Return the variate with these two probabilities, from the smaller and more precise."""
        in_lower_tail = cdf < survival
        from_cdf = cls.quantile(jnp.where(in_lower_tail, cdf, 0.5))
        from_survival = cls.exceeded_with(jnp.where(in_lower_tail, 0.5, survival))
        return jnp.where(in_lower_tail, from_cdf, from_survival)

    @classmethod
    def from_exponential(cls, e: Elementwise) -> Elementwise:
        return cls._from_tails(-jnp.expm1(-e), jnp.exp(-e))

    @classmethod
    def from_gumbel(cls, t: Elementwise) -> Elementwise:
        return cls._from_tails(jnp.exp(-jnp.exp(-t)), -jnp.expm1(-jnp.exp(-t)))


class StandardLogistic(Unbounded):
    """The variate behind the generalised logistic."""

    @staticmethod
    def log_density(t: Elementwise) -> Elementwise:
        # Either side's formula is right at zero, with all its derivatives.
        magnitude = jnp.where(t < 0, -t, t)
        return -magnitude - 2 * log1p(jnp.exp(-magnitude))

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
    """The variate behind the normal, lognormal and Pearson III families."""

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
        low = jnp.maximum(low, -1e3)
        high = jnp.minimum(high, 1e3)
        middle = (low + high) / 2

        # A narrow interval takes the mean density, from a series about its middle.
        is_narrow = gap * (1 + jnp.abs(middle)) < 3 * jnp.finfo(gap.dtype).eps ** 0.2
        narrow_gap = jnp.where(is_narrow, gap, 1)
        log_mean_density = cls.log_density(middle) + jnp.log1p((middle**2 - 1) * narrow_gap**2 / 24)

        # A wide one takes a difference of cdfs, reflected into the lower tail for precision.
        top = jnp.where(middle > 0, -low, high)
        bottom = jnp.where(middle > 0, -high, low)
        log_cdf_top = cls.log_cdf(top)
        log_share = log1mexp(jnp.where(is_narrow, 1, log_cdf_top - cls.log_cdf(bottom)))

        if_narrow = log_mean_density + log(narrow_gap * (1 / per))
        if_wide = log_cdf_top + log_share - log(per)
        return jnp.where(is_narrow, if_narrow, if_wide)


class LogExponential(Unbounded):
    """The log of a unit exponential, which is minus a Gumbel: the variate behind `Weibull3`."""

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
