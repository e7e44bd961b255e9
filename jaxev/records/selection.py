"""Selecting the part of a record that is alike: by month, and by direction."""

import calendar
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.models.covariates import wrap
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.types import Numeric

# The moving median is read from a histogram with these many bins of direction (5 degrees each),
# and of rank. One histogram serves all the windows, so that each row is sorted only once.
_DIRECTION_BINS = 72
_RANK_BINS = 256
# A window with a smaller share of the values, or fewer of them, has no reliable median.
_LEAST_SHARE = 0.01
_LEAST_COUNT = 10


def _next_month(month: int) -> int:
    return month % 12 + 1


def _previous_month(month: int) -> int:
    return (month - 2) % 12 + 1


def _read_month(word: str) -> int | None:
    """The month that a word such as "3", "03", "mar" or "March" names, if any."""
    abbreviation = word.strip().lower().lstrip("0")[:3]
    for month in range(1, 13):
        if abbreviation in (str(month), calendar.month_abbr[month].lower()):
            return month
    return None


def _months_from(first: int, last: int) -> list[int]:
    """The months from one to another inclusive, through the new year if need be."""
    months = [first]
    while months[-1] != last:
        months.append(_next_month(months[-1]))
    return months


def read_months(months: str | Iterable[int]) -> list[int]:
    """The months, from 1 to 12, in some numbers or in text such as "10-3", "oct-mar" or "6,7,8"."""
    spans = months.split(",") if isinstance(months, str) else map(str, months)
    numbers = []
    for span in spans:
        words = re.split("[-:]", span)
        first = _read_month(words[0])
        last = _read_month(words[-1])
        if len(words) > 2 or first is None or last is None:
            raise ValueError(f"months must be such as 10-3, oct-mar or 6,7,8, not {months!r}")
        numbers += _months_from(first, last)
    return numbers


def name_months(months: Iterable[int]) -> str:
    """Some months in words, such as "June, October to March"."""
    season = set(months)
    first_months = sorted(month for month in season if _previous_month(month) not in season)
    spans = []
    for first in first_months:
        last = first
        while _next_month(last) in season:
            last = _next_month(last)
        if last == first:
            spans.append(calendar.month_name[first])
        else:
            spans.append(f"{calendar.month_name[first]} to {calendar.month_name[last]}")
    return ", ".join(spans) or "the whole year"


def in_months(times: Any, months: str | Iterable[int]) -> Bool[np.ndarray, " time"]:
    """Find which times fall in some months of the year.

    Pass the result as `where` to `storm_peaks` or `block_maxima`. Unlike dropping the other rows,
    this leaves the length of the record in years as it was.

    Args:
        times: A DatetimeIndex or CFTimeIndex, or any sequence of dates that each have a `month`.
        months: Numbers from 1 to 12, or text such as "10-3", "oct-mar" or "6,7,8". A span includes
            both of its ends, and may run through the new year.

    Returns:
        True for each time in one of the months, with shape (time,).

    Raises:
        ValueError: If `months` cannot be read as months.

    Example:
        >>> import jaxev
        >>> import pandas as pd
        >>> times = pd.to_datetime(["2020-01-15", "2020-06-15", "2020-11-15"])
        >>> jaxev.in_months(times, "oct-mar")
        array([ True, False,  True])
    """
    season = read_months(months)
    if hasattr(times, "month"):
        return np.isin(times.month, season)
    return np.isin([time.month for time in times], season)


def _wrap_degrees(directions: Numeric) -> Float[np.ndarray, "..."]:
    """Directions in degrees, checked and brought into [0, 360)."""
    degrees = np.asarray(as_numbers(directions, "directions"))
    return wrap({"direction": degrees}, periods={"direction": 360})["direction"]


def in_sector(
    directions: Numeric, centre: Numeric, half_width: float = 30
) -> Bool[np.ndarray, "... time"]:
    """Find which directions lie in a sector, which may span north.

    Args:
        directions: Degrees from 0 to 360 or from -180 to 180, with shape (..., time).
        centre: The middle of the sector in degrees: one number, or one for each row, shaped (...).
        half_width: The degrees from the centre to either edge. The edges are in the sector.

    Returns:
        True for each direction in its row's sector, with shape (..., time). It is False where the
        direction or the centre is NaN.

    Raises:
        ValueError: If `half_width` is not in (0, 180], or a direction is out of range, as a
            missing-value code would be.

    Example:
        >>> import jaxev
        >>> jaxev.in_sector([350, 20, 90], centre=0, half_width=30)
        array([ True,  True, False])
    """
    if not 0 < half_width <= 180:
        raise ValueError(
            f"a sector's half width must be over 0 and at most 180 degrees, not {half_width}"
        )
    difference = np.abs(_wrap_degrees(directions) - np.expand_dims(centre, -1) % 360)
    return np.minimum(difference, 360 - difference) <= half_width


