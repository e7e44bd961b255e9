"""Signs, from the extremes alone, that a fitted level is unreliable. Each is for the upper tail."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

from jaxev.extremes.thresholds import sorted_quantiles
from jaxev.numerics.row_chunks import row_counts

# A level is far beyond the record if its excess is this many times that under an exponential tail.
_FAR_BEYOND_RATIO = 1.75
# One kind of storm is given a tail as heavy as that of daily rain.
_USUAL_XI = 0.15
# A sample of 200 with that tail exceeds this likelihood-ratio statistic once in a hundred times.
_CRITICAL_VALUE = 14.0
# A second kind must have a mean spacing over this many times that of the rest.
_LEAST_SPACING_RATIO = 2.0
_LEAST_PEAKS = 20


class Excesses(NamedTuple):
    """How far each site's extremes lie over a base.

    Attributes:
        base: The threshold, or for maxima their median.
        falling: The excesses from the largest down, padded with zeros.
        number: The number of those that are not padding, or 1 if there are none.
    """

    base: Float[np.ndarray, " sites"]
    falling: Float[np.ndarray, "sites n"]
    number: Float[np.ndarray, "sites 1"]

    @classmethod
    def of(
        cls, values: Float[np.ndarray, "sites n"], base: Float[np.ndarray, " sites"] | None = None
    ) -> Self:
        """Measure values, which are padded with NaN, from a base or else from their median."""
        # Negated, the largest come first and the padding last.
        negated = np.sort(-values, axis=1)
        if base is None:
            base = -sorted_quantiles(negated, 0.5)
        width = max(1, np.count_nonzero((negated < -base[:, None]).any(0)))
        falling = np.fmax(-base[:, None] - negated[:, :width], 0)
        return cls(base, falling, np.maximum(row_counts(falling > 0), 1.0)[:, None])


def is_far_beyond(
    excesses: Excesses,
    years: Float[np.ndarray, " sites"],
    levels: Float[np.ndarray, "sites k"],
    periods: Float[np.ndarray, " k"],
) -> Bool[np.ndarray, "sites k"]:
    """Whether each return level lies far beyond an exponential extrapolation of the record.

    That extrapolation's excess is the largest one, plus the mean excess times log(period / years).
    """
    mean_excess = excesses.falling.sum(1, keepdims=True) / excesses.number
    period_in_records = np.maximum(periods / np.fmax(years, 1)[:, None], 1)
    extrapolated = excesses.falling[:, :1] + mean_excess * np.log(period_in_records)
    return levels - excesses.base[:, None] > _FAR_BEYOND_RATIO * extrapolated


def has_two_kinds(excesses: Excesses) -> Bool[np.ndarray, " sites"]:
    """Whether the largest few excesses are spaced far more widely than the rest.

    Under one tail the normalised spacings are exponential, with one mean. This is the
    likelihood-ratio test for a change in that mean, at the best rank in the top quarter.
    """
    count = excesses.number
    rank = np.arange(1.0, excesses.falling.shape[1] + 1)
    spacings = excesses.falling.copy("K")
    spacings[:, :-1] -= excesses.falling[:, 1:]
    # Their unit depends on the count, which has no effect on the ratios of their means.
    spacings *= rank ** (1 + _USUAL_XI)
    total = spacings.sum(1, keepdims=True)

    rank = rank[: max(1, int(count.max(initial=0)) // 4)]
    cumulative = np.cumsum(spacings[:, : len(rank)], axis=1)
    overall_mean = total / count
    top_mean = cumulative / rank
    rest_mean = (total - cumulative) / np.maximum(count - rank, 1)
    in_top_quarter = (rank > 1) & (4 * rank <= count)
    is_tested = in_top_quarter & (top_mean > _LEAST_SPACING_RATIO * rest_mean) & (rest_mean > 0)

    def log_where_tested(mean: np.ndarray) -> np.ndarray:
        return np.log(np.where(is_tested, mean, 1))

    statistic = 2 * (
        count * log_where_tested(overall_mean)
        - rank * log_where_tested(top_mean)
        - (count - rank) * log_where_tested(rest_mean)
    )
    return (statistic.max(1) > _CRITICAL_VALUE) & (count[:, 0] >= _LEAST_PEAKS)
