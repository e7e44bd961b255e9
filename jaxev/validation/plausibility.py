"""Signs, from the extremes alone, that a fitted level should be doubted. Each is for the upper tail."""

import numpy as np
from jaxtyping import Bool, Float

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray

# A level is far beyond the record at this many times the reach of an exponential tail.
_FAR = 1.75
# One kind of storm is given a tail as heavy as that of daily rain. A sample of 200 with that tail
# passes the critical value once in a hundred times.
_USUAL_XI, _CRITICAL, _LEAST_RATIO, _LEAST_PEAKS = 0.15, 14.0, 2.0, 20


def _falling_excesses(
    values: Float[AnyArray, "sites n"], base: Float[AnyArray, " sites"]
) -> AnyArray:
    xp = namespace(values, base)
    return -xp.sort(-xp.fmax(values - base[:, None], 0), axis=1)


def is_far_beyond(
    values: Float[AnyArray, "sites n"],
    base: Float[AnyArray, " sites"],
    years: Float[AnyArray, " sites"],
    periods: Float[AnyArray, " k"],
    levels: Float[AnyArray, "sites k"],
) -> Bool[AnyArray, "sites k"]:
    """Against the largest value, carried on to the period at the pace of the excesses over `base`."""
    xp, excesses = namespace(values, base, levels), _falling_excesses(values, base)
    pace = excesses.sum(1) / xp.maximum((excesses > 0).sum(1), 1)
    doublings = xp.log(xp.maximum(periods / xp.fmax(years, 1)[:, None], 1))
    reach = excesses[:, :1] + pace[:, None] * doublings
    return levels - base[:, None] > _FAR * reach


def has_two_kinds(
    values: Float[AnyArray, "sites n"], base: Float[AnyArray, " sites"]
) -> Bool[AnyArray, " sites"]:
    """Whether the largest few excesses are spaced far more widely than the rest.

    This is the likelihood ratio for a change in the mean of the normalised spacings, at the best
    place in the top quarter.
    """
    xp, excesses = namespace(values, base), _falling_excesses(values, base)
    count, rank = (
        xp.maximum((excesses > 0).sum(1, keepdims=True), 1),
        np.arange(1, values.shape[1] + 1),
    )
    spacings = -xp.diff(excesses, axis=1, append=0) * rank * (rank / count) ** _USUAL_XI
    so_far = xp.cumsum(spacings, axis=1)
    top, whole = so_far / rank, so_far[:, -1:] / count
    rest = (so_far[:, -1:] - so_far) / xp.maximum(count - rank, 1)
    tried = (rank > 1) & (4 * rank <= count) & (top > _LEAST_RATIO * rest) & (rest > 0)
    top, whole, rest = (xp.log(xp.where(tried, x, 1)) for x in (top, whole, rest))
    ratio = 2 * (count * whole - rank * top - (count - rank) * rest)
    return (ratio.max(1) > _CRITICAL) & (count[:, 0] >= _LEAST_PEAKS)
