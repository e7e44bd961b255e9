"""Credible intervals, from any estimate's draws."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from jaxev.estimates.draws import DRAWS_AT_WORK, WeightedDraws, draws_for, ranked_quantiles
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity, QuantityTable
from jaxev.estimates.summaries import posterior_of, quantiles_of, uses_own_levels
from jaxev.intervals.base import IntervalMethod, limits_from_percentiles, map_limits
from jaxev.intervals.result import Limits
from jaxev.numerics.checks import require_choice
from jaxev.numerics.counts import FEWEST_EVENTS, mean_over_count, share_of_sizes
from jaxev.numerics.percentiles import tail_probabilities
from jaxev.numerics.types import Scalar

CREDIBLE_METHODS = ("equal-tailed", "hpd", "envelope")


@dataclass(frozen=True, repr=False)
class Credible(IntervalMethod):
    """Limits from a posterior's draws, named by their `kind`.

    Args:
        kind: "equal-tailed", with the same probability beyond each limit; "hpd", the shortest
            interval; or "envelope", the range of the quantity over the joint credible region of the
            parameters (Wada, Waseda and Jonathan 2016), which takes the rate of peaks as known.

    Raises:
        ValueError: For any other kind.

    Example:
        >>> Credible("hpd").name
        'hpd'
    """

    kind: str = "equal-tailed"

    def __post_init__(self) -> None:
        require_choice("credible interval", self.kind, CREDIBLE_METHODS)

    @property
    def name(self) -> str:  # type: ignore[override]
        """The same as `kind`."""
        return self.kind

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Refuse an estimate with no draws, and a model that does not suit this kind."""
        if not estimate.estimator.makes_draws:
            return "it describes a posterior"
        if self.kind != "equal-tailed" and estimate.varies and quantity.is_level:
            return "with covariates the credible interval is equal-tailed"
        if self.kind == "envelope" and not _is_stationary_with_one_shape(estimate):
            return "it is written for stationary families with one shape"
        return None

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Return a batch's limits, in chunks small enough to hold every sample's draws."""
        return map_limits(estimate, self, quantity, level, None, on_cpu=1, elements=DRAWS_AT_WORK)

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        """Return one sample's limits. They are NaN if half or more of the draws have no value."""
        if self.kind == "equal-tailed" and uses_own_levels(estimate, quantity):
            return _own_limits(estimate, quantity, level)
        draws = draws_for(estimate, quantity.points)
        with_rate = (
            isinstance(quantity, QuantityTable)
            and quantity.is_level
            and shares_score_with_rate(estimate)
        )
        if self.kind == "equal-tailed" and draws.weight is None and not with_rate:
            values = draws.evaluate(quantity, estimate)
            percentiles, undefined_count = ranked_quantiles(
                values, tail_probabilities(level), quantity.is_level, rule=draws.rank_rule
            )
            return limits_from_percentiles(percentiles, undefined_count)

        def ends_of(element: Quantity, values: Float[Array, " draws"]) -> Float[Array, "2"]:
            if self.kind == "envelope":
                assert estimate.posterior is not None
                log_densities, grid_axes = estimate.posterior.region_heights(estimate)
                return _envelope(draws, values, log_densities, grid_axes, level)
            if self.kind == "hpd":
                probabilities = draws.cdf_of(values).shortest_chances(level)
            else:
                probabilities = tail_probabilities(level)
            if with_rate:
                return _quantiles_with_uncertain_rate(estimate, draws, element, probabilities)
            weighted = replace(draws, weight=draws.weights)
            return weighted.quantiles(values, probabilities, element.is_level)

        def limits_of(element: Quantity) -> Limits:
            values = draws.evaluate(element, estimate)
            ends = ends_of(element, values)
            if element.is_level:
                # A draw with no level has one under the threshold, and has not failed.
                return limits_from_percentiles(ends, jnp.int32(0))
            undefined_share = draws.mean(jnp.isnan(values))
            ends = jnp.where(undefined_share < 0.5, ends, jnp.nan)
            return limits_from_percentiles(ends, jnp.round(undefined_share * len(values)))

        return quantity.map_elements(limits_of, estimate)


def _is_stationary_with_one_shape(estimate: Estimate) -> bool:
    family = estimate.family
    return family is not None and not estimate.varies and not family.has_several_shapes()


