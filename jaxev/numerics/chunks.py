"""Mapping a function of one row over chunks of rows, inside one computation."""

import math
from collections.abc import Callable
from functools import partial
from types import ModuleType

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxev.numerics.types import AnyArray, Numeric, PyTree

# A compiled function of one row and of the shared arguments.
RowFunction = Callable[[PyTree, PyTree], PyTree]


def blank(shape: tuple[int, ...], dtype: np.dtype, xp: ModuleType) -> AnyArray:
    """Return the result of rows that are not computed: NaN, or zero if the dtype has no NaN."""
    fill = np.nan if jnp.issubdtype(dtype, jnp.floating) else 0
    return xp.full(shape, fill, dtype)


def map_chunk(row_function: RowFunction, chunk: PyTree, shared: PyTree) -> PyTree:
    """Compute the rows of one chunk together."""
    chunk_size = len(jax.tree.leaves(chunk)[0])
    if chunk_size == 1:
        # Without vmap, a row's own branches stay branches.
        row = jax.tree.map(lambda leaf: leaf[0], chunk)
        return jax.tree.map(lambda leaf: leaf[None], row_function(row, shared))
    return jax.vmap(row_function, in_axes=(0, None))(chunk, shared)


def map_chunks(
    row_function: RowFunction,
    chunks: PyTree,
    is_needed: Bool[Array, " chunks"] | None,
    shared: PyTree,
) -> PyTree:
    """Run the chunks one after another, skipping any that `is_needed` leaves out."""

    def compute(chunk: PyTree) -> PyTree:
        return map_chunk(row_function, chunk, shared)

    def skip(chunk: PyTree) -> PyTree:
        results = jax.eval_shape(compute, chunk)
        return jax.tree.map(lambda result: blank(result.shape, result.dtype, jnp), results)

    def compute_or_skip(item: tuple[Array, PyTree]) -> PyTree:
        needed, chunk = item
        return jax.lax.cond(needed, compute, skip, chunk)

    if is_needed is not None:
        return jax.lax.map(compute_or_skip, (is_needed, chunks))
    if len(jax.tree.leaves(chunks)[0]) > 1:
        return jax.lax.map(compute, chunks)
    # Each level of nested loops adds to the time that XLA takes to compile.
    only_chunk = jax.tree.map(lambda leaf: leaf[0], chunks)
    return jax.tree.map(lambda leaf: leaf[None], compute(only_chunk))


@partial(jax.jit, static_argnums=(0, 5, 6))
def map_in_graph(
    row_function: RowFunction,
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
    row_function: RowFunction,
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
    results = map_chunks(row_function, chunks, None, shared)

    def to_batch(result: Array) -> Array:
        row_shape = result.shape[2:]
        return result.reshape(-1, *row_shape)[:rows].reshape(shape + row_shape)

    return jax.tree.map(to_batch, results)


def _map_masked_rows(
    row_function: RowFunction,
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
    results = map_chunks(row_function, _gather_chunks(batched, shape, index), is_needed, shared)

    def to_batch(result: Array, fallback: Numeric | None = None) -> Array:
        row_shape = result.shape[2:]
        result = result.reshape(capacity, *row_shape)[packed_position].reshape(shape + row_shape)
        if fallback is None:
            fallback = blank((), result.dtype, jnp)
        fallback = jnp.asarray(fallback, result.dtype)
        return jnp.where(mask.reshape(shape + (1,) * len(row_shape)), result, fallback)

    if otherwise is None:
        return jax.tree.map(to_batch, results)
    return jax.tree.map(to_batch, results, otherwise)
