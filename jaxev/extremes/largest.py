"""The r highest storms of each year."""

import numpy as np
from jaxtyping import Float, Int


def highest_storms(
    values: Float[np.ndarray, "sites time"],
    seconds: Float[np.ndarray, " time"],
    years: Int[np.ndarray, " time"],
    r: int,
    separation: float,
) -> Float[np.ndarray, "sites years r"]:
    """Values with none higher within the separation (Tawn 1988). The `years` rise from 0."""
    starts = np.searchsorted(seconds, seconds - separation)
    ends = np.searchsorted(seconds, seconds + separation, "right")
    # Ranks settle ties in favour of the earlier value.
    ranks = np.argsort(np.argsort(-values, axis=1, kind="stable"), axis=1).astype(np.int32)
    best, reach, width = ranks.copy(), ranks, 1
    while width <= (ends - starts).max():
        own = np.flatnonzero((ends - starts) // width == 1)
        best[:, own] = np.minimum(reach[:, starts[own]], reach[:, ends[own] - width])
        reach, width = np.minimum(reach[:, :-width], reach[:, width:]), 2 * width
    peaks, found = np.where(best == ranks, values, np.nan), []
    for year in np.split(peaks, np.searchsorted(years, np.arange(1, years[-1] + 1)), axis=1):
        padded = np.pad(year, ((0, 0), (0, r)), constant_values=np.nan)
        found.append(-np.sort(-padded, axis=1)[:, :r])
    return np.stack(found, axis=1)
