"""Rows that are written a piece of time at a time, and read back a few sites at a time."""

from typing import BinaryIO

import numpy as np
from jaxtyping import Int, Shaped

_INDEX = np.dtype(np.int64)


class Spool:
    """Pieces, one after another in a file. Each has its own number of items for every row.

    `starts` holds where each piece begins, and where the last ends. Whatever lies beyond is dropped.
    """

    def __init__(self, file: BinaryIO, rows: int, starts: list[int] | None = None) -> None:
        self.file, self.rows, self.starts = file, rows, starts or [0]
        file.truncate(self.starts[-1])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def append(self, items: np.ndarray, counts: Int[np.ndarray, " rows"] | None = None) -> None:
        """Either `items` with one row a row, or all rows' items in turn, with their `counts`."""
        counts = np.full(self.rows, items.shape[1]) if counts is None else counts
        self.file.seek(self.starts[-1])
        self.file.write(np.append(0, np.cumsum(counts)).astype(_INDEX).tobytes())
        self.file.write(np.ascontiguousarray(items).reshape(-1).view(np.uint8).data)
        self.starts.append(self.file.tell())

    def _read(self, at: int, count: int, dtype: np.dtype) -> np.ndarray:
        self.file.seek(at)
        return np.frombuffer(self.file.read(count * dtype.itemsize), dtype, count)

    def read(
        self, piece: int, rows: slice, dtype: np.dtype
    ) -> tuple[Shaped[np.ndarray, " items"], Int[np.ndarray, " rows"]]:
        at, count = self.starts[piece], rows.stop - rows.start
        ends = self._read(at + rows.start * _INDEX.itemsize, count + 1, _INDEX)
        at += (self.rows + 1) * _INDEX.itemsize + int(ends[0]) * dtype.itemsize
        return self._read(at, int(ends[-1] - ends[0]), dtype), np.diff(ends)

    def joined(self, pieces: range, rows: slice, dtype: np.dtype) -> Shaped[np.ndarray, "rows n"]:
        """Pieces whose rows are of equal length, side by side."""
        parts = (self.read(piece, rows, dtype)[0] for piece in pieces)
        return np.concatenate([x.reshape(rows.stop - rows.start, -1) for x in parts], axis=1)
