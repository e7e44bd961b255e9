"""Sectors of direction, months and seasons, and the cells over which they are integrated."""

import calendar
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.models.terms import Values
from jaxev.numerics.precision import namespace
from jaxev.numerics.scatter import sum_by_index
from jaxev.numerics.types import AnyArray

_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
# As fractions of the circle: an empty arc this wide has no storms, but for a margin at each end.
_CALM_ARC = 45 / 360
_MARGIN = 7.5 / 360
_MONTH_STARTS = np.cumsum([0, 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365.25


class Sector(NamedTuple):
    """A range of a periodic covariate, such as the directions from 315 to 45 degrees.

    Attributes:
        name: Its label in tables and plots.
        covariate: The covariate's name, or None for a sector that holds everything.
        start: Where it starts, inclusive: in degrees for "direction", and as a fraction of the
            year for "season".
        end: Where it ends, exclusive. It may wrap around the period. If it equals `start`, the
            sector is the whole circle.

    Example:
        >>> north = Sector("N", "direction", 315, 45)
        >>> north.holds({"direction": np.array([350, 10, 180])}, {"direction": 360}, 3).tolist()
        [True, True, False]
    """

    name: str
    covariate: str | None = None
    start: float = 0.0
    end: float = 0.0

    def _width(self, period: float) -> float:
        return (self.end - self.start) % period or period

    def holds(
        self, values: Values, periods: Mapping[str, float], count: int
    ) -> Bool[np.ndarray, " n"]:
        """Return whether each extreme lies in the sector.

        Args:
            values: Each covariate's value at each extreme.
            periods: The period of each periodic covariate.
            count: The number of extremes.
        """
        if self.covariate is None:
            return np.ones(count, bool)
        period = periods[self.covariate]
        return (values[self.covariate] - self.start) % period < self._width(period)

    def share_of(self, cells: "Cells") -> Float[np.ndarray, " cells"]:
        """Return the fraction of each cell that lies inside, so that adjacent sectors add up exactly.

        Args:
            cells: A model's grid over its periodic covariates.

        Raises:
            ValueError: If the grid does not run over the sector's covariate.
        """
        if self.covariate is None:
            return np.ones(cells.count)
        if self.covariate not in cells.periods:
            raise ValueError(
                f"sector {self.name!r} needs a model of peaks with "
                f"the periodic covariate {self.covariate!r}"
            )
        period = cells.periods[self.covariate]
        step = period / cells.sizes[self.covariate]
        width = self._width(period)

        def inside_up_to(x: np.ndarray) -> np.ndarray:
            turns, rest = np.divmod(x - self.start, period)
            return turns * width + np.minimum(rest, width)

        centres = cells.centres[self.covariate]
        overlap = inside_up_to(centres + step / 2) - inside_up_to(centres - step / 2)
        return (overlap / step).round(12)


EVERYTHING = Sector("all")


def direction_sectors(sectors: int | Sequence[float] = 8) -> list[Sector]:
    """Divide the covariate `direction` into sectors, going clockwise.

    Args:
        sectors: A number of equal sectors, from 2 to 72, the first centred on north; or the edges
            between sectors, in degrees.

    Returns:
        The sectors. 2, 4, 8 or 16 equal ones are named by the compass, and others by their edges.

    Raises:
        ValueError: If the number is out of range, or the edges do not go once around the circle.

    Example:
        >>> [sector.name for sector in direction_sectors(4)]
        ['N', 'E', 'S', 'W']
        >>> [sector.name for sector in direction_sectors([30, 200])]
        ['30-200', '200-30']
    """
    if not isinstance(sectors, int | np.integer):
        return _sectors_between(_checked_edges(sectors))
    if not 2 <= sectors <= 72:
        raise ValueError(f"the number of sectors must be from 2 to 72, not {sectors}")
    equal = _sectors_between((np.arange(sectors) - 0.5) * 360 / sectors % 360)
    if 16 % sectors:
        return equal
    names = _COMPASS.split()[:: 16 // sectors]
    return [sector._replace(name=name) for sector, name in zip(equal, names, strict=True)]


def _checked_edges(degrees: Sequence[float]) -> Float[np.ndarray, " sectors"]:
    """Return edges from 0 up to 360, without a last one that repeats the first."""
    edges = np.asarray(degrees, float) % 360
    if len(edges) > 2 and edges[0] == edges[-1]:
        edges = edges[:-1]
    widths = (np.roll(edges, -1) - edges) % 360
    if len(edges) < 2 or not (widths > 0).all() or not np.isclose(widths.sum(), 360):
        raise ValueError(f"sector edges must go once clockwise around the circle, not {degrees}")
    return edges


def _sectors_between(edges: Float[np.ndarray, " sectors"]) -> list[Sector]:
    return [
        Sector(f"{start:g}-{end:g}", "direction", float(start), float(end))
        for start, end in zip(edges, np.roll(edges, -1), strict=True)
    ]


def months() -> list[Sector]:
    """Return the twelve months, as sectors of the covariate `season`.

    That covariate is the fraction of the year that has gone, from 0 at the start of January.

    Example:
        >>> [month.name for month in months()[:3]]
        ['Jan', 'Feb', 'Mar']
    """
    return [
        Sector(calendar.month_abbr[i + 1], "season", _MONTH_STARTS[i], _MONTH_STARTS[i + 1])
        for i in range(12)
    ]


def seasons() -> list[Sector]:
    """Return the four meteorological seasons, as sectors of the covariate `season`.

    Example:
        >>> [season.name for season in seasons()]
        ['DJF', 'MAM', 'JJA', 'SON']
    """
    names = ("DJF", "MAM", "JJA", "SON")
    edges = _MONTH_STARTS[[11, 2, 5, 8, 11]]
    return [Sector(name, "season", edges[i], edges[i + 1]) for i, name in enumerate(names)]


@dataclass(frozen=True)
class Cells:
    """An even grid over the periodic covariates; with none, a single cell."""

    periods: dict[str, float]

    @property
    def sizes(self) -> dict[str, int]:
        """The number of cells along each covariate."""
        if len(self.periods) == 1:
            return dict.fromkeys(self.periods, 144)
        return {name: 48 if name == "direction" else 24 for name in self.periods}

    @property
    def count(self) -> int:
        return int(np.prod(list(self.sizes.values())))

    @property
    def centres(self) -> dict[str, Float[np.ndarray, " cells"]]:
        """Each covariate's value at the centre of each cell."""
        axes = []
        for name, size in self.sizes.items():
            axes.append((np.arange(size) + 0.5) / size * self.periods[name])
        grids = np.meshgrid(*axes, indexing="ij")
        return {name: grid.ravel() for name, grid in zip(self.sizes, grids, strict=True)}

    def index_of(self, values: Values) -> Int[AnyArray, " n"]:
        """Return the cell in which each value of the covariates lies."""
        index: AnyArray = 0
        for name, size in self.sizes.items():
            along_axis = (values[name] / self.periods[name] * size).astype(int) % size
            index = index * size + along_axis
        return index

    def in_reach(
        self, values: Values, present: Bool[AnyArray, "... n"]
    ) -> Bool[np.ndarray, "... cells"]:
        """Return True for each cell, except deep in a wide arc from which no extreme came."""
        if "direction" not in self.periods:
            return np.ones((*present.shape[:-1], self.count), bool)
        xp = namespace(values, present)
        size = self.sizes["direction"]
        period = self.periods["direction"]
        directions = xp.broadcast_to(values["direction"], present.shape)
        index = (directions / period % 1 * size).astype(int) % size
        occupied = sum_by_index(1.0 * present, index, size) > 0

        def widen(marked: Bool[AnyArray, "... size"], arc: float) -> Bool[AnyArray, "... size"]:
            """Also mark the directions within this fraction of the circle of a marked one."""
            steps = round(arc * size)
            return xp.stack([xp.roll(marked, i, -1) for i in range(-steps, steps + 1)]).any(0)

        centres_of_calm_arcs = ~widen(occupied, _CALM_ARC / 2)
        calm = widen(centres_of_calm_arcs, _CALM_ARC / 2 - _MARGIN)
        direction_of_cell = (self.centres["direction"] / period * size).astype(int)
        return ~calm[..., direction_of_cell]
