"""Thresholds as quantiles of each site's values."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxev.extremes.buffers import take
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray

DEFAULT_QUANTILE, BLOCK_QUANTILE = 0.99, 0.5
# Where the default leaves under one storm a year, these are tried in turn until there are two.
LOWER_QUANTILES = (0.98, 0.97, 0.95, 0.925, 0.9, 0.85, 0.8, 0.7, 0.6, 0.5)


def check_threshold(threshold: Any | None, quantile: float | None) -> float:
    """The quantile to use where there is no threshold."""
    if threshold is not None and quantile is not None:
        raise ValueError("give a threshold or a quantile, not both")
    if quantile is not None and not 0 <= quantile < 1:
        raise ValueError(f"quantile must be from 0 to under 1, such as 0.99, not {quantile}")
    if isinstance(threshold, float) and not np.isfinite(threshold):
        raise ValueError(f"threshold must be finite, not {threshold}")
    return DEFAULT_QUANTILE if quantile is None else quantile


def sorted_quantiles(
    ordered: Float[AnyArray, "rows n"], quantile: float, left_out: Any = 0
) -> Float[AnyArray, " rows"]:
    """Each row's quantile, from rows that are sorted, with any NaN last.

    So many of its lowest values may be `left_out`; if the quantile lies among those, it is NaN.
    """
    xp = namespace(ordered)
    rank = quantile * xp.maximum((~xp.isnan(ordered)).sum(1) + left_out - 1, 0)
    places = (f(rank).astype(int) - left_out for f in (xp.floor, xp.ceil))
    low, high = (take(ordered, at[:, None])[:, 0] for at in places)
    return low + rank % 1 * (high - low)


def row_quantiles(values: Float[AnyArray, "rows n"], quantile: float) -> Float[AnyArray, " rows"]:
    """Each row's quantile, without its NaN. NumPy's own would loop over the rows."""
    return sorted_quantiles(namespace(values).sort(values, axis=1), quantile)


def is_cut_off_below(values: Float[AnyArray, "rows n"]) -> Float[AnyArray, " rows"]:
    """Whether values are densest at their least, which is not zero, as when only high days are listed."""
    ordered = namespace(values).sort(values, axis=1)
    least, quarter, half = (sorted_quantiles(ordered, q) for q in (0, 0.25, 0.5))
    return (least != 0) & (quarter - least <= 1.2 * (half - quarter))
