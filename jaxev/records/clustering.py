"""How strongly exceedances cluster, to judge the separation between storms."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.orientation import Orientation
from jaxev.records.series import as_record


class ExtremalIndex(NamedTuple):
    """An estimate of the extremal index, and the declustering that it implies.

    Attributes:
        estimate: One over the mean number of exceedances in a storm, from 0 to 1.
        storms: The number of storms that this implies.
        separation_hours: The separation between storms that would give that number.
    """

    estimate: float
    storms: int
    separation_hours: float


def extremal_index(
    data: pd.Series | pd.DataFrame,
    value: Hashable | None = None,
    *,
    threshold: float,
    minima: bool = False,
) -> ExtremalIndex:
    """Estimate the extremal index by the intervals estimator of Ferro and Segers (2003).

    With T the number of steps from each exceedance to the next, the estimate is

        min(1, 2 mean(T - 1)^2 / mean((T - 1)(T - 2))),

    or min(1, 2 mean(T)^2 / mean(T^2)) if no T is over 2. Steps are counted in rows with a value,
    so gaps in the record are closed up.

    Args:
        data: A Series or DataFrame indexed by time, in any order.
        value: The column to use, where a DataFrame has several numeric ones.
        threshold: Values above it are exceedances. It is in the data's units.
        minima: Count the values under the threshold instead.

    Returns:
        The `estimate`, the number of `storms` that it implies, and the `separation_hours` that
        would give that number.

    Raises:
        ValueError: If the data have no times, or fewer than three exceedances.

    Example:
        >>> import jaxev
        >>> hours = pd.date_range("2000", periods=1000, freq="h")
        >>> series = pd.Series(np.arange(1000) % 100, hours)  # Ten storms, of four hours each.
        >>> round(jaxev.extremal_index(series, threshold=95).estimate, 2)
        0.47
    """
    record = as_record(data, value)
    rows = np.flatnonzero(record.upper_tail(minima)[0] > Orientation(minima).values(threshold))
    if len(rows) < 3:
        raise NoEstimate(f"the extremal index needs at least 3 exceedances, not {len(rows)}")
    estimate = _intervals_estimator(np.diff(rows).astype(np.float64))
    storms = min(int(estimate * len(rows)) + 1, len(rows))
    # The longest `storms - 1` lulls lie between storms, so the next longest is the separation.
    longest_first = np.sort(np.diff(record.seconds[rows]))[::-1]
    separation = np.append(longest_first, 0)[storms - 1]
    return ExtremalIndex(estimate, storms, float(separation) / 3600)


def _intervals_estimator(steps: Float[np.ndarray, " intervals"]) -> float:
    if steps.max() > 2:
        ratio = 2 * (steps - 1).mean() ** 2 / ((steps - 1) * (steps - 2)).mean()
    else:
        ratio = 2 * steps.mean() ** 2 / (steps * steps).mean()
    return float(min(1.0, ratio))
