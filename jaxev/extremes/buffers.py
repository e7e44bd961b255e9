"""Rows of unequal length, held in one padded array.

NumPy widens a buffer that fills. Under `jit` it keeps its width, and what does not fit is dropped:
a state's count then exceeds that width.
"""

from typing import Literal, NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxev.numerics.arrays import AnyArray, namespace

# An index beyond any array, which loses every comparison for the earliest.
_NO_INDEX = np.iinfo(np.int32).max
_UFUNCS = {"add": np.add, "max": np.maximum, "min": np.minimum}


def positions(keep: Bool[AnyArray, "rows n"]) -> Int[AnyArray, "rows width"]:
    """The columns at which each row is true, padded with -1."""
    xp = namespace(keep)
    if xp is not np:
        from jax import vmap

        return vmap(lambda row: xp.flatnonzero(row, size=len(row), fill_value=-1))(keep)
    if keep.size and keep.all():
        return np.full_like(keep, np.arange(keep.shape[1]), int)
    row, column = np.divmod(np.flatnonzero(keep), max(keep.shape[1], 1))
    counts = np.bincount(row, minlength=len(keep))
    row_starts = np.cumsum(counts) - counts
    columns = np.full((len(keep), counts.max(initial=1)), -1)
    columns[row, np.arange(len(row)) - row_starts[row]] = column
    return columns


def take(
    array: Shaped[AnyArray, "#rows n"], at: Int[AnyArray, "rows width"], fill: float = np.nan
) -> Shaped[AnyArray, "rows width"]:
    """Each row's elements at that row's columns `at`, and `fill` for a column of -1."""
    xp = namespace(array, at)
    elements = xp.take_along_axis(array, xp.maximum(at, 0), axis=1)
    return xp.where(at >= 0, elements, fill)


def widen(
    buffer: Shaped[AnyArray, "rows n"], width: int, fill: float
) -> Shaped[AnyArray, "rows wider"]:
    """A copy of the buffer, padded with `fill` to at least this width."""
    xp = namespace(buffer)
    extra_columns = max(width - buffer.shape[1], 0)
    padding = xp.full((len(buffer), extra_columns), fill, buffer.dtype)
    return xp.concatenate([buffer, padding], axis=1)


def scatter(
    reduction: Literal["add", "max", "min"],
    buffer: Shaped[AnyArray, "rows width"],
    slots: Int[AnyArray, "#rows n"],
    values: Shaped[AnyArray, "#rows n"] | float,
    fill: float = 0,
) -> Shaped[AnyArray, "rows wider"]:
    """A copy of the buffer with the values reduced into their slots.

    A value whose slot is -1 is ignored. Slots that the buffer grows to take start at `fill`.
    """
    xp = namespace(buffer, slots, values)
    rows = np.arange(len(buffer))[:, None]
    slots, updates, _ = xp.broadcast_arrays(slots, values, rows)
    updates = updates.astype(buffer.dtype)
    if xp is not np:
        target = xp.asarray(buffer).at[rows, xp.where(slots < 0, _NO_INDEX, slots)]
        return getattr(target, reduction)(updates, mode="drop")
    buffer = widen(buffer, slots.max(initial=-1) + 1, fill)
    has_slot = slots >= 0
    flat_slots = (rows * buffer.shape[1] + slots)[has_slot]
    _UFUNCS[reduction].at(buffer.reshape(-1), flat_slots, updates[has_slot])
    return buffer


def first_maxima(
    values: Float[np.ndarray, " m"], starts: Int[np.ndarray, " runs"]
) -> Int[np.ndarray, " runs"]:
    """The position of the first largest value in each run, given where the runs start."""
    if not len(starts):
        return starts
    run_lengths = np.diff(starts, append=len(values))
    run_maxima = np.maximum.reduceat(values, starts)
    ties = np.flatnonzero(values == np.repeat(run_maxima, run_lengths))
    return ties[np.searchsorted(ties, starts)]


def maxima_positions(
    values: Float[np.ndarray, "sites time"], starts: Int[np.ndarray, " blocks"]
) -> Int[np.ndarray, "sites blocks"]:
    """The time index of the first largest value of each block, or -1 where it has none."""
    sites, times = values.shape
    row_offsets = times * np.arange(sites)[:, None]
    flat_values = np.fmax(values, -np.inf).ravel()
    flat_starts = (row_offsets + starts).ravel()
    flat_positions = first_maxima(flat_values, flat_starts).reshape(sites, len(starts))
    return np.where(flat_values[flat_positions] > -np.inf, flat_positions - row_offsets, -1)


class RunningMaxima(NamedTuple):
    """The running maximum of each slot, such as a month or a storm.

    Attributes:
        values: The largest value so far, or -inf for an empty slot.
        places: The earliest time index that has that value.
    """

    values: Float[AnyArray, "rows slots"]
    places: Int[AnyArray, "rows slots"]

    @classmethod
    def empty(cls, rows: int, slots: int = 1) -> Self:
        """The state before any value."""
        return cls(np.full((rows, slots), -np.inf), np.full((rows, slots), _NO_INDEX))

    @property
    def positions(self) -> Int[AnyArray, "rows slots"]:
        """The time index of each maximum, or -1 for an empty slot."""
        return namespace(self).where(self.values > -np.inf, self.places, -1)

    def add(
        self,
        slots: Int[AnyArray, "#rows n"],
        values: Float[AnyArray, "rows n"],
        places: Int[AnyArray, "#rows n"],
    ) -> "RunningMaxima":
        """The state after one more piece of the record, along which the slots never decrease."""
        xp = namespace(self, slots, values)
        if xp is np and len(slots) == 1 and slots.min() >= 0:
            # Slots that all rows share are reduced far faster than they are scattered.
            slot_starts = np.flatnonzero(np.diff(slots[0], prepend=-1))
            columns = maxima_positions(values, slot_starts)
            slots = take(slots, columns, -1)
            values = take(values, columns)
            places = take(places, columns, -1)
        slots = xp.where(xp.isnan(values), -1, slots)
        maxima = scatter("max", self.values, slots, values, -np.inf)

        width = maxima.shape[1]
        unchanged = maxima == widen(self.values, width, -np.inf)
        earlier_places = xp.where(unchanged, widen(self.places, width, _NO_INDEX), _NO_INDEX)
        slots_of_maxima = xp.where(values == take(maxima, slots), slots, -1)
        return RunningMaxima(maxima, scatter("min", earlier_places, slots_of_maxima, places))
