"""How a grid is cut: into tiles that are fitted together, and bands of them that are read together."""

import itertools
import math
from collections.abc import Iterable
from typing import NamedTuple

from jaxev.records.gridded import Field

Tile = tuple[slice, ...]
_BAND_VALUES, _BAND_SITES = 2**26, 2**18


def size_of(tile: Tile) -> int:
    return math.prod(x.stop - x.start for x in tile)


def _even(first: int, last: int, step: int) -> list[slice]:
    return [slice(start, min(start + step, last)) for start in range(first, last, step)]


class Tiling(NamedTuple):
    """`cuts` has the tiles' slices along each dimension. No tile crosses an edge between bands."""

    shape: tuple[int, ...]
    cuts: list[list[slice]]
    band: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...], most_sites: int, band: tuple[int, ...]) -> "Tiling":
        """Tiles take a band's last dimensions whole if they can, so each is a run of its sites."""
        cuts: list[list[slice]] = []
        for size, extent in zip(reversed(shape), reversed(band), strict=True):
            step = max(1, most_sites)
            cuts.insert(
                0, [y for x in _even(0, size, extent) for y in _even(x.start, x.stop, step)]
            )
            most_sites //= extent
        return cls(shape, cuts, band)

    @property
    def tiles(self) -> dict[int, Tile]:
        return dict(enumerate(itertools.product(*self.cuts)))

    def bands(self, tiles: dict[int, Tile]) -> list[tuple[Tile, dict[int, Tile]]]:
        """For each band that has some of these tiles, the window that holds them, and the tiles."""
        groups: dict[tuple[int, ...], dict[int, Tile]] = {}
        for i, tile in tiles.items():
            place = tuple(cut.start // extent for cut, extent in zip(tile, self.band, strict=True))
            groups.setdefault(place, {})[i] = tile
        return [(_around(own.values()), own) for own in groups.values()]


def _around(tiles: Iterable[Tile]) -> Tile:
    along = zip(*tiles, strict=True)
    return tuple(slice(min(x.start for x in own), max(x.stop for x in own)) for own in along)


def within(window: Tile, tile: Tile) -> slice:
    """A tile's sites, counted through a window."""
    first = 0
    for whole, cut in zip(window, tile, strict=True):
        first = first * (whole.stop - whole.start) + cut.start - whole.start
    return slice(first, first + size_of(tile))


def rereads(field: Field, tiling: Tiling) -> float:
    """How many times over a file would be unpacked, if it were read a tile at a time."""
    if not (chunks := field.chunks):
        return 1
    touched = (
        sum((cut.stop - 1) // chunks[name] - cut.start // chunks[name] + 1 for cut in cuts)
        / math.ceil(size / chunks[name])
        for name, size, cuts in zip(field.sites, tiling.shape, tiling.cuts, strict=True)
    )
    return math.prod(touched)


def band_shape(field: Field, shape: tuple[int, ...]) -> tuple[int, ...]:
    """As many whole chunks of the file as can be unpacked together."""
    band = [min(field.chunks[name], size) for name, size in zip(field.sites, shape, strict=True)]
    most = min(_BAND_VALUES // field.chunks[field.dim], _BAND_SITES) // field.runs
    for axis in reversed(range(len(band))):
        band[axis] = min(shape[axis], band[axis] * max(1, most // math.prod(band)))
    return tuple(band)
