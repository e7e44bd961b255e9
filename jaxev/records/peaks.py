"""Storm peaks by declustering."""

from collections.abc import Hashable

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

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
    """The threshold if there is one, or else a quantile counted toward the tail of interest."""
    quantile = check_threshold(threshold, quantile)
    if threshold is not None:
        return float(threshold)
    sign = Orientation(minima).sign
    return sign * float(row_quantiles(sign * values[None], quantile)[0])


def peak_positions(
    seconds: Float[np.ndarray, " time"],
    values: Float[np.ndarray, "sites time"],
    threshold: Float[np.ndarray, " sites"],
    separation: float,
) -> tuple[Int[np.ndarray, " peaks"], Int[np.ndarray, " peaks"]]:
    """The site and the time index of every storm's peak."""
    separations = np.full(len(values), separation)
    storms = Storms.none(len(values)).add(seconds, values, 0, threshold, separations)
    positions = storms.peaks.positions
    sites, _ = np.nonzero(positions >= 0)
    return sites, np.asarray(positions[positions >= 0])


def block_peak_positions(
    seconds: Float[np.ndarray, " time"], values: Float[np.ndarray, "sites time"], block: float
) -> tuple[Int[np.ndarray, "sites blocks"], Float[np.ndarray, "sites blocks"]]:
    """The time index and the value of the maximum of each block of `block` seconds."""
    if not block > 0:
        raise ValueError(f"a block must be longer than zero, not {block} seconds")
    block_starts = np.flatnonzero(np.diff(seconds // block, prepend=-1))
    positions = maxima_positions(values, block_starts)
    return positions, np.asarray(take(values, positions))


def storm_peaks(
    data: pd.Series | pd.DataFrame,
    value: Hashable | None = None,
    *,
    threshold: float | None = None,
    quantile: float | None = None,
    separation: Duration = "48h",
    block: Duration | None = None,
    minima: bool = False,
    where: ArrayLike | None = None,
    unlisted: str | None = None,
) -> Extremes:
    """Find the peak of each storm in a series, and the years that the series observes.

    An exceedance more than `separation` after the one before starts a new storm. This is runs
    declustering (Coles 2001, section 5.3), with the run measured in time and not in rows.

    Args:
        data: A Series or DataFrame indexed by time, in any order.
        value: The column to use, where a DataFrame has several numeric ones.
        threshold: Values above it are exceedances. It is in the data's units.
        quantile: Set the threshold at this quantile of the values instead. With neither, it is 0.99.
        separation: The longest lull inside one storm, such as "48h". A gap in the record up to
            this long still counts as observed.
        block: Take the maxima of contiguous blocks this long as the peaks. The quantile is then
            of those maxima, and 0.5 by default.
        minima: Find the troughs under the threshold instead.
        where: True for each row that may be a peak, with shape (rows,). The other rows still count
            in the years.
        unlisted: What the times with no row are, where that is not clear: "quiet" or "missing".

    Returns:
        The peaks with their times and the other columns of their rows, the threshold, and the
        observed years.

    Raises:
        ValueError: If the data have no times or no values, hold several records, or `where`
            selects nothing; or if both a threshold and a quantile are given.

    Example:
        >>> import jaxev
        >>> days = pd.date_range("2000-01-01", periods=9)
        >>> series = pd.Series([1, 5, 6, 1, 1, 1, 4, 1, 1], days)
        >>> jaxev.storm_peaks(series, threshold=3).values
        array([6., 4.])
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
