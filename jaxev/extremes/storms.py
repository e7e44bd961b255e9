"""Storm peaks by runs declustering, a piece of the record at a time."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.buffers import RunningMaxima, first_maxima, positions, take
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray


class Storms(NamedTuple):
    """The state of declustering after some pieces of a record.

    Attributes:
        peaks: The peak of each storm. The last may still rise, if its storm goes on.
        counts: The number of storms.
        latest: The time of the latest exceedance, in seconds.
    """

    peaks: RunningMaxima
    counts: Int[AnyArray, " rows"]
    latest: Float[AnyArray, " rows"]

    @classmethod
    def none(cls, rows: int, capacity: int = 1) -> Self:
        """The state before any value. Under `jit` it can hold only `capacity` storms a row."""
        return cls(
            peaks=RunningMaxima.empty(rows, capacity),
            counts=np.zeros(rows, int),
            latest=np.full(rows, -np.inf),
        )

    def add(
        self,
        seconds: Float[AnyArray, "*rows time"],
        values: Float[AnyArray, "rows time"],
        offset: int | Int[AnyArray, ""],
        threshold: Float[AnyArray, " rows"],
        separation: Float[AnyArray, " rows"],
    ) -> "Storms":
        """The state after one more piece, which starts at the time index `offset`.

        An exceedance more than `separation` seconds after the one before starts a new storm, so
        with a negative separation each is a storm by itself.
        """
        xp = namespace(self, seconds, values, threshold)
        exceedances = positions(values > threshold[:, None])
        present = exceedances >= 0
        times = take(xp.atleast_2d(seconds), exceedances)
        previous_times = xp.concatenate([self.latest[:, None], times[:, :-1]], axis=1)
        starts_storm = times - previous_times > separation[:, None]
        storm_numbers = self.counts[:, None] + xp.cumsum(starts_storm, axis=1) - 1
        storm_numbers = xp.where(present, storm_numbers, -1)
        return Storms(
            peaks=self.peaks.add(storm_numbers, take(values, exceedances), exceedances + offset),
            counts=self.counts + starts_storm.sum(1),
            latest=xp.maximum(self.latest, xp.where(present, times, -np.inf).max(1)),
        )


def peaks_of_candidates(
    values: Float[np.ndarray, "rows n"],
    places: Int[np.ndarray, "rows n"],
    seconds: Float[np.ndarray, " time"],
    threshold: Float[np.ndarray, " rows"],
    separation: float,
) -> Int[np.ndarray, "rows storms"]:
    """The columns of the storms' peaks, padded with -1, where only high values are listed.

    It is what `Storms` gives, and far faster for such rows, whose exceedances are taken end to end.

    Args:
        values: Each row's values in order of time, padded with NaN.
        places: Their indices in `seconds`.
        seconds: The times of the whole record.
        threshold: The level that a storm exceeds.
        separation: The seconds after an exceedance within which another is of the same storm.
    """
    rows, width = values.shape
    exceedances = np.flatnonzero(values > threshold[:, None])
    times = seconds.take(places.take(exceedances))
    # The one element beyond the exceedances is where any empty rows at the end begin.
    starts_storm = np.ones(len(exceedances) + 1, bool)
    starts_storm[1:-1] = np.diff(times) > separation
    starts_storm[np.searchsorted(exceedances, width * np.arange(rows))] = True

    peaks = first_maxima(values.take(exceedances), np.flatnonzero(starts_storm[:-1]))
    is_peak = np.zeros(values.size, bool)
    is_peak[exceedances[peaks]] = True
    return positions(is_peak.reshape(rows, width))
