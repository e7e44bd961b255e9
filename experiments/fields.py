"""Simulated maps of extremes with a known truth, whose neighbours see the same storms."""

import numpy as np
import xarray as xr
from scipy.special import log_ndtr

import jaxev

TRUTHS = ("level", "gentle", "wavy", "coast", "front")
STORMS = ("independent", "copula 3", "copula 8", "moving storms")


def truth(name: str, side: int) -> jaxev.GEV:
    """Fixed functions of position, none of them a draw of a Gaussian process. Land is NaN."""
    y, x = np.mgrid[0 : 1 : side * 1j, 0 : 1 : side * 1j]
    loc, ratio, xi = 6 + 3 * x + 2 * y**2, 0.14 + 0.04 * y, -0.15 + 0.15 * x * y
    if name == "level":
        loc, ratio, xi = 7 + 0 * x, 0.15, -0.1 + 0 * x
    if name == "wavy":
        loc = loc + 0.7 * np.sin(9 * x) * np.cos(7 * y) + 2 * np.abs(x - y)
        ratio, xi = 0.16 + 0.03 * np.sin(5 * x + 2 * y), -0.1 + 0.08 * np.cos(4 * x - 3 * y)
    if name == "coast":
        # A long spit shelters the water behind it, and the sea shoals toward a wavy shore.
        shore = y - 0.12 - 0.06 * np.sin(9 * x)
        lee = (x > 0.55) * np.clip((0.8 - y) / 0.4, 0, 1)
        land = (shore < 0) | ((np.abs(x - 0.55) < 0.05) & (y < 0.8))
        loc = np.where(land, np.nan, loc * (1 - 0.5 * lee) * (1 - 0.3 * np.exp(-shore / 0.12)))
    if name == "front":
        loc, xi = (
            loc * np.where(beyond_front(side) > 0, 1.3, 1),
            xi + 0.1 * (beyond_front(side) > 0),
        )
    return jaxev.GEV(loc, ratio * loc, xi)


def beyond_front(side: int) -> np.ndarray:
    """In cells."""
    y, x = np.mgrid[:side, :side]
    return (x + 0.4 * y - 0.7 * side) / np.hypot(1, 0.4)


def exponentials(storms: str, side: int, count: int, rng: np.random.Generator) -> np.ndarray:
    """Minus the log of each value's probability, with shape (count, side, side)."""
    cells = np.mgrid[:side, :side].reshape(2, -1).T
    if storms == "independent":
        return rng.exponential(size=(count, side, side))
    if storms.startswith("copula"):
        distances = np.hypot(*(cells[:, None] - cells).T)
        root = np.linalg.cholesky(np.exp(-distances / float(storms.split()[1])))
        return -log_ndtr(rng.normal(size=(count, len(cells))) @ root.T).reshape(count, side, side)
    # Smith's max-stable process, with footprints drawn out along each storm's own track.
    margin, events = 20, 400
    area, found = (side + 2 * margin) ** 2, np.empty((count, len(cells)))
    for year in found:
        offset = cells[:, None] - rng.uniform(-margin, side + margin, (events, 2))
        turned = (offset @ [1, 1j]) * np.exp(1j * rng.normal(0.5, 0.5, events))
        footprint = np.exp(-((turned.real / 5) ** 2 + (turned.imag / 2.5) ** 2) / 2) / (25 * np.pi)
        year[:] = 1 / (area * footprint / rng.exponential(size=events).cumsum()).max(1)
    return found.reshape(count, side, side)


def as_map(values: np.ndarray) -> xr.DataArray:
    steps = 0.5 * np.arange(values.shape[-1])
    coords = {"lat": steps - steps.mean(), "lon": steps}
    return xr.DataArray(values, dims=("year", "lat", "lon"), coords=coords, name="simulated")


def yearly_maxima(law: jaxev.GEV, storms: str, years: int, seed: int) -> xr.DataArray:
    drawn = exponentials(storms, len(law.loc), years, np.random.default_rng(seed))
    return as_map(law.quantile(np.exp(-drawn)))
