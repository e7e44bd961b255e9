"""Each site's floor: a level safely under its threshold, found from a random sample of its times."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float

# A site's floor is the value of this rank in a random sample of its times, of which half as many
# are expected over its threshold. One site in a million is unlucky, and is read again.
_RANK = 64
# The sample is cut back to its highest values only when it has grown by so many, over all sites.
_GROWTH_IN_VALUES = 2**20
_LEAST_GROWTH = _RANK // 8
_MOST_GROWTH = 3 * _RANK


def sampled_times(
    draws: Float[np.ndarray, " time"], in_season: Bool[np.ndarray, " time"], quantile: float
) -> Bool[np.ndarray, " time"]:
    """The times whose values set the floor under a quantile, from a uniform draw for each time."""
    # A quantile is interpolated between two values, which are needed too.
    needed_count = (1 - quantile) * in_season.sum() + 2
    share = _RANK / 2 / needed_count
    return (draws < share) & in_season


class Floors(NamedTuple):
    """The floors from the record so far, as an upper tail.

    Attributes:
        position: The number of times that have been looked at.
        level: The level that a candidate must exceed. It only rises.
        sample: The highest values at the sampled times.
    """

    position: int
    level: Float[np.ndarray, " sites"]
    sample: Float[np.ndarray, "sites sample"]

    def add(self, sampled: Float[np.ndarray, "n sites"], position: int, is_last: bool) -> Self:
        """The floors after the values at some more sampled times, which end at `position`."""
        # NaN becomes -inf, since it would be ranked as the highest.
        sample = np.concatenate([self.sample, np.fmax(sampled, -np.inf).T], axis=1)
        sites, size = sample.shape
        growth = 0 if is_last else np.clip(_GROWTH_IN_VALUES // sites, _LEAST_GROWTH, _MOST_GROWTH)
        if size < _RANK + growth:
            return self._replace(position=position, sample=sample)
        sample = np.ascontiguousarray(sample)
        sample.partition(size - _RANK, axis=1)
        highest = sample[:, -_RANK:]
        return type(self)(position, highest[:, 0].astype(np.float64), highest)


def round_down(levels: Float[np.ndarray, " n"], dtype: np.dtype) -> Float[np.ndarray, " n"]:
    """The nearest numbers of a `dtype` that are not over the levels.

    A value of that type exceeds the one exactly when it exceeds the other.
    """
    rounded = levels.astype(dtype)
    return np.where(rounded > levels, np.nextafter(rounded, -np.inf), rounded)
