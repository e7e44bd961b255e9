"""Large reads of a compressed NetCDF-4 variable, with its chunks inflated on every core.

The NetCDF library inflates one chunk at a time, under a lock. Here pyfive says where each chunk
lies in the file, and libdeflate inflates it and verifies its checksum. Whatever is unusual or
damaged is left to the NetCDF library, and xarray decodes the values either way.
"""

import itertools
import math
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, NetCDF4DataStore, StoreBackendEntrypoint
from xarray.core import indexing

# HDF5's numbers for its filters.
_DEFLATE = 1
_SHUFFLE = 2
# Smaller chunks, or smaller reads, are not worth the time that Python spends on each.
_LEAST_CHUNK_BYTES = 2**14
_LEAST_READ_BYTES = 2**22
# The chunks that are being inflated at one time hold no more than this, unless one alone does.
_MOST_BYTES_IN_FLIGHT = 2**28
# On a CPU, JAX uses an array in place if its address is a multiple of this.
_ALIGNMENT = 64

# A range of indices along each dimension.
Box = tuple[range, ...]
# The index of a chunk's first value along each dimension.
Corner = tuple[int, ...]


def open_netcdf(path: Path, **options: Any) -> xr.Dataset:
    """Open a NetCDF file as `xarray.open_dataset` does, with the same `options`."""
    store = _InflatingStore.open(str(path))
    try:
        dataset = xr.open_dataset(store, engine=StoreBackendEntrypoint, **options)
    except BaseException:
        store.close()
        raise
    dataset.encoding["source"] = str(path)
    return dataset


class _InflatingStore(NetCDF4DataStore):
    """xarray's store for NetCDF, whose large compressed variables are read by `_InflatingArray`."""

    def get_variables(self) -> dict[str, xr.Variable]:
        variables = dict(super().get_variables())
        for name, stored in variables.items():
            if _is_worth_inflating(stored):
                values = indexing.LazilyIndexedArray(_InflatingArray(name, stored))
                variables[name] = xr.Variable(stored.dims, values, stored.attrs, stored.encoding)
        return variables


def _is_worth_inflating(stored: xr.Variable) -> bool:
    chunk_shape = stored.encoding.get("chunksizes")
    if not (chunk_shape and stored.encoding.get("zlib") and stored.dtype.kind in "fiu"):
        return False
    chunk_bytes = math.prod(chunk_shape) * stored.dtype.itemsize
    return chunk_bytes >= _LEAST_CHUNK_BYTES and stored.nbytes >= _LEAST_READ_BYTES


