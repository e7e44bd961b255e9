"""Summaries of one sample's posterior, which `Estimate.map_draws` applies to a batch."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import Draws, WeightedDraws, draws_for
from jaxev.estimates.predictive import PosteriorRates, level_to_search_from
from jaxev.estimates.quantity_base import Quantity
from jaxev.estimates.quantity_table import QuantityTable, unless_under_threshold
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.types import PyTree, Scalar


def posterior_of(estimate: EstimateCore) -> Draws:
    """Return the draws of an estimate that is known to have some."""
    assert estimate.posterior is not None
    return estimate.posterior


def _too_short(estimate: EstimateCore, periods: Float[Array, " k"]) -> Bool[Array, " k"]:
    """Whether each period is no longer than the mean time between a stationary model's peaks."""
    return (periods * estimate.sample.rate <= 1) & (not estimate.varies)


def predictive_levels(
    estimate: EstimateCore, levels: QuantityTable
) -> Float[Array, "places periods"]:
    """Return the levels whose posterior mean rate of exceedance is one over each period."""
    posterior = posterior_of(estimate)
    if not posterior.has_own_levels:
        return levels_over_draws(estimate, draws_for(estimate, levels.points), levels)

    def level_of(element: Any) -> Scalar:
        near = level_to_search_from(estimate, element.argument, element.place)
        return posterior.predictive_level(estimate, element.argument, near)

    too_short = _too_short(estimate, levels.arguments)[None]
    return jnp.where(too_short, jnp.nan, levels.map_elements(level_of, in_turn=True))


def levels_over_draws(
    estimate: EstimateCore, draws: WeightedDraws, levels: QuantityTable
) -> Float[Array, "places periods"]:
    """Return the levels whose mean rate of exceedance over some draws is one over each period.

    The search starts from the estimate's own level. If the weights are NaN, so are the levels.
    """

    def at_place(place: PyTree) -> Float[Array, " periods"]:
        rates = PosteriorRates.of(estimate, draws, place)

        def level(period: Scalar) -> Scalar:
            return rates.level(period, near=level_to_search_from(estimate, period, place))

        return jax.vmap(level)(levels.arguments)

    too_short = _too_short(estimate, levels.arguments)[None]
    has_no_weights = jnp.isnan(draws.weights).any()
    return jnp.where(too_short | has_no_weights, jnp.nan, levels.map_places(at_place))


def predictive_rates(estimate: EstimateCore, rates: QuantityTable) -> Float[Array, "places levels"]:
    """Return the mean rates of exceedance, which `predictive_levels` inverts."""
    draws = draws_for(estimate, rates.points)

    def at_place(place: PyTree) -> Float[Array, " levels"]:
        posterior_rates = PosteriorRates.of(estimate, draws, place)

        def rate(x: Scalar) -> Scalar:
            mean_rate = posterior_rates.mean(x)
            return unless_under_threshold(estimate.kernel, estimate.sample, x, mean_rate)

        return jax.vmap(rate)(rates.arguments)

    return rates.map_places(at_place)


def uses_own_levels(estimate: EstimateCore, quantity: Quantity) -> bool:
    """Whether the quantity is a table of return levels, which the posterior finds without draws."""
    is_table_of_levels = isinstance(quantity, QuantityTable) and quantity.is_level
    return is_table_of_levels and posterior_of(estimate).has_own_levels


def _own_level_quantiles(
    estimate: EstimateCore, levels: Quantity, probabilities: Float[Array, " k"]
) -> Float[Array, "k places periods"]:
    def of_period(element: Any) -> Float[Array, " k"]:
        return posterior_of(estimate).level_quantiles(estimate, element.argument, probabilities)

    return jnp.moveaxis(levels.map_elements(of_period, estimate, in_turn=True), -1, 0)


