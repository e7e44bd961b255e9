"""Small simulated records. They owe nothing to jaxev, so they cannot change with it."""

import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

STORED = Path(__file__).parents[1] / "stored"
ARCHIVE = STORED / "release-6cc18ef.zip"
STUDY = STORED / "study-1.toml"
NOTICE = "SIMULATED data, for tests only"
YEARS = np.arange(1961, 2021)
WARMING = np.round(1.2 * np.linspace(0, 1, len(YEARS)) ** 2, 3)
PLACES = {"lon": [0.5, 2.2], "lat": [51.0, 52.4]}


def generator(seed):
    """NumPy promises that this generator's stream never changes, which `default_rng` does not."""
    return np.random.RandomState(seed)


def persistent_noise(random, count, memory):
    noise = random.standard_normal(count)
    for i in range(1, count):
        noise[i] = memory * noise[i - 1] + np.sqrt(1 - memory**2) * noise[i]
    return noise


def gev_noise(random, shape, xi):
    return np.expm1(xi * random.gumbel(size=shape)) / xi


def buoy(years=12, seed=1):
    """Sea states every six hours, highest in winter and from the west."""
    random = generator(seed)
    times = pd.date_range("2001", periods=round(years * 365.25 * 4), freq="6h", name="time")
    weather = np.hypot(*(persistent_noise(random, len(times), 0.85) for _ in range(2)))
    swell = persistent_noise(random, len(times), 0.85)
    veer = 2.2 * persistent_noise(random, len(times), 0.85)
    winter = np.cos(2 * np.pi * times.day_of_year.to_numpy() / 365.25)
    hs = 0.3 + (1.2 + 0.08 * winter + 0.08 * np.cos(veer)) * weather**1.3
    tz = 2.6 + 2.5 * np.sqrt(hs) * np.exp(0.25 * swell / (1 + 0.5 * hs))
    direction = np.round(270 + np.degrees(veer)) % 360
    return pd.DataFrame({"hs": hs.round(2), "tz": tz.round(2), "dir": direction}, times)


def hindcast():
    """Two buoys side by side, and a cell of land."""
    west, east = buoy(seed=2).to_xarray(), buoy(seed=3).to_xarray()
    cells = xr.concat([west, east, east * np.nan], pd.Index([0.0, 1.0, 2.0], name="lon"))
    cells = cells.expand_dims(lat=[55.0]).transpose("time", "lat", "lon")
    cells["hs"].attrs["units"] = "m"
    cells["tz"].attrs["units"] = "s"
    return cells.assign_attrs(title=NOTICE)


def heat():
    """Each year's hottest day, which follows the global temperature `gmst`."""
    hottest = 30 + 1.2 * WARMING + 1.5 * gev_noise(generator(4), len(YEARS), -0.05)
    return pd.DataFrame({"tx": hottest.round(2), "gmst": WARMING}, pd.Index(YEARS, name="year"))


def heat_grid():
    """The same on four by four cells, hotter to the east."""
    noise = gev_noise(generator(5), (len(YEARS), 4, 4), -0.05)
    hottest = 30 + 0.4 * np.arange(4) + 1.2 * WARMING[:, None, None] + 1.5 * noise
    variables = {
        "tx": (("year", "lat", "lon"), hottest.round(2), {"units": "degC"}),
        "gmst": ("year", WARMING),
    }
    coordinates = {"year": YEARS, "lat": 50 + np.arange(4.0), "lon": np.arange(4.0)}
    return xr.Dataset(variables, coordinates, {"title": NOTICE})


def rain(seed=6):
    """Daily totals."""
    times = pd.date_range("1996", "2020-12-31", name="time")
    totals = 6 * generator(seed).weibull(0.8, len(times))
    return pd.DataFrame({"pr": totals.round(1)}, times)


def rain_grid():
    gauges = [rain(seed)["pr"].to_xarray() for seed in (7, 8)]
    return xr.concat(gauges, pd.Index(["upper", "lower"], name="gauge")).assign_attrs(units="mm")


def floods():
    """Yearly maxima at six gauges with one growth curve."""
    growth = 1 + 0.25 * gev_noise(generator(9), (len(YEARS), 6), 0.1)
    flows = growth * np.linspace(100, 350, 6)
    return pd.DataFrame(flows.round(1), pd.Index(YEARS, name="year"), list("abcdef"))


def storms():
    """The peaks of 80 storms at three sites that share them."""
    random = generator(10)
    peaks = 3 + random.weibull(1.3, (80, 1)) + 0.6 * random.weibull(1.3, (80, 3))
    return pd.DataFrame(peaks.round(2), columns=["north", "middle", "south"])


def write_table(table, path):
    text = table.to_csv(index=table.index.name is not None, lineterminator="\n")
    path.write_bytes(f"# {NOTICE}\n{text}".encode())


def write_inputs(folder):
    for make in (buoy, heat, rain, floods, storms):
        write_table(make(), folder / f"{make.__name__}.csv")
    write_table(pd.DataFrame(PLACES), folder / "places.csv")
    hindcast().to_netcdf(folder / "hindcast.nc")
    heat_grid().to_netcdf(folder / "heat.nc")
    (folder / "study.toml").write_bytes(STUDY.read_bytes())


def unpack_results(folder):
    """The files that the release saved."""
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(folder)
