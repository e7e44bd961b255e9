"""The one function that maps a one-sample method over leading axes, chunks and devices."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache, partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxev.numerics.devices import chunk_rows, compiler_options, cores, is_cpu
from jaxev.numerics.per_device import run_per_device
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import Numeric, PyTree

_CHUNKS_PER_SLAB = 32
# One chunk this small runs in milliseconds, so its cost is all in compiling.
_BRIEF_ROWS, _BRIEF_ELEMENTS = 16, 2**11


def padded_length(length: int) -> int:
    """The next of a few standard lengths, so that similar sizes share one compilation."""
    granule = max(8, 2 ** (max(length, 1).bit_length() - 3))
    return granule * math.ceil(max(length, 1) / granule)


def append_axes(tree: PyTree, shape: tuple[int, ...], extra: tuple[int, ...]) -> PyTree:
    """Broadcast leaves that lead with `shape` to lead with `shape + extra`, without copying."""
    xp = namespace(tree)

    def widen(leaf: Numeric) -> Numeric:
        own = np.shape(leaf)[len(shape) :]
        return xp.broadcast_to(
            xp.reshape(leaf, shape + (1,) * len(extra) + own), shape + extra + own
        )

    return jax.tree.map(widen, tree)


def take_samples(result: PyTree, index: Any, axes: int) -> PyTree:
    """The part of a batched result that `index` picks out along its leading `axes`."""
    index = index if isinstance(index, tuple) else (index,)
    if len(index) > axes or any(part is Ellipsis for part in index):
        raise IndexError(
            f"this result has {axes} batch axes; index them from the first, with no ..."
        )
    return jax.tree.map(lambda leaf: leaf[index], result)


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
        function: a pure function of one row; pass the same object each time, to compile once.
        batched: pytrees whose leaves all lead with the axes `shape`.
        where: the rows to compute. The others cost nothing, and take their value from
            `otherwise` (by default NaN, or zero for a result that is not floating).
        elements: the size of one row's working arrays, if larger than its input.
        chunk_size: the rows computed together, in place of the choice made from `elements`.
        on_cpu: the same for a CPU alone, where one row with loops of its own runs best by itself.
    """
    rows, brief, traced = math.prod(shape), False, is_traced(batched, shared, where, otherwise)
    chunk_size = on_cpu if chunk_size is None and is_cpu() else chunk_size
    if chunk_size is None:
        sizes = [math.prod(np.shape(leaf)[len(shape) :]) for leaf in jax.tree.leaves(batched)]
        elements = elements or max(sizes)
        chunk_size = chunk_rows(rows, elements, 1 if traced else jax.local_device_count())
        brief = rows <= chunk_size <= _BRIEF_ROWS and elements <= _BRIEF_ELEMENTS
    elif chunk_size < 1:
        raise ValueError(f"chunk_size must be at least 1, not {chunk_size}")
    mask = namespace(where).broadcast_to(True if where is None else where, shape)
    arrays = batched, shared, mask, otherwise
    if not traced:
        return _map_from_host((function, static), *arrays, chunk_size, brief)
    row_function = _row_function(function, static)
    return run_per_device(
        lambda *given: _map_in_graph(row_function, *given, chunk_size, where is None), *arrays
    )


@lru_cache(maxsize=512)
def _row_function(function: Callable[..., PyTree], static: tuple[Any, ...]) -> Any:
    return jax.jit(lambda row, shared: function(*static, *row, *shared))


def _blank(result: Any, shape: tuple[int, ...], xp: Any) -> Numeric:
    fill = np.nan if jnp.issubdtype(result.dtype, jnp.floating) else 0
    return xp.full(shape, fill, result.dtype)


def _map_chunks(row_function: Any, chunks: PyTree, wanted: jax.Array, shared: PyTree) -> PyTree:
    """Run the chunks one after another, skipping those that are not `wanted`."""

    def compute(chunk: PyTree) -> PyTree:
        if len(jax.tree.leaves(chunk)[0]) == 1:
            # Without vmap, a row's own branches stay branches.
            row = jax.tree.map(lambda x: x[0], chunk)
            return jax.tree.map(lambda x: x[None], row_function(row, shared))
        return jax.vmap(row_function, in_axes=(0, None))(chunk, shared)

    def skip(chunk: PyTree) -> PyTree:
        return jax.tree.map(lambda x: _blank(x, x.shape, jnp), jax.eval_shape(compute, chunk))

    return jax.lax.map(lambda x: jax.lax.cond(x[0], compute, skip, x[1]), (wanted, chunks))


@partial(jax.jit, static_argnums=(0, 5, 6))
def _map_in_graph(
    row_function: Any,
    batched: PyTree,
    shared: PyTree,
    mask: Any,
    otherwise: PyTree,
    size: int,
    every: bool,
) -> PyTree:
    shape, rows = mask.shape, mask.size
    count = math.ceil(rows / size)
    if every:
        index = jnp.minimum(jnp.arange(count * size), rows - 1).reshape(count, size)
        chunks = jax.tree.map(lambda x: x.reshape(rows, *x.shape[len(shape) :])[index], batched)
        results = _map_chunks(row_function, chunks, jnp.ones(count, bool), shared)
        return jax.tree.map(
            lambda x: x.reshape(-1, *x.shape[2:])[:rows].reshape(shape + x.shape[2:]), results
        )
    # The active rows are packed into the first chunks, and the last of those is filled out with
    # the first row, which brings no NaN gradient and no slow loop.
    index = jnp.flatnonzero(mask, size=count * size, fill_value=mask.argmax()).reshape(count, size)
    slots = jnp.maximum(jnp.cumsum(mask.ravel().astype(jnp.int32)) - 1, 0)
    wanted = size * jnp.arange(count, dtype=jnp.int32) < mask.sum(dtype=jnp.int32)
    chunks = jax.tree.map(lambda x: x.reshape(rows, *x.shape[len(shape) :])[index], batched)
    results = _map_chunks(row_function, chunks, wanted, shared)

    def assemble(result: jax.Array, other: Numeric | None = None) -> jax.Array:
        own = result.shape[2:]
        result = result.reshape(count * size, *own)[slots].reshape(shape + own)
        other = _blank(result, (), jnp) if other is None else jnp.asarray(other, result.dtype)
        return jnp.where(mask.reshape(shape + (1,) * len(own)), result, other)

    return jax.tree.map(assemble, results, *([] if otherwise is None else [otherwise]))


