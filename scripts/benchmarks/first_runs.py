"""First runs from an empty cache, on simulated records, over those of the release 6cc18ef"""

import shlex
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import jaxev
from benchmarks.contours import simulated_record
from benchmarks.release import Side, both_sides
from benchmarks.timing import Options, duration, line, process

COMMANDS = {
    "auto threshold": "fit {buoy} --value hs --threshold auto",
    "posterior": "fit {buoy} --value hs --method grid",
    "sectors": "fit {buoy} --value hs --direction dir --sectors 4",
    "trend": "fit {heat} --value tx --model gev --covariate gmst",
    "joint": "joint {buoy} --value hs --with tz --contour iform",
    "response": "response {buoy} --value hs --with tz --formula 'hs**2 / tz'",
    "families": "families {heat} --value tx",
    "attribute": "attribute {heat} --value tx --covariate gmst --event 2019 --cooler 1.2",
}
IMPORTS = "import jax, pandas, xarray"

# Each batch is timed once, in a fresh process. Only the second and the third have hard samples.
BATCHES = """
import time, warnings, numpy as np, jaxev
warnings.simplefilter("ignore")
easy = np.tile(jaxev.GEV(5, 1, 0).quantile((np.arange(20) + 0.5) / 20), ({count}, 1))
usual = jaxev.GEV(5, 1, -0.1).sample(0, ({count}, 20))
for values in (easy, usual, usual):
    start = time.perf_counter()
    jaxev.fit(values, "{family}")
    print(time.perf_counter() - start)
"""


def write_records(folder: Path) -> dict[str, str]:
    """Write ten years of hourly sea states and 70 annual maxima, and return their quoted paths."""
    buoy = simulated_record().rename_axis("time")
    buoy["dir"] = np.degrees(np.random.default_rng(0).vonmises(1, 1, len(buoy))) % 360
    buoy.round(2).to_csv(folder / "buoy.csv")
    warmth = 1.2 * np.linspace(0, 1, 70) ** 2
    maxima = jaxev.GEV(30 + 1.5 * warmth, 1.5, -0.15).sample(0)
    heat = pd.DataFrame({"year": np.arange(1951, 2021), "tx": maxima, "gmst": warmth})
    heat.to_csv(folder / "heat.csv", index=False)
    return {name: shlex.quote(str(folder / f"{name}.csv")) for name in ("buoy", "heat")}


def compare(name: str, arguments: list[str], sides: list[Side], repeats: int) -> None:
    """Print a command's first run, and as its floor a second, which has nothing to compile."""
    checkout, release = sides

    def time_of(side: Side, cache: str) -> tuple[float, float]:
        return process("-P", "-m", "jaxev", *arguments, **side | {"JAXEV_CACHE_DIR": cache})[:2]

    rounds = []
    for _ in range(repeats):
        with tempfile.TemporaryDirectory() as ours, tempfile.TemporaryDirectory() as theirs:
            rounds.append([time_of(checkout, ours), time_of(release, theirs)])
            rounds[-1].append(time_of(checkout, ours))
    (first, gigabytes), (released, _), (second, _) = np.min(rounds, axis=0)
    remark = f"{first / released:.2f}; floor, a second run: {second / released:.2f}"
    line(f"{name}, {gigabytes:.2f} GB", duration(first), remark)


def later_batches(options: Options) -> None:
    for family in ("gev", "glo"):
        code = BATCHES.format(count=options.size(200_000), family=family)
        _, second, third = map(float, process("-c", code)[2].split())
        label = f"a second batch of {family} fits, with hard samples"
        line(label, duration(second), f"{second / third:.2f} times the third")


def run(options: Options) -> None:
    with both_sides() as sides, tempfile.TemporaryDirectory() as folder:
        paths = write_records(Path(folder))
        for name, command in COMMANDS.items():
            compare(name, shlex.split(command.format(**paths)), sides, 1 if options.quick else 2)
    line("importing JAX, pandas and xarray", duration(process("-c", IMPORTS)[0]))
    later_batches(options)
