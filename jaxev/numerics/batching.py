"""The one function that maps a one-sample method over leading axes, chunks and devices.

A row is one sample. A chunk is the rows that `vmap` computes together. A slab is the chunks that
the host hands to one call of a compiled program.
"""

import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from operator import itemgetter
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Array, Bool, Int

from jaxev.numerics.devices import chunk_rows, compiler_options, cores, is_cpu
from jaxev.numerics.per_device import run_per_device
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import AnyArray, Numeric, PyTree

_CHUNKS_PER_SLAB = 32
# One chunk this small runs in milliseconds, so its cost is all in compiling.
_BRIEF_ROWS = 16
_BRIEF_ELEMENTS = 2**11

# A compiled function of one row and of the shared arguments.
_RowFunction = Callable[[PyTree, PyTree], PyTree]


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
) -> PyTree:
    """Apply `function(*static, *row, *shared)` to every row of `batched`.

    Concrete input is streamed in slabs through all local devices (or all cores of one CPU) and
    comes back as NumPy. Traced input stays in the caller's computation, one chunk at a time.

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

    Returns:
        The function's result, with `shape` in front of the axes of each leaf.

    Raises:
        ValueError: If `chunk_size` is less than 1.
    """
    rows = math.prod(shape)
    traced = is_traced(batched, shared, where, otherwise)
    if chunk_size is None and is_cpu():
        chunk_size = on_cpu

    is_brief = False
    if chunk_size is None:
        elements = elements or _largest_row_size(batched, len(shape))
        device_count = 1 if traced else jax.local_device_count()
        chunk_size = chunk_rows(rows, elements, device_count)
        is_brief = rows <= chunk_size <= _BRIEF_ROWS and elements <= _BRIEF_ELEMENTS
    elif chunk_size < 1:
        raise ValueError(f"chunk_size must be at least 1, not {chunk_size}")

    every_row = where is None
    mask = namespace(where).broadcast_to(True if every_row else where, shape)
    row_function = _row_function(function, static)
    if not traced:
        return _map_from_host(row_function, batched, shared, mask, otherwise, chunk_size, is_brief)

    def map_in_graph(*arrays: PyTree) -> PyTree:
        return _map_in_graph(row_function, *arrays, chunk_size, every_row)

    return run_per_device(map_in_graph, batched, shared, mask, otherwise)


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
            outputs = _allocate_outputs(results, shape)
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
def _row_function(function: Callable[..., PyTree], static: tuple[Hashable, ...]) -> _RowFunction:
    """Bind the static arguments. The same ones give the same object, and so one compilation."""
    return jax.jit(lambda row, shared: function(*static, *row, *shared))


def _blank(shape: tuple[int, ...], dtype: np.dtype, xp: ModuleType) -> AnyArray:
    """Return the result of rows that are not computed: NaN, or zero if the dtype has no NaN."""
    fill = np.nan if jnp.issubdtype(dtype, jnp.floating) else 0
    return xp.full(shape, fill, dtype)


def _map_chunks(
    row_function: _RowFunction, chunks: PyTree, is_needed: Bool[Array, " chunks"], shared: PyTree
) -> PyTree:
    """Run the chunks one after another, skipping those that are not needed."""

    def compute(chunk: PyTree) -> PyTree:
        chunk_size = len(jax.tree.leaves(chunk)[0])
        if chunk_size == 1:
            # Without vmap, a row's own branches stay branches.
            row = jax.tree.map(lambda leaf: leaf[0], chunk)
            return jax.tree.map(lambda leaf: leaf[None], row_function(row, shared))
        return jax.vmap(row_function, in_axes=(0, None))(chunk, shared)

    def skip(chunk: PyTree) -> PyTree:
        results = jax.eval_shape(compute, chunk)
        return jax.tree.map(lambda result: _blank(result.shape, result.dtype, jnp), results)

    def compute_or_skip(item: tuple[Array, PyTree]) -> PyTree:
        needed, chunk = item
        return jax.lax.cond(needed, compute, skip, chunk)

    return jax.lax.map(compute_or_skip, (is_needed, chunks))


# Traced input.


@partial(jax.jit, static_argnums=(0, 5, 6))
def _map_in_graph(
    row_function: _RowFunction,
    batched: PyTree,
    shared: PyTree,
    mask: Bool[Array, "*batch"],
    otherwise: PyTree,
    chunk_size: int,
    every_row: bool,
) -> PyTree:
    """Map over the rows inside the caller's computation."""
    if every_row:
        return _map_every_row(row_function, batched, shared, mask.shape, chunk_size)
    return _map_masked_rows(row_function, batched, shared, mask, otherwise, chunk_size)


