"""This checkout beside the release 6cc18ef, in turn: its time, and the ratio to the release's"""

import io
import os
import subprocess
import sys
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import jaxev
from benchmarks import directions, grids
from benchmarks.intervals import UNEVEN, buoy_record
from benchmarks.timing import Options, duration, line, once, process

RELEASE = "6cc18ef"
ROOT = Path(__file__).parents[2]
# A row is timed in turn until each side has had this long, and at least twice.
SECONDS = 2.0
Row = tuple[str, Callable[[], object]]


def rows(options: Options) -> Iterator[Row]:
    """The calls that the other workloads time once they are compiled, at a fifth of the size."""
    from benchmarks import contours, covariates, floods

    many = options.size(20_000)
    for truth, n, peaks in (
        (jaxev.GEV(5, 1, -0.1), 50, {}),
        (jaxev.GPD(0, 1, -0.1), 100, {"threshold": 0, "years": 25}),
    ):
        values = truth.sample(0, (5 * many, n))
        for method in ("mle", "pwm"):
            yield (
                f"{truth.name} by {method}",
                partial(jaxev.fit, values, truth.name, method=method, **peaks),
            )
        fit = jaxev.fit(values[: many // 2, :50], truth.name, **peaks)
        for method in ("profile", "calibrated"):
            yield f"{truth.name}, {method} intervals", partial(jaxev.interval, fit, 100, method)
    for truth, _ in floods.PAIRS:
        yield (
            f"{truth.name} by mle",
            partial(jaxev.fit, truth.sample(0, (many // 2, 50)), truth.name),
        )
    fit = jaxev.storm_peaks(buoy_record()[1], threshold=4.5).fit()
    yield "1,000 resamples of one buoy", partial(jaxev.interval, fit, 100, "bootstrap")
    storms = np.random.default_rng(0).weibull(1.5, (options.size(40), 600))
    yield (
        "automatic thresholds, averaged intervals",
        lambda: jaxev.interval(jaxev.fit(storms, "gpd", threshold="auto", years=30), 100),
    )
    rounded = jaxev.GPD(0, 4, 0).sample(0, 20).round(2) + 0.005
    yield "one grid posterior", partial(jaxev.posterior, rounded, "gpd", threshold=0, delta=0.005)
    yield "sampled splines on 1,000 peaks", partial(covariates.fit, 1000, 1000)
    peaks = (1 + np.random.default_rng(0).standard_exponential((options.size(160), 500))) ** (
        1 / 1.5
    )
    yield (
        "Box-Cox posteriors",
        partial(jaxev.posterior, peaks, "boxcox-pp", threshold=1.0, years=30),
    )
    warmth = 1.2 * np.linspace(0, 1, 70) ** 2
    maxima = jaxev.GEV(30 + 1.5 * warmth, 1.5, -0.15).sample(0, options.size(40))
    times = {"time": pd.date_range("1951", periods=70, freq="YS"), "gmst": ("time", warmth)}
    field = xr.DataArray(maxima, times, ("site", "time"))
    for interval in ("bootstrap", "equal-tailed"):
        asked = {"covariate": "gmst", "cooler": 1.2, "event": 2020, "interval": interval}
        yield f"attribution map, {interval}", partial(jaxev.attribute, field, **asked)
    record = contours.simulated_record()
    for kind in ("iform", "direct-iform"):
        yield (
            f"joint extremes, {kind}",
            partial(jaxev.joint, record, "hs", "tz", contour=kind, periods=[20]),
        )


def serve(quick: bool) -> None:
    """In a worker: name each row once it is compiled, and then time it for as long as is asked."""
    warnings.simplefilter("ignore")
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


def compare_compiled(sources: list[dict[str, str]], options: Options) -> None:
    command = [
        sys.executable,
        "-P",
        "-c",
        f"from benchmarks.release import serve; serve({options.quick})",
    ]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    workers = [subprocess.Popen(command, env=os.environ | x, **pipes) for x in sources]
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


def compare_processes(sources: list[dict[str, str]], options: Options, folder: Path) -> None:
    """The rows that count imports and compilation."""
    buoy_record()[1].to_csv(record := folder / "record.csv.gz")
    grids.write_maxima(maxima := folder / "maxima.nc", options.size(360), 720)
    grid = (
        "-m",
        "jaxev",
        "grid",
        maxima,
        "--out",
        folder / "out.nc",
        "--overwrite",
        "--periods",
        100,
    )
    commands = {
        "one buoy from file to table": (5, "-m", "jaxev", "fit", record, "--threshold", 4.5),
        "records of uneven length, calibrated": (2, "-c", UNEVEN, "calibrated"),
        "a grid of maxima, calibrated, file to file": (1, *grid),
        "directional fits with sectors": (
            1,
            "-c",
            directions.SETUP.format(sites=options.size(816)) + directions.BATCH,
        ),
    }
    for name, (repeats, *command) in commands.items():
        times = [[process("-P", *command, **x)[0] for x in sources] for _ in range(repeats)]
        _report(f"{name}, cold", *np.min(times, 0))


def run(options: Options) -> None:
    command = ["git", "archive", "--format=zip", RELEASE, "jaxev"]
    archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
    with tempfile.TemporaryDirectory() as folder:
        zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
        sources = [
            {"PYTHONPATH": f"{source}{os.pathsep}{ROOT / 'scripts'}", "JAXEV_CACHE_DIR": ""}
            for source in (ROOT, folder)
        ]
        compare_compiled(sources, options)
        compare_processes(sources, options, Path(folder))
