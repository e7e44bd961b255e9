"""A simulated wave hindcast whose return levels are known.

A storm may come in each slot of 48 hours, more often in winter. Its strength W is a unit
exponential at every site, dependent between sites through a Gaussian field. It is weakened by a
factor f as its direction leaves the site's peak direction, and its peak height is
size * (f W / 6) ** (1 / lam). So the tail is exponential on the scale of height ** lam.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from jaxev.numerics.checks import require_count

if TYPE_CHECKING:
    import xarray as xr

TRUE_PERIODS = (1.0, 10.0, 100.0, 1000.0, 10_000.0)
_STEPS_PER_SLOT = 16
_MEAN_STORM_CHANCE = 0.65
_PLANE_WAVES = 24  # In each storm's Gaussian field.
_CONCENTRATION = 1.0  # Of the von Mises law of storm directions about the peak direction.
_NOTICE = "SIMULATED data, made by jaxev; not for design"

Map = Float[np.ndarray, "lat lon"]
Cube = Float[np.ndarray, "time lat lon"]


class _SimulatedStorms(NamedTuple):
    """The random numbers of a hindcast, which all of its sites share.

    Attributes:
        present: Whether each slot has a storm.
        peak_step: The step of the slot at which the storm peaks.
        veer: The storm's direction, in radians from each site's peak direction.
        amplitudes: The cosine and sine amplitudes of the plane waves of its Gaussian field.
        wavenumbers: The northward and eastward wavenumbers of those plane waves.
        calm: The wave height at each step if there is no storm.
    """

    present: Bool[np.ndarray, " slots"]
    peak_step: Int[np.ndarray, " slots"]
    veer: Float[np.ndarray, " slots"]
    amplitudes: Float[np.ndarray, "slots 2*waves"]
    wavenumbers: Float[np.ndarray, "waves 2"]
    calm: Float[np.ndarray, "slots steps"]

    @classmethod
    def draw(cls, times: pd.DatetimeIndex, seed: int) -> "_SimulatedStorms":
        rng = np.random.default_rng(seed)
        year_fraction = times.day_of_year[::_STEPS_PER_SLOT].to_numpy() / 365.25
        slots = len(year_fraction)
        storm_chance = _MEAN_STORM_CHANCE + 0.35 * np.cos(2 * np.pi * year_fraction)
        return cls(
            present=rng.random(slots) < storm_chance,
            peak_step=rng.integers(6, 10, slots),
            veer=rng.vonmises(0, _CONCENTRATION, slots),
            amplitudes=rng.normal(size=(slots, 2 * _PLANE_WAVES)),
            wavenumbers=rng.normal(0, 4, (_PLANE_WAVES, 2)),
            calm=rng.uniform(0.05, 0.15, (slots, _STEPS_PER_SLOT)).astype(np.float32),
        )


_Simulator = Callable[[_SimulatedStorms, Map, Map], Cube]


class _TrueParameters(NamedTuple):
    """The parameters of each site's storms."""

    size: Float[np.ndarray, "*sites"]
    lam: Float[np.ndarray, "*sites"]
    peak_direction: Float[np.ndarray, "*sites"]

    @classmethod
    def at(
        cls, north: Float[np.ndarray, "*sites"], east: Float[np.ndarray, "*sites"]
    ) -> "_TrueParameters":
        """The parameters at positions that run from 0 to 1."""
        return cls(
            size=6 + 6 * north + 1.5 * np.sin(np.pi * east),
            lam=0.8 + 1.4 * (0.7 * east + 0.3 * (1 - north)),
            peak_direction=(270 + 110 * (1 - north) * east + 20 * east) % 360,
        )

    def height(self, strength: np.ndarray) -> np.ndarray:
        """The peak height of a storm whose weakened strength is f W."""
        return self.size * (strength / 6) ** (1 / self.lam)