def _gather_chunks(
    batched: PyTree, shape: tuple[int, ...], index: Int[Array, "chunks chunk_size"]
) -> PyTree:
    """Pick rows by their positions in the flattened batch."""

    def gather(leaf: Array) -> Array:
        return leaf.reshape(math.prod(shape), *leaf.shape[len(shape) :])[index]

    return jax.tree.map(gather, batched)


def _map_every_row(
    row_function: _RowFunction,
    batched: PyTree,
    shared: PyTree,
    shape: tuple[int, ...],
    chunk_size: int,
) -> PyTree:
    """Compute all rows in order. The last chunk is padded with copies of the last row."""
    rows = math.prod(shape)
    chunk_count = math.ceil(rows / chunk_size)
    index = jnp.minimum(jnp.arange(chunk_count * chunk_size), rows - 1)
    chunks = _gather_chunks(batched, shape, index.reshape(chunk_count, chunk_size))
    results = _map_chunks(row_function, chunks, jnp.ones(chunk_count, bool), shared)

    def to_batch(result: Array) -> Array:
        row_shape = result.shape[2:]
        return result.reshape(-1, *row_shape)[:rows].reshape(shape + row_shape)

    return jax.tree.map(to_batch, results)


def _map_masked_rows(
    row_function: _RowFunction,
    batched: PyTree,
    shared: PyTree,
    mask: Bool[Array, "*batch"],
    otherwise: PyTree,
    chunk_size: int,
) -> PyTree:
    """Pack the active rows into the first chunks, and skip the chunks that are left empty."""
    shape = mask.shape
    chunk_count = math.ceil(mask.size / chunk_size)
    capacity = chunk_count * chunk_size

    # The padding is the first active row, which brings no NaN gradient and no slow loop.
    index = jnp.flatnonzero(mask, size=capacity, fill_value=mask.argmax())
    index = index.reshape(chunk_count, chunk_size)
    packed_position = jnp.maximum(jnp.cumsum(mask.ravel().astype(jnp.int32)) - 1, 0)
    chunk_starts = chunk_size * jnp.arange(chunk_count, dtype=jnp.int32)
    is_needed = chunk_starts < mask.sum(dtype=jnp.int32)
    results = _map_chunks(row_function, _gather_chunks(batched, shape, index), is_needed, shared)

    def to_batch(result: Array, fallback: Numeric | None = None) -> Array:
        row_shape = result.shape[2:]
        result = result.reshape(capacity, *row_shape)[packed_position].reshape(shape + row_shape)
        if fallback is None:
            fallback = _blank((), result.dtype, jnp)
        fallback = jnp.asarray(fallback, result.dtype)
        return jnp.where(mask.reshape(shape + (1,) * len(row_shape)), result, fallback)

    if otherwise is None:
        return jax.tree.map(to_batch, results)
    return jax.tree.map(to_batch, results, otherwise)


# Concrete input.


def _map_from_host(
    row_function: _RowFunction,
    batched: PyTree,
    shared: PyTree,
    mask: Bool[np.ndarray, "*batch"],
    otherwise: PyTree,
    chunk_size: int,
    is_brief: bool,
) -> PyTree:
    """Map over concrete rows, into NumPy arrays."""
    batched = jax.tree.map(np.asarray, batched)
    if mask.any():
        return _stream_slabs(row_function, batched, shared, mask, otherwise, chunk_size, is_brief)
    if otherwise is not None:
        return otherwise

    def describe_row(leaf: np.ndarray) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct(leaf.shape[mask.ndim :], leaf.dtype)

    row = jax.tree.map(describe_row, batched)
    results = row_function.eval_shape(row, shared)  # type: ignore[attr-defined]
    return _allocate_outputs(results, mask.shape)


def _allocate_outputs(
    results: PyTree, shape: tuple[int, ...], otherwise: PyTree = None, leading_axes: int = 0
) -> PyTree:
    """Make arrays for a whole batch, whose rows are like those of `results` after `leading_axes`."""

    def allocate(result: AnyArray, fallback: Numeric | None = None) -> np.ndarray:
        output = _blank(shape + result.shape[leading_axes:], result.dtype, np)
        if fallback is not None:
            output[...] = fallback
        return output

    if otherwise is None:
        return jax.tree.map(allocate, results)
    return jax.tree.map(allocate, results, otherwise)


