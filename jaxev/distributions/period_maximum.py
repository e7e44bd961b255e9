"""The distribution of the largest value in a number of years."""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp

from jaxev.distributions.base import Distribution
from jaxev.distributions.variates import StandardGumbel
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import precise
from jaxev.numerics.types import Elementwise, Numeric


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class PeriodMaximum:
    """The maximum of `events` yearly maxima, or of a Poisson number of peaks with that mean.

    In both cases its variate is log(events) plus a standard Gumbel. A model of peaks says nothing
    under its threshold, where results are NaN. With `minima`, this is the least value instead.
    Arguments broadcast against the shape of the fit.
    """

    model: Distribution
    events: Numeric
    minima: bool = field(default=False, metadata={"static": True})

    def _log_chance_within(self, x: Elementwise) -> Elementwise:
        x = Orientation(self.minima).values(x)
        if self.model.fits_location:
            return self.events * self.model.log_cdf(x)
        return jnp.where(x >= self.model.loc, -self.events * self.model.survival(x), jnp.nan)

    def _value(self, gumbel: Elementwise) -> Elementwise:
        t = jnp.log(self.events) + gumbel
        value = jnp.where(t >= self.model.variate.least, self.model.value_at(t), jnp.nan)
        return Orientation(self.minima).values(value)

    @precise
    def exceedance_probability(self, level: Numeric) -> Numeric:
        """The chance that `level` is passed at least once: upward, or downward for minima."""
        return -jnp.expm1(self._log_chance_within(level))

    @precise
    def cdf(self, x: Numeric) -> Numeric:
        return (
            self.exceedance_probability(x) if self.minima else jnp.exp(self._log_chance_within(x))
        )

    @precise
    def quantile(self, p: Numeric) -> Numeric:
        return self._value(StandardGumbel.quantile(1 - p if self.minima else p))

    @precise
    def mode(self) -> Numeric:
        """The most probable value."""
        start = jnp.log(self.events) + 0 * self.model.theta[..., 2]

        # The density peaks where exp(-g) = 1 + the slope of log_slope; for a GEV or GPD, 1 + xi.
        def improve(_: int, gumbel: Elementwise) -> Elementwise:
            at = start + jnp.where(jnp.isfinite(gumbel), gumbel, 0)
            _, bend = jax.jvp(
                lambda t: self.model.log_slope(t, self.model.shape), (at,), (1 + 0 * at,)
            )
            return -jnp.log(jnp.maximum(1 + bend, 0))

        return self._value(jax.lax.fori_loop(0, 40, improve, jnp.zeros_like(start)))
