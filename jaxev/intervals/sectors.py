"""Return levels by sector of direction or season, for one sample or a batch."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import ReturnLevel, Table
from jaxev.intervals.dispatch import intervals_of
from jaxev.intervals.registry import AnyInterval, NoInterval
from jaxev.intervals.result import Interval
from jaxev.models.base import At
from jaxev.models.sectors import Sector
from jaxev.numerics.types import Numeric

# A level is flagged if so many peaks in its period would come where the threshold is over it.
_MOST_HIDDEN = 0.05


class SectorLevels(NamedTuple):
    """Arrays with shape (sectors, periods). `flag` is "ok", or the first of these that applies:
    "empty" (no exceedance was seen in the sector, so it has no level),
    "short_period" (it has under one exceedance in the period) and "under_threshold" (the level
    lies under the threshold in a part of the sector, so it is too low)."""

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
    """Return levels that are exceeded once in the period as a set. Stormy sectors share it equally."""
    stormy = np.count_nonzero(estimate.counts_in(sectors), axis=-1)
    levels = np.full((*np.shape(stormy), len(sectors), len(periods)), np.nan)
    for count in np.unique(np.extract(stormy > 0, stormy)):
        own = sector_interval(estimate, count * periods, sectors, at, NoInterval()).estimate
        levels = np.where(np.expand_dims(stormy == count, (-1, -2)), own, levels)
    return levels


def lie_under_threshold(
    estimate: Estimate, levels: Interval, sectors: Sequence[Sector], at: At
) -> Bool[np.ndarray, "... sectors k"]:
    """Return which of a regression's levels lie under a part of its threshold, and so are too low."""
    if not estimate.uses_threshold:
        return np.zeros(np.shape(levels.estimate), bool)
    table = ReturnLevel(levels.periods, at, sectors).bind(estimate).quantity
    upper_tail = estimate.orientation.values(levels.estimate)
    light = replace(estimate, posterior=None)
    return light.map_samples(_hidden_peaks, table, rows=(upper_tail,), on_cpu=1) > _MOST_HIDDEN


def _hidden_peaks(estimate: Any, levels: Float[Array, "sectors k"], table: Table) -> Array:
    def at_place(place: Any) -> tuple[Array, Array]:
        climate = estimate.kernel.climate(estimate.model_params, estimate.sample, place.points)
        return climate.theta[:, 0], climate.events * estimate.kernel.weights(estimate.sample, place)

    thresholds, events = table.map_places(at_place)
    hidden = events[:, None] * (thresholds[:, None] > levels[..., None])
    return hidden.sum(-1) * table.arguments[None]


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
    n = estimate.counts_in(sectors)
    problems = [
        n[:, None] == 0,
        np.isnan(levels.estimate),
        lie_under_threshold(estimate, levels, sectors, at),
    ]
    flag = np.select(problems, ["empty", "short_period", "under_threshold"], "ok")
    names = tuple(sector.name for sector in sectors)
    return SectorLevels(names, periods, n, levels.estimate, levels.lower, levels.upper, flag)
