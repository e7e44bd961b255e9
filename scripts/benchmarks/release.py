"""This checkout beside the release 6cc18ef, in turn: its time, and the ratio to the release's"""

import io
import os
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import jaxev
from benchmarks import contours, covariates, directions, floods, grids, hindcast, scaling, smoothing
from benchmarks.intervals import UNEVEN, buoy_record
from benchmarks.timing import Options, duration, line, once, process

RELEASE = "6cc18ef"
ROOT = Path(__file__).parents[2]
# A row is timed in turn until each side has had this long, and at least twice.
SECONDS = 2.0
Row = tuple[str, Callable[[], object]]
# The environment variables that select one side's source.
Side = dict[str, str]


# The calls that the other workloads time once they are compiled, mostly at a fifth of the size.


def stationary_rows(options: Options) -> Iterator[Row]:
    sites = options.size(10_000)
    for truth, n, peaks in (
        (jaxev.GEV(5, 1, -0.1), 50, {}),
        (jaxev.GPD(0, 1, -0.1), 100, {"threshold": 0, "years": 25}),
    ):
        values = truth.sample(0, (10 * sites, n))
        for method in ("mle", "pwm"):
            call = partial(jaxev.fit, values, truth.name, method=method, **peaks)
            yield f"{truth.name} by {method}", call
        fit = jaxev.fit(values[:sites, :50], truth.name, **peaks)
        for method in ("profile", "calibrated"):
            yield f"{truth.name}, {method} intervals", partial(jaxev.interval, fit, 100, method)
    for truth, _ in floods.PAIRS:
        yield f"{truth.name} by mle", partial(jaxev.fit, truth.sample(0, (sites, 50)), truth.name)
    storms = np.random.default_rng(0).weibull(1.5, (options.size(40), 600))
    yield (
        "automatic thresholds, averaged intervals",
        lambda: jaxev.interval(jaxev.fit(storms, "gpd", threshold="auto", years=30), 100),
    )


def bootstrap_rows(options: Options) -> Iterator[Row]:
    buoy = jaxev.storm_peaks(buoy_record()[1], threshold=4.5).fit()
    yield "1,000 resamples of one buoy", partial(jaxev.interval, buoy, 100, "bootstrap")
    peaks = np.random.default_rng(0).exponential(size=(options.size(100), 50))
    batch = jaxev.fit(peaks, "gpd", threshold=0, years=10)
    yield "1,000 resamples of each of a batch", partial(jaxev.interval, batch, 100, "bootstrap")


def posterior_rows(options: Options) -> Iterator[Row]:
    rounded = jaxev.GPD(0, 4, 0).sample(0, (options.size(100), 20)).round(2) + 0.005
    on_grid = partial(jaxev.posterior, model="gpd", threshold=0, delta=0.005)
    yield "one grid posterior", partial(on_grid, rounded[0])
    yield "grid posteriors of a batch", partial(on_grid, rounded)
    excesses = np.random.default_rng(0).standard_exponential((options.size(160), 500))
    peaks = (1 + excesses) ** (1 / 1.5)
    yield "Box-Cox posteriors", partial(jaxev.posterior, peaks, "boxcox-pp", threshold=1, years=30)


def covariate_rows(options: Options) -> Iterator[Row]:
    yield "sampled splines on 1,000 peaks", partial(covariates.fit, 1000, 1000)
    yield "100 sweeps on 5,000 peaks", partial(covariates.fit, options.size(5000), 50)

    def backfit(records: int) -> None:
        for peaks, direction in map(covariates.CASES[2].simulate, range(records)):
            jaxev.fit_covariates(peaks, {"direction": direction}, years=50, method="mle")

    yield "back-fitted splines on 1,000 peaks", partial(backfit, 1)
    # The work depends on the roughness that random folds choose, and each side has its own folds.
    yield "the same, for ten records", partial(backfit, 10)

    warmth = 1.2 * np.linspace(0, 1, 70) ** 2
    maxima = jaxev.GEV(30 + 1.5 * warmth, 1.5, -0.15).sample(0, options.size(1000))
    fit_trends = partial(jaxev.fit, maxima, "gev", covariates={"gmst": warmth})
    yield "gev with a trend", fit_trends
    yield (
        "gev with a trend, profile intervals",
        partial(jaxev.interval, fit_trends(), 100, "profile", at={"gmst": 1.2}),
    )

    times = {"time": pd.date_range("1951", periods=70, freq="YS"), "gmst": ("time", warmth)}
    field = xr.DataArray(maxima[: options.size(40)], times, ("site", "time"))
    attribute = partial(jaxev.attribute, field, covariate="gmst", cooler=1.2, event=2020)
    for interval in ("bootstrap", "equal-tailed"):
        yield f"attribution map, {interval}", partial(attribute, interval=interval)


