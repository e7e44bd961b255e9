"""A simulated wave hindcast whose return levels are known.

A storm may come in each slot of 48 hours, more often in winter. Its strength W is a unit
exponential at every site, dependent between sites through a Gaussian field. It is weakened by a
factor f as its direction leaves the site's peak direction, and its peak height is
size * (f W / 6) ** (1 / lam). So the tail is exponential on the scale of height ** lam.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import log_ndtr

from jaxev.numerics.checks import require_count

TRUE_PERIODS = (1.0, 10.0, 100.0, 1000.0, 10_000.0)
_STEPS_PER_SLOT = 16
_WAVES = 24  # plane waves in each storm's Gaussian field
_CONCENTRATION = 1.0  # of storm directions about the peak direction
_NOTICE = "SIMULATED data, made by jaxev; not for design"


class _Storms(NamedTuple):
    present: np.ndarray
    peak_step: np.ndarray
    veer: np.ndarray
    amplitudes: np.ndarray
    wavenumbers: np.ndarray
    calm: np.ndarray


def _storm_chance(year_fraction: np.ndarray) -> np.ndarray:
    return 0.65 + 0.35 * np.cos(2 * np.pi * year_fraction)


def _weakening(veer: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.cos(veer / 2) ** 4


def _climate(north: np.ndarray, east: np.ndarray) -> dict[str, np.ndarray]:
    """The truth at positions that run from 0 to 1."""
    return {
        "size": 6 + 6 * north + 1.5 * np.sin(np.pi * east),
        "lam": 0.8 + 1.4 * (0.7 * east + 0.3 * (1 - north)),
        "peak_direction": (270 + 110 * (1 - north) * east + 20 * east) % 360,
    }


def _series(
    north: np.ndarray, east: np.ndarray, storms: _Storms, steps: int, direction: bool
) -> np.ndarray:
    """Heights or directions, with shape (time, *positions)."""
    climate = {name: x.ravel() for name, x in _climate(north, east).items()}
    if direction:
        slots = (climate["peak_direction"] + np.degrees(storms.veer)[:, None]) % 360
        return np.repeat(slots.astype(np.float32), _STEPS_PER_SLOT, axis=0)[:steps].reshape(
            -1, *north.shape
        )
    phases = storms.wavenumbers @ np.stack([north.ravel(), east.ravel()])
    field = storms.amplitudes @ np.vstack([np.cos(phases), np.sin(phases)]) / np.sqrt(_WAVES)
    strength = -log_ndtr(-field) * (storms.present * _weakening(storms.veer))[:, None]
    peaks = (climate["size"] * (strength / 6) ** (1 / climate["lam"])).astype(np.float32)
    shape = np.exp(-(((np.arange(_STEPS_PER_SLOT) - storms.peak_step[:, None]) / 3) ** 2) / 2)
    heights = np.maximum(
        peaks[:, None] * shape[..., None].astype(np.float32), storms.calm[..., None]
    )
    return heights.reshape(-1, *north.shape)[:steps]


def true_strength(periods: Any) -> np.ndarray:
    """The f W that storms pass once in each period."""
    veer = np.linspace(-np.pi, np.pi, 720, endpoint=False)
    weights, strength = np.exp(_CONCENTRATION * np.cos(veer)), np.linspace(0, 30, 3001)
    rate = (
        0.65 * 365.25 / 2 * np.exp(-strength[:, None] / _weakening(veer)) @ weights / weights.sum()
    )
    return np.interp(np.log(periods), -np.log(rate), strength)


def simulate_hindcast(
    shape: tuple[int, int] = (12, 16),
    years: float = 20,
    *,
    start: str = "1990-01-01",
    land: float = 0.2,
    seed: int = 0,
) -> Any:
    """A lazy xarray Dataset of simulated 3-hourly `hs` and `direction`, with the truth beside them.

    The truth is `true_return_level`, `true_lam`, `true_peak_direction` and the mask `land`.

    Args:
        shape: the number of latitudes and of longitudes.
        land: the share of the cells that are land, where the series are NaN.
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
    rng, slots = np.random.default_rng(seed), len(times[::_STEPS_PER_SLOT])
    storms = _Storms(
        rng.random(slots) < _storm_chance(times.day_of_year[::_STEPS_PER_SLOT].to_numpy() / 365.25),
        rng.integers(6, 10, slots),
        rng.vonmises(0, _CONCENTRATION, slots),
        rng.normal(size=(slots, 2 * _WAVES)),
        rng.normal(0, 4, (_WAVES, 2)),
        rng.uniform(0.05, 0.15, (slots, _STEPS_PER_SLOT)).astype(np.float32),
    )
    north, east = np.meshgrid(*(np.linspace(0, 1, size) for size in shape), indexing="ij")
    relief = (1 - east) ** 2 * (1.2 - north) + 0.8 * (east * north) ** 3 + 0.05 * np.sin(9 * north)
    is_land = relief.argsort(axis=None).argsort().reshape(shape) >= round((1 - land) * relief.size)

    def variable(direction: bool, **attrs: str) -> tuple:
        def block(*position: np.ndarray) -> np.ndarray:
            return np.where(
                position[2],
                np.float32(np.nan),
                _series(position[0], position[1], storms, len(times), direction),
            )

        maps = [da.from_array(x, (1, 64)) for x in (north, east, is_land)]
        lazy = da.map_blocks(
            block,
            *maps,
            new_axis=0,
            chunks=((len(times),), *maps[0].chunks),
            dtype=np.float32,
            meta=np.empty((0, 0, 0), np.float32),
        )
        return (
            ("time", "lat", "lon"),
            lazy,
            attrs | {"comment": _NOTICE},
            {"chunksizes": (min(len(times), 2**14), 1, min(shape[1], 16))},
        )

    truth = {name: np.where(is_land, np.nan, x) for name, x in _climate(north, east).items()}
    levels = truth["size"] * (true_strength(TRUE_PERIODS)[:, None, None] / 6) ** (1 / truth["lam"])
    variables = {
        "hs": variable(False, long_name="simulated significant wave height", units="m"),
        "direction": variable(True, long_name="simulated wave direction", units="degree"),
        "true_return_level": (("period", "lat", "lon"), levels, {"units": "m"}),
        "true_lam": (("lat", "lon"), truth["lam"]),
        "true_peak_direction": (("lat", "lon"), truth["peak_direction"], {"units": "degree"}),
        "land": (("lat", "lon"), is_land),
    }
    coords = {
        "time": times,
        "lat": (
            "lat",
            51 + 11 * north[:, 0],
            {"units": "degrees_north", "standard_name": "latitude"},
        ),
        "lon": ("lon", -4 + 13 * east[0], {"units": "degrees_east", "standard_name": "longitude"}),
        "period": list(TRUE_PERIODS),
    }
    return xr.Dataset(variables, coords, {"title": _NOTICE, "seed": seed, "Conventions": "CF-1.11"})
