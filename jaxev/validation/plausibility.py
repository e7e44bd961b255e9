"""Signs, from the extremes alone, that a fitted level is unreliable. Each is for the upper tail.

Excesses are measured from a `base` for each site, such as its threshold.
"""

import numpy as np
from jaxtyping import Bool, Float

# A level is far beyond the record if its excess is this many times that under an exponential tail.
_FAR_BEYOND_RATIO = 1.75
# One kind of storm is given a tail as heavy as that of daily rain.
_USUAL_XI = 0.15
# A sample of 200 with that tail exceeds this likelihood-ratio statistic once in a hundred times.
_CRITICAL_VALUE = 14.0
# A second kind must have a mean spacing over this many times that of the rest.
_LEAST_SPACING_RATIO = 2.0
_LEAST_PEAKS = 20


def is_far_beyond(
    values: Float[np.ndarray, "sites n"],
    base: Float[np.ndarray, " sites"],
    years: Float[np.ndarray, " sites"],
    levels: Float[np.ndarray, "sites k"],
    periods: Float[np.ndarray, " k"],
) -> Bool[np.ndarray, "sites k"]:
    """Whether each return level lies far beyond an exponential extrapolation of the record.

    That extrapolation's excess is the largest one, plus the mean excess times log(period / years).
    """
    excesses = np.fmax(values - base[:, None], 0)
    mean_excess = excesses.sum(1) / np.maximum((excesses > 0).sum(1), 1)
    period_in_records = np.maximum(periods / np.fmax(years, 1)[:, None], 1)
    extrapolated = excesses.max(1, keepdims=True) + mean_excess[:, None] * np.log(period_in_records)
    return levels - base[:, None] > _FAR_BEYOND_RATIO * extrapolated


def has_two_kinds(
    values: Float[np.ndarray, "sites n"], base: Float[np.ndarray, " sites"]
) -> Bool[np.ndarray, " sites"]:
    """Whether the largest few excesses are spaced far more widely than the rest.

    Under one tail the normalised spacings are exponential, with one mean. This is the
    likelihood-ratio test for a change in that mean, at the best rank in the top quarter.
    """
    excesses = np.sort(np.fmax(values - base[:, None], 0), axis=1)[:, ::-1]
    count = np.maximum((excesses > 0).sum(1, keepdims=True), 1)
    rank = np.arange(1, values.shape[1] + 1)
    # Their unit depends on the count, which has no effect on the ratios of their means.
    spacings = -np.diff(excesses, axis=1, append=0) * rank ** (1 + _USUAL_XI)
    total = spacings.sum(1, keepdims=True)

    rank = rank[: max(1, int(count.max(initial=0)) // 4)]
    cumulative = np.cumsum(spacings[:, : len(rank)], axis=1)
    overall_mean = total / count
    top_mean = cumulative / rank
    rest_mean = (total - cumulative) / np.maximum(count - rank, 1)
    in_top_quarter = (rank > 1) & (4 * rank <= count)
    is_tested = in_top_quarter & (top_mean > _LEAST_SPACING_RATIO * rest_mean) & (rest_mean > 0)

    def log_where_tested(mean: Float[np.ndarray, "sites #n"]) -> Float[np.ndarray, "sites n"]:
        return np.log(np.where(is_tested, mean, 1))

    statistic = 2 * (
        count * log_where_tested(overall_mean)
        - rank * log_where_tested(top_mean)
        - (count - rank) * log_where_tested(rest_mean)
    )
    return (statistic.max(1) > _CRITICAL_VALUE) & (count[:, 0] >= _LEAST_PEAKS)
