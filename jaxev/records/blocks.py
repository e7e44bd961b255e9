"""Calendar block maxima."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.numerics.status import JaxevWarning
from jaxev.records.exposure import distinct_patterns, steps_between
from jaxev.records.extremes import Extremes
from jaxev.records.series import SECONDS_PER_YEAR, Duration, as_record, as_seconds, maxima_positions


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
    if not 0 <= min_coverage <= 1:
        raise ValueError(f"min_coverage must be a share from 0 to 1, not {min_coverage}")
    valid, of_site = distinct_patterns(valid)
    steps = steps_between(seconds, valid)
    first = valid & (np.cumsum(valid, axis=1) == 1)
    observed = np.where(steps.are_gaps(separation) | first, steps.usual, steps.lengths)
    # A year of 360 or 365 days must count as whole.
    coverage = np.add.reduceat(observed, starts, axis=1) / (360 * 86400)
    yearly = steps.usual > SECONDS_PER_YEAR / 2
    return (np.logical_or.reduceat(valid, starts, axis=1) & (yearly | (coverage >= min_coverage)))[
        of_site
    ]


def block_maxima(
    data: pd.Series | pd.DataFrame,
    value: Any | None = None,
    *,
    year_start: int = 1,
    min_coverage: float = 0.8,
    separation: Duration = "48h",
    minima: bool = False,
    where: Any | None = None,
) -> Extremes:
    """The largest value of each year. A year with too little data is dropped, with a warning.

    Args:
        data: a Series or DataFrame indexed by time, in any order.
        value: the column to use, where a DataFrame has several numeric ones.
        year_start: the month in which a year starts; 7 keeps a northern winter in one block.
        min_coverage: the share of a year that must be observed.
        separation: a gap up to this long still counts as observed.
        minima: take the smallest value instead.
        where: true for each row that may be a maximum; the others still count as observed.
    """
    record = as_record(data, value, where)
    years = block_years(record.times, year_start)
    starts, valid = block_starts(years), np.ones((1, len(years)), bool)
    kept = complete_blocks(record.seconds, valid, starts, min_coverage, as_seconds(separation))[0]
    if not kept.all():
        dropped = ", ".join(map(str, years[starts[~kept]]))
        warnings.warn(
            f"dropped the years with under {min_coverage:.0%} of their data: {dropped}",
            JaxevWarning,
            stacklevel=2,
        )
    rows = maxima_positions(record.upper_tail(minima), starts)[0]
    rows = rows[kept & (rows >= 0)]
    table = record.table.iloc[rows]
    return Extremes(table, record.column, None, float(len(rows)), record.span_years, minima)
