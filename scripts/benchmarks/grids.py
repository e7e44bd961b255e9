"""Grids: 50 maxima a cell, in memory and compiled; then file to file, compilation counted"""

import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import jaxev
from benchmarks.timing import Options, best_in_turn, duration, line, once, peer, process


def write_maxima(path: Path, rows: int, columns: int) -> None:
    import dask.array as da

    uniform = da.random.default_rng(0).uniform(1e-9, 1, (50, rows, columns), chunks=(1, -1, -1))
    maxima = (30 - 15 * ((-np.log(uniform)) ** 0.1 - 1)).astype(np.float32)
    coords = {
        "time": pd.date_range("1971", periods=50, freq="YS"),
        "lat": np.arange(rows),
        "lon": np.arange(columns),
    }
    xr.DataArray(
        maxima, coords, name="maxima", attrs={"units": "K", "comment": "simulated"}
    ).to_netcdf(path)


def beside_the_bare_fit(cells: int) -> None:
    """Time `analyse_grid` with no interval, in turn with `jaxev.fit` on the same maxima."""
    values = jaxev.GEV(30, 1.5, -0.1).quantile(np.random.default_rng(0).random((cells, 50)))
    coords = {"cell": np.arange(cells), "time": pd.date_range("1971", periods=50, freq="YS")}
    maxima = xr.DataArray(values, coords, name="maxima")
    analyse = partial(jaxev.analyse_grid, maxima, periods=[100], interval="none")
    with warnings.catch_warnings(action="ignore"):
        # The first turn compiles, and so is never the best.
        bare, estimates, predictive = best_in_turn(
            partial(jaxev.fit, values, "gev"),
            partial(analyse, predictive=False),
            analyse,
            repeats=5,
        )
    line(f"jaxev.fit, each of {cells:,} cells", duration(bare / cells))
    for label, seconds in (("estimates alone", estimates), ("with predictive levels", predictive)):
        remark = f"{seconds / bare:.1f} times the bare fit"
        line(f"analyse_grid, {label}", duration(seconds / cells), remark)


def run(options: Options) -> None:
    from xclim.compute.stats import fit

    beside_the_bare_fit(options.size(200_000))
    rows = options.size(360)
    cells = 720 * rows
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "maxima.nc"

        def analyse(interval: str, *more: str) -> tuple[float, float]:
            command = (
                "grid",
                source,
                "--out",
                Path(folder) / "out.nc",
                "--overwrite",
                "--periods",
                "100",
            )
            return process(
                "-m", jaxev.__name__, *command, "--interval", interval, *more, JAXEV_CACHE_DIR=""
            )[:2]

        write_maxima(source, rows, 720)
        seconds, peak = analyse("none", "--no-predictive")
        line(f"{cells:,} cells, estimates alone", f"{seconds:.1f} s", f"{peak:.2f} GB")
        with xr.open_dataarray(source) as maxima, warnings.catch_warnings(action="ignore"):
            some = maxima[:, 0, : options.size(200)].load()
            fit(some[:, :2], "genextreme", "ML")
            peer(
                f"xclim, scaled from {some.shape[1]} cells",
                once(lambda: fit(some, "genextreme", "ML")) / some.shape[1] * cells,
                seconds,
            )
        seconds, most = analyse("none")
        line("with predictive levels", f"{seconds:.1f} s", f"{most:.2f} GB")
        seconds, most = analyse("calibrated")
        line("with those and calibrated intervals", f"{seconds:.1f} s", f"{most:.2f} GB")
        write_maxima(source, 10 * rows, 720)
        seconds, larger = analyse("none", "--no-predictive")
        line(
            f"{10 * cells:,} cells, estimates alone",
            f"{seconds:.1f} s",
            f"{larger:.2f} GB, {larger / peak - 1:+.0%}",
        )
