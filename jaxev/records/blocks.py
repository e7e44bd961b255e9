"""Calendar block maxima."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.extremes.clock import Calendar, Clock
from jaxev.extremes.observation import observe
from jaxev.extremes.rules import Rules
from jaxev.records.drawing import draw_from_record
from jaxev.records.extremes import Extremes
from jaxev.records.series import Duration, as_record, as_seconds


def block_years(times: Any, year_start: int) -> Int[np.ndarray, " time"]:
    """The year in which the block of each time starts, on any calendar."""
    if year_start not in range(1, 13):
        raise ValueError(f"year_start must be a month from 1 to 12, not {year_start!r}")
    return np.asarray(times.year) - (np.asarray(times.month) < year_start)


def block_starts(years: Int[np.ndarray, " time"]) -> Int[np.ndarray, " blocks"]:
    return np.flatnonzero(np.diff(years, prepend=years[0] - 1))


def complete_blocks(
    seconds: Float[np.ndarray, " time"],
    valid: Bool[np.ndarray, "sites time"],
    starts: Int[np.ndarray, " blocks"],
    min_coverage: float,
    separation: float,
) -> Bool[np.ndarray, "sites blocks"]:
    """Which blocks hold enough data. A series with one value a year is its own maxima."""
    rules = Rules(peaks=False, separation=separation, min_coverage=min_coverage)
    calendar = Calendar.plain(seconds)
    seen = observe(np.where(valid, 0, np.nan), Clock(seconds, calendar), rules)
    ends, edges = calendar.in_months(np.append(seconds[starts], np.inf)), range(calendar.months + 1)
    so_far = np.pad(seen.by_month.cumsum(1), ((0, 0), (1, 0)))
    days = np.diff([np.interp(ends, edges, row) for row in so_far]) * 365.25 / 12
    enough = seen.yearly[:, None] | (days >= 360 * min_coverage)
    return np.logical_or.reduceat(valid, starts, axis=1) & enough


def block_maxima(
    data: pd.Series | pd.DataFrame,
    value: Any | None = None,
    *,
    year_start: int = 1,
    min_coverage: float = 0.8,
    separation: Duration = "48h",
    minima: bool = False,
    where: Any | None = None,
    unlisted: str | None = None,
) -> Extremes:
    """The largest value of each year. A year with too little data is dropped, with a warning.

    Args:
        data: a Series or DataFrame indexed by time, in any order.
        value: the column to use, where a DataFrame has several numeric ones.
        year_start: the month in which a year starts; 7 keeps a northern winter in one block.
            A season that crosses the New Year is kept whole without it.
        min_coverage: the share of a year that must be observed.
        separation: a gap up to this long still counts as observed.
        minima: take the smallest value instead.
        where: true for each row that may be a maximum; the others still count as observed.
        unlisted: "quiet" or "missing": what the times with no row are, where that is not clear.
    """
    rules = Rules(
        peaks=False,
        separation=as_seconds(separation),
        year_start=year_start,
        min_coverage=min_coverage,
        unlisted=unlisted,
    )
    return draw_from_record(as_record(data, value, where), rules, None, minima)