def simulate_hindcast(
    shape: tuple[int, int] = (12, 16),
    years: float = 20,
    *,
    start: str = "1990-01-01",
    land: float = 0.2,
    seed: int = 0,
) -> "xr.Dataset":
    """Simulate a three-hourly wave hindcast on a grid, with its true return levels beside it.

    A storm's peak height is size * (f W / 6) ** (1 / lam), where W is a unit exponential that is
    dependent between sites, f weakens storms from away from the site's peak direction, and size and
    lam vary smoothly over the grid. The data are for testing an analysis, and not for design.

    Args:
        shape: The number of latitudes and of longitudes.
        years: The length of the record, from 0.01 to 5000.
        start: The first time.
        land: The share of the cells that are land, where everything is NaN; from 0 to under 1.
        seed: The seed of the random numbers.

    Returns:
        A Dataset with `hs` in metres and `direction` in degrees, which have the dimensions
        (time, lat, lon) and are computed only when they are read. The truth is in
        `true_return_level` (period, lat, lon), `true_lam`, `true_peak_direction` and the mask `land`.

    Raises:
        ValueError: If an argument is out of range.

    Example:
        >>> import jaxev
        >>> hindcast = jaxev.simulate_hindcast((2, 3), years=1)
        >>> dict(hindcast["hs"].sizes)
        {'time': 2922, 'lat': 2, 'lon': 3}
    """
    import dask.array as da
    import xarray as xr

    for size in shape:
        require_count("each side of the grid", size, 1)
    require_count("seed", seed, 0)
    if not 0.01 <= years <= 5000 or not 0 <= land < 1:
        raise ValueError(
            f"years must be from 0.01 to 5000, and land from 0 to under 1, not {years} and {land}"
        )
    times = pd.date_range(start, periods=round(years * 365.25 * 8), freq="3h", unit="s")
    steps = len(times)
    storms = _SimulatedStorms.draw(times, seed)
    north, east = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    is_land = _land_mask(north, east, land)

    def lazy_variable(simulate: _Simulator, long_name: str, units: str) -> xr.Variable:
        tiles = [da.from_array(field, chunks=(1, 64)) for field in (north, east, is_land)]
        values = da.map_blocks(
            functools.partial(_tile, simulate, storms, steps),
            *tiles,
            new_axis=0,
            chunks=((steps,), *tiles[0].chunks),
            dtype=np.float32,
            meta=np.empty((0, 0, 0), np.float32),
        )
        attrs = {"long_name": long_name, "units": units, "comment": _NOTICE}
        encoding = {"chunksizes": (min(steps, 2**14), 1, min(shape[1], 16))}
        return xr.Variable(("time", "lat", "lon"), values, attrs, encoding)

    truth = _TrueParameters._make(
        np.where(is_land, np.nan, parameter) for parameter in _TrueParameters.at(north, east)
    )
    levels = truth.height(true_strength(TRUE_PERIODS)[:, None, None])
    variables = {
        "hs": lazy_variable(_heights, "simulated significant wave height", "m"),
        "direction": lazy_variable(_directions, "simulated wave direction", "degree"),
        "true_return_level": (("period", "lat", "lon"), levels, {"units": "m"}),
        "true_lam": (("lat", "lon"), truth.lam),
        "true_peak_direction": (("lat", "lon"), truth.peak_direction, {"units": "degree"}),
        "land": (("lat", "lon"), is_land),
    }
    latitudes = 51 + 11 * north[:, 0]
    longitudes = -4 + 13 * east[0]
    coords = {
        "time": times,
        "lat": ("lat", latitudes, {"units": "degrees_north", "standard_name": "latitude"}),
        "lon": ("lon", longitudes, {"units": "degrees_east", "standard_name": "longitude"}),
        "period": list(TRUE_PERIODS),
    }
    return xr.Dataset(variables, coords, {"title": _NOTICE, "seed": seed, "Conventions": "CF-1.11"})


def true_strength(periods: ArrayLike) -> Float[np.ndarray, "..."]:
    """The weakened strength f W that storms exceed once in each period, in years."""
    veer = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    weights = np.exp(_CONCENTRATION * np.cos(veer))
    strength = np.linspace(0, 30, 3001)
    storms_a_year = _MEAN_STORM_CHANCE * 365.25 / 2
    rate_by_veer = storms_a_year * np.exp(-strength[:, None] / _weakening(veer))
    rate = rate_by_veer @ weights / weights.sum()
    return np.interp(np.log(periods), -np.log(rate), strength)


def _weakening(veer: np.ndarray) -> np.ndarray:
    """The factor f: 1 for a storm from the peak direction, and 0.5 for one from the opposite."""
    return 0.5 + 0.5 * np.cos(veer / 2) ** 4


def _land_mask(north: Map, east: Map, share: float) -> Bool[np.ndarray, "lat lon"]:
    """The highest cells of an invented relief."""
    relief = (1 - east) ** 2 * (1.2 - north) + 0.8 * (east * north) ** 3 + 0.05 * np.sin(9 * north)
    rank = relief.argsort(axis=None).argsort().reshape(relief.shape)
    return rank >= round((1 - share) * relief.size)


def _tile(
    simulate: _Simulator,
    storms: _SimulatedStorms,
    steps: int,
    north: Map,
    east: Map,
    is_land: Bool[np.ndarray, "lat lon"],
) -> Cube:
    """The series of a tile of sites, cut to the record's length and missing on land."""
    return np.where(is_land, np.float32(np.nan), simulate(storms, north, east)[:steps])


def _heights(storms: _SimulatedStorms, north: Map, east: Map) -> Cube:
    """The significant wave height at each step of every slot."""
    phases = storms.wavenumbers @ np.stack([north.ravel(), east.ravel()])
    plane_waves = np.vstack([np.cos(phases), np.sin(phases)])
    gaussian_field = storms.amplitudes @ plane_waves / np.sqrt(_PLANE_WAVES)
    unit_exponential = -log_ndtr(-gaussian_field)
    strength = unit_exponential * (storms.present * _weakening(storms.veer))[:, None]
    peaks = _TrueParameters.at(north.ravel(), east.ravel()).height(strength).astype(np.float32)

    steps_from_peak = np.arange(_STEPS_PER_SLOT) - storms.peak_step[:, None]
    rise_and_fall = np.exp(-((steps_from_peak / 3) ** 2) / 2).astype(np.float32)
    heights = np.maximum(peaks[:, None] * rise_and_fall[..., None], storms.calm[..., None])
    return heights.reshape(-1, *north.shape)


def _directions(storms: _SimulatedStorms, north: Map, east: Map) -> Cube:
    """The wave direction at each step of every slot, in degrees."""
    peak_direction = _TrueParameters.at(north, east).peak_direction
    by_slot = (peak_direction + np.degrees(storms.veer)[:, None, None]) % 360
    return np.repeat(by_slot.astype(np.float32), _STEPS_PER_SLOT, axis=0)
