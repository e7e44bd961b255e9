"""Storm peaks by declustering."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.extremes.buffers import maxima_positions, take
from jaxev.extremes.rules import Rules
from jaxev.extremes.storms import Storms
from jaxev.extremes.thresholds import BLOCK_QUANTILE as BLOCK_QUANTILE
from jaxev.extremes.thresholds import DEFAULT_QUANTILE as DEFAULT_QUANTILE
from jaxev.extremes.thresholds import check_threshold as check_threshold
from jaxev.extremes.thresholds import row_quantiles as row_quantiles
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.orientation import Orientation
from jaxev.records.drawing import draw_from_record
from jaxev.records.extremes import Extremes
from jaxev.records.series import Duration, as_record, as_seconds


def choose_threshold(
    values: Float[np.ndarray, " n"], threshold: float | None, quantile: float | None, minima: bool
) -> float:
    """The given threshold, or a quantile counted toward the tail of interest."""
    quantile = check_threshold(threshold, quantile)
    if threshold is None:
        sign = Orientation(minima).sign
        return sign * float(row_quantiles(sign * values[None], quantile)[0])
    return float(threshold)


def peak_positions(
    seconds: Float[np.ndarray, " time"],
    values: Float[np.ndarray, "sites time"],
    threshold: Float[np.ndarray, " sites"],
    separation: float,
) -> tuple[Int[np.ndarray, " peaks"], Int[np.ndarray, " peaks"]]:
    """The site and the time index of every storm's peak."""
    apart = np.full(len(values), separation)
    places = Storms.none(len(values)).add(seconds, values, 0, threshold, apart).peaks.positions
    return np.nonzero(places >= 0)[0], np.asarray(places[places >= 0])


def block_peak_positions(
    seconds: Float[np.ndarray, " time"], values: Float[np.ndarray, "sites time"], block: float
) -> tuple[Int[np.ndarray, "sites blocks"], Float[np.ndarray, "sites blocks"]]:
    """The time index and the value of the maximum of each block of `block` seconds."""
    if not block > 0:
        raise ValueError("a block must be longer than zero")
    rows = maxima_positions(values, np.flatnonzero(np.diff(seconds // block, prepend=-1)))
    return rows, np.asarray(take(values, rows))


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
    unlisted: str | None = None,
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
        unlisted: "quiet" or "missing": what the times with no row are, where that is not clear.
    """
    check_threshold(threshold, quantile)
    rules = Rules(
        peaks=True,
        separation=as_seconds(separation),
        quantile=quantile,
        block=None if block is None else as_seconds(block, "block"),
        unlisted=unlisted,
        decluster=True,
    )
    record = as_record(data, value, where)
    if not record.selected.any():
        raise NoEstimate("the selected months and sector hold no data")
    return draw_from_record(record, rules, threshold, minima)
