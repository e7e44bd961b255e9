"""Rows that are written a piece of time at a time, and read back a few sites at a time."""

from typing import BinaryIO

import numpy as np
from jaxtyping import Int, Shaped

_OFFSET_DTYPE = np.dtype(np.int64)


class Spool:
    """Pieces, one after another in a file. Each has its own number of items for every row.

    A piece is `rows + 1` offsets, which say where each row's items begin and where the last row's
    end, followed by the items.

    Attributes:
        file: The open file. Whatever it holds beyond the last piece is dropped.
        rows: The number of rows in every piece.
        starts: The byte at which each piece begins, and that at which the last ends.
    """

    def __init__(self, file: BinaryIO, rows: int, starts: list[int] | None = None) -> None:
        self.file = file
        self.rows = rows
        self.starts = starts or [0]
        file.truncate(self.starts[-1])

    def __len__(self) -> int:
        return len(self.starts) - 1

    def append(self, items: np.ndarray, counts: Int[np.ndarray, " rows"] | None = None) -> None:
        """Write a piece.

        Args:
            items: An array of shape (rows, n); or with `counts`, all the rows' items end to end.
            counts: The number of items in each row.
        """
        if counts is None:
            counts = np.full(self.rows, items.shape[1])
        offsets = np.append(0, np.cumsum(counts)).astype(_OFFSET_DTYPE)
        item_bytes = np.ascontiguousarray(items).reshape(-1).view(np.uint8)
        self.file.seek(self.starts[-1])
        self.file.write(offsets.tobytes())
        self.file.write(item_bytes.data)
        self.starts.append(self.file.tell())

    def _read_array(self, first_byte: int, count: int, dtype: np.dtype) -> np.ndarray:
        self.file.seek(first_byte)
        return np.frombuffer(self.file.read(count * dtype.itemsize), dtype, count)

    def read(
        self, piece: int, rows: slice, dtype: np.dtype
    ) -> tuple[Shaped[np.ndarray, " items"], Int[np.ndarray, " rows"]]:
        """Return the items of some rows of one piece, end to end, and the count in each row."""
        piece_start = self.starts[piece]
        first_offset_byte = piece_start + rows.start * _OFFSET_DTYPE.itemsize
        offsets = self._read_array(first_offset_byte, rows.stop - rows.start + 1, _OFFSET_DTYPE)

        items_start = piece_start + (self.rows + 1) * _OFFSET_DTYPE.itemsize
        first_item_byte = items_start + int(offsets[0]) * dtype.itemsize
        items = self._read_array(first_item_byte, int(offsets[-1] - offsets[0]), dtype)
        return items, np.diff(offsets)

    def joined(self, pieces: range, rows: slice, dtype: np.dtype) -> Shaped[np.ndarray, "rows n"]:
        """Return some rows of several pieces, side by side. Within a piece they have one length."""
        blocks = []
        for piece in pieces:
            items, _ = self.read(piece, rows, dtype)
            blocks.append(items.reshape(rows.stop - rows.start, -1))
        return np.concatenate(blocks, axis=1)
