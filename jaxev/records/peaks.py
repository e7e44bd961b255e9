"""Storm peaks by declustering."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.records.exposure import observed_years
from jaxev.records.extremes import Extremes
from jaxev.records.series import Duration, as_record, as_seconds, first_maxima

DEFAULT_QUANTILE = 0.99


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


def storm_peaks(
    data: pd.Series | pd.DataFrame,
    value: Any | None = None,
    *,
    threshold: float | None = None,
    quantile: float | None = None,
    separation: Duration = "48h",
    minima: bool = False,
) -> Extremes:
    """The peak of each storm in a series, and the years that the series observes.

    An exceedance more than `separation` after the one before starts a new storm.

    Args:
        data: a Series or DataFrame indexed by time, in any order.
        value: the column to use, where a DataFrame has several numeric ones.
        threshold: values above it are exceedances. By default it is the `quantile`, 0.99.
        minima: find the troughs under the threshold instead.
    """
    record, apart = as_record(data, value), as_seconds(separation)
    threshold = choose_threshold(record.values, threshold, quantile, minima)
    sign = -1 if minima else 1
    values = sign * record.values[None]
    _, rows = peak_positions(record.seconds, values, np.array([sign * threshold]), apart)
    years = float(observed_years(record.seconds, ~np.isnan(values), apart)[0])
    return Extremes(
        record.table.iloc[rows], record.column, threshold, years, record.span_years, minima
    )
