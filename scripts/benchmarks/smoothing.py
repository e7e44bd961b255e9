"""Smoothing: 50 maxima a cell with shared storms and land, file to file, compilation counted"""

import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy.ndimage import gaussian_filter
from scipy.special import ndtr

import jaxev
from benchmarks.timing import Options, line, peer, process

_MGCV = Path(__file__).parents[2] / "experiments" / "mgcv_gev.R"


def maxima(rows: int, columns: int, land: float) -> xr.DataArray:
    rng, lat, lon = (
        np.random.default_rng(0),
        (np.arange(rows) - rows / 2 + 0.5) / 2,
        np.arange(columns) / 2,
    )
    z = gaussian_filter(rng.normal(size=(50, rows, columns)), (0, 2, 2), mode="wrap")
    z = 0.95 * z / z.std() + 0.31 * rng.normal(size=z.shape)
    loc = 7 + 2 * np.cos(lat[:, None] / 9) + np.sin(np.radians(8 * lon))
    values = jaxev.GEV(loc, 0.15 * loc, -0.1 + 0.05 * np.sin(lat[:, None] / 14)).quantile(ndtr(z))
    height = gaussian_filter(rng.normal(size=(rows, columns)), 12, mode="wrap")
    values[:, height < np.quantile(height, land)] = np.nan
    coords = {"time": pd.date_range("1971", periods=50, freq="YS"), "lat": lat, "lon": lon}
    return xr.DataArray(values.astype(np.float32), coords, name="value")


def run(options: Options) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def analyse(*flags: str) -> tuple[float, float]:
            command = ("grid", folder / "in.nc", "--out", folder / "out.nc", "--overwrite")
            flags += ("--periods", "100", "--interval", "profile")
            return process("-m", "jaxev", *command, *flags, JAXEV_CACHE_DIR="")[:2]

        for rows, land in (
            (options.size(90), 0.3),
            (options.size(360), 0.3),
            (options.size(360), 0),
        ):
            maxima(rows, 720, land).to_netcdf(folder / "in.nc")
            plain, (seconds, peak) = analyse()[0], analyse("--smooth")
            remark = f"{peak:.2f} GB, {seconds / plain:.1f} times the {plain:.1f} s cell by cell"
            line(f"{rows * 720:,} cells, {land:.0%} land", f"{seconds:.1f} s", remark)
        if shutil.which("Rscript"):
            data = maxima(side := 8 if options.quick else 120, side, 0)
            data.to_netcdf(folder / "in.nc")
            line(f"{side * side:,} cells", f"{(seconds := analyse('--smooth')[0]):.1f} s")
            data.to_dataframe().to_csv(folder / "maxima.csv")
            data[0].to_dataframe().to_csv(folder / "places.csv")
            files = [folder / f"{x}.csv" for x in ("maxima", "places", "fit")]
            command = ["Rscript", _MGCV, *files, str(min(100, side * side // 2))]
            peer("mgcv, the fit alone", float(subprocess.check_output(command)), seconds)
