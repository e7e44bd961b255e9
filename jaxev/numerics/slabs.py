"""Streaming a concrete batch through the local devices, in slabs that fit their memory."""

import math
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec
from jaxtyping import Bool, Int

from jaxev.numerics.chunks import RowFunction, blank, map_chunks
from jaxev.numerics.devices import Work, is_cpu
from jaxev.numerics.errors import OutOfMemory, is_out_of_memory
from jaxev.numerics.memory import (
    abstract_array,
    cores,
    memory_budget,
    power_of_two_above,
    signature_of,
    working_bytes,
)
from jaxev.numerics.programs import Program, full_products
from jaxev.numerics.threads import stop_if_unwanted
from jaxev.numerics.types import AnyArray, Numeric, PyTree

_CHUNKS_PER_CPU_SLAB = 32

# Positions in the flattened batch.
_Rows = Int[np.ndarray, " rows"]


def allocate_outputs(
    results: PyTree, shape: tuple[int, ...], otherwise: PyTree = None, leading_axes: int = 0
) -> PyTree:
    """Make arrays for a whole batch, whose rows are like those of `results` after `leading_axes`."""

    def allocate(result: AnyArray, fallback: Numeric | None = None) -> np.ndarray:
        output_shape = shape + result.shape[leading_axes:]
        if fallback is None:
            return blank(output_shape, result.dtype, np)
        return np.full(output_shape, fallback, result.dtype)

    if otherwise is None:
        return jax.tree.map(allocate, results)
    return jax.tree.map(allocate, results, otherwise)


@dataclass(frozen=True)
class SlabShape:
    """What one call of a program takes. Every slab of a batch has this shape, full or not.

    Attributes:
        threads: The number of slabs that run at once. XLA leaves a small CPU kernel on one core.
    """

    chunk_size: int
    chunks_per_device: int
    devices: tuple[jax.Device, ...]
    threads: int = 1

    @classmethod
    def for_batch(cls, rows: int, chunk_size: int) -> "SlabShape":
        """Return the shape that is fastest for so many rows, whatever memory it takes."""
        devices = tuple(jax.local_devices())
        if rows <= chunk_size:
            return cls(chunk_size, 1, devices[:1])
        if not is_cpu():
            return cls(chunk_size, 1, devices)
        threads = min(cores(), math.ceil(rows / chunk_size)) if len(devices) == 1 else 1
        return cls(chunk_size, _CHUNKS_PER_CPU_SLAB, devices, threads)

    @property
    def chunk_count(self) -> int:
        return self.chunks_per_device * len(self.devices)

    @property
    def capacity(self) -> int:
        """The number of rows in a full slab."""
        return self.chunk_count * self.chunk_size

    @property
    def is_least(self) -> bool:
        """Whether each device has only one row at a time."""
        return self.chunk_size == self.chunks_per_device == self.threads == 1

    @property
    def chunk_order(self) -> Int[np.ndarray, " chunks"]:
        """Which chunk each slot holds. They are dealt in turn, so that a few use every device."""
        slots = np.arange(self.chunk_count).reshape(self.chunks_per_device, len(self.devices))
        return slots.T.ravel()

    def divided_by(self, factor: float) -> "SlabShape":
        """Return a smaller shape: with smaller chunks, or else fewer, or else with fewer threads."""
        divisor = power_of_two_above(factor)
        if self.chunk_size > 1:
            return replace(self, chunk_size=math.ceil(self.chunk_size / divisor))
        if self.chunks_per_device > 1:
            return replace(self, chunks_per_device=math.ceil(self.chunks_per_device / divisor))
        return replace(self, threads=math.ceil(self.threads / divisor))


@lru_cache(maxsize=1024)
def _slab_program(row_function: RowFunction, devices: tuple[jax.Device, ...]) -> Program:
    """Return `map_chunks` as a program, with the chunks split between the devices."""
    run: Callable[..., PyTree] = partial(map_chunks, row_function)
    if len(devices) > 1:
        split = PartitionSpec("rows")
        whole = PartitionSpec()
        mesh = Mesh(np.array(devices), ("rows",))
        run = jax.shard_map(
            run, mesh=mesh, in_specs=(split, split, whole), out_specs=split, check_vma=False
        )
    return Program(run)


