"""A compressed hindcast, a day a chunk: from file to levels in a fresh process, compilation counted"""

import shutil
import tempfile
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import jaxev
from benchmarks import host_share
from benchmarks.timing import Options, line, once, peer, process

NETCDF_READ = """
import sys, time, netCDF4
start = time.perf_counter()
with netCDF4.Dataset(sys.argv[1]) as file:
    for first in range(0, len(file["time"]), 512):
        file["hs"][first : first + 512]
print(time.perf_counter() - start)
"""
# jaxev inflates large chunks on every core, so its own read can be the lower floor.
OWN_READ = """
import sys, time, netCDF4, xarray, dask.system
from jaxev.records.gridded import open_fields
start = time.perf_counter()
field = open_fields([sys.argv[1]], "hs")["values"]
for slab in field.slabs((slice(None), slice(None)), 0, 512):
    pass
print(time.perf_counter() - start)
"""


def write_hindcast(path: Path, side: int, years: float) -> None:
    """Smooth in time, with a season and a long tail; and to a millimetre, as stored ones are."""
    import netCDF4
    from scipy.signal import lfilter

    rng, times = np.random.default_rng(0), round(years * 365.25) * 8
    with netCDF4.Dataset(path, "w") as file:
        for name, size in (("time", times), ("lat", side), ("lon", side)):
            file.createDimension(name, size)
            file.createVariable(name, "f8", name)[:] = np.arange(size) * (
                3 if name == "time" else 1
            )
        file["time"].units = "hours since 1990-01-01"
        options = {"zlib": True, "complevel": 1, "chunksizes": (8, side, side)}
        hs = file.createVariable("hs", "f4", ("time", "lat", "lon"), **options)
        hs.units, hs.comment = "m", "simulated"
        state = np.zeros((1, side, side))
        for first in range(0, times, 512):
            steps = np.arange(first, min(first + 512, times))[:, None, None]
            noise = rng.standard_normal((len(steps), side, side), np.float32)
            weather, state = lfilter([0.31], [1, -0.95], noise, axis=0, zi=state)
            season = 0.2 * np.cos(2 * np.pi * steps / 2922)
            hs[first : first + len(steps)] = np.exp(0.5 + season + 0.4 * weather).round(3)


def pyextremes_seconds(path: Path, cells: int) -> float:
    """For one cell, read from the file, with an interval by its usual bootstrap."""
    from pyextremes import EVA

    def one(cell: int) -> None:
        with xr.open_dataset(path) as dataset:
            series = dataset.hs[:, 0, cell].to_series().astype(float)
        model = EVA(series)
        model.get_extremes("POT", threshold=series.quantile(0.99), r="48h")
        model.fit_model(distribution="genpareto")
        model.get_return_value(100, alpha=0.95)

    with warnings.catch_warnings(action="ignore"):
        return once(lambda: [one(cell) for cell in range(cells)]) / cells


def repeated(source: Path, count: int) -> list[Path]:
    """A file, and slightly scaled copies of it that follow in time, so many in all."""
    import netCDF4

    paths = [source]
    for number in range(1, count):
        paths.append(shutil.copyfile(source, source.with_stem(f"{source.stem}-{number}")))
        with netCDF4.Dataset(paths[-1], "a") as file:
            hours = file["time"][:]
            file["time"][:] = hours + number * len(hours) * (hours[1] - hours[0])
            # A maximum that recurred exactly would be suspected as a code, and read again.
            file["hs"].scale_factor = np.float32(1 + number / 1000)
    return paths


def read_seconds(script: str, source: Path) -> float:
    return min(float(process("-c", script, source)[2]) for _ in range(2))


def compare_float32(source: Path, exact_path: Path) -> None:
    single = exact_path.with_stem("single")
    jaxev.write_grid(source, single, "hs", periods=[100], float32=True)
    with jaxev.open_result(exact_path) as exact, jaxev.open_result(single) as rough:
        for name in ("return_level", "upper"):
            errors = np.abs(rough[name] / exact[name] - 1).values
            figure = f"{np.median(errors):.0e}"
            line(f"Float32's median error in {name}", figure, f"at most {errors.max():.0e}")


def run(options: Options) -> None:
    """At full size, the longest record takes 12 GB of the temporary folder."""
    side = 20 if options.quick else 80
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder) / "hindcast.nc"
        out = Path(folder) / "levels.nc"
        command = "-m", jaxev.__name__, "grid", "--out", out, "--overwrite", "--periods=100"
        command += ("--float32",) * options.float32
        write_hindcast(source, side, 20)
        netcdf_read = read_seconds(NETCDF_READ, source)
        own_read = read_seconds(OWN_READ, source)
        label = f"One read of {side} x {side} cells, 20 years three-hourly"
        line(label, f"{netcdf_read:.1f} s", "by the NetCDF library")
        line("The same by jaxev", f"{own_read:.1f} s")

        def levels(which: str) -> float:
            seconds, peak, _ = process(*command, source, JAXEV_CACHE_DIR=f"{folder}/cache")
            remark = (
                f"{seconds / netcdf_read:.2f} times NetCDF's read, "
                f"{seconds / own_read:.2f} times jaxev's; {peak:.2f} GB"
            )
            line(f"Levels with calibrated intervals, {which} run", f"{seconds:.1f} s", remark)
            return seconds

        first_run = levels("first")
        loop = pyextremes_seconds(source, 2) * side**2
        peer("a loop of pyextremes, scaled from 2 cells", loop, first_run)
        levels("second")

        devices, host = map(float, process("-m", host_share.__name__, source, out)[2].split())
        share = f"{host / (host + devices):.0%}"
        remark = f"{host:.2f} s, or {host / own_read:.2f} of jaxev's read; devices {devices:.2f} s"
        line("The host's share, apart from reading and compiling", share, remark)
        compare_float32(source, out)

        seconds, peak, _ = process(*command, *repeated(source, 10), JAXEV_CACHE_DIR="")
        remark = f"{seconds / first_run:.2f} times that of 20 years; {peak:.2f} GB"
        line("200 years in ten files, first run", f"{seconds:.1f} s", remark)