def shares_score_with_rate(estimate: Estimate) -> bool:
    """Whether credible limits of a level allow for the rate of peaks, as those of a plain family do."""
    has_counted_rate = estimate.uses_threshold and not estimate.kernel._models_the_rate
    return has_counted_rate and estimate.kernel._tuned_family is not None


def _own_limits(estimate: Estimate, levels: Quantity, level: Scalar) -> Limits:
    """Return equal-tailed limits of return levels, from a posterior that finds those itself."""
    probabilities = tail_probabilities(level)
    if not shares_score_with_rate(estimate):
        return limits_from_percentiles(quantiles_of(estimate, levels, probabilities), jnp.int32(0))
    n = estimate.sample.n

    def limits_of(element: Any) -> Limits:
        def quantile_at(score: Scalar) -> Scalar:
            count, probability = _share_with_rate(estimate, n, element.argument, score)
            # A level depends only on the product of the period and the rate.
            period = element.argument * count / n
            return posterior_of(estimate).level_quantiles(estimate, period, probability[None])[0]

        return limits_from_percentiles(jax.lax.map(quantile_at, ndtri(probabilities)), jnp.int32(0))

    return levels.map_elements(limits_of, estimate, in_turn=True)


def _share_with_rate(
    estimate: Estimate, counts: Array, period: Scalar, score: Scalar
) -> tuple[Array, Scalar]:
    """Return the counts of peaks to use for a limit, and the probability that is left to the sizes.

    A limit's normal score z is split in two: the sizes get `share` z, and the rate gets
    sqrt(1 - share^2) z.
    """
    assert estimate.family is not None
    sample = estimate.sample
    variate = jnp.log(jnp.maximum(sample.rate * period, FEWEST_EVENTS))
    has_shape = len(estimate.family.shape_nodes) > 1
    share = share_of_sizes(variate, has_shape)
    rate_score = score * jnp.sqrt(1 - share**2)
    moved_counts = counts * mean_over_count(counts, rate_score)
    moved_counts = jnp.maximum(moved_counts, FEWEST_EVENTS * sample.years / period)
    should_move = (counts * period > sample.years) & (score != 0)
    return jnp.where(should_move, moved_counts, counts), ndtr(score * share)


def _quantiles_with_uncertain_rate(
    estimate: Estimate, draws: WeightedDraws, return_level: Any, probabilities: Float[Array, "2"]
) -> Float[Array, "2"]:
    """Return quantiles of one return level, where the rate of peaks has a posterior too."""
    counts = draws.n
    if counts is None:
        counts = jnp.broadcast_to(estimate.sample.n, len(draws.vector))

    def quantile_at(score: Scalar) -> Scalar:
        moved_counts, probability = _share_with_rate(estimate, counts, return_level.argument, score)
        moved_draws = replace(draws, n=moved_counts)
        levels = moved_draws.evaluate(return_level, estimate)
        return moved_draws.cdf_of(levels).quantile(probability)

    return jax.vmap(quantile_at)(ndtri(probabilities))


def _envelope(
    draws: WeightedDraws,
    values: Float[Array, " draws"],
    log_densities: Float[Array, "*points"],
    grid_axes: int,
    level: Scalar,
) -> Float[Array, "2"]:
    """Return the range of `values` over the region of highest posterior density.

    The last `grid_axes` axes are a grid's, along which the region's border is interpolated.
    """
    border = draws.cdf_of(log_densities.ravel()).quantile(1 - level)
    values = values.reshape(log_densities.shape)
    candidates = [jnp.where(log_densities >= border, values, jnp.nan).ravel()]
    # An infinite value counts inside the region, but cannot be interpolated.
    margins = jnp.where(jnp.isfinite(values), log_densities - border, -jnp.inf)
    for axis in range(values.ndim - grid_axes, values.ndim):
        on_border = _values_on_border(jnp.moveaxis(values, axis, 0), jnp.moveaxis(margins, axis, 0))
        candidates.append(on_border.ravel())
    in_region = jnp.concatenate(candidates)
    return jnp.stack([jnp.nanmin(in_region), jnp.nanmax(in_region)])


def _values_on_border(values: Array, margins: Array) -> Array:
    """Interpolate values where `margins` changes sign along the first axis; NaN elsewhere."""
    here = margins[:-1]
    following = margins[1:]
    is_crossed = ((here >= 0) != (following >= 0)) & jnp.isfinite(here + following)
    interpolated = values[:-1] + (values[1:] - values[:-1]) * here / (here - following)
    return jnp.where(is_crossed, interpolated, jnp.nan)
