"""Reeve, Randell, Ewans and Jonathan (2012), Figure 1: the bias from fitting simulated GPD data on
the square scale. Also, do the Box-Cox model's intervals cover on data drawn from the model?"""

import numpy as np
import pandas as pd
from common import show, study
from matplotlib.figure import Figure

import jaxev

TRUTH, LARGEST = jaxev.GPD(0, 1, -0.2), 100
# A wide range is close to the vague prior; a narrow one is more like the sea.
SHAPES = {"wide": (-0.5, 1.5), "narrow": (-0.25, 0.0)}
PERIODS = np.geomspace(1e3, 1e6, 7)  # counted in events


def mean_levels(n: int, power: int, replicates: int) -> np.ndarray:
    """From the largest 100 of n values. Those have the law of a few exponential spacings."""
    arrivals = np.random.default_rng(n).standard_exponential((replicates, LARGEST + 1)).cumsum(1)
    total = arrivals[:, -1:] + np.random.default_rng(n + 1).gamma(n - LARGEST, size=(replicates, 1))
    values = TRUTH.quantile(1 - arrivals / total) ** power
    fit = jaxev.fit(values, "gpd", threshold=values[:, -1], years=n)
    return (fit.return_level(PERIODS) ** (1 / power)).mean(0)


def model_coverage(sites: int, shapes: tuple[float, float]) -> pd.DataFrame:
    """About 500 peaks over 3 m, with lam from its prior and the transformed shape in a range."""
    rng = np.random.default_rng(0)
    lam, counts = rng.uniform(0, 4, (sites, 1)), rng.poisson(500, (sites, 1))
    truth = jaxev.BoxCoxProcess(3.0, 1.2, rng.uniform(*shapes, (sites, 1)), lam, 0.0)
    # An event's variate over the threshold is exponential, so it passes its level with chance 1 / T.
    values = truth.return_level(1 / rng.random((sites, counts.max())))
    values[np.arange(values.shape[1]) >= counts] = np.nan
    post = jaxev.posterior(values, "boxcox-pp", threshold=3.0, years=1.0, draws=500)
    intervals = {
        "lam": (jaxev.interval(post, parameter="lam", level=0.9), lam[:, 0]),
        "Q100": (jaxev.interval(post, 100, level=0.9), truth.return_level(100, 500)[:, 0]),
    }
    rows = {
        name: [(ci.upper < x).mean(), (ci.lower > x).mean()] for name, (ci, x) in intervals.items()
    }
    table = pd.DataFrame(rows, ["below", "above"]).T
    return 100 * table.assign(covers=1 - table.sum(axis=1))


if __name__ == "__main__":
    with study("reeve_bias", __doc__, replicates=1000, sites=500) as options:
        replicates = 400 if options.quick else options.replicates
        figure = Figure(figsize=(9, 4), layout="constrained")
        found = {("truth", ""): TRUTH.return_level(PERIODS)}
        for axes, (name, power) in zip(
            figure.subplots(1, 2, sharey=True), {"linear": 1, "square": 2}.items(), strict=True
        ):
            axes.semilogx(PERIODS, found["truth", ""], "k", label="truth")
            for n in (500, 1000, 5000, 10_000):
                found[name, n] = mean_levels(n, power, replicates)
                axes.plot(PERIODS, found[name, n], "--", label=f"n = {n}")
            axes.set(
                title=f"Fitted on the {name} scale (simulated)", xlabel="return period (events)"
            )
        figure.axes[0].set_ylabel("mean return value")
        figure.axes[0].legend(frameon=False)
        figure.savefig(options.out / "figure_1.png", dpi=100)
        show(
            pd.DataFrame(found, PERIODS.round()), "Mean return values", options.out / "bias.csv", 3
        )
        if not options.quick:
            show(
                pd.concat({name: model_coverage(options.sites, x) for name, x in SHAPES.items()}),
                "90% intervals, in %",
                options.out / "coverage.csv",
                1,
            )
