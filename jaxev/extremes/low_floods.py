"""Low floods that should not steer the fit of the high ones.

They are found by the multiple Grubbs-Beck test on the logarithms (Cohn et al. 2013).
"""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

# The significance levels of the sweep down from the median, and of that up from the least flood.
_OUTWARD_SIGNIFICANCE = 0.005
_INWARD_SIGNIFICANCE = 0.1
_REPLICATES = 20_000
_LEAST_YEARS = 10
_MOST_YEARS = 500


def low_flood_threshold(values: Float[np.ndarray, "... n"]) -> Float[np.ndarray, "..."]:
    """The least flood of each sample that is not a low outlier. Zeros are always low.

    Raises:
        ValueError: If a sample is too long for its critical values to be simulated.
    """
    ordered = np.sort(np.reshape(values, (-1, np.shape(values)[-1])))
    sizes = (~np.isnan(ordered)).sum(1)
    if sizes.max(initial=0) > _MOST_YEARS:
        raise ValueError(
            f"the test for low floods is for up to {_MOST_YEARS} years, not {sizes.max()}; "
            "give a number"
        )
    low_counts = (ordered <= 0).sum(1)
    for n in np.unique(sizes[sizes >= _LEAST_YEARS]).tolist():
        rows = sizes == n
        logs = np.log(np.maximum(ordered[rows, :n], 1e-30))
        low_counts[rows] = np.maximum(low_counts[rows], _count_low_outliers(logs))
    first_retained = np.minimum(low_counts, ordered.shape[1] - 1)
    threshold = np.take_along_axis(ordered, first_retained[:, None], 1)
    return threshold.reshape(np.shape(values)[:-1])


def _count_low_outliers(ordered: Float[np.ndarray, "rows n"]) -> Int[np.ndarray, " rows"]:
    """The number of low outliers in each sorted row, by whichever sweep finds more."""
    n = ordered.shape[1]
    statistics = _grubbs_beck_statistics(ordered)
    outward_critical, inward_critical = critical_values(n)
    ranks = np.arange(1, n // 2 + 1)
    highest_outlier = ((statistics < outward_critical) * ranks).max(1)
    unbroken_outliers = np.cumprod(statistics < inward_critical, axis=1).sum(1)
    return np.maximum(highest_outlier, unbroken_outliers)


@lru_cache(256)
def critical_values(n: int) -> Float[np.ndarray, "2 half"]:
    """The simulated critical values of the outward and the inward sweep, for samples of `n`."""
    normal_samples = np.sort(np.random.default_rng(n).standard_normal((_REPLICATES, n)))
    statistics = _grubbs_beck_statistics(normal_samples)
    return np.quantile(statistics, [_OUTWARD_SIGNIFICANCE, _INWARD_SIGNIFICANCE], axis=0)


def _grubbs_beck_statistics(ordered: Float[np.ndarray, "rows n"]) -> Float[np.ndarray, "rows half"]:
    """Each value of the lower half, standardised by the mean and deviation of those above it."""
    n = ordered.shape[1]
    shifted = ordered - ordered[:, -1:]
    count_above = n - 1 - np.arange(n // 2)

    def mean_above(terms: Float[np.ndarray, "rows n"]) -> Float[np.ndarray, "rows half"]:
        return np.cumsum(terms[:, ::-1], axis=1)[:, count_above - 1] / count_above

    mean = mean_above(shifted)
    mean_square = mean_above(shifted**2)
    with np.errstate(all="ignore"):
        variance = (mean_square - mean**2) * count_above / (count_above - 1)
        return (shifted[:, : n // 2] - mean) / np.sqrt(variance)
