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


def _calendar_field(times: Any, name: str) -> Int[np.ndarray, " time"]:
    """The year, month or day of each time. An index of a model's dates has none of its own."""
    if hasattr(times, name):
        return np.asarray(getattr(times, name))
    return np.array([getattr(time, name) for time in times], int)


def block_years(times: Any, year_start: int) -> Int[np.ndarray, " time"]:
    """The year in which the block of each time starts, on any calendar."""
    if year_start not in range(1, 13):
        raise ValueError(f"year_start must be a month from 1 to 12, not {year_start!r}")
    return _calendar_field(times, "year") - (_calendar_field(times, "month") < year_start)


def is_named_for_its_end(year_start: int) -> bool:
    """Whether the middle of a year that starts in this month lies in the next calendar year."""
    return year_start >= 7


def year_names(times: Any, year_start: int, record: Any = None) -> Int[np.ndarray, " time"]:
    """The name of the year that holds each time: the calendar year in which its middle lies.

    So a year from July or later is named for its end, as the USGS names a water year.
    `record` has all the times, where these are only some of them.
    """
    starts = block_years(times, year_start)
    if are_calendar_years(times if record is None else record):
        return _calendar_field(times, "year")
    return starts + is_named_for_its_end(year_start)


def are_calendar_years(times: Any) -> bool:
    """Times that all mark the start, the middle or the end of a calendar year are only its name."""
    if day_of_labels(times) in ((1, 1), (12, 31)):
        return True
    if not (_calendar_field(times, "month") == 7).all():
        return False
    # The middle of a year is 2 July, or on some calendars 1 July.
    return bool(_calendar_field(times, "day").max(initial=0) == 2)


def day_of_labels(times: Any) -> tuple[int, int] | None:
    """The month and day on which all the times fall, if they do, and so are not dates of events."""
    months = np.unique(_calendar_field(times, "month"))
    days = np.unique(_calendar_field(times, "day"))
    if len(months) == len(days) == 1:
        return int(months[0]), int(days[0])
    return None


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
