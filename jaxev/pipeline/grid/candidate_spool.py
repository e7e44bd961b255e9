"""A sieve's candidates on disk: written a piece of time at a time, and read back by site."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8, UInt16, UInt32

from jaxev.numerics.spool import Spool

# Each piece adds three entries to the spool.
_VALID_ENTRY = 0
_OFFSET_ENTRY = 1
_VALUE_ENTRY = 2
_ENTRIES_PER_PIECE = 3


class SiftedPiece(NamedTuple):
    """What is kept of one piece.

    Attributes:
        valid: A bit for whether each time has a value, the first highest.
        counts: The number of each site's candidates.
        offsets: Their time indices in the piece, in order of site and then of time.
        values: Their values, as an upper tail.
    """

    valid: UInt32[np.ndarray, "sites words"]
    counts: Int[np.ndarray, " sites"]
    offsets: UInt16[np.ndarray, " n"]
    values: Float[np.ndarray, " n"]

    def write(self, spool: Spool) -> None:
        """Add the piece to a spool."""
        # With its highest byte first, a word's bytes are in order of time too.
        spool.append(self.valid.astype(">u4", order="C").view(np.uint8))
        spool.append(self.offsets, self.counts)
        spool.append(self.values, self.counts)


def _entries(spool: Spool, kind: int) -> range:
    return range(kind, len(spool), _ENTRIES_PER_PIECE)


def read_valid(spool: Spool, sites: slice) -> UInt8[np.ndarray, "sites bytes"]:
    """Whether each time of the whole record had a value, eight times to a byte."""
    return spool.joined(_entries(spool, _VALID_ENTRY), sites, np.dtype(np.uint8))


class CandidateList(NamedTuple):
    """The candidates of some sites, end to end: in order of piece, of site, and then of time.

    Attributes:
        counts: The number that each site has in each piece.
        offsets: Their time indices in their pieces.
        values: Their values, as an upper tail.
    """

    counts: Int[np.ndarray, "pieces sites"]
    offsets: UInt16[np.ndarray, " n"]
    values: Float[np.ndarray, " n"]

    @classmethod
    def read(cls, spool: Spool, sites: slice, dtype: np.dtype) -> Self:
        """All that a spool holds for these sites."""
        values, counts = spool.read(_entries(spool, _VALUE_ENTRY), sites, dtype)
        offsets, _ = spool.read(_entries(spool, _OFFSET_ENTRY), sites, np.dtype(np.uint16))
        return cls(counts, offsets, values)

    def over(self, floor: Float[np.ndarray, " sites"]) -> Self:
        """The candidates that exceed their site's floor."""
        return self._where(self.values > self._for_each(floor))

    def at_sites(self, is_wanted: Bool[np.ndarray, " sites"]) -> Self:
        """The list of some of the sites."""
        has_others = self.counts[:, ~is_wanted].any()
        wanted = self._where(self._for_each(is_wanted)) if has_others else self
        return wanted._replace(counts=wanted.counts[:, is_wanted])

    def as_rows(
        self, piece_length: int
    ) -> tuple[Float[np.ndarray, "sites width"], Int[np.ndarray, "sites width"]]:
        """The values, padded with NaN, and their time indices, padded with -1, in order of time."""
        pieces, sites = self.counts.shape
        width = self.counts.sum(axis=0).max(initial=1)
        # A run is what one site has in one piece. Each is moved whole, from the list to its row.
        start_in_list = self.counts.cumsum().reshape(pieces, sites) - self.counts
        start_in_rows = width * np.arange(sites) + self.counts.cumsum(axis=0) - self.counts
        cells = self._for_each(start_in_rows - start_in_list)
        cells += np.arange(len(cells))

        piece_starts = piece_length * np.arange(pieces, dtype=np.int32)
        values = np.full(sites * width, np.nan)
        values[cells] = self.values.astype(np.float64)
        places = np.full(sites * width, -1, np.int32)
        places[cells] = np.repeat(piece_starts, self.counts.sum(axis=1)) + self.offsets
        return values.reshape(sites, width), places.reshape(sites, width)

    def _for_each(self, by_run: np.ndarray) -> np.ndarray:
        """For each candidate, the element that belongs to its piece and its site."""
        return np.repeat(np.broadcast_to(by_run, self.counts.shape).ravel(), self.counts.ravel())

    def _where(self, is_kept: Bool[np.ndarray, " n"]) -> Self:
        kept = np.flatnonzero(is_kept)
        run_ends = np.searchsorted(kept, self.counts.cumsum())
        counts = np.diff(run_ends, prepend=0).reshape(self.counts.shape)
        return type(self)(counts, self.offsets.take(kept), self.values.take(kept))
