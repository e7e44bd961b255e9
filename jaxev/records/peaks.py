"""Storm peaks by declustering."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.numerics.errors import NoEstimate
from jaxev.records.exposure import observed_years
from jaxev.records.extremes import Extremes
from jaxev.records.series import Duration, as_record, as_seconds, first_maxima, maxima_positions

DEFAULT_QUANTILE = 0.99
BLOCK_QUANTILE = 0.5


def check_threshold(threshold: Any | None, quantile: float | None) -> float:
    """The quantile to use where there is no threshold."""
    if threshold is not None and quantile is not None:
        raise ValueError("give a threshold or a quantile, not both")
    if quantile is not None and not 0 <= quantile < 1:
        raise ValueError(f"quantile must be from 0 to under 1, such as 0.99, not {quantile}")
    return DEFAULT_QUANTILE if quantile is None else quantile


def row_quantiles(
    values: Float[np.ndarray, "sites time"], quantile: float
) -> Float[np.ndarray, " sites"]:
    """Each row's quantile, without its NaN. NumPy's own would loop over the rows."""
    ordered, last = np.sort(values, axis=1), np.maximum((~np.isnan(values)).sum(1) - 1, 0)
    rank = quantile * last
    low, high = (ordered[np.arange(len(values)), f(rank).astype(int)] for f in (np.floor, np.ceil))
    return low + rank % 1 * (high - low)


def choose_threshold(
    values: Float[np.ndarray, " n"], threshold: float | None, quantile: float | None, minima: bool
) -> float:
    """The given threshold, or a quantile counted toward the tail of interest."""
    quantile = check_threshold(threshold, quantile)
    if threshold is None:
        sign = -1 if minima else 1
        return sign * float(row_quantiles(sign * values[None], quantile)[0])
    if not np.isfinite(threshold):
        raise ValueError(f"threshold must be finite, not {threshold}")
    return float(threshold)


def peak_positions(
    seconds: Float[np.ndarray, " time"],
    values: Float[np.ndarray, "sites time"],
    threshold: Float[np.ndarray, " sites"],
    separation: float,
) -> tuple[Int[np.ndarray, " peaks"], Int[np.ndarray, " peaks"]]:
    """The site and the time index of every storm's peak."""
    site, time = np.nonzero(values > threshold[:, None])
    new_storm = (np.diff(site, prepend=-1) > 0) | (np.diff(seconds[time], prepend=0) > separation)
    peaks = first_maxima(values[site, time], np.flatnonzero(new_storm))
    return site[peaks], time[peaks]


def block_peak_positions(
    seconds: Float[np.ndarray, " time"], values: Float[np.ndarray, "sites time"], block: float
) -> tuple[Int[np.ndarray, "sites blocks"], Float[np.ndarray, "sites blocks"]]:
    """The time index and the value of the maximum of each block of `block` seconds."""
    if not block > 0:
        raise ValueError("a block must be longer than zero")
    rows = maxima_positions(values, np.flatnonzero(np.diff(seconds // block, prepend=-1)))
    return rows, np.where(rows >= 0, np.take_along_axis(values, rows, axis=1), np.nan)


def storm_peaks(
    data: pd.Series | pd.DataFrame,
    value: Any | None = None,
    *,
    threshold: float | None = None,
    quantile: float | None = None,
    separation: Duration = "48h",
    block: Duration | None = None,
    minima: bool = False,
    where: Any | None = None,
) -> Extremes:
    """The peak of each storm in a series, and the years that the series observes.

    An exceedance more than `separation` after the one before starts a new storm.

    Args:
        data: a Series or DataFrame indexed by time, in any order.
        value: the column to use, where a DataFrame has several numeric ones.
        threshold: values above it are exceedances. By default it is the `quantile`, 0.99.
        block: take the maxima of contiguous blocks this long as the peaks. The quantile is then
            of those maxima, and 0.5 by default.
        minima: find the troughs under the threshold instead.
        where: true for each row that may be a peak; the others still count in the years.
    """
    record, apart = as_record(data, value, where), as_seconds(separation)
    if not record.selected.any():
        raise NoEstimate("the selected months and sector hold no data")
    values, sign = record.upper_tail(minima), -1 if minima else 1
    if block is None:
        threshold = choose_threshold(sign * values[0], threshold, quantile, minima)
        _, rows = peak_positions(record.seconds, values, np.array([sign * threshold]), apart)
    else:
        positions, tops = block_peak_positions(record.seconds, values, as_seconds(block, "block"))
        quantile = BLOCK_QUANTILE if threshold is None and quantile is None else quantile
        threshold = choose_threshold(sign * tops[0], threshold, quantile, minima)
        rows = positions[tops > sign * threshold]
    years = float(observed_years(record.seconds, np.ones(values.shape, bool), apart)[0])
    return Extremes(
        record.table.iloc[rows], record.column, threshold, years, record.span_years, minima
    )
