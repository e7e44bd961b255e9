"""Flood families, and an attribution map with 1,000 resamples a cell"""

import resource
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

import jaxev
from benchmarks.timing import Options, line, once, own, peer, timed

PAIRS = (
    (jaxev.GLO(100, 30, 0.2), stats.fisk),
    (jaxev.Lognormal3(100, 30, 0.5), stats.lognorm),
    (jaxev.Weibull3(20, 100, 1.8), stats.weibull_min),
    (jaxev.Pearson3(100, 30, 0.6), stats.pearson3),
)


def run(options: Options) -> None:
    count = options.size(40_000)
    for truth, rival in PAIRS:
        values = truth.sample(0, (count, 50))
        ours = own(
            f"{truth.name} by ML",
            timed(lambda x=values, name=truth.name: jaxev.fit(x, name), 2),
            count,
        )
        with warnings.catch_warnings(action="ignore"):
            peer(
                f"SciPy's {rival.name}",
                once(lambda x=values, r=rival: [r.fit(row) for row in x[:20]]) / 20,
                ours,
            )
    cells, warmth = options.size(200), 1.2 * np.linspace(0, 1, 70) ** 2
    values = jaxev.GEV(30 + 1.5 * warmth, 1.5, -0.15).sample(0, cells)
    data = xr.DataArray(
        values, {"site": range(cells), "time": pd.date_range("1951", periods=70, freq="YS")}
    )
    asked = {"covariate": "gmst", "cooler": 1.2, "event": 2020, "interval": "bootstrap"}
    ours = own(
        "attribution, each cell",
        timed(lambda: jaxev.attribute(data.assign_coords(gmst=("time", warmth)), **asked), 1),
        cells,
    )

    def refit(rows: np.ndarray) -> None:
        def loss(p: np.ndarray) -> float:
            return -stats.genextreme.logpdf(
                values[0, rows], -p[2], p[0] + p[3] * warmth[rows], p[1]
            ).sum()

        optimize.minimize(loss, [30, 1.5, -0.1, 1.5], method="Nelder-Mead")

    picks = np.random.default_rng(0).integers(70, size=(20, 70))
    peer("a loop of SciPy fits, scaled from 20", once(lambda: [refit(x) for x in picks]) * 50, ours)
    line(
        "peak memory of this run",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB",
    )
