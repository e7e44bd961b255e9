"""The distribution of the largest value in a number of years."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from jaxev.distributions.base import Distribution
from jaxev.distributions.variates import StandardGumbel
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import precise
from jaxev.numerics.types import Elementwise, Numeric

_MODE_ITERATIONS = 40


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PeriodMaximum:
    """The distribution of the largest value in a number of years, as a fit's `maximum` gives it.

    For yearly maxima its cdf is F(x) ** events. For a Poisson number of peaks it is
    exp(-events (1 - F(x))). A model of peaks says nothing below its threshold, where results are
    NaN. The arguments of the methods broadcast against the shape of the fit.

    Args:
        model: The distribution of one extreme. For minima, it is that of minus the values.
        events: The number of years, for yearly maxima; or the mean number of peaks in them.
        minima: Whether this is the smallest value instead.

    Example:
        >>> from jaxev import Gumbel
        >>> yearly = Gumbel(loc=5.0, scale=1.0)
        >>> in_50_years = PeriodMaximum(yearly, events=50.0)
        >>> round(float(in_50_years.exceedance_probability(yearly.return_level(100))), 3)
        0.395
    """

    model: Distribution
    events: Numeric
    minima: bool = field(default=False, metadata={"static": True})

    def _log_non_exceedance(self, x: Elementwise) -> Elementwise:
        """Return the log probability that no value is more extreme than x."""
        x = Orientation(self.minima).values(x)
        if self.model.fits_location:
            return self.events * self.model.log_cdf(x)
        return jnp.where(x >= self.model.loc, -self.events * self.model.survival(x), jnp.nan)

    def _value_at(self, gumbel: Elementwise) -> Elementwise:
        """Return the value whose variate in `model` is log(events) plus this standard Gumbel."""
        t = jnp.log(self.events) + gumbel
        value = jnp.where(t >= self.model.variate.least, self.model.value_at(t), jnp.nan)
        return Orientation(self.minima).values(value)

    @precise
    def exceedance_probability(self, level: Numeric) -> Numeric:
        """Compute the probability that a level is exceeded at least once in the period.

        Args:
            level: Levels, in the units of the data.

        Returns:
            The probability of a value above the level, or for minima below it.
        """
        return -jnp.expm1(self._log_non_exceedance(level))

    @precise
    def cdf(self, x: Numeric) -> Numeric:
        """Compute the cumulative distribution function.

        Args:
            x: Values, in the units of the data.

        Returns:
            The probability that the period's most extreme value is at or below x.
        """
        if self.minima:
            return self.exceedance_probability(x)
        return jnp.exp(self._log_non_exceedance(x))

    @precise
    def quantile(self, p: Numeric) -> Numeric:
        """Compute the inverse of the cdf.

        Args:
            p: Probabilities, from 0 to 1.

        Returns:
            The values, in the units of the data, at which the cdf is p.
        """
        non_exceedance = Orientation(self.minima).probability_below(p)
        return self._value_at(StandardGumbel.quantile(non_exceedance))

    @precise
    def mode(self) -> Numeric:
        """Compute the most probable value, in the units of the data."""
        # The second term broadcasts against the parameters.
        log_events = jnp.log(self.events) + 0 * self.model.theta[..., 2]

        def log_slope(t: Elementwise) -> Elementwise:
            return self.model.log_slope(t, self.model.shape)

        # The density peaks where exp(-gumbel) = 1 + d log_slope / dt; for a GEV or GPD, 1 + xi.
        def fixed_point_step(_: int, gumbel: Elementwise) -> Elementwise:
            t = log_events + jnp.where(jnp.isfinite(gumbel), gumbel, 0)
            _, local_xi = jax.jvp(log_slope, (t,), (1 + 0 * t,))
            return -jnp.log(jnp.maximum(1 + local_xi, 0))

        start = jnp.zeros_like(log_events)
        return self._value_at(jax.lax.fori_loop(0, _MODE_ITERATIONS, fixed_point_step, start))
