"""Sectors of direction, months and seasons, and the cells over which they are integrated."""

import calendar
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxev.models.terms import Values
from jaxev.numerics.precision import namespace
from jaxev.numerics.scatter import sum_by_index
from jaxev.numerics.types import AnyArray

_COMPASS = "N NNE NE ENE E ESE SE SSE S SSW SW WSW W WNW NW NNW"
# As shares of the circle: an empty arc this wide has no storms, but for a margin at each end.
_CALM_ARC, _MARGIN = 45 / 360, 7.5 / 360
_MONTH_STARTS = np.cumsum([0, 31, 28.25, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31]) / 365.25


class Sector(NamedTuple):
    """From `start` up to `end` of a periodic covariate, wrapping if need be. With none, everything."""

    name: str
    covariate: str | None = None
    start: float = 0.0
    end: float = 0.0

    def _width(self, period: float) -> float:
        return (self.end - self.start) % period or period

    def holds(
        self, values: Values, periods: Mapping[str, float], count: int
    ) -> Bool[np.ndarray, " n"]:
        if self.covariate is None:
            return np.ones(count, bool)
        period = periods[self.covariate]
        return (values[self.covariate] - self.start) % period < self._width(period)

    def share_of(self, cells: "Cells") -> Float[np.ndarray, " cells"]:
        """The part of each cell that lies inside, so that sectors which meet add up exactly."""
        if self.covariate is None:
            return np.ones(cells.count)
        if self.covariate not in cells.periods:
            raise ValueError(
                f"sector {self.name!r} needs a model of peaks with "
                f"the periodic covariate {self.covariate!r}"
            )
        period = cells.periods[self.covariate]
        step, width = period / cells.sizes[self.covariate], self._width(period)

        def inside_up_to(x: np.ndarray) -> np.ndarray:
            turns, rest = np.divmod(x - self.start, period)
            return turns * width + np.minimum(rest, width)

        centres = cells.centres[self.covariate]
        return ((inside_up_to(centres + step / 2) - inside_up_to(centres - step / 2)) / step).round(
            12
        )


EVERYTHING = Sector("all")


def direction_sectors(sectors: int | Sequence[float] = 8) -> list[Sector]:
    """Equal sectors, the first centred on north, going clockwise; or those between given edges."""
    if isinstance(sectors, int | np.integer):
        if not 2 <= sectors <= 72:
            raise ValueError(f"the number of sectors must be from 2 to 72, not {sectors}")
        edges = (np.arange(sectors) - 0.5) * 360 / sectors % 360
    else:
        edges = np.asarray(sectors, float) % 360
        edges = edges[:-1] if len(edges) > 2 and edges[0] == edges[-1] else edges
        turns = (np.roll(edges, -1) - edges) % 360
        if len(edges) < 2 or not (turns > 0).all() or not np.isclose(turns.sum(), 360):
            raise ValueError(
                f"sector edges must go once clockwise around the circle, not {sectors}"
            )
    ends = np.roll(edges, -1)
    names = [f"{a:g}-{b:g}" for a, b in zip(edges, ends, strict=True)]
    if isinstance(sectors, int | np.integer) and 16 % sectors == 0:
        names = _COMPASS.split()[:: 16 // sectors]
    return [
        Sector(name, "direction", float(a), float(b))
        for name, a, b in zip(names, edges, ends, strict=True)
    ]


def months() -> list[Sector]:
    """The twelve months, for a covariate `season` that is the fraction of the year gone."""
    return [
        Sector(calendar.month_abbr[i + 1], "season", *_MONTH_STARTS[i : i + 2]) for i in range(12)
    ]


def seasons() -> list[Sector]:
    """December to February, and the three that follow."""
    starts = _MONTH_STARTS[[11, 2, 5, 8, 11]]
    return [
        Sector(name, "season", *starts[i : i + 2])
        for i, name in enumerate(("DJF", "MAM", "JJA", "SON"))
    ]


@dataclass(frozen=True)
class Cells:
    """An even grid over the periodic covariates; with none, a single cell."""

    periods: dict[str, float]

    @property
    def sizes(self) -> dict[str, int]:
        if len(self.periods) == 1:
            return dict.fromkeys(self.periods, 144)
        return {name: 48 if name == "direction" else 24 for name in self.periods}

    @property
    def count(self) -> int:
        return int(np.prod(list(self.sizes.values())))

    @property
    def centres(self) -> dict[str, np.ndarray]:
        axes = [
            (np.arange(size) + 0.5) / size * self.periods[name] for name, size in self.sizes.items()
        ]
        return {
            name: x.ravel()
            for name, x in zip(self.sizes, np.meshgrid(*axes, indexing="ij"), strict=True)
        }

    def index_of(self, values: Values) -> Any:
        """Return the cell in which each value of the covariates lies."""
        index: Any = 0
        for name, size in self.sizes.items():
            index = index * size + (values[name] / self.periods[name] * size).astype(int) % size
        return index

    def in_reach(
        self, values: Values, present: Bool[AnyArray, "... n"]
    ) -> Bool[np.ndarray, "... cells"]:
        """False deep inside a wide arc of directions from which no extreme came."""
        if "direction" not in self.periods:
            return np.ones((*present.shape[:-1], self.count), bool)
        xp = namespace(values, present)
        size = self.sizes["direction"]
        period = self.periods["direction"]
        directions = xp.broadcast_to(values["direction"], present.shape)
        index = (directions / period % 1 * size).astype(int) % size
        seen = sum_by_index(1.0 * present, index, size) > 0

        def near(marked: Any, share: float) -> Any:
            steps = round(share * size)
            return xp.stack([xp.roll(marked, i, -1) for i in range(-steps, steps + 1)]).any(0)

        calm = near(~near(seen, _CALM_ARC / 2), _CALM_ARC / 2 - _MARGIN)
        return ~calm[..., (self.centres["direction"] / period * size).astype(int)]
