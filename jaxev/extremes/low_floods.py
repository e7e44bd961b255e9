"""Low floods that should not steer the fit of the high ones."""

from functools import lru_cache

import numpy as np
from jaxtyping import Float

_REPLICATES, _OUTWARD, _INWARD, _LEAST = 20_000, 0.005, 0.1, 10
_MOST = 500


def _statistics(rising: Float[np.ndarray, "rows n"]) -> Float[np.ndarray, "rows half"]:
    """How many deviations each of the lower half lies from the mean of all those above it."""
    n, centred = rising.shape[1], rising - rising[:, -1:]
    above = n - 1 - np.arange(n // 2)
    mean, square = (
        np.cumsum(x[:, ::-1], axis=1)[:, above - 1] / above for x in (centred, centred**2)
    )
    with np.errstate(all="ignore"):
        return (centred[:, : n // 2] - mean) / np.sqrt((square - mean**2) * above / (above - 1))


@lru_cache(256)
def critical_values(n: int) -> Float[np.ndarray, "2 half"]:
    normal = np.sort(np.random.default_rng(n).standard_normal((_REPLICATES, n)))
    return np.quantile(_statistics(normal), [_OUTWARD, _INWARD], axis=0)


def low_flood_threshold(values: Float[np.ndarray, "... n"]) -> Float[np.ndarray, "..."]:
    """The least flood to keep, by the multiple Grubbs-Beck test on the logs (Cohn et al. 2013).

    Its critical values are simulated. Zeros are always low.
    """
    rising = np.sort(np.reshape(values, (-1, np.shape(values)[-1])))
    sizes, low = (~np.isnan(rising)).sum(1), (rising <= 0).sum(1)
    if sizes.max(initial=0) > _MOST:
        raise ValueError(f"the test for low floods is for up to {_MOST} years; give a number")
    for n in np.unique(sizes[sizes >= _LEAST]).tolist():
        logs = np.log(np.maximum(rising[sizes == n, :n], 1e-30))
        outward, inward = _statistics(logs)[None] < critical_values(n)[:, None]
        found = (outward * np.arange(1, n // 2 + 1)).max(1), np.cumprod(inward, axis=1).sum(1)
        low[sizes == n] = np.max([low[sizes == n], *found], axis=0)
    kept = np.take_along_axis(rising, np.minimum(low, rising.shape[1] - 1)[:, None], 1)
    return kept.reshape(np.shape(values)[:-1])
