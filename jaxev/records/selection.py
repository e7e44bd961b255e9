"""Selecting the part of a record that is alike: by month, and by direction."""

import calendar
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxev.models.covariates import wrap
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.types import Numeric

_BINS, _RANKS = 72, 256
# A window with a smaller share of the values, or fewer of them, has no median worth the name.
_LEAST_SHARE, _LEAST_COUNT = 0.01, 10


def read_months(months: str | Iterable[int]) -> list[int]:
    """Months from numbers, or from text such as "10-3", "oct-mar" or "6,7,8"."""
    names = {calendar.month_abbr[i].lower(): i for i in range(1, 13)} | {
        str(i): i for i in range(1, 13)
    }
    found: list[int] = []
    for part in months.split(",") if isinstance(months, str) else map(str, months):
        ends = [
            names.get(word.strip().lower().lstrip("0")[:3], 0) for word in re.split("[-:]", part)
        ]
        if len(ends) > 2 or 0 in ends:
            raise ValueError(f"months must be such as 10-3, oct-mar or 6,7,8, not {months!r}")
        found += [(ends[0] + step - 1) % 12 + 1 for step in range((ends[-1] - ends[0]) % 12 + 1)]
    return found


def name_months(months: Iterable[int]) -> str:
    """Such as "October to March"."""
    chosen, runs = set(months), []
    for first in sorted(month for month in chosen if (month - 2) % 12 + 1 not in chosen):
        last = first
        while last % 12 + 1 in chosen:
            last = last % 12 + 1
        runs.append(" to ".join(calendar.month_name[i] for i in dict.fromkeys((first, last))))
    return ", ".join(runs) or "the whole year"


def in_months(times: Any, months: str | Iterable[int]) -> Bool[np.ndarray, " time"]:
    """Which times fall in the months. Pass it as `where`, and the years stay as they were."""
    own = times.month if hasattr(times, "month") else [time.month for time in times]
    return np.isin(own, read_months(months))


def _degrees(directions: Numeric) -> np.ndarray:
    return wrap(
        {"direction": np.asarray(as_numbers(directions, "directions"))}, {"direction": 360}
    )["direction"]


def in_sector(
    directions: Numeric, centre: Numeric, half_width: float = 30
) -> Bool[np.ndarray, "... time"]:
    """Which directions lie within `half_width` degrees of each row's `centre`."""
    if not 0 < half_width <= 180:
        raise ValueError(
            f"a sector's half width must be over 0 and at most 180 degrees, not {half_width}"
        )
    apart = np.abs(_degrees(directions) - np.expand_dims(centre, -1) % 360)
    return np.minimum(apart, 360 - apart) <= half_width


def peak_direction(
    values: Numeric, directions: Numeric, half_window: float = 15
) -> Float[np.ndarray, "..."]:
    """For each row, the direction at which the circular moving median of the values is highest.

    Centres are 5 degrees apart. The result is NaN where a row has too few values.
    """
    values, degrees = np.asarray(as_numbers(values)), _degrees(directions)
    if values.shape != degrees.shape or not values.ndim:
        raise ValueError(f"values have shape {values.shape}, but directions {degrees.shape}")
    shape, times = values.shape[:-1], values.shape[-1]
    values, degrees = (
        np.where(np.isnan(degrees), np.nan, values).reshape(-1, times),
        degrees.reshape(-1, times),
    )
    # The highest median is that of the highest median rank, which one histogram gives for all windows.
    order, count = np.argsort(values, axis=1), (~np.isnan(values)).sum(1, keepdims=True)
    used, sites = np.arange(times) < count, len(values)
    bins = (np.take_along_axis(degrees, order, axis=1)[used] * _BINS / 360).astype(int) % _BINS
    ranks = (np.arange(times) * _RANKS // np.maximum(count, 1))[used]
    cells = (np.repeat(np.arange(sites), count[:, 0]) * _BINS + bins) * _RANKS + ranks
    histogram = np.bincount(cells, minlength=sites * _BINS * _RANKS).reshape(sites, _BINS, _RANKS)
    reach = max(1, round(half_window * _BINS / 360))
    windows = np.sum(
        [np.roll(histogram, shift, axis=1) for shift in range(1 - reach, reach + 1)], axis=0
    )
    totals = windows.sum(2)
    to_half = totals[..., None] / 2 - (windows.cumsum(2) - windows)
    median = np.where(
        windows > 0, np.clip(to_half / np.maximum(windows, 1), 0, 1), to_half > 0
    ).sum(2)
    enough = totals >= np.maximum(_LEAST_SHARE * count, _LEAST_COUNT)
    return np.where(
        enough.any(1), np.where(enough, median, -1).argmax(1) * 360 / _BINS, np.nan
    ).reshape(shape)[()]