@lru_cache(maxsize=512)
def _slab_function(row_function: Any, devices: tuple[Any, ...], brief: bool) -> Any:
    run: Any = partial(_map_chunks, row_function)
    if len(devices) > 1:
        split, whole = PartitionSpec("rows"), PartitionSpec()
        mesh = Mesh(np.array(devices), ("rows",))
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False
        )
    return jax.jit(run, compiler_options=compiler_options("brief" if brief else "usual"))


def _thread_count(devices: tuple[Any, ...]) -> int:
    """XLA leaves small CPU kernels on one core, so the cores are shared out from here."""
    if len(devices) > 1 or devices[0].platform != "cpu":
        return 1
    return cores()


def _map_from_host(
    method: tuple[Callable[..., PyTree], tuple],
    batched: PyTree,
    shared: PyTree,
    mask: Any,
    otherwise: PyTree,
    size: int,
    brief: bool,
) -> PyTree:
    shape, active = mask.shape, np.flatnonzero(mask)
    batched = jax.tree.map(np.asarray, batched)

    def allocate(rows: PyTree, axes: int) -> PyTree:
        def one(result: Any, other: Numeric | None = None) -> np.ndarray:
            output = _blank(result, shape + result.shape[axes:], np)
            if other is not None:
                output[...] = other
            return output

        return jax.tree.map(one, rows, *([] if otherwise is None else [otherwise]))

    if active.size:
        return _fill(partial(allocate, axes=2), method, batched, shared, shape, active, size, brief)
    if otherwise is not None:
        return otherwise
    row = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[len(shape) :], x.dtype), batched)
    return allocate(_row_function(*method).eval_shape(row, shared), 0)


def _fill(
    allocate: Callable[[PyTree], PyTree],
    method: tuple[Callable[..., PyTree], tuple],
    batched: PyTree,
    shared: PyTree,
    shape: tuple[int, ...],
    active: np.ndarray,
    size: int,
    brief: bool,
) -> PyTree:
    """Compute the `active` rows slab by slab, into outputs made to suit the first slab."""
    rows = math.prod(shape)
    devices = tuple(jax.local_devices()) if rows > size else tuple(jax.local_devices()[:1])
    threads = _thread_count(devices)
    long_slabs = rows > size and is_cpu()
    depth = _CHUNKS_PER_SLAB if long_slabs else 1
    capacity = depth * len(devices)
    per_slab = size * min(capacity, math.ceil(active.size / size / threads))
    run = _slab_function(_row_function(*method), devices, brief)
    # Chunks are dealt to the devices in turn, so that a part-filled slab still uses them all.
    dealt = np.arange(capacity).reshape(depth, len(devices)).T.ravel()
    back = np.argsort(dealt) if len(devices) > 1 else slice(None)
    x64 = jax.config.read("jax_enable_x64")

    def compute(index: np.ndarray, wanted: bool = True) -> PyTree:
        padded = index[np.minimum(np.arange(capacity * size), index.size - 1)]
        at = np.unravel_index(padded.reshape(capacity, size)[dealt], shape or (1,))
        chunks = jax.tree.map(lambda x: (x if shape else x[None])[at], batched)
        # This input is on the host, so its transfer is meant.
        with jax.enable_x64(x64), jax.transfer_guard_host_to_device("allow"):
            return run(chunks, wanted & (dealt * size < index.size), shared)

    def store(outputs: PyTree, index: np.ndarray, results: PyTree) -> PyTree:
        for output, result in zip(jax.tree.leaves(outputs), jax.tree.leaves(results), strict=True):
            own = result.shape[2:]
            in_order = np.asarray(result)[back].reshape(capacity * size, *own)
            output.reshape(rows, *own)[index] = in_order[: index.size]
        return outputs

    slabs = [active[first : first + per_slab] for first in range(0, active.size, per_slab)]
    if len(slabs) == 1:
        results = compute(active)
        return store(allocate(results), active, results)
    with ThreadPoolExecutor(threads) as pool:
        # An idle pass compiles the function once, before the threads race to do it.
        outputs = allocate(pool.submit(compute, slabs[0], wanted=False).result())
        list(pool.map(lambda index: store(outputs, index, compute(index)), slabs))
    return outputs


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
    for index in map(tuple, np.argwhere(where)):
        results = function(jax.tree.map(lambda x, index=index: x[index], batched), *shared)
        results = jax.tree.map(np.asarray, results)
        if outputs is None:
            outputs = jax.tree.map(lambda x: _blank(x, shape + x.shape, np), results)
        for output, result in zip(jax.tree.leaves(outputs), jax.tree.leaves(results), strict=True):
            output[index] = result
    if outputs is None:
        return batch_map(function, (batched,), shape, shared=shared, where=where)
    return outputs
