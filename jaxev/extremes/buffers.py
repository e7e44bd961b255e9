"""Rows of unequal length, held in one padded array.

NumPy widens a buffer that fills. Under `jit` it keeps its width, and what does not fit is dropped:
a state's count then exceeds that width.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

NOWHERE = np.iinfo(np.int32).max
_COMBINE = {"add": np.add, "max": np.maximum, "min": np.minimum}


def positions(keep: Bool[AnyArray, "rows n"]) -> Int[AnyArray, "rows width"]:
    """The columns at which each row is true, padded with -1."""
    if namespace(keep) is jnp:
        return jax.vmap(lambda row: jnp.flatnonzero(row, size=len(row), fill_value=-1))(keep)
    row, column = np.divmod(np.flatnonzero(keep), max(keep.shape[1], 1))
    counts = np.bincount(row, minlength=len(keep))
    found: Numeric = np.full((len(keep), counts.max(initial=1)), -1)
    found[row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]] = column
    return found


def take(
    array: Shaped[AnyArray, "#rows n"], at: Int[AnyArray, "rows width"], fill: Numeric = np.nan
) -> Shaped[AnyArray, "rows width"]:
    """Each row's elements at its own columns, and `fill` at a column of -1."""
    xp = namespace(array, at)
    return xp.where(at >= 0, xp.take_along_axis(array, xp.maximum(at, 0), axis=1), fill)


def widen(buffer: Numeric, width: int, fill: Numeric) -> Numeric:
    """A copy that is at least this wide."""
    xp = namespace(buffer)
    spare = xp.full((len(buffer), max(width - buffer.shape[1], 0)), fill, buffer.dtype)
    return xp.concatenate([buffer, spare], axis=1)


def scatter(
    how: str,
    buffer: Shaped[AnyArray, "rows width"],
    slots: Int[AnyArray, "#rows n"],
    values: Numeric,
    fill: Numeric = 0,
) -> Shaped[AnyArray, "rows wider"]:
    """Combine values into their slots by "add", "max" or "min". A slot of -1 takes nothing."""
    xp, rows = namespace(buffer, slots, values), np.arange(len(buffer))[:, None]
    slots, values, _ = xp.broadcast_arrays(slots, values, rows)
    values = values.astype(buffer.dtype)
    if xp is jnp:
        target = jnp.asarray(buffer).at[rows, jnp.where(slots < 0, NOWHERE, slots)]
        return getattr(target, how)(values, mode="drop")
    buffer, used = widen(buffer, slots.max(initial=-1) + 1, fill), slots >= 0
    _COMBINE[how].at(buffer.reshape(-1), (rows * buffer.shape[1] + slots)[used], values[used])
    return buffer


def first_maxima(values: Float[np.ndarray, " m"], starts: Int[np.ndarray, " runs"]) -> np.ndarray:
    """The position of the first largest value in each run, given where the runs start."""
    if not len(starts):
        return starts
    tops = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values)))
    candidates = np.flatnonzero(values == tops)
    return candidates[np.searchsorted(candidates, starts)]


def maxima_positions(
    values: Float[np.ndarray, "sites time"], starts: Int[np.ndarray, " blocks"]
) -> Int[np.ndarray, "sites blocks"]:
    """The time index of the first largest value of each block, or -1 where it has none."""
    offsets = values.shape[1] * np.arange(len(values))[:, None]
    flat = np.fmax(values, -np.inf).ravel()
    found = first_maxima(flat, (offsets + starts).ravel()).reshape(len(values), len(starts))
    return np.where(flat[found] > -np.inf, found - offsets, -1)


class Largest(NamedTuple):
    """The largest value so far in each slot, and the first place along time that has it."""

    values: Float[AnyArray, "rows slots"]
    places: Int[AnyArray, "rows slots"]

    @classmethod
    def empty(cls, rows: int, slots: int = 1) -> "Largest":
        nothing: Numeric = np.full((rows, slots), -np.inf)
        nowhere: Numeric = np.full((rows, slots), NOWHERE)
        return cls(nothing, nowhere)

    @property
    def positions(self) -> Int[AnyArray, "rows slots"]:
        """The places, with -1 for a slot that is empty."""
        return namespace(self).where(self.values > -np.inf, self.places, -1)

    def add(
        self,
        slots: Int[AnyArray, "#rows n"],
        values: Float[AnyArray, "rows n"],
        places: Int[AnyArray, "#rows n"],
    ) -> "Largest":
        """Take in one piece, whose slots never fall along it."""
        xp = namespace(self, slots, values)
        if xp is np and len(slots) == 1 and slots.min() >= 0:
            # Slots that all rows share are reduced far faster than they are scattered.
            at = maxima_positions(values, np.flatnonzero(np.diff(slots[0], prepend=-1)))
            slots, values, places = take(slots, at, -1), take(values, at), take(places, at, -1)
        slots = xp.where(xp.isnan(values), -1, slots)
        tops = scatter("max", self.values, slots, values, -np.inf)
        stands = tops == widen(self.values, tops.shape[1], -np.inf)
        earlier = xp.where(stands, widen(self.places, tops.shape[1], NOWHERE), NOWHERE)
        winners = xp.where(values == take(tops, slots), slots, -1)
        return Largest(tops, scatter("min", earlier, winners, places))
