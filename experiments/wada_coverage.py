"""Wada, Waseda and Jonathan (2016), Sections 4.1 and 4.3: do credible regions cover? Simulated."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import show, study
from matplotlib.figure import Figure
from scipy import stats

import jaxev

LEVELS = np.arange(1, 100) / 100
SIZES, SHAPES = (10, 20, 50), (-0.5, 0, 0.5)
ASSUMED_DELTAS = (0.005, 0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 3)


def discrepancy(truth: jaxev.Distribution, values: np.ndarray, delta: float) -> pd.Series:
    """The share of regions that hold the truth, less their level, for each level."""
    peaks = {"threshold": truth.loc} if truth.uses_threshold else {}
    point = {name: getattr(truth, name) for name in truth.parameter_names()}
    needed = []
    for block in np.array_split(values, max(1, len(values) // 250)):
        with warnings.catch_warnings(action="ignore", category=jaxev.JaxevWarning):
            post = jaxev.posterior(block, type(truth), delta=delta, **peaks)
        needed.append(post.credible_level(**point))
    return pd.Series((np.concatenate(needed)[:, None] <= LEVELS).mean(0) - LEVELS, LEVELS)


def rounded_sample(truth: jaxev.Distribution, seed: int, size: tuple, delta: float) -> np.ndarray:
    """The middle of the cell of width 2 delta that each value falls in, counted from `loc`."""
    cells = np.floor((truth.sample(seed, size) - truth.loc) / (2 * delta))
    return truth.loc + (2 * cells + 1) * delta


def draw_discrepancies(curves: pd.DataFrame, band: float, path: Path) -> None:
    figure = Figure(figsize=(9, 7), layout="constrained")
    grid = figure.subplots(3, 3, sharex=True, sharey=True)
    for (model, n, xi), curve in curves.items():
        axes = grid[SIZES.index(n), SHAPES.index(xi)]
        axes.plot(curve, color="C0" if model == "gpd" else "C1", label=model.upper())
        axes.hlines([-band, band], 0, 1, "grey", "--")
        axes.set_title(f"n = {n}, xi = {xi}", fontsize=10)
    grid[0, 0].legend(frameon=False)
    figure.supxlabel("level of the credible region")
    figure.supylabel("coverage less level")
    figure.suptitle("Simulated samples, with the 95% Kolmogorov-Smirnov band")
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    with study("wada_coverage", __doc__, replicates=1000) as options:
        cases = list(itertools.product((jaxev.GPD, jaxev.GEV), SIZES, SHAPES))
        replicates, deltas = options.replicates, ASSUMED_DELTAS
        if options.quick:
            cases, replicates, deltas = cases[3:4], 250, (0.5,)
        band = stats.kstwobign.ppf(0.95) / replicates**0.5
        found = {}
        for seed, (family, n, xi) in enumerate(cases):
            truth = family(0, 4, xi)
            values = rounded_sample(truth, seed, (replicates, n), 0.005)
            found[family.name, n, xi] = discrepancy(truth, values, 0.005)
        curves = pd.DataFrame(found).rename_axis(columns=["model", "n", "xi"])
        summary = {"95% region covers": curves.loc[0.95] + 0.95, "D / Q": curves.abs().max() / band}
        title = "Section 4.1: D / Q under 1 is inside the band"
        show(pd.DataFrame(summary), title, options.out / "coverage.csv", 3)
        draw_discrepancies(curves, band, options.out / "figures_1_2.png")

        truth = jaxev.GPD(1, 4, 0)
        values = rounded_sample(truth, len(cases), (replicates, 20), 0.5)
        ratios = pd.Series({d: discrepancy(truth, values, d).abs().max() / band for d in deltas})
        table = ratios.rename_axis("assumed delta").to_frame("D / Q")
        show(table, "Section 4.3: the true delta is 0.5", options.out / "delta.csv")
        axes = Figure(layout="constrained").subplots()
        axes.plot(ratios, "o-")
        axes.axhline(1, color="grey", linestyle="--")
        axes.set(
            xlabel="assumed delta (true: 0.5)", ylabel="D / Q", title="Simulated rounded samples"
        )
        axes.figure.savefig(options.out / "figure_5.png", dpi=100)