class _ChunkTable(NamedTuple):
    """Where a variable's chunks lie in its file, and how they are packed.

    Attributes:
        path: The file.
        shape: The shape of a chunk.
        dtype: The type of the values.
        is_shuffled: Whether a chunk holds every value's first byte, then every second, and so on.
        extents: The first byte and the length of each chunk that was written and compressed.
    """

    path: str
    shape: tuple[int, ...]
    dtype: np.dtype
    is_shuffled: bool
    extents: dict[Corner, tuple[int, int]]

    @classmethod
    def of(cls, name: str, stored: xr.Variable) -> "_ChunkTable | None":
        """The table of a variable; or None if it has other filters, or is not as NetCDF says."""
        import pyfive

        path = stored.encoding["source"]
        with pyfive.File(path) as file:
            dataset = file[name]
            filters = [step["filter_id"] for step in dataset.id.filter_pipeline]
            is_same = dataset.shape == stored.shape and dataset.dtype == stored.dtype
            if not is_same or filters not in ([_DEFLATE], [_SHUFFLE, _DEFLATE]):
                return None
            extents = {
                corner: (chunk.byte_offset, chunk.size)
                for corner, chunk in dataset.id.index.items()
                if not chunk.filter_mask
            }
            return cls(path, tuple(dataset.chunks), stored.dtype, _SHUFFLE in filters, extents)

    @property
    def chunk_bytes(self) -> int:
        """The size of a chunk once it is inflated."""
        return math.prod(self.shape) * self.dtype.itemsize

    def read(self, box: Box) -> np.ndarray | None:
        """The values in a box; or None if one of its chunks is absent or damaged."""
        from dask.system import CPU_COUNT
        from deflate import DeflateError

        corners = _corners(box, self.shape)
        if not all(corner in self.extents for corner in corners):
            return None
        values = _aligned_empty(tuple(map(len, box)), self.dtype)
        threads = min(CPU_COUNT, len(corners), max(1, _MOST_BYTES_IN_FLIGHT // self.chunk_bytes))
        # The threads take chunks from one iterator, so none waits for another.
        waiting = iter(corners)
        try:
            with ThreadPoolExecutor(threads, thread_name_prefix="jaxev-inflate") as pool:
                list(pool.map(partial(self._fill, values, box), [waiting] * threads))
        except (DeflateError, ValueError, OSError):
            return None
        return values

    def _fill(self, values: np.ndarray, box: Box, corners: Iterator[Corner]) -> None:
        """Inflate some chunks, and copy their parts of the box into its `values`."""
        from deflate import zlib_decompress

        value_bytes = values.view(np.uint8).reshape(*values.shape, self.dtype.itemsize)
        with open(self.path, "rb") as file:
            for corner in corners:
                first_byte, length = self.extents[corner]
                file.seek(first_byte)
                inflated = zlib_decompress(file.read(length), self.chunk_bytes)
                in_chunk, in_box = _overlap(corner, self.shape, box)
                if not self.is_shuffled:
                    chunk = np.frombuffer(inflated, self.dtype).reshape(self.shape)
                    values[in_box] = chunk[in_chunk]
                    continue
                planes = np.frombuffer(inflated, np.uint8).reshape(self.dtype.itemsize, *self.shape)
                for byte, plane in enumerate(planes):
                    value_bytes[..., byte][in_box] = plane[in_chunk]


def _corners(box: Box, chunk_shape: tuple[int, ...]) -> list[Corner]:
    """The chunks that a box touches."""
    edges = [
        range(indices.start // size * size, indices.stop, size)
        for indices, size in zip(box, chunk_shape, strict=True)
    ]
    return list(itertools.product(*edges))


def _overlap(
    corner: Corner, chunk_shape: tuple[int, ...], box: Box
) -> tuple[tuple[slice, ...], tuple[slice, ...]]:
    """The part that a chunk and a box share, as an index into each."""
    in_chunk = []
    in_box = []
    for edge, size, indices in zip(corner, chunk_shape, box, strict=True):
        start = max(edge, indices.start)
        stop = min(edge + size, indices.stop)
        in_chunk.append(slice(start - edge, stop - edge))
        in_box.append(slice(start - indices.start, stop - indices.start))
    return tuple(in_chunk), tuple(in_box)


def _aligned_empty(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def _as_box(key: tuple[Any, ...], shape: tuple[int, ...]) -> Box | None:
    """The box that an index selects; or None if it is empty or skips any values."""
    box = []
    for index, size in zip(key, shape, strict=True):
        if isinstance(index, np.ndarray):
            return None
        selected = range(size)[index]
        if isinstance(selected, int):
            selected = range(selected, selected + 1)
        if selected.step != 1 or not selected:
            return None
        box.append(selected)
    return tuple(box)


class _InflatingArray(BackendArray):
    """A variable's values as they are stored, before any masking or scaling."""

    def __init__(self, name: str, stored: xr.Variable) -> None:
        """`stored` is the variable as the NetCDF library reads it."""
        self.name = name
        self.stored = stored
        self.shape = stored.shape
        self.dtype = stored.dtype

    def __reduce__(self) -> tuple[type, tuple[str, xr.Variable]]:
        # A worker finds the table again, which costs less than sending it.
        return type(self), (self.name, self.stored)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> np.ndarray:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    @cached_property
    def _table(self) -> _ChunkTable | None:
        """The table of chunks, if by it a first chunk has the values that NetCDF reads there."""
        try:
            table = _ChunkTable.of(self.name, self.stored)
        except Exception:
            # pyfive does not know every layout of HDF5, and has no one error for those it lacks.
            return None
        if table is None or not table.extents:
            return None
        whole = tuple(map(range, self.shape))
        _, first_chunk = _overlap(min(table.extents), table.shape, whole)
        box = _as_box(first_chunk, self.shape)
        values = None if box is None else table.read(box)
        if values is None or values.tobytes() != self.stored[first_chunk].values.tobytes():
            return None
        return table

    def _is_large(self, box: Box) -> bool:
        chunk_shape = self.stored.encoding["chunksizes"]
        value_count = len(_corners(box, chunk_shape)) * math.prod(chunk_shape)
        return value_count * self.dtype.itemsize >= _LEAST_READ_BYTES

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        box = _as_box(key, self.shape)
        values = None
        if box is not None and self._is_large(box) and self._table is not None:
            values = self._table.read(box)
        if values is None:
            return self.stored[key].values
        single_axes = [axis for axis, index in enumerate(key) if not isinstance(index, slice)]
        return values.squeeze(tuple(single_axes))
