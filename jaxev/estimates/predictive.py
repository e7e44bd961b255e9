"""Rates of exceedance and T-year maxima of one sample, averaged over draws of its parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.quantities import unless_under_threshold
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.types import PyTree, Scalar


class DrawnRates(NamedTuple):
    """Each draw's rate of exceedance at one place, as a function of the level."""

    model: Model
    sample: Sample
    place: PyTree
    draws: WeightedDraws
    # What each draw's rate needs beside the level, so that a search does not compute it again.
    tables: PyTree

    @classmethod
    def of(cls, estimate: EstimateCore, draws: WeightedDraws, place: PyTree) -> "DrawnRates":
        def tabulate(vector: Array, sample: Sample) -> PyTree:
            return estimate.kernel._tabulate(estimate.layout.split(vector), sample, place)

        tables = draws.map(tabulate, draws.vector, estimate.sample)
        return cls(estimate.kernel, estimate.sample, place, draws, tables)

    def each(self, x: Scalar) -> Float[Array, " draws"]:
        def rate(table: PyTree, sample: Sample) -> Scalar:
            return self.model._tabulated_rate(table, sample, x, self.place)

        return self.draws.map(rate, self.tables, self.sample)

    def mean(self, x: Scalar) -> Scalar:
        return self.draws.mean(self.each(x))

    def maximum_cdfs(self, x: Scalar, years: Scalar) -> Float[Array, " draws"]:
        """Return each draw's chance that so many years pass with nothing over x."""
        cdfs = jnp.exp(-years * hazard_of(self.model, self.each(x)))
        return unless_under_threshold(self.model, self.sample, x, cdfs)

    def chance_of_exceeding(self, x: Scalar, years: Scalar) -> Scalar:
        """Return the mean chance that x is exceeded at least once in so many years."""
        return jnp.minimum(
            self.draws.mean(-jnp.expm1(-years * hazard_of(self.model, self.each(x)))), 1
        )

    def level(self, period: Scalar, near: Scalar) -> Scalar:
        """Return the level that is exceeded once in a period on average, sought from `near`."""

        def log_events(given: tuple[DrawnRates, Scalar], x: Scalar) -> Scalar:
            rates, period = given
            return jnp.log(period * rates.mean(x))

        return differentiable_root(log_events, (self, period), *self._start(near))

    def maximum_quantile(self, probability: Scalar, years: Scalar, near: Scalar) -> Scalar:
        """Return a quantile of the maximum in so many years, from its mean cdf."""

        def log_hazard_ratio(given: tuple[DrawnRates, Scalar, Scalar], x: Scalar) -> Scalar:
            rates, probability, years = given
            return jnp.log(jnp.log1p(-rates.chance_of_exceeding(x, years)) / jnp.log(probability))

        return differentiable_root(log_hazard_ratio, (self, probability, years), *self._start(near))

    def _start(self, near: Scalar) -> tuple[Scalar, Scalar]:
        values = jax.lax.stop_gradient(self.sample.values)
        return jnp.where(jnp.isfinite(near), near, jnp.nanmax(values)), jnp.nanstd(values)


def hazard_of(model: Model, rate: Array) -> Array:
    """Return minus the log chance that a year passes with no exceedance, from their rate."""
    return rate if model.uses_threshold else -jnp.log1p(-rate)
