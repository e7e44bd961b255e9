"""Time once compiled, and peak memory, at one and at ten times a size; each in a fresh process"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from pyarrow import csv, table

from benchmarks.timing import Options, line, process

# The size, and the work for `size` rows of `values`.
WORKLOADS = {
    "profile intervals, sites of 50": (
        10_000,
        "jaxev.interval(jaxev.fit(values[:, :50]), 100, 'profile')",
    ),
    "1,000 resamples, sites of 50": (
        100,
        "jaxev.interval(jaxev.fit(values[:, :50], 'gpd', **peaks), 100, 'bootstrap')",
    ),
    "grid posteriors, sites of 20": (
        100,
        "jaxev.posterior(values[:, :20], 'gpd', delta=0.005, **peaks)",
    ),
    "Box-Cox posteriors, sites of 200": (40, "jaxev.posterior(values, 'boxcox-pp', **peaks)"),
}
SCRIPT = """
import time, warnings, numpy as np, jaxev
warnings.simplefilter("ignore")
peaks = {{"threshold": 1.0, "years": 10}}
values = 1 + np.random.default_rng(0).exponential(size=({size}, 200))
for _ in range(2):
    start = time.perf_counter()
    {work}
print(time.perf_counter() - start)
"""
READING = """
import sys, time, jaxev
read, start = jaxev.read_record, time.perf_counter()
read(sys.argv[1])
print(time.perf_counter() - start)
"""


def write_rows(path: Path, rows: int) -> None:
    times = pd.date_range("1900", periods=rows, freq="5min", unit="s")
    heights = np.random.default_rng(0).uniform(0, 5, rows).round(2)
    csv.write_csv(table({"time": times, "hs": heights}), path)


def run(options: Options) -> None:
    for label, (usual, work) in WORKLOADS.items():
        for size in (options.size(usual), 10 * options.size(usual)):
            _, peak, seconds = process("-c", SCRIPT.format(size=size, work=work))
            line(f"{label}: {size:,}", f"{float(seconds):.2f} s", f"{peak:.2f} GB")
    best = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (options.size(10**6), options.size(10**7)):
            path = Path(folder) / "rows.csv"
            write_rows(path, rows)
            runs = [process("-c", READING, path) for _ in range(3)]
            best.append(min(float(seconds) for _, _, seconds in runs))
            line(f"reading a CSV file, rows: {rows:,}", f"{best[-1]:.2f} s", f"{runs[0][1]:.2f} GB")
    line("ten times the rows, best of three", f"{best[1] / best[0]:.1f} times")
