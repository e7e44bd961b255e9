"""How strongly exceedances cluster, to judge the separation between storms."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.orientation import Orientation
from jaxev.records.series import as_record


class ExtremalIndex(NamedTuple):
    """`estimate` is one over the mean number of exceedances in a storm. It implies this many `storms`,
    which a separation of `separation_hours` would give."""

    estimate: float
    storms: int
    separation_hours: float


def extremal_index(
    data: pd.Series | pd.DataFrame,
    value: Any | None = None,
    *,
    threshold: float,
    minima: bool = False,
) -> ExtremalIndex:
    """The intervals estimator of Ferro and Segers (2003). Gaps in the record are closed up."""
    record = as_record(data, value)
    rows = np.flatnonzero(record.upper_tail(minima)[0] > Orientation(minima).values(threshold))
    if len(rows) < 3:
        raise NoEstimate(f"the extremal index needs at least 3 exceedances, not {len(rows)}")
    waits = np.diff(rows).astype(np.float64)
    first, second = (waits - 1, waits - 2) if waits.max() > 2 else (waits, waits)
    index = min(1.0, 2 * first.mean() ** 2 / (first * second).mean())
    storms = min(int(index * len(rows)) + 1, len(rows))
    lulls = np.append(np.sort(np.diff(record.seconds[rows]))[::-1], 0)
    return ExtremalIndex(float(index), storms, float(lulls[storms - 1]) / 3600)