def quantiles_of(estimate: EstimateCore, quantity: Quantity, probabilities: Array) -> Array:
    """Return posterior quantiles of a bound quantity, along a first axis."""
    if uses_own_levels(estimate, quantity):
        return _own_level_quantiles(estimate, quantity, probabilities)
    draws = draws_for(estimate, quantity.points)
    values = draws.evaluate(quantity, estimate)
    quantiles = draws.quantiles(values, probabilities, quantity.is_level)
    if isinstance(quantity, QuantityTable) and quantity.is_level:
        too_short = _too_short(estimate, quantity.arguments)[None, None]
        return jnp.where(too_short, jnp.nan, quantiles)
    return quantiles


def median_of(estimate: EstimateCore, quantity: Quantity) -> Array:
    """Return the posterior median of a bound quantity."""
    return quantiles_of(estimate, quantity, jnp.full(1, 0.5, estimate.vector.dtype))[0]


def mean_of(estimate: EstimateCore, quantity: Quantity) -> Array:
    """Return the posterior mean of a bound quantity."""
    draws = draws_for(estimate, quantity.points)
    return draws.mean(draws.evaluate(quantity, estimate))


def predictive_survival(estimate: EstimateCore, rates: QuantityTable) -> Float[Array, "places x"]:
    """Return the predictive probability that a new extreme exceeds each level."""
    sample = estimate.sample
    draws = draws_for(estimate, rates.points)

    def at_place(place: PyTree) -> Float[Array, " x"]:
        posterior_rates = PosteriorRates.of(estimate, draws, place)
        if not estimate.uses_threshold:
            return jax.vmap(posterior_rates.mean)(rates.arguments)
        lowest = jnp.full_like(sample.threshold, -jnp.inf) if estimate.varies else sample.threshold
        rates_over_x = jax.vmap(posterior_rates.mean)(jnp.maximum(rates.arguments, lowest))
        return rates_over_x / posterior_rates.mean(lowest)

    return rates.map_places(at_place)


def marginal_density(
    bins: int, sign: int, estimate: EstimateCore, parameter: Quantity
) -> tuple[Array, Array]:
    """Return the centres of bins over 99.9% of a parameter's posterior, and the density in each."""
    estimate = without_derivative("A marginal density", estimate)
    draws = posterior_of(estimate).weighted(estimate)
    cdf = draws.cdf_of(sign * draws.evaluate(parameter, estimate))
    low, high = cdf.quantile(jnp.array([0.0005, 0.9995], estimate.vector.dtype))
    edges = jnp.linspace(low, high, bins + 1)
    centres = (edges[1:] + edges[:-1]) / 2
    return centres, jnp.diff(cdf.at(edges)) / jnp.diff(edges)


def random_draws(count: int, estimate: EstimateCore, key: Array) -> Float[Array, "count p"]:
    """Return independent draws of the parameter vector."""
    draws = posterior_of(estimate).random(estimate, key, count)
    return without_derivative("A random draw", draws, estimate)


def log_densities_at(estimate: EstimateCore, vectors: Float[Array, "k p"]) -> Float[Array, " k"]:
    """Return the log posterior density at each parameter vector, up to a constant."""
    posterior = posterior_of(estimate)
    return jax.vmap(lambda vector: posterior.log_density(estimate, vector))(vectors)


def contour_heights(estimate: EstimateCore, levels: Float[Array, " k"]) -> Float[Array, " k"]:
    """Return the log density on the border of the credible region of each probability."""
    draws = posterior_of(estimate).weighted(estimate)
    heights = posterior_of(estimate).log_densities(estimate)
    return draws.cdf_of(heights).quantile(1 - levels)


def credible_levels(estimate: EstimateCore, vectors: Float[Array, "k p"]) -> Float[Array, " k"]:
    """Return the posterior probability that the density is higher than at each vector."""
    estimate, vectors = without_derivative("The credible level of a point", (estimate, vectors))
    heights = posterior_of(estimate).log_densities(estimate)
    is_denser = heights[:, None] > log_densities_at(estimate, vectors)[None]
    return jnp.minimum(posterior_of(estimate).weighted(estimate).mean(is_denser), 1)