def _rank_histogram(
    values: Float[np.ndarray, "sites time"],
    degrees: Float[np.ndarray, "sites time"],
    counts: Int[np.ndarray, "sites 1"],
) -> Int[np.ndarray, "sites directions ranks"]:
    """Count each site's values by their direction, and by their rank among its `counts` values."""
    site_count, time_count = values.shape
    ranks = np.arange(time_count)
    order = np.argsort(values, axis=1)
    has_value = ranks < counts  # NaN is sorted last

    degrees = np.take_along_axis(degrees, order, axis=1)[has_value]
    direction_bin = (degrees * _DIRECTION_BINS / 360).astype(int) % _DIRECTION_BINS
    rank_bin = (ranks * _RANK_BINS // np.maximum(counts, 1))[has_value]
    site = np.repeat(np.arange(site_count), counts[:, 0])
    cell = (site * _DIRECTION_BINS + direction_bin) * _RANK_BINS + rank_bin
    histogram = np.bincount(cell, minlength=site_count * _DIRECTION_BINS * _RANK_BINS)
    return histogram.reshape(site_count, _DIRECTION_BINS, _RANK_BINS)


def _sum_over_windows(
    histogram: Int[np.ndarray, "sites directions ranks"], half_window: float
) -> Int[np.ndarray, "sites directions ranks"]:
    """The counts within `half_window` degrees of the lower edge of each bin of direction."""
    bins_a_side = max(1, round(half_window * _DIRECTION_BINS / 360))
    windows = np.zeros_like(histogram)
    for shift in range(1 - bins_a_side, bins_a_side + 1):
        windows += np.roll(histogram, shift, axis=1)
    return windows


def _median_ranks(
    windows: Int[np.ndarray, "sites directions ranks"],
) -> Float[np.ndarray, "sites directions"]:
    """The median rank in each window, as the number of bins under it, with a share of its own."""
    count_below = windows.cumsum(axis=2) - windows
    short_of_half = windows.sum(axis=2, keepdims=True) / 2 - count_below
    share_under_median = np.clip(short_of_half / np.maximum(windows, 1), 0, 1)
    # An empty bin is wholly under the median, or wholly over it.
    share_under_median[(windows == 0) & (short_of_half > 0)] = 1
    return share_under_median.sum(axis=2)


def peak_direction(
    values: Numeric, directions: Numeric, half_window: float = 15
) -> Float[np.ndarray, "..."]:
    """Find the direction at which the circular moving median of the values is highest.

    The windows are centred 5 degrees apart. One with under 10 values, or under 1% of its row's,
    is not considered, and a tie goes to the lowest direction. The result suits the `centre` of
    `in_sector`.

    Args:
        values: The values, with shape (..., time), and NaN where missing.
        directions: Their directions, in degrees from 0 to 360 or from -180 to 180, with the same
            shape. A value whose direction is NaN is left out.
        half_window: The degrees from a window's centre to either edge. It is rounded to a multiple
            of 5, and is at least 5.

    Returns:
        Degrees in [0, 360) for each row, with shape (...). It is NaN where no window has enough
        values.

    Raises:
        ValueError: If the shapes differ or have no axis, or a direction is out of range.

    Example:
        >>> import jaxev
        >>> directions = np.arange(0.5, 360)
        >>> heights = 2 + np.cos(np.radians(directions - 225))
        >>> float(jaxev.peak_direction(heights, directions, half_window=5))
        225.0
    """
    values = np.asarray(as_numbers(values))
    degrees = _wrap_degrees(directions)
    if values.shape != degrees.shape or not values.ndim:
        raise ValueError(f"values have shape {values.shape}, but directions {degrees.shape}")
    batch_shape = values.shape[:-1]
    time_count = values.shape[-1]
    values = np.where(np.isnan(degrees), np.nan, values).reshape(-1, time_count)
    degrees = degrees.reshape(-1, time_count)
    counts = np.count_nonzero(~np.isnan(values), axis=1, keepdims=True)

    # The window with the highest median is the one with the highest median rank.
    windows = _sum_over_windows(_rank_histogram(values, degrees, counts), half_window)
    has_enough = windows.sum(axis=2) >= np.maximum(_LEAST_SHARE * counts, _LEAST_COUNT)
    best_window = np.where(has_enough, _median_ranks(windows), -1).argmax(axis=1)
    peak = np.where(has_enough.any(axis=1), best_window * 360 / _DIRECTION_BINS, np.nan)
    return peak.reshape(batch_shape)[()]