class _Analysis(NamedTuple):
    """What is known of a compiled program: the shapes of its results, and the memory it takes."""

    results: PyTree
    bytes_needed: float


@lru_cache(maxsize=4096)
def _analyses(program: Program, signature: Hashable) -> dict[SlabShape, _Analysis]:
    """Return the record of the slabs that a program has been compiled for, on rows of one kind."""
    return {}


class HostBatch(NamedTuple):
    """A function of one row, and the concrete rows that it is to be applied to.

    Attributes:
        mask: The rows to compute. It has the batch's shape.
        is_brief: Whether the work is too little to be worth optimising in any process.
    """

    row_function: RowFunction
    batched: PyTree
    shared: PyTree
    mask: Bool[np.ndarray, "*batch"]
    is_brief: bool

    def compute(self, chunk_size: int, otherwise: PyTree, compile_if_idle: bool) -> PyTree:
        """Return the results of every row as NumPy arrays. The arguments are `batch_map`'s."""
        active = np.flatnonzero(self.mask)
        if active.size == 0 and not compile_if_idle:
            return self._results_of_no_row() if otherwise is None else otherwise

        slab = SlabShape.for_batch(self.mask.size, chunk_size)
        with full_products():
            while True:
                stop_if_unwanted()
                work = self._work(slab, active.size)
                try:
                    analysis = self._analyse(slab, work)
                    excess = analysis.bytes_needed * slab.threads / memory_budget()
                    if excess <= 1 or slab.is_least:
                        return self._stream(slab, work, active, analysis.results, otherwise)
                except Exception as error:
                    if not is_out_of_memory(error):
                        raise
                    if slab.is_least:
                        # The caller may free some memory, and try again.
                        _analyses.cache_clear()
                        raise OutOfMemory from error
                    # The analysis cannot know what else is on the device.
                    excess = 2
                    self._remember_excess(slab, work, excess)
                slab = slab.divided_by(excess)

    def _describe_rows(self, *leading: int) -> PyTree:
        """Return the shapes and dtypes of rows that are stacked along these leading axes."""

        def describe(leaf: np.ndarray) -> jax.ShapeDtypeStruct:
            return abstract_array(leading + leaf.shape[self.mask.ndim :], leaf.dtype)

        return jax.tree.map(describe, self.batched)

    def _results_of_no_row(self) -> PyTree:
        results = jax.eval_shape(self.row_function, self._describe_rows(), self.shared)
        return allocate_outputs(results, self.mask.shape)

    def _describe_arguments(self, slab: SlabShape) -> tuple[PyTree, ...]:
        chunks = self._describe_rows(slab.chunk_count, slab.chunk_size)
        is_needed = None
        if slab.chunk_count > 1:
            is_needed = jax.ShapeDtypeStruct((slab.chunk_count,), bool)
        return chunks, is_needed, self.shared

    def _work(self, slab: SlabShape, rows: int) -> Work:
        if self.is_brief:
            return "brief"
        program = _slab_program(self.row_function, slab.devices)
        full_slabs = math.ceil(rows / slab.chunk_size) / slab.chunk_count
        return program.work_of(full_slabs, *self._describe_arguments(slab))

    def _known_analyses(self, slab: SlabShape, work: Work) -> dict[SlabShape, _Analysis]:
        signature = (signature_of(self._describe_rows(), self.shared), work)
        return _analyses(_slab_program(self.row_function, slab.devices), signature)

    def _analyse(self, slab: SlabShape, work: Work) -> _Analysis:
        """Compile for a slab, unless that has been done. JAX keeps the program for the calls."""
        known = self._known_analyses(slab, work)
        if slab not in known:
            jitted = _slab_program(self.row_function, slab.devices).jitted(work)
            lowered = jitted.lower(*self._describe_arguments(slab))
            # No smaller slab would shrink the shared arguments.
            shared_bytes = sum(getattr(leaf, "nbytes", 0) for leaf in jax.tree.leaves(self.shared))
            bytes_needed = max(working_bytes(lowered.compile()) - shared_bytes, 0)
            known[slab] = _Analysis(lowered.out_info, bytes_needed)
        return known[slab]

    def _remember_excess(self, slab: SlabShape, work: Work, excess: float) -> None:
        """Have later batches shrink this slab at once, as one that is so many times too large."""
        known = self._known_analyses(slab, work)
        if slab in known:
            bytes_needed = excess * memory_budget() / slab.threads
            known[slab] = known[slab]._replace(bytes_needed=bytes_needed)

    def _stream(
        self, slab: SlabShape, work: Work, active: _Rows, results: PyTree, otherwise: PyTree
    ) -> PyTree:
        """Compute the active rows slab by slab, into arrays whose rows are like `results`'."""
        run = _slab_program(self.row_function, slab.devices).jitted(work)
        outputs = allocate_outputs(results, self.mask.shape, otherwise, leading_axes=2)
        if active.size == 0:
            return outputs
        # These settings belong to the thread, so each worker must be given them.
        x64 = jax.config.read("jax_enable_x64")

        def compute(rows: _Rows) -> None:
            chunks, is_needed = self._gather(slab, rows)
            # This input is on the host, and its results belong there, so both transfers are meant.
            with jax.enable_x64(x64), full_products(), jax.transfer_guard("allow"):
                self._store(outputs, slab, rows, run(chunks, is_needed, self.shared))

        chunks_per_thread = math.ceil(active.size / slab.chunk_size / slab.threads)
        rows_per_slab = slab.chunk_size * min(slab.chunk_count, chunks_per_thread)
        if self.is_brief:
            rows_per_slab = slab.capacity
        starts = range(0, active.size, rows_per_slab)
        parts = [active[start : start + rows_per_slab] for start in starts]
        if len(parts) == 1:
            compute(active)
            return outputs
        with ThreadPoolExecutor(slab.threads) as pool:
            try:
                # Reading the results raises any worker's error.
                list(pool.map(compute, parts))
            finally:
                pool.shutdown(cancel_futures=True)
        return outputs

    def _gather(
        self, slab: SlabShape, rows: _Rows
    ) -> tuple[PyTree, Bool[np.ndarray, " chunks"] | None]:
        """Return a slab's chunks, padded with copies of its last row, and which are needed."""
        order = slab.chunk_order
        is_needed = order * slab.chunk_size < rows.size
        slots = order[is_needed, None] * slab.chunk_size + np.arange(slab.chunk_size)
        positions = rows[np.minimum(slots, rows.size - 1)]
        index = np.unravel_index(positions, self.mask.shape or (1,))

        def gather(leaf: np.ndarray) -> np.ndarray:
            needed = leaf[index] if self.mask.ndim else leaf[None][index]
            if len(needed) == slab.chunk_count:
                return needed
            chunks = np.zeros((slab.chunk_count, *needed.shape[1:]), leaf.dtype)
            chunks[is_needed] = needed
            return chunks

        return jax.tree.map(gather, self.batched), is_needed if slab.chunk_count > 1 else None

    def _store(self, outputs: PyTree, slab: SlabShape, rows: _Rows, results: PyTree) -> None:
        """Copy a slab's results to their places in the batch."""
        in_turn = np.argsort(slab.chunk_order) if len(slab.devices) > 1 else slice(None)
        for output, result in zip(jax.tree.leaves(outputs), jax.tree.leaves(results), strict=True):
            row_shape = result.shape[2:]
            in_order = np.asarray(result)[in_turn].reshape(slab.capacity, *row_shape)
            output.reshape(self.mask.size, *row_shape)[rows] = in_order[: rows.size]
