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
    """Events over x come (1 + xi (x - loc) / scale) ** (-1 / xi) times a year (Coles 2001, ch. 7).

    The density, cdf, quantile and samples are those of the yearly maximum, a GEV with the same
    parameters. The T-year level is exceeded on average once in T years.
    """

    xi: Numeric
    name = "pp"
    uses_threshold = True

    @classmethod
    def period_variate(cls, period: Elementwise, rate: Elementwise) -> Elementwise:
        return jnp.log(period)

    @classmethod
    def observation_family(cls) -> Family:
        return GPD

    @classmethod
    def from_observation(cls, observation: Distribution, rate: Elementwise) -> Self:
        """The process with `rate` events a year over the threshold of this GPD."""
        xi = observation.shape
        return cls(observation.value_at(jnp.log(rate)), observation.scale * rate**xi, xi)

    @precise
    def observation(self, threshold: Numeric) -> Numeric:
        """The GPD of the events over `threshold`."""
        return GPD(threshold, self.scale + self.xi * (threshold - self.loc), self.xi)

    @precise
    def exceedance_rate(self, x: Numeric) -> Numeric:
        """The mean number of events a year over x."""
        return -self.log_cdf(x)

    @precise
    def log_intensity(self, x: Numeric) -> Numeric:
        """The log of the mean number of events a year, for each unit of x."""
        t, inside = self.locate(x)
        value = -(1 + self.xi) * t - jnp.log(self.scale)
        return jnp.where(inside, value, self._beyond_support(x, -jnp.inf, -jnp.inf))

    def events_over(self, x: Elementwise, rate: Elementwise) -> Elementwise:
        return self.exceedance_rate(x)

    def count_log_likelihood(self, n: Scalar, threshold: Scalar, years: Scalar) -> Scalar:
        t, inside = self.locate(threshold)
        return jnp.where(inside, -n * t - years * jnp.exp(-t), -jnp.inf)
