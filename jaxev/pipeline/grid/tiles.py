"""How a grid is cut: into tiles that are fitted together, and bands of them that are read together."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from jaxev.records.gridded import Field

# A slice along each dimension of the sites.
Tile = tuple[slice, ...]
_MOST_BAND_VALUES = 2**26
_MOST_BAND_SITES = 2**18


def size_of(tile: Tile) -> int:
    """The number of sites in a tile."""
    return math.prod(cut.stop - cut.start for cut in tile)


def _even_cuts(first: int, last: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, last)) for start in range(first, last, step)]


class Tiling(NamedTuple):
    """A grid's tiles. No tile crosses an edge between bands.

    Attributes:
        shape: The shape of the sites.
        cuts: The tiles' slices along each dimension.
        band: The shape of a band.
    """

    shape: tuple[int, ...]
    cuts: list[list[slice]]
    band: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], most_sites: int, band: tuple[int, ...]) -> "Tiling":
        """Tiles take a band's last dimensions whole if they can, so each is a run of its sites."""
        cuts: list[list[slice]] = []
        for size, band_size in zip(reversed(shape), reversed(band), strict=True):
            along_this_dim = []
            for band_cut in _even_cuts(0, size, band_size):
                along_this_dim += _even_cuts(band_cut.start, band_cut.stop, max(1, most_sites))
            cuts.insert(0, along_this_dim)
            most_sites //= band_size
        return cls(shape, cuts, band)

    @property
    def tiles(self) -> dict[int, Tile]:
        """Every tile, by its number."""
        return dict(enumerate(itertools.product(*self.cuts)))

    def bands(self, tiles: dict[int, Tile]) -> list[tuple[Tile, dict[int, Tile]]]:
        """For each band that has some of these tiles, the window that holds them, and the tiles."""
        by_band: dict[tuple[int, ...], dict[int, Tile]] = {}
        for number, tile in tiles.items():
            place = tuple(cut.start // size for cut, size in zip(tile, self.band, strict=True))
            by_band.setdefault(place, {})[number] = tile
        return [(_window_around(members.values()), members) for members in by_band.values()]


def _window_around(tiles: Iterable[Tile]) -> Tile:
    window = []
    for cuts in zip(*tiles, strict=True):
        window.append(slice(min(cut.start for cut in cuts), max(cut.stop for cut in cuts)))
    return tuple(window)


def within(window: Tile, tile: Tile) -> slice:
    """A tile's sites, counted through a window."""
    first = 0
    for whole, cut in zip(window, tile, strict=True):
        first = first * (whole.stop - whole.start) + cut.start - whole.start
    return slice(first, first + size_of(tile))


def rereads(field: Field, tiling: Tiling) -> float:
    """How many times over a file would be unpacked, if it were read a tile at a time."""
    if not field.chunks:
        return 1
    times_over = 1.0
    for dim, size, cuts in zip(field.sites, tiling.shape, tiling.cuts, strict=True):
        length = field.chunks[dim]
        chunks_touched = sum((cut.stop - 1) // length - cut.start // length + 1 for cut in cuts)
        times_over *= chunks_touched / math.ceil(size / length)
    return times_over


def band_shape(field: Field, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape of as many whole chunks of the file as can be unpacked together."""
    band = [min(field.chunks[dim], size) for dim, size in zip(field.sites, shape, strict=True)]
    most_sites = min(_MOST_BAND_VALUES // field.chunks[field.dim], _MOST_BAND_SITES) // field.runs
    for axis in reversed(range(len(band))):
        growth = max(1, most_sites // math.prod(band))
        band[axis] = min(shape[axis], band[axis] * growth)
    return tuple(band)
