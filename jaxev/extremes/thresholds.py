"""Thresholds as quantiles of each site's values."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.buffers import take
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray

# The default threshold, as a quantile of a series' values or of its block maxima.
DEFAULT_QUANTILE = 0.99
BLOCK_QUANTILE = 0.5
# Where the default leaves under one storm a year, these are tried in turn until there are two.
LOWER_QUANTILES = (0.98, 0.97, 0.95, 0.925, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5)


def check_threshold(threshold: object, quantile: float | None) -> float:
    """Check the two ways to set a threshold, and return the quantile to use if there is none.

    Raises:
        ValueError: If both are given, or either is out of range.
    """
    if threshold is not None and quantile is not None:
        raise ValueError("give a threshold or a quantile, not both")
    if quantile is not None and not 0 <= quantile < 1:
        raise ValueError(f"quantile must be from 0 to under 1, such as 0.99, not {quantile}")
    if isinstance(threshold, float) and not np.isfinite(threshold):
        raise ValueError(f"threshold must be finite, not {threshold}")
    return DEFAULT_QUANTILE if quantile is None else quantile


def sorted_quantiles(
    ordered: Float[AnyArray, "rows n"], quantile: float, discarded: Int[AnyArray, " rows"] | int = 0
) -> Float[AnyArray, " rows"]:
    """Each row's quantile, by linear interpolation.

    Args:
        ordered: Sorted rows, with any NaN last.
        quantile: The probability, from 0 to 1.
        discarded: How many of each row's lowest values are absent from `ordered`. A quantile that
            lies among those is NaN.
    """
    xp = namespace(ordered)
    counts = (~xp.isnan(ordered)).sum(1) + discarded
    rank = quantile * xp.maximum(counts - 1, 0)

    def order_statistic(whole_rank: Float[AnyArray, " rows"]) -> Float[AnyArray, " rows"]:
        column = whole_rank.astype(int) - discarded
        return take(ordered, column[:, None])[:, 0]

    low = order_statistic(xp.floor(rank))
    high = order_statistic(xp.ceil(rank))
    return low + (rank % 1) * (high - low)


def row_quantiles(values: Float[AnyArray, "rows n"], quantile: float) -> Float[AnyArray, " rows"]:
    """Each row's quantile, without its NaN. `np.nanquantile` would loop over the rows."""
    return sorted_quantiles(namespace(values).sort(values, axis=1), quantile)


def is_cut_off_below(values: Float[AnyArray, "rows n"]) -> Bool[AnyArray, " rows"]:
    """Whether values are densest at their least, which is not zero, as when only high days are listed."""
    ordered = namespace(values).sort(values, axis=1)
    least = sorted_quantiles(ordered, 0)
    lower_quartile = sorted_quantiles(ordered, 0.25)
    median = sorted_quantiles(ordered, 0.5)
    return (least != 0) & (lower_quartile - least <= 1.2 * (median - lower_quartile))
