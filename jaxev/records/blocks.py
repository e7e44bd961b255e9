"""Calendar block maxima, and the years that blocks are named for."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from jaxev.extremes.clock import Calendar, Clock
from jaxev.extremes.observation import observe
from jaxev.extremes.rules import Rules
from jaxev.records.drawing import draw_from_record
from jaxev.records.extremes import Extremes
from jaxev.records.series import Duration, as_record, as_seconds
from jaxev.records.timeline import Timeline, Times

_JULY = 7


def block_maxima(
    data: pd.Series | pd.DataFrame,
    value: Hashable | None = None,
    *,
    year_start: int = 1,
    min_coverage: float = 0.8,
    separation: Duration = "48h",
    minima: bool = False,
    where: ArrayLike | None = None,
    unlisted: str | None = None,
) -> Extremes:
    """Find the largest value of each year, the sample for a GEV (Coles 2001, chapter 3).

    A year with too little data is dropped, with a warning. A series with one value a year is its
    own maxima.

    Args:
        data: A Series or DataFrame indexed by time, in any order.
        value: The column to use, where a DataFrame has several numeric ones.
        year_start: The month in which a year starts; 7 keeps a northern winter in one block.
            A season that crosses the New Year is kept whole without it.
        min_coverage: The share of a year that must be observed, from 0 to 1.
        separation: A gap up to this long, such as "48h", still counts as observed.
        minima: Take the smallest value instead.
        where: True for each row that may be a maximum, with shape (rows,). The other rows still
            count as observed.
        unlisted: What the times with no row are, where that is not clear: "quiet" or "missing".

    Returns:
        The maxima in the data's units, with their times and the other columns of their rows.

    Raises:
        ValueError: If the data have no times or no values, hold several records, or an option is
            out of range.

    Example:
        >>> import jaxev
        >>> days = pd.date_range("2003-01-01", "2005-12-31")
        >>> series = pd.Series(days.day_of_year, days)
        >>> jaxev.block_maxima(series).values
        array([365., 366., 365.])
    """
    rules = Rules(
        peaks=False,
        separation=as_seconds(separation),
        year_start=year_start,
        min_coverage=min_coverage,
        unlisted=unlisted,
    )
    return draw_from_record(as_record(data, value, where), rules, threshold=None, minima=minima)


def _calendar_field(times: Times | Timeline, name: str) -> Int[np.ndarray, " time"]:
    """The year, month or day of each time. An index of a model's dates has no such attributes."""
    if hasattr(times, name):
        return np.asarray(getattr(times, name))
    return np.array([getattr(time, name) for time in times], int)


def block_years(times: Times | Timeline, year_start: int) -> Int[np.ndarray, " time"]:
    """The year in which the block of each time starts, on any calendar."""
    if year_start not in range(1, 13):
        raise ValueError(f"year_start must be a month from 1 to 12, not {year_start!r}")
    return _calendar_field(times, "year") - (_calendar_field(times, "month") < year_start)


def is_named_for_its_end(year_start: int) -> bool:
    """Whether the middle of a year that starts in this month lies in the next calendar year."""
    return year_start >= _JULY


def year_names(
    times: Times | Timeline, year_start: int, record: Times | Timeline | None = None
) -> Int[np.ndarray, " time"]:
    """The name of the year that holds each time: the calendar year in which its middle lies.

    So a year from July or later is named for its end, as the USGS names a water year.

    Args:
        times: The times to name.
        year_start: The month in which a year starts.
        record: All of the record's times, where `times` are only some of them.
    """
    start_years = block_years(times, year_start)
    if are_calendar_years(times if record is None else record):
        return _calendar_field(times, "year")
    return start_years + is_named_for_its_end(year_start)


def are_calendar_years(times: Times | Timeline) -> bool:
    """Whether the times only label calendar years, by all marking the start, middle or end of one."""
    if day_of_labels(times) in ((1, 1), (12, 31)):
        return True
    if not (_calendar_field(times, "month") == _JULY).all():
        return False
    # The middle of a year is 2 July, or on some calendars 1 July.
    return bool(_calendar_field(times, "day").max(initial=0) == 2)


def day_of_labels(times: Times | Timeline) -> tuple[int, int] | None:
    """The month and day on which all the times fall, if they do, and so are not dates of events."""
    months = np.unique(_calendar_field(times, "month"))
    days = np.unique(_calendar_field(times, "day"))
    if len(months) == len(days) == 1:
        return int(months[0]), int(days[0])
    return None


def block_starts(years: Int[np.ndarray, " time"]) -> Int[np.ndarray, " blocks"]:
    """The position of each block's first time, from the `block_years` of rising times."""
    return np.flatnonzero(np.diff(years, prepend=years[0] - 1))


def complete_blocks(
    seconds: Float[np.ndarray, " time"],
    valid: Bool[np.ndarray, "sites time"],
    starts: Int[np.ndarray, " blocks"],
    min_coverage: float,
    separation: float,
) -> Bool[np.ndarray, "sites blocks"]:
    """Which blocks hold enough data. In a series with one value a year, that value is enough."""
    rules = Rules(peaks=False, separation=separation, min_coverage=min_coverage)
    calendar = Calendar.plain(seconds)
    observed = observe(np.where(valid, 0, np.nan), Clock(seconds, calendar), rules)

    block_edges = calendar.in_months(np.append(seconds[starts], np.inf))
    month_edges = range(calendar.months + 1)
    cumulative_months = np.pad(observed.by_month.cumsum(axis=1), ((0, 0), (1, 0)))
    at_block_edges = [np.interp(block_edges, month_edges, site) for site in cumulative_months]
    observed_days = np.diff(at_block_edges) * 365.25 / 12

    is_covered = observed.yearly[:, None] | (observed_days >= 360 * min_coverage)
    has_value = np.logical_or.reduceat(valid, starts, axis=1)
    return has_value & is_covered
