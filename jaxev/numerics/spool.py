"""Rows that are written a piece of time at a time, and read back a few sites at a time."""

from io import BufferedIOBase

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

    def __init__(self, file: BufferedIOBase, rows: int, starts: list[int] | None = None) -> None:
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

    def _read_into(self, array: np.ndarray, first_byte: int) -> None:
        self.file.seek(first_byte)
        if self.file.readinto(array.data) != array.nbytes:
            raise OSError("a file of intermediate results is cut short; run the command again")

    def read(
        self, pieces: range, rows: slice, dtype: np.dtype
    ) -> tuple[Shaped[np.ndarray, " items"], Int[np.ndarray, "pieces rows"]]:
        """Return some rows' items, end to end and piece after piece, and the count in each row."""
        offsets = np.empty((len(pieces), rows.stop - rows.start + 1), _OFFSET_DTYPE)
        for piece, own_offsets in zip(pieces, offsets, strict=True):
            self._read_into(own_offsets, self.starts[piece] + rows.start * _OFFSET_DTYPE.itemsize)

        lengths = offsets[:, -1] - offsets[:, 0]
        items = np.empty(lengths.sum(), dtype)
        header_bytes = (self.rows + 1) * _OFFSET_DTYPE.itemsize
        filled = 0
        for piece, first_item, length in zip(pieces, offsets[:, 0], lengths, strict=True):
            first_byte = self.starts[piece] + header_bytes + int(first_item) * dtype.itemsize
            self._read_into(items[filled : filled + length], first_byte)
            filled += length
        return items, np.diff(offsets, axis=1)

    def joined(self, pieces: range, rows: slice, dtype: np.dtype) -> Shaped[np.ndarray, "rows n"]:
        """Return some rows of several pieces, side by side. Within a piece they have one length."""
        items, counts = self.read(pieces, rows, dtype)
        blocks = np.split(items, counts.sum(axis=1).cumsum()[:-1])
        return np.concatenate([block.reshape(counts.shape[1], -1) for block in blocks], axis=1)
