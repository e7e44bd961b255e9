"""The one function that maps a one-sample method over leading axes, chunks and devices.

A row is one sample. A chunk is the rows that `vmap` computes together. A slab is the chunks that
the host hands to one call of a compiled program.
"""

import logging
import math
from collections.abc import Callable, Hashable
from functools import lru_cache
from operator import itemgetter
from typing import Any

import jax
import numpy as np

from jaxev.numerics.chunks import RowFunction, map_in_graph
from jaxev.numerics.devices import chunk_rows, even_chunk_rows, is_cpu
from jaxev.numerics.memory import chunk_divisor
from jaxev.numerics.per_device import run_per_device
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.programs import full_products
from jaxev.numerics.slabs import HostBatch, allocate_outputs
from jaxev.numerics.types import AnyArray, Numeric, PyTree

# A batch this small runs in milliseconds, so its cost is all in compiling.
_BRIEF_ROWS = 63
_BRIEF_ELEMENTS = 2**11

_log = logging.getLogger(__name__)


def padded_length(length: int) -> int:
    """Round a length up to one of a few standard ones, so that similar sizes share a compilation."""
    length = max(length, 1)
    granule = max(8, 2 ** (length.bit_length() - 3))
    return granule * math.ceil(length / granule)


def append_axes(tree: PyTree, shape: tuple[int, ...], extra: tuple[int, ...]) -> PyTree:
    """Broadcast leaves that lead with `shape` to lead with `shape + extra`, without copying."""
    xp = namespace(tree)

    def widen(leaf: AnyArray) -> AnyArray:
        row_shape = np.shape(leaf)[len(shape) :]
        with_new_axes = xp.reshape(leaf, shape + (1,) * len(extra) + row_shape)
        return xp.broadcast_to(with_new_axes, shape + extra + row_shape)

    return jax.tree.map(widen, tree)


def take_samples(result: PyTree, index: Any, axes: int) -> PyTree:
    """Return the part of a batched result that a NumPy index picks along its leading `axes`."""
    if not isinstance(index, tuple):
        index = (index,)
    if len(index) > axes or any(part is Ellipsis for part in index):
        raise IndexError(
            f"this result has {axes} batch axes; index them from the first, with no ..."
        )
    return jax.tree.map(itemgetter(index), result)


def batch_map(
    function: Callable[..., PyTree],
    batched: tuple[PyTree, ...],
    shape: tuple[int, ...],
    *,
    static: tuple[Any, ...] = (),
    shared: tuple[PyTree, ...] = (),
    where: Numeric | None = None,
    otherwise: PyTree | None = None,
    elements: int | None = None,
    chunk_size: int | None = None,
    on_cpu: int | None = None,
    compile_if_idle: bool = False,
) -> PyTree:
    """Apply `function(*static, *row, *shared)` to every row of `batched`.

    Concrete input is streamed in slabs through all local devices (or all cores of one CPU) and
    comes back as NumPy. Its chunks are made smaller if they need more memory than a device has to
    spare. Traced input stays in the caller's computation, one chunk at a time.

    Args:
        function: A pure function of one row. Pass the same object each time, to compile once.
        batched: Pytrees whose leaves all lead with the axes `shape`.
        shape: The shape of the batch.
        static: Hashable arguments, which are compiled in.
        shared: Pytrees that every row gets whole.
        where: The rows to compute. The others cost nothing.
        otherwise: The result for the rows that `where` leaves out. By default it is NaN, or zero
            for a result that is not floating.
        elements: The size of one row's working arrays, if larger than its input.
        chunk_size: The rows computed together, in place of the choice made from `elements`.
        on_cpu: The same for a CPU alone, where one row with loops of its own runs best by itself.
        compile_if_idle: Compile even if `where` leaves out every row, so that a later batch of
            this shape need not wait.

    Returns:
        The function's result, with `shape` in front of the axes of each leaf.

    Raises:
        ValueError: If `chunk_size` is less than 1.
        MemoryError: If a device cannot hold the work on even one row.
    """
    rows = math.prod(shape)
    traced = is_traced(batched, shared, where, otherwise)
    if chunk_size is None and is_cpu():
        chunk_size = on_cpu

    is_brief = False
    if chunk_size is None:
        elements = elements or _largest_row_size(batched, len(shape))
        is_brief = rows <= _BRIEF_ROWS and elements <= _BRIEF_ELEMENTS
        if traced:
            chunk_size = even_chunk_rows(rows, elements)
        else:
            chunk_size = chunk_rows(rows, elements, jax.local_device_count())
    elif chunk_size < 1:
        raise ValueError(f"chunk_size must be at least 1, not {chunk_size}")
    if traced:
        chunk_size = math.ceil(chunk_size / chunk_divisor.value)

    every_row = where is None
    mask = namespace(where).broadcast_to(True if every_row else where, shape)
    row_function = _row_function(function, static)
    if not traced:
        batch = HostBatch(row_function, jax.tree.map(np.asarray, batched), shared, mask, is_brief)
        return batch.compute(chunk_size, otherwise, compile_if_idle)

    def map_chunks_in_graph(*arrays: PyTree) -> PyTree:
        return map_in_graph(row_function, *arrays, chunk_size, every_row)

    return run_per_device(map_chunks_in_graph, batched, shared, mask, otherwise)


def map_in_turn(
    function: Callable[..., PyTree], batched: PyTree, where: Numeric, *shared: PyTree
) -> PyTree:
    """Apply `function(row, *shared)` to one row after another, where each fills the cores by itself.

    Concrete rows are taken in a Python loop, so that the function may call `batch_map`. The rows
    that `where` leaves out give NaN, or zero.
    """
    shape = np.shape(where)
    if is_traced(batched, where, shared):
        return batch_map(function, (batched,), shape, shared=shared, where=where, chunk_size=1)

    outputs = None
    for position in np.argwhere(where):
        index = tuple(position)
        row = jax.tree.map(itemgetter(index), batched)
        results = jax.tree.map(np.asarray, function(row, *shared))
        if outputs is None:
            outputs = allocate_outputs(results, shape)
        for output, result in zip(jax.tree.leaves(outputs), jax.tree.leaves(results), strict=True):
            output[index] = result
    if outputs is None:
        # No row was computed, so the shapes of the results must come from tracing.
        return batch_map(function, (batched,), shape, shared=shared, where=where)
    return outputs


def _largest_row_size(batched: PyTree, batch_axes: int) -> int:
    """Return the number of elements in one row of the largest leaf."""
    return max(math.prod(np.shape(leaf)[batch_axes:]) for leaf in jax.tree.leaves(batched))


@lru_cache(maxsize=512)
def _row_function(function: Callable[..., PyTree], static: tuple[Hashable, ...]) -> RowFunction:
    """Bind the static arguments. The same ones give the same object, and so one compilation."""

    def of_one_row(row: PyTree, shared: PyTree) -> PyTree:
        _log.debug("Tracing a kernel: %r, with %r", function, static)
        with full_products():
            return function(*static, *row, *shared)

    return jax.jit(of_one_row)