def joint_rows(options: Options) -> Iterator[Row]:
    joint = partial(jaxev.joint, contours.simulated_record(), "hs", "tz", periods=[20])
    for kind in ("iform", "direct-iform"):
        yield f"joint extremes, {kind}", partial(joint, contour=kind)


def reading_rows(options: Options) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows.csv"
        scaling.write_rows(path, options.size(10**7))
        yield "reading ten million rows of CSV", partial(jaxev.read_record, path)


GROUPS = stationary_rows, bootstrap_rows, posterior_rows, covariate_rows, joint_rows, reading_rows


def serve(quick: bool) -> None:
    """In a worker: name each row once it is compiled, and then time it for as long as is asked."""
    warnings.simplefilter("ignore")
    for rows in GROUPS:
        for name, call in rows(Options(False, quick)):
            call()
            print(name, flush=True)
            while input() == "time":
                print(once(call), flush=True)


def _ask(worker: subprocess.Popen, request: str) -> str:
    print(request, file=worker.stdin, flush=True)
    return worker.stdout.readline().strip()


def _report(name: str, now: float, released: float) -> None:
    line(name, duration(now), f"{now / released:.2f}")


def compare_compiled(sides: list[Side], options: Options) -> None:
    code = f"from benchmarks.release import serve; serve({options.quick})"
    command = [sys.executable, "-P", "-c", code]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen(command, env=os.environ | side, **pipes) for side in sides]
    names = [worker.stdout.readline().strip() for worker in workers]
    while all(names):
        times: list[list[float]] = []
        while len(times) < 2 or np.sum(times, 0).min() < SECONDS:
            times.append([float(_ask(worker, "time")) for worker in workers])
        _report(names[0], *np.min(times, 0))
        for worker in workers:
            print("next", file=worker.stdin, flush=True)
        names = [worker.stdout.readline().strip() for worker in workers]
    if any(worker.wait() for worker in workers):
        raise RuntimeError("a worker has failed")


# The rows that count imports and compilation.


class Command(NamedTuple):
    """Python's arguments. With `cached`, each side keeps its compiled code from run to run."""

    name: str
    arguments: tuple[object, ...]
    repeats: int = 1
    cached: bool = False


def commands(options: Options, folder: Path) -> Iterator[Command]:
    record = folder / "record.csv.gz"
    buoy_record()[1].to_csv(record)
    fit = "-m", "jaxev", "fit", record, "--threshold", 4.5
    yield Command("one buoy, first run", fit, repeats=5)
    yield Command("one buoy, second run", fit, repeats=5, cached=True)
    yield Command("records of uneven length, calibrated", ("-c", UNEVEN, "calibrated"), repeats=2)
    directional = directions.SETUP.format(sites=options.size(816)) + directions.BATCH
    yield Command("directional fits with sectors", ("-c", directional))

    source = folder / "in.nc"
    grid = "-m", "jaxev", "grid", source, "--out", folder / "out.nc", "--overwrite", "--periods=100"
    grids.write_maxima(source, options.size(360), 720)
    yield Command("a grid of maxima, no interval", (*grid, "--interval=none"), repeats=2)
    yield Command("a grid of maxima, calibrated", grid)
    smoothing.maxima(options.size(360), 720, land=0.3).to_netcdf(source)
    yield Command("smoothing a globe with 30% land", (*grid, "--interval=profile", "--smooth"))
    hindcast.write_hindcast(source, 20 if options.quick else 80, 20)
    yield Command("a compressed hindcast, first run", grid)
    yield Command("a compressed hindcast, second run", grid, repeats=2, cached=True)


def compare_command(command: Command, sides: list[Side]) -> None:
    with tempfile.TemporaryDirectory() as caches:
        if command.cached:
            sides = [side | {"JAXEV_CACHE_DIR": f"{caches}/{i}"} for i, side in enumerate(sides)]
        # The best time counts, so the run that fills a cache does not.
        times = [
            [process("-P", *command.arguments, **side)[0] for side in sides]
            for _ in range(command.repeats)
        ]
    _report(command.name, *np.min(times, 0))


@contextmanager
def both_sides() -> Iterator[list[Side]]:
    """Unpack the release, and give this checkout's side and then the release's."""
    export = ["git", "archive", "--format=zip", RELEASE, "jaxev"]
    archive = subprocess.run(export, cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        yield [
            {"PYTHONPATH": f"{source}{os.pathsep}{ROOT / 'scripts'}", "JAXEV_CACHE_DIR": ""}
            for source in (ROOT, folder)
        ]


def run(options: Options) -> None:
    with both_sides() as sides, tempfile.TemporaryDirectory() as folder:
        compare_compiled(sides, options)
        for command in commands(options, Path(folder)):
            compare_command(command, sides)
