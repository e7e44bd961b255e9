"""Return levels by sector of direction or season, for one sample or a batch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import QuantityTable, ReturnLevel
from jaxev.intervals.dispatch import intervals_of
from jaxev.intervals.registry import AnyInterval, NoInterval
from jaxev.intervals.result import Interval
from jaxev.models.base import At
from jaxev.models.sectors import Sector
from jaxev.numerics.types import Numeric, PyTree

# A level is flagged if, in its period, more peaks than this are expected where the threshold is over it.
_MOST_HIDDEN_PEAKS = 0.05


class SectorLevels(NamedTuple):
    """One sample's return levels by sector.

    Attributes:
        names: The sectors' names.
        periods: The return periods, in years.
        n: The number of extremes in each sector.
        estimate: The levels, with shape (sectors, periods), as have the remaining fields.
        lower: Their lower limits.
        upper: Their upper limits.
        flag: "ok", or the first of these that applies. "empty": the sector has no exceedance, and so
            no level. "short_period": it has under one exceedance in the period. "under_threshold":
            the level lies under the threshold in a part of the sector, and so is too low.
    """

    names: tuple[str, ...]
    periods: Numeric
    n: Numeric
    estimate: Numeric
    lower: Numeric
    upper: Numeric
    flag: Numeric


def sector_interval(
    estimate: Estimate,
    periods: Float[np.ndarray, " k"],
    sectors: Sequence[Sector],
    at: At,
    method: AnyInterval | None,
    **options: Any,
) -> Interval:
    """Return levels with shape (..., sectors, periods). A sector with no extremes has none.

    The options are `level`, `seed` and `resamples`.
    """
    (limits,) = intervals_of(estimate, ReturnLevel(periods, at, sectors), [method], **options)
    return limits


def design_values(
    estimate: Estimate, periods: Float[np.ndarray, " k"], sectors: Sequence[Sector], at: At
) -> Float[np.ndarray, "... sectors k"]:
    """Return sectors' levels that, as a set, are exceeded once in each period.

    With m sectors that have extremes, each gets its level for m times the period.
    """
    occupied = np.count_nonzero(estimate.counts_in(sectors), axis=-1)
    levels = np.full((*np.shape(occupied), len(sectors), len(periods)), np.nan)
    for count in np.unique(np.extract(occupied > 0, occupied)):
        for_count = sector_interval(estimate, count * periods, sectors, at, NoInterval()).estimate
        has_count = np.expand_dims(occupied == count, (-1, -2))
        levels = np.where(has_count, for_count, levels)
    return levels


def lie_under_threshold(
    estimate: Estimate, levels: Interval, sectors: Sequence[Sector], at: At
) -> Bool[np.ndarray, "... sectors k"]:
    """Return which of a regression's levels lie under a part of its threshold, and so are too low."""
    if not estimate.uses_threshold:
        return np.zeros(np.shape(levels.estimate), bool)
    table = ReturnLevel(levels.periods, at, sectors).bind(estimate).quantity
    upper_tail = estimate.orientation.values(levels.estimate)
    without_draws = replace(estimate, posterior=None)
    hidden_peaks = without_draws.map_samples(_hidden_peaks, table, rows=(upper_tail,), on_cpu=1)
    return hidden_peaks > _MOST_HIDDEN_PEAKS


def _hidden_peaks(
    estimate: Estimate, levels: Float[Array, "sectors k"], table: QuantityTable
) -> Float[Array, "sectors k"]:
    """Return the peaks expected, in each level's period, in cells whose threshold is over the level."""
    process: Any = estimate.kernel

    def thresholds_and_rates(place: PyTree) -> tuple[Array, Array]:
        climate = process.climate(estimate.model_params, estimate.sample, place.points)
        return climate.theta[:, 0], climate.events * process.weights(estimate.sample, place)

    thresholds, rates = table.map_places(thresholds_and_rates)
    hidden_rates = rates[:, None] * (thresholds[:, None] > levels[..., None])
    periods = table.arguments
    return hidden_rates.sum(-1) * periods[None]


def sector_levels(
    estimate: Estimate,
    periods: Numeric,
    sectors: Sequence[Sector],
    at: At = None,
    method: AnyInterval | None = None,
    **options: Any,
) -> SectorLevels:
    """Return one sample's `sector_interval`, with each sector's count and flags."""
    periods = np.ravel(periods).astype(float)
    levels = sector_interval(estimate, periods, sectors, at, method, **options)
    counts = estimate.counts_in(sectors)
    problems = {
        "empty": counts[:, None] == 0,
        "short_period": np.isnan(levels.estimate),
        "under_threshold": lie_under_threshold(estimate, levels, sectors, at),
    }
    flag = np.select(list(problems.values()), list(problems), "ok")
    names = tuple(sector.name for sector in sectors)
    return SectorLevels(names, periods, counts, levels.estimate, levels.lower, levels.upper, flag)
