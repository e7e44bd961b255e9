"""Credible intervals, from any estimate's draws."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jaxtyping import Array, Float

from jaxev.estimates.draws import DRAWS_AT_WORK, WeightedDraws, draws_for, ranked_quantiles
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity, Table
from jaxev.intervals.base import IntervalMethod, from_percentiles, map_limits
from jaxev.intervals.result import Limits
from jaxev.numerics.checks import require_choice
from jaxev.numerics.counts import FEWEST_EVENTS, mean_over_count, share_of_sizes
from jaxev.numerics.percentiles import tail_probabilities
from jaxev.numerics.types import Scalar

CREDIBLE_METHODS = ("equal-tailed", "hpd", "envelope")


@dataclass(frozen=True, repr=False)
class Credible(IntervalMethod):
    """Limits from a posterior.

    Args:
        kind: "equal-tailed"; "hpd", the shortest; or "envelope", the range of the quantity over the
            joint credible region, which takes the rate of peaks as known.
    """

    kind: str = "equal-tailed"

    def __post_init__(self) -> None:
        require_choice("credible interval", self.kind, CREDIBLE_METHODS)

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.kind

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        if not estimate.estimator.makes_draws:
            return "it describes a posterior"
        if self.kind != "equal-tailed" and estimate.varies and quantity.is_level:
            return "with covariates the credible interval is equal-tailed"
        if self.kind == "envelope" and not _has_family_density(estimate):
            return "it is written for stationary families with one shape"
        return None

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        return map_limits(estimate, self, quantity, level, None, on_cpu=1, elements=DRAWS_AT_WORK)

    def limits(self, estimate: Any, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        draws = draws_for(estimate, quantity.points)
        with_rate = (
            isinstance(quantity, Table) and quantity.is_level and shares_score_with_rate(estimate)
        )
        if self.kind == "equal-tailed" and draws.weight is None and not with_rate:
            values = draws.evaluate(quantity, estimate)
            ends, undefined = ranked_quantiles(
                values, tail_probabilities(level), quantity.is_level, rule=draws.rank_rule
            )
            return from_percentiles(ends, undefined)

        def ends_of(element: Quantity, values: Float[Array, " draws"]) -> Float[Array, "2"]:
            if self.kind == "envelope":
                heights, axes = estimate.posterior.region_heights(estimate)
                return _envelope(draws, values, heights, axes, level)
            probabilities = tail_probabilities(level)
            if self.kind == "hpd":
                probabilities = draws.cdf_of(values).shortest_chances(level)
            if with_rate:
                return _with_the_rate(estimate, draws, element, probabilities)
            return replace(draws, weight=draws.weights).quantiles(
                values, probabilities, element.is_level
            )

        def of_element(element: Quantity) -> Limits:
            values = draws.evaluate(element, estimate)
            ends = ends_of(element, values)
            if element.is_level:
                # A draw with no level has one under the threshold, and has not failed.
                return from_percentiles(ends, jnp.int32(0))
            undefined_share = draws.mean(jnp.isnan(values))
            ends = jnp.where(undefined_share < 0.5, ends, jnp.nan)
            return from_percentiles(ends, jnp.round(undefined_share * len(values)))

        return quantity.map_elements(of_element, estimate)


def _has_family_density(estimate: Estimate) -> bool:
    family = estimate.family
    return family is not None and not estimate.varies and not family.has_several_shapes()


def shares_score_with_rate(estimate: Estimate) -> bool:
    """Whether these limits allow for the rate of peaks themselves, as a family's variate lets them."""
    is_peaks = estimate.uses_threshold and not estimate.kernel._models_the_rate
    return is_peaks and estimate.kernel._tuned_family is not None


def _with_the_rate(
    estimate: Any, draws: WeightedDraws, level_of: Any, probabilities: Float[Array, "2"]
) -> Float[Array, "2"]:
    """Quantiles of a level whose rate has a posterior too. The two share each normal score."""
    sample = estimate.sample
    period = level_of.argument
    variate = jnp.log(jnp.maximum(sample.rate * period, FEWEST_EVENTS))
    share = share_of_sizes(variate, len(estimate.family.shape_nodes) > 1)
    n = jnp.broadcast_to(sample.n, len(draws.vector)) if draws.n is None else draws.n

    def quantile(score: Scalar) -> Scalar:
        count = n * mean_over_count(n, score * jnp.sqrt(1 - share**2))
        count = jnp.maximum(count, FEWEST_EVENTS * sample.years / period)
        moved = replace(draws, n=jnp.where((n * period > sample.years) & (score != 0), count, n))
        return moved.cdf_of(moved.evaluate(level_of, estimate)).quantile(ndtr(score * share))

    return jax.vmap(quantile)(ndtri(probabilities))


def _envelope(
    draws: WeightedDraws, values: Array, heights: Float[Array, "*points"], axes: int, level: Scalar
) -> Float[Array, "2"]:
    """The range of `values` over the credible region, read between cells along the last `axes`."""
    border = draws.cdf_of(heights.ravel()).quantile(1 - level)
    values = values.reshape(heights.shape)
    candidates = [jnp.where(heights >= border, values, jnp.nan).ravel()]
    # An infinite value counts inside the region, but nothing can be read between it and the next.
    heights = jnp.where(jnp.isfinite(values), heights - border, -jnp.inf)
    for axis in range(values.ndim - axes, values.ndim):
        h = jnp.moveaxis(heights, axis, 0)
        v = jnp.moveaxis(values, axis, 0)
        crossed = ((h[:-1] >= 0) != (h[1:] >= 0)) & jnp.isfinite(h[:-1] + h[1:])
        on_border = v[:-1] + (v[1:] - v[:-1]) * h[:-1] / (h[:-1] - h[1:])
        candidates.append(jnp.where(crossed, on_border, jnp.nan).ravel())
    every = jnp.concatenate(candidates)
    return jnp.stack([jnp.nanmin(every), jnp.nanmax(every)])
