"""A look at a few of a grid's series, to settle once what the values of all its sites are."""

import math

import numpy as np
from jaxtyping import Bool, Float

from jaxev.extremes.survey import is_yearly
from jaxev.numerics.notes import Note, warn
from jaxev.records.accumulations import (
    Accumulation,
    find_accumulation,
    refuse_accumulations,
    stretches_of,
)
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.descriptions import Column, ValueKind
from jaxev.records.gridded import Field
from jaxev.records.site_screening import screen_sites
from jaxev.records.timeline import Timeline

_SITES = 256
# Where a file's chunks are long in time, each site that is looked at may cost a whole chunk.
_SITES_IN_LONG_CHUNKS = 9
_SIDE_OF_A_PATCH = 4
_SLAB_LENGTH = 1000
# Reading goes on until the values have changed this often, since a record may start dry.
_ENOUGH_CHANGES = 5000
_MOST_TIMES = 30_000
_MOST_VALUES = 2**19
# A variable that is not known to be an amount is looked at only if all of it is quickly read.
_SMALL_FIELD = 2**24


def accumulation_in(field: Field, column: Column, timeline: Timeline | None) -> Accumulation | None:
    """How a grid's values accumulate, if they are running totals. See `find_accumulation`."""
    if not column.may_accumulate:
        return None
    if timeline is None or is_yearly(timeline.clock):
        refuse_accumulations(column)
        return None
    is_small = sum(part.size for part in field.parts) <= _SMALL_FIELD
    is_lazy = field.parts[0].chunks is not None
    if column.kind is None and (is_lazy or not is_small):
        return None
    values = _whole_series(field) if is_small and not is_lazy else _first_values(field)
    if np.isnan(values).all() and column.kind is ValueKind.AMOUNT:
        text = f"no values of {column.name!r} were found at its start, to tell if they accumulate"
        remedy = 'they are taken as amounts: if they are running totals, use `values_are="accumulations"`'
        warn(Note.warning("may_be_accumulations", text, remedy))
    screen_sites(values, is_series=False)

    seconds = timeline.in_own_order(timeline.seconds)[: values.shape[1]]
    order = np.argsort(seconds, kind="stable") if field.members is None else np.arange(len(seconds))
    searched = order[stretches_of(len(order))]
    return find_accumulation(column, values[:, searched], seconds[searched], timeline.calendar)


def _with_nan(values: np.ndarray) -> np.ndarray:
    return np.where((values == DEFAULT_FILL) | np.isinf(values), np.nan, values).astype(np.float64)


def _whole_series(field: Field) -> Float[np.ndarray, "sites items"]:
    """The whole series of a few of the sites that have values."""
    values = field.load().reshape(-1, len(field.times))
    live = np.flatnonzero(~np.isnan(values).all(1))
    stride = math.ceil(max(len(live), 1) * min(len(field.times), _MOST_TIMES) / _MOST_VALUES)
    stride = max(stride, math.ceil(len(live) / _SITES))
    return _with_nan(values[live[::stride]])


def _first_values(field: Field) -> Float[np.ndarray, "sites time"]:
    """The start of the series at some sites, which have values if any site has at the start."""
    tile = _spread_tile(field)
    if not _has_values(field, tile).any():
        is_live = _has_values(field, tuple(slice(None) for _ in field.sites))
        if is_live.any():
            live = np.argwhere(is_live)
            tile = tuple(slice(place, place + _SIDE_OF_A_PATCH) for place in live[len(live) // 2])

    slabs = []
    change_count = 0
    time_count = 0
    for slab in field.slabs(tile, 0, _SLAB_LENGTH):
        slabs.append(_with_nan(slab[:_MOST_TIMES]))
        change_count += int((np.abs(np.diff(slabs[-1], axis=0)) > 0).sum())
        time_count += len(slab)
        has_enough = change_count >= _ENOUGH_CHANGES and time_count >= _SLAB_LENGTH
        if has_enough or time_count >= _MOST_TIMES:
            break
    return np.concatenate(slabs).T


def _spread_tile(field: Field) -> tuple[slice, ...]:
    """A few sites, spread evenly over a grid."""
    has_long_chunks = field.chunks.get(field.dim, 1) > _SLAB_LENGTH
    count = _SITES_IN_LONG_CHUNKS if has_long_chunks else _SITES
    sizes = [field.template.sizes[dim] for dim in field.sites]
    along_each = count ** (1 / max(len(sizes), 1))
    strides = [math.ceil(size / along_each) for size in sizes]
    return tuple(slice(stride // 2, None, stride) for stride in strides)


def _has_values(field: Field, tile: tuple[slice, ...]) -> Bool[np.ndarray, "*sites"]:
    """Whether each site of a tile has a value at either of the first two times."""
    start = field._replace(parts=[field.parts[0].isel({field.dim: slice(2)})])
    return ~np.isnan(_with_nan(start.load(tile))).all(-1)
