"""Held-out years at real stations: site by site, smoothed, and by R's mgcv where it is installed.

Each half of the years, odd or even, is predicted from the other. Without JAXEV_TEST_DATA, or with
--quick, a simulated network stands in.
"""

import os
import shutil
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from common import show, study
from fields import truth, yearly_maxima

import jaxev

CHANCES = (np.arange(200) + 0.5) / 200


def networks(quick: bool) -> dict[str, tuple[xr.DataArray, int]]:
    """Each with the size of mgcv's basis for its location."""
    if quick or not (folder := os.environ.get("JAXEV_TEST_DATA")):
        data = yearly_maxima(truth("gentle", 6), "copula 3", 60, 0).stack(site=["lat", "lon"])
        data = data.reset_index("site").assign_coords(elevation=("site", np.arange(36.0) % 5))
        return {"simulated": (data, 16)}

    def placed(maxima: pd.DataFrame, sites: pd.DataFrame) -> xr.DataArray:
        coords = {name: ("site", sites[name]) for name in ("lon", "lat", "elevation")}
        return xr.DataArray(maxima.values, coords, ("year", "site"))

    def read(name: str) -> pd.DataFrame:
        return pd.read_csv(Path(folder, f"{name}.csv")).rename(columns={"elev": "elevation"})

    rain = read("reference/colorado_maxima").pivot(index="year", columns="id", values="max_mm")
    gauges = read("reference/colorado_stations")
    heat = placed(read("grids/ushcn_summer_max").iloc[:, 1:], read("grids/ushcn_stations"))
    return {"Colorado": (placed(rain[gauges["id"]], gauges), 30), "USHCN": (heat, 120)}


def by_mgcv(data: xr.DataArray, folder: Path, basis: int) -> jaxev.GEV:
    files = [folder / f"mgcv-{name}.txt" for name in ("maxima", "places", "fit")]
    data.to_dataframe("value").dropna().to_csv(files[0])
    data[0].to_dataframe("value").to_csv(files[1])
    script = Path(__file__).with_name("mgcv_gev.R")
    subprocess.run(["Rscript", script, *files, str(basis)], check=True, stdout=subprocess.DEVNULL)
    return jaxev.GEV(*pd.read_csv(files[2]).values.T)


def scores(law: jaxev.GEV, held: np.ndarray) -> dict[str, np.ndarray]:
    """By year and site."""
    misses = law.quantile(CHANCES[:, None, None]) - held
    each = 2 * ((misses > 0) - CHANCES[:, None, None]) * misses
    outside = np.where(np.isnan(held), np.nan, np.isinf(law.log_density(held)))
    return {"crps": each.mean(0), "tail": each[CHANCES > 0.9].mean(0), "impossible": outside}


def compare(data: xr.DataArray, basis: int | None, folder: Path) -> pd.DataFrame:
    rows = []
    for half in (0, 1):
        given, held = data[half::2], data[1 - half :: 2].values
        with warnings.catch_warnings(action="ignore"):
            found = jaxev.analyse_grid(
                given, time="year", interval="none", smooth=True, site_covariates="elevation"
            )
        laws = {
            name: jaxev.GEV(*(found[prefix + x].values for x in ("loc", "scale", "xi")))
            for name, prefix in (("site by site", "raw_"), ("smoothed", ""))
        }
        if basis and shutil.which("Rscript"):
            laws["mgcv"] = by_mgcv(given, folder, basis)
        for name, law in laws.items():
            by_year = {k: np.nanmean(x, 1) for k, x in scores(law, held).items()}
            rows.append(pd.DataFrame(by_year).assign(method=name, half=half).reset_index())
    table = pd.concat(rows).set_index(["method", "half", "index"])
    gaps = (table - table.loc["smoothed"]).groupby("method").sem()
    return table.groupby("method").mean().join(gaps.add_suffix(": error of the gap"))


if __name__ == "__main__":
    with study("stations", __doc__) as options:
        for name, (data, basis) in networks(options.quick).items():
            table = compare(data, None if options.quick else basis, options.out)
            show(table, name, options.out / f"{name}.csv", 4)
