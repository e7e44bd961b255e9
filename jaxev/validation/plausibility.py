"""Signs, from the extremes alone, that a fitted level is unreliable. Each is for the upper tail.

Excesses are measured from a `base` for each site, such as its threshold.
"""

import numpy as np
from jaxtyping import Bool, Float

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray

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
    values: Float[AnyArray, "sites n"],
    base: Float[AnyArray, " sites"],
    years: Float[AnyArray, " sites"],
    periods: Float[AnyArray, " k"],
    levels: Float[AnyArray, "sites k"],
) -> Bool[AnyArray, "sites k"]:
    """Whether each return level lies far beyond an exponential extrapolation of the record.

    That extrapolation's excess is the largest one, plus the mean excess times log(period / years).
    """
    xp = namespace(values, base, levels)
    excesses = _falling_excesses(values, base)
    mean_excess = excesses.sum(1) / xp.maximum((excesses > 0).sum(1), 1)
    period_in_records = xp.maximum(periods / xp.fmax(years, 1)[:, None], 1)
    extrapolated = excesses[:, :1] + mean_excess[:, None] * xp.log(period_in_records)
    return levels - base[:, None] > _FAR_BEYOND_RATIO * extrapolated


def has_two_kinds(
    values: Float[AnyArray, "sites n"], base: Float[AnyArray, " sites"]
) -> Bool[AnyArray, " sites"]:
    """Whether the largest few excesses are spaced far more widely than the rest.

    Under one tail the normalised spacings are exponential, with one mean. This is the
    likelihood-ratio test for a change in that mean, at the best rank in the top quarter.
    """
    xp = namespace(values, base)
    excesses = _falling_excesses(values, base)
    count = xp.maximum((excesses > 0).sum(1, keepdims=True), 1)
    rank = np.arange(1, values.shape[1] + 1)
    spacings = -xp.diff(excesses, axis=1, append=0) * rank * (rank / count) ** _USUAL_XI

    cumulative = xp.cumsum(spacings, axis=1)
    total = cumulative[:, -1:]
    overall_mean = total / count
    top_mean = cumulative / rank
    rest_mean = (total - cumulative) / xp.maximum(count - rank, 1)
    in_top_quarter = (rank > 1) & (4 * rank <= count)
    is_tested = in_top_quarter & (top_mean > _LEAST_SPACING_RATIO * rest_mean) & (rest_mean > 0)

    def log_where_tested(mean: Float[AnyArray, "sites #n"]) -> Float[AnyArray, "sites n"]:
        return xp.log(xp.where(is_tested, mean, 1))

    statistic = 2 * (
        count * log_where_tested(overall_mean)
        - rank * log_where_tested(top_mean)
        - (count - rank) * log_where_tested(rest_mean)
    )
    return (statistic.max(1) > _CRITICAL_VALUE) & (count[:, 0] >= _LEAST_PEAKS)


def _falling_excesses(
    values: Float[AnyArray, "sites n"], base: Float[AnyArray, " sites"]
) -> Float[AnyArray, "sites n"]:
    """The excesses over `base` from the largest down, with zero for any other value or padding."""
    xp = namespace(values, base)
    excesses = xp.fmax(values - base[:, None], 0)
    return -xp.sort(-excesses, axis=1)