@lru_cache(maxsize=512)
def _slab_function(
    row_function: _RowFunction, devices: tuple[jax.Device, ...], is_brief: bool
) -> Callable[..., PyTree]:
    """Compile `_map_chunks`, with the chunks split between the devices."""
    run: Callable[..., PyTree] = partial(_map_chunks, row_function)
    if len(devices) > 1:
        split = PartitionSpec("rows")
        whole = PartitionSpec()
        mesh = Mesh(np.array(devices), ("rows",))
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False
        )
    return jax.jit(run, compiler_options=compiler_options("brief" if is_brief else "usual"))


def _thread_count(devices: tuple[jax.Device, ...]) -> int:
    """Return the number of slabs to run at once. XLA leaves a small CPU kernel on one core."""
    if len(devices) > 1 or devices[0].platform != "cpu":
        return 1
    return cores()


def _stream_slabs(
    row_function: _RowFunction,
    batched: PyTree,
    shared: PyTree,
    mask: Bool[np.ndarray, "*batch"],
    otherwise: PyTree,
    chunk_size: int,
    is_brief: bool,
) -> PyTree:
    """Compute the active rows slab by slab, into outputs made to suit the first slab."""
    shape = mask.shape
    active = np.flatnonzero(mask)
    has_several_chunks = mask.size > chunk_size
    devices = tuple(jax.local_devices())
    if not has_several_chunks:
        devices = devices[:1]
    threads = _thread_count(devices)
    run_slab = _slab_function(row_function, devices, is_brief)

    # Every slab has the same shape, so that one program serves. It need not be full.
    chunks_per_device = _CHUNKS_PER_SLAB if has_several_chunks and is_cpu() else 1
    chunk_count = chunks_per_device * len(devices)
    capacity = chunk_count * chunk_size
    chunks_per_thread = math.ceil(active.size / chunk_size / threads)
    rows_per_slab = chunk_size * min(chunk_count, chunks_per_thread)

    # Chunks are dealt to the devices in turn, so that a part-filled slab still uses them all.
    device_order = np.arange(chunk_count).reshape(chunks_per_device, len(devices)).T.ravel()
    row_order = np.argsort(device_order) if len(devices) > 1 else slice(None)

    # This setting belongs to the thread, so each worker must be given it.
    x64 = jax.config.read("jax_enable_x64")

    def compute(slab: Int[np.ndarray, " rows"], idle: bool = False) -> PyTree:
        padded = slab[np.minimum(np.arange(capacity), slab.size - 1)]
        positions = padded.reshape(chunk_count, chunk_size)[device_order]
        index = np.unravel_index(positions, shape or (1,))

        def gather(leaf: np.ndarray) -> np.ndarray:
            return leaf[index] if shape else leaf[None][index]

        chunks = jax.tree.map(gather, batched)
        used_rows = 0 if idle else slab.size
        is_needed = device_order * chunk_size < used_rows
        # This input is on the host, so its transfer is intended.
        with jax.enable_x64(x64), jax.transfer_guard_host_to_device("allow"):
            return run_slab(chunks, is_needed, shared)

    def store(outputs: PyTree, slab: Int[np.ndarray, " rows"], results: PyTree) -> None:
        for output, result in zip(jax.tree.leaves(outputs), jax.tree.leaves(results), strict=True):
            row_shape = result.shape[2:]
            in_order = np.asarray(result)[row_order].reshape(capacity, *row_shape)
            output.reshape(mask.size, *row_shape)[slab] = in_order[: slab.size]

    if active.size <= rows_per_slab:
        results = compute(active)
        outputs = _allocate_outputs(results, shape, otherwise, leading_axes=2)
        store(outputs, active, results)
        return outputs

    starts = range(0, active.size, rows_per_slab)
    slabs = [active[start : start + rows_per_slab] for start in starts]
    with ThreadPoolExecutor(threads) as pool:
        # An idle pass compiles the function once, before the threads race to do it.
        blank_results = pool.submit(compute, slabs[0], idle=True).result()
        outputs = _allocate_outputs(blank_results, shape, otherwise, leading_axes=2)
        # Reading the results raises any worker's error.
        list(pool.map(lambda slab: store(outputs, slab, compute(slab)), slabs))
    return outputs
