"""The Poisson point process of exceedances."""

from dataclasses import dataclass
from typing import Self

import jax.numpy as jnp

from jaxev.distributions.base import Distribution, Family, Maxima
from jaxev.distributions.gpd import GPD
from jaxev.distributions.tail_index import TailIndexed
from jaxev.numerics.precision import precise
from jaxev.numerics.types import Elementwise, Numeric, Scalar


@dataclass(frozen=True, eq=False)
class PointProcess(TailIndexed, Maxima):
    """The Poisson point process of exceedances, with the parameters of the yearly maximum.

    Events over x come (1 + xi (x - loc) / scale) ** (-1 / xi) times a year (Coles 2001, ch. 7).
    The density, cdf, quantile and samples are those of the yearly maximum, a GEV with the same
    parameters. The T-year level is exceeded on average once in T years.

    Args:
        loc: The level that is exceeded on average once a year, in the units of the data.
        scale: The scale, which is positive, in the units of the data.
        xi: The shape, or tail index: positive for a heavy tail, and negative for an upper bound.

    Example:
        >>> process = PointProcess(loc=5.0, scale=1.0, xi=0.1)
        >>> round(float(process.exceedance_rate(process.return_level(50))), 3)
        0.02
    """

    xi: Numeric
    name = "pp"
    uses_threshold = True

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        """Return log(period). The process has its own rate, so `rate` is ignored."""
        return jnp.log(period)

    @classmethod
    def observation_family(cls) -> Family:
        """Return the GPD, which is the family of one exceedance."""
        return GPD

    @classmethod
    def from_observation(cls, observation: Distribution, rate: Elementwise) -> Self:
        """Build the process with `rate` events a year over the threshold of this GPD."""
        xi = observation.shape
        loc = observation.value_at(jnp.log(rate))
        scale = observation.scale * rate**xi
        return cls(loc, scale, xi)

    @precise
    def observation(self, threshold: Numeric) -> GPD:
        """Find the distribution of the events over a threshold.

        Args:
            threshold: The threshold u, in the units of the data.

        Returns:
            The GPD over u, with the same xi and the scale `scale + xi * (u - loc)`.
        """
        return GPD(threshold, self.scale + self.xi * (threshold - self.loc), self.xi)

    @precise
    def exceedance_rate(self, x: Numeric) -> Numeric:
        """Compute how often a level is exceeded.

        Args:
            x: Levels, in the units of the data.

        Returns:
            The mean number of events a year over x.
        """
        return -self.log_cdf(x)

    @precise
    def log_intensity(self, x: Numeric) -> Numeric:
        """Compute the log intensity of the process.

        Args:
            x: Values, in the units of the data.

        Returns:
            The log of the mean number of events a year for each unit of x; -inf outside the support.
        """
        t, inside = self.locate(x)
        value = -(1 + self.xi) * t - jnp.log(self.scale)
        return jnp.where(inside, value, self._beyond_support(x, -jnp.inf, -jnp.inf))

    def events_over(self, x: Elementwise, rate: Elementwise) -> Elementwise:
        """Return `exceedance_rate(x)`. The process has its own rate, so `rate` is ignored."""
        return self.exceedance_rate(x)

    def count_log_likelihood(self, n: Scalar, threshold: Scalar, years: Scalar) -> Scalar:
        """Return n log(rate) - years * rate, for the yearly rate of events over `threshold`."""
        t, inside = self.locate(threshold)
        return jnp.where(inside, -n * t - years * jnp.exp(-t), -jnp.inf)
