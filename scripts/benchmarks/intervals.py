"""Intervals"""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxev
from benchmarks.timing import Options, line, once, own, peer, process, timed

UNEVEN = """
import sys, time, numpy as np, jaxev
start, rng = time.perf_counter(), np.random.default_rng(0)
values = np.where(np.arange(120) < rng.integers(12, 121, (300, 1)), rng.gumbel(size=(300, 120)), np.nan)
jaxev.interval(jaxev.fit(values, "gev"), 100, sys.argv[1])
print(time.perf_counter() - start)
"""


def buoy_record() -> tuple[str, pd.Series]:
    """The Sydney record where JAXEV_TEST_DATA holds it, and otherwise a simulated one like it."""
    path = Path(os.environ.get("JAXEV_TEST_DATA", "")) / "sydney" / "sydney.csv.gz"
    if path.exists():
        return "Sydney", jaxev.read_record(path, "hs")["hs"]
    times = pd.date_range("1992-01-01", periods=190_000, freq="h", name="time")
    return "simulated", pd.Series(
        np.random.default_rng(0).exponential(0.604, len(times)), times, name="hs"
    )


def run(options: Options) -> None:
    from pyextremes import EVA

    name, series = buoy_record()
    peaks, resamples = jaxev.storm_peaks(series, threshold=4.5), options.size(1000)
    fit = jaxev.fit(options.given(peaks.values), "gpd", **peaks.arguments())
    timing = timed(lambda: jaxev.interval(fit, 100, "bootstrap", resamples=resamples), 10)
    ours = own(f"{resamples:,} ML resamples of {len(peaks)} {name} peaks", timing)
    with warnings.catch_warnings(action="ignore"):
        model = EVA(series)
        model.get_extremes("POT", threshold=4.5, r="48h")
        model.fit_model(distribution="genpareto")
        peer(
            "pyextremes",
            once(lambda: model.get_return_value(100, alpha=0.95, n_samples=resamples)),
            ours,
        )

    sites = options.size(10_000)
    for truth, peaks in (
        (jaxev.GPD(0, 1, -0.1), {"threshold": 0, "years": 25}),
        (jaxev.GEV(5, 1, -0.1), {}),
        (jaxev.GLO(5, 1, 0.1), {}),
    ):
        fit = jaxev.fit(options.given(truth.sample(0, (sites, 50))), truth.name, **peaks)
        profile, calibrated = (
            own(
                f"{truth.name.upper()} {method}, for each of {sites:,} sites of 50",
                timed(lambda m=method, f=fit: jaxev.interval(f, 100, m), 2),
                sites,
            )
            for method in ("profile", "calibrated")
        )
        line("  calibrated over profile", f"{calibrated / profile:.2f}")
        timing = timed(lambda f=fit: jaxev.predictive_level(f, 100), 2)
        predictive = own(f"{truth.name.upper()} predictive level, for each site", timing, sites)
        line("  predictive over calibrated", f"{predictive / calibrated:.2f}")

    profile, calibrated = (
        float(process("-c", UNEVEN, method, JAXEV_CACHE_DIR="")[2])
        for method in ("profile", "calibrated")
    )
    remark = f"{calibrated / profile:.2f} times the profile's time"
    line("300 records of 12 to 120 maxima, empty caches", f"{calibrated:.1f} s", remark)

    storms = options.given(np.random.default_rng(0).weibull(1.5, (options.size(200), 600)))
    timing = timed(
        lambda: jaxev.interval(jaxev.fit(storms, "gpd", threshold="auto", years=30), 100), 1
    )
    own("Automatic threshold and its interval, 600 peaks", timing, len(storms))
