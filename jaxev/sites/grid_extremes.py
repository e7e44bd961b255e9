"""The extremes of many sites at once, by the same kernels as those of one site."""

import dataclasses
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxev.records.blocks import block_starts, block_years, complete_blocks
from jaxev.records.exposure import observed_years
from jaxev.records.peaks import (
    BLOCK_QUANTILE,
    block_peak_positions,
    check_threshold,
    peak_positions,
    row_quantiles,
)
from jaxev.records.series import SECONDS_PER_YEAR, as_seconds, maxima_positions
from jaxev.sites.extraction import AUTO_QUANTILE
from jaxev.sites.grid_plan import Plan
from jaxev.sites.preparation import select
from jaxev.validation.threshold import select_threshold

Series = Float[np.ndarray, "sites time"]
PerSite = Float[np.ndarray, " sites"]


class GridExtremes(NamedTuple):
    """`rows` holds the time index of each site's extremes, padded with -1."""

    rows: Int[np.ndarray, "sites n"]
    threshold: PerSite | None = None
    years: PerSite | None = None

    def take(self, series: Series) -> Float[np.ndarray, "sites n"]:
        return np.where(self.rows >= 0, np.take_along_axis(series, self.rows, axis=1), np.nan)


def _pack(site: np.ndarray, time: np.ndarray, sites: int) -> Int[np.ndarray, "sites n"]:
    counts = np.bincount(site, minlength=sites)
    rows = np.full((sites, max(counts.max(initial=0), 1)), -1)
    rows[site, np.arange(len(site)) - (np.cumsum(counts) - counts)[site]] = time
    return rows


def _years(valid: np.ndarray, plan: Plan) -> PerSite:
    if plan.settings.years is not None or plan.timeline is None:
        return np.full(len(valid), plan.settings.years)
    if plan.kind == "ready":
        return valid.sum(1).astype(float)
    seconds = plan.timeline.seconds
    if plan.kind == "events":
        years = (
            seconds[-1 - valid[:, ::-1].argmax(1)] - seconds[valid.argmax(1)]
        ) / SECONDS_PER_YEAR
    else:
        years = observed_years(seconds, valid, plan.separation)
    # A model's year is one turn of its own calendar.
    return years * (365.25 / plan.timeline.days_a_year)


def extract_grid(
    values: Series, plan: Plan, threshold: PerSite | None, directions: Series | None
) -> tuple[GridExtremes, dict[str, PerSite]]:
    """From values in order of time, whose upper tail is wanted; and what the selection came to."""
    settings, timeline, valid = plan.settings, plan.timeline, ~np.isnan(values)
    where, peak = select(settings, timeline, values, directions)
    chosen = values if where is None else np.where(where, values, np.nan)
    notes = {} if peak is None else {"peak_direction": peak}
    if not plan.family.uses_threshold:
        if timeline is None or plan.kind == "ready":
            return GridExtremes(np.where(np.isnan(chosen), -1, np.arange(values.shape[1]))), notes
        starts = block_starts(block_years(timeline, settings.year_start))
        coverage = settings.min_coverage if plan.kind == "series" else 0
        kept = complete_blocks(timeline.seconds, valid, starts, coverage, plan.separation)
        return GridExtremes(np.where(kept, maxima_positions(chosen, starts), -1)), notes
    seconds = timeline.seconds if timeline is not None and plan.kind == "series" else None
    if seconds is not None and settings.block is not None:
        block = as_seconds(settings.block, "block")
        rows, tops = block_peak_positions(seconds, chosen, block)
        if threshold is None:
            threshold = row_quantiles(
                tops, BLOCK_QUANTILE if settings.quantile is None else settings.quantile
            )
        over = tops > threshold[:, None]
        site, time = np.nonzero(over)[0], rows[over]
        if where is not None:
            unselected = block_peak_positions(seconds, values, block)[1] > threshold[:, None]
            notes["retained"] = over.sum(1) / np.maximum(unselected.sum(1), 1)
    else:
        if threshold is None:
            threshold = row_quantiles(chosen, check_threshold(None, settings.quantile))
        if seconds is None:
            site, time = np.nonzero(chosen > threshold[:, None])
        else:
            site, time = peak_positions(seconds, chosen, threshold, plan.separation)
    return GridExtremes(_pack(site, time, len(values)), threshold, _years(valid, plan)), notes


def automatic_thresholds(values: Series, plan: Plan, directions: Series | None) -> PerSite:
    low = dataclasses.replace(
        plan, settings=dataclasses.replace(plan.settings, threshold=None, quantile=AUTO_QUANTILE)
    )
    everything = None if plan.kind == "series" else np.full(len(values), -np.inf)
    candidates, _ = extract_grid(values, low, everything, directions)
    return select_threshold(candidates.take(values), seed=plan.settings.seed).threshold
