"""Storm peaks by declustering, a piece of the record at a time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.buffers import Largest, positions, take
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric


class Storms(NamedTuple):
    """The peaks so far. The last may still rise, if an exceedance comes soon after `latest`."""

    peaks: Largest
    counts: Int[AnyArray, " rows"]
    latest: Float[AnyArray, " rows"]

    @classmethod
    def none(cls, rows: int, capacity: int = 1) -> "Storms":
        counts: Numeric = np.zeros(rows, int)
        latest: Numeric = np.full(rows, -np.inf)
        return cls(Largest.empty(rows, capacity), counts, latest)

    def add(
        self,
        seconds: Float[AnyArray, "*rows time"],
        values: Float[AnyArray, "rows time"],
        offset: Numeric,
        threshold: Float[AnyArray, " rows"],
        separation: Float[AnyArray, " rows"],
    ) -> "Storms":
        """Take in the piece that starts at place `offset`.

        An exceedance more than `separation` after the one before starts a new storm, so with a
        negative one each is a storm of its own.
        """
        xp = namespace(self, seconds, values, threshold)
        at = positions(values > threshold[:, None])
        times = take(xp.atleast_2d(seconds), at)
        before = xp.concatenate([self.latest[:, None], times[:, :-1]], axis=1)
        begins = times - before > separation[:, None]
        numbers = xp.where(at >= 0, self.counts[:, None] + xp.cumsum(begins, axis=1) - 1, -1)
        return Storms(
            self.peaks.add(numbers, take(values, at), at + offset),
            self.counts + begins.sum(1),
            xp.maximum(self.latest, xp.where(at >= 0, times, -np.inf).max(1)),
        )
