"""Rates of exceedance and T-year maxima of one sample, averaged over draws of its parameters."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import WeightedDraws
from jaxev.estimates.quantity_table import unless_under_threshold
from jaxev.extremes.sample import Sample
from jaxev.models.base import Model
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.types import PyTree, Scalar

# Beyond the record, a trend in peaks gives some draws a rate without bound, and so the rate has no
# mean. No draw counts for more than this many times the record's own rate of peaks.
_MOST_RATE_RATIO = 10


class PosteriorRates(NamedTuple):
    """Each draw's rate of exceedance at one place, as a function of the level.

    Attributes:
        model: The estimate's kernel.
        sample: One sample.
        place: What the model takes as `at`.
        draws: Draws of the parameters.
        tables: What each draw's rate needs beside the level, so that a search computes it once.
    """

    model: Model
    sample: Sample
    place: PyTree
    draws: WeightedDraws
    tables: PyTree

    @classmethod
    def of(cls, estimate: EstimateCore, draws: WeightedDraws, place: PyTree) -> "PosteriorRates":
        def tabulate(vector: Array, sample: Sample) -> PyTree:
            return estimate.kernel._tabulate(estimate.layout.split(vector), sample, place)

        tables = draws.map(tabulate, draws.vector, estimate.sample)
        return cls(estimate.kernel, estimate.sample, place, draws, tables)

    def at_each_draw(self, x: Scalar) -> Float[Array, " draws"]:
        """Return each draw's yearly rate of exceeding x."""

        def rate(table: PyTree, sample: Sample) -> Scalar:
            return self.model._tabulated_rate(table, sample, x, self.place)

        return self.draws.map(rate, self.tables, self.sample)

    def mean(self, x: Scalar) -> Scalar:
        """Return the predictive rate of exceeding x, which is the mean over the draws."""
        rates = self.at_each_draw(x)
        if self.model._varies and self.model.uses_threshold:
            rates = jnp.minimum(rates, _MOST_RATE_RATIO * self.sample.rate)
        return self.draws.mean(rates)

    def maximum_cdfs(self, x: Scalar, years: Scalar) -> Float[Array, " draws"]:
        """Return each draw's probability that x is not exceeded in so many years."""
        cdfs = jnp.exp(-years * hazard_of(self.model, self.at_each_draw(x)))
        return unless_under_threshold(self.model, self.sample, x, cdfs)

    def exceedance_probability(self, x: Scalar, years: Scalar) -> Scalar:
        """Return the predictive probability that x is exceeded at least once in so many years."""
        probabilities = -jnp.expm1(-years * hazard_of(self.model, self.at_each_draw(x)))
        return jnp.minimum(self.draws.mean(probabilities), 1)

    def level(self, period: Scalar, near: Scalar) -> Scalar:
        """Return the level that is exceeded once in a period on average, searching from `near`."""

        def log_events(arguments: tuple[PosteriorRates, Scalar], x: Scalar) -> Scalar:
            rates, period = arguments
            return jnp.log(period * rates.mean(x))

        centre, unit = self._search_start(near)
        return differentiable_root(log_events, (self, period), centre, unit)

    def maximum_quantile(self, probability: Scalar, years: Scalar, near: Scalar) -> Scalar:
        """Return a quantile of the maximum in so many years, from its mean cdf."""

        def log_hazard_ratio(arguments: tuple[PosteriorRates, Scalar, Scalar], x: Scalar) -> Scalar:
            rates, probability, years = arguments
            log_cdf = jnp.log1p(-rates.exceedance_probability(x, years))
            return jnp.log(log_cdf / jnp.log(probability))

        centre, unit = self._search_start(near)
        return differentiable_root(log_hazard_ratio, (self, probability, years), centre, unit)

    def _search_start(self, near: Scalar) -> tuple[Scalar, Scalar]:
        """Return a level and a step from which to search for a root."""
        values = jax.lax.stop_gradient(self.sample.values)
        centre = jnp.where(jnp.isfinite(near), near, jnp.nanmax(values))
        return centre, jnp.nanstd(values)


def hazard_of(model: Model, rate: Array) -> Array:
    """Return minus the log probability of a year with no exceedance, from the rate of those."""
    if model.uses_threshold:
        return rate
    return -jnp.log1p(-rate)


def level_to_search_from(estimate: EstimateCore, period: Scalar, place: PyTree) -> Scalar:
    """Return the level at the point estimate, with no derivative, as the start of a search."""
    arguments = jax.lax.stop_gradient((estimate.model_params, estimate.sample, period, place))
    return estimate.kernel.return_level(*arguments)
