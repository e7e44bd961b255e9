"""Jonathan and Ewans (2007) on simulated storms: bias from small samples (Figures 4-7), coverage
of the storm-wise bootstrap (Table 3), and the skewness of the 100-year maximum (Figure 8)."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from common import show, study
from matplotlib.figure import Figure
from scipy.special import ndtr

import jaxev

THRESHOLD, STORMS, SITES, YEARS = 2.5, 150, 72, 105
TRUTH = jaxev.GPD(THRESHOLD, 2.7, -0.1)
# The paper's third case resamples a proprietary hindcast; here it resamples one simulated table. Two
# harder cases draw fresh storms, with the same rank correlation of about 0.73: the paper's own common
# storm plus noise, and a Gaussian copula, under which the sites grow independent in the tail.
CORRELATIONS = {
    "none": 0.0,
    "perfect": 1.0,
    "Gaussian": 0.75,
    "common storm": None,
    "resampled": None,
}
COMMON = jaxev.GPD(0, 2.4, -0.02).to_scipy()
PRINTED = {
    "none": [(-1.8, 2.1), (-1.8, 2.1), (-1.9, 1.9)],
    "perfect": [(-10.6, 39.9), (-13.8, 28.5), (-17.9, 18.7)],
}
PRINTED_PARTIAL = [(-10.3, 25.2), (-8.2, 14.0), (-11.0, 11.6)]


def mean_estimates(noise: float, storms: int, sites: int, most: int) -> pd.Series:
    """Each site sees a common GPD storm plus its own normal noise. Large samples get fewer replicates."""
    rng = np.random.default_rng([storms, sites])
    replicates = max(10, min(most, 5000 * most // (storms * sites)))
    common = COMMON.rvs((replicates, storms, 1), random_state=rng)
    values = (common + noise * rng.standard_normal((replicates, storms, sites))).reshape(
        replicates, -1
    )
    fit = jaxev.fit(values, "gpd", threshold=THRESHOLD, years=sites * storms * YEARS / 315)
    estimates = pd.DataFrame(
        {"xi": fit.xi, "scale": fit.scale, "100-year level": fit.return_level(100)}
    )
    return estimates[fit.n >= 100].mean()


def draw_bias(table: pd.DataFrame, path: Path) -> None:
    figure = Figure(figsize=(15, 3.8), layout="constrained")
    panels = [(1, "xi"), (1, "scale"), (1, "100-year level"), (5, "100-year level")]
    for i, (axes, (noise, name)) in enumerate(zip(figure.subplots(1, 4), panels, strict=True)):
        for sites, curve in table.loc[noise, name].unstack("sites").items():
            axes.semilogx(curve.dropna(), "o-", ms=3, label=f"{sites} sites")
        axes.set(
            title=f"Figure {i + 4}: noise {noise} (simulated)",
            xlabel="storms",
            ylabel=f"mean {name}",
        )
    figure.axes[0].legend(frameon=False)
    figure.savefig(path, dpi=90)


def probabilities(case: str, rng: np.random.Generator) -> np.ndarray:
    """Uniform at each site, and dependent between the sites."""
    if (rho := CORRELATIONS[case]) is not None:
        return ndtr(
            rho**0.5 * rng.normal(size=(STORMS, 1))
            + (1 - rho) ** 0.5 * rng.normal(size=(STORMS, SITES))
        )
    values = COMMON.rvs((STORMS, 1), random_state=rng) + rng.normal(size=(STORMS, SITES))
    grid, sizes = np.linspace(-6, 45, 400), np.arange(0.025, 50, 0.05)
    weights = COMMON.pdf(sizes) / COMMON.pdf(sizes).sum()
    return 1 - np.exp(np.interp(values, grid, np.log(ndtr(sizes - grid[:, None]) @ weights)))


def coverage(case: str, replicates: int, resamples: int) -> pd.DataFrame:
    rng = np.random.default_rng(list(CORRELATIONS).index(case))
    model, tables = TRUTH, []
    if case == "resampled":
        record = TRUTH.quantile(probabilities(case, rng))
        model = jaxev.fit(record.ravel(), "gpd", threshold=THRESHOLD).distribution
    truth = [model.return_level(100, STORMS / YEARS), model.xi, model.scale]
    for seed in range(replicates):
        pooled = jaxev.pool(
            rng.choice(record, STORMS)
            if case == "resampled"
            else TRUTH.quantile(probabilities(case, rng)),
            threshold=THRESHOLD,
            years=YEARS,
            resamples=resamples,
            seed=seed,
            interval="studentised-bootstrap",
        )
        rows = pd.concat([pooled.return_levels.set_axis(["level"]), pooled.parameters])
        covers = {"covers": (rows.lower <= truth) & (rows.upper >= truth)}
        covers["naive covers"] = (rows.naive_lower <= truth) & (rows.naive_upper >= truth)
        tables.append(
            rows[["critical_lower", "critical_upper"]].assign(
                **{k: 100 * x for k, x in covers.items()}, effective_sites=pooled.effective_sites
            )
        )
    table = pd.concat(tables).groupby(level=0, sort=False).mean()
    table[["printed lower", "printed upper"]] = PRINTED.get(case, PRINTED_PARTIAL)
    return table


def draw_skewness(path: Path) -> None:
    xi = np.linspace(-0.5, 0.15, 131)
    maximum = jaxev.PeriodMaximum(jaxev.GPD(0, 1, xi), 100 * 148 / YEARS)
    axes = Figure(layout="constrained").subplots()
    axes.plot(xi, maximum.quantile(np.exp(-1)), "k", label="return level")
    for p in (0.95, 0.5, 0.05):
        axes.plot(xi, maximum.quantile(p), "--", label=f"{p:.0%} point")
    axes.set(xlabel="xi", ylabel="100-year maximum, for scale 1 and threshold 0", title="Figure 8")
    axes.legend(frameon=False)
    axes.figure.savefig(path, dpi=100)


if __name__ == "__main__":
    with study("jonathan_ewans", __doc__, replicates=500, resamples=500) as options:
        warnings.simplefilter("ignore", jaxev.JaxevWarning)
        if options.quick:
            cases = {"perfect": coverage("perfect", 20, 200)}
        else:
            cases = {
                case: coverage(case, options.replicates, options.resamples) for case in CORRELATIONS
            }
        show(pd.concat(cases), "Table 3: 150 storms at 72 sites", options.out / "table_3.csv", 1)
        draw_skewness(options.out / "figure_8.png")
        if not options.quick:
            sizes = itertools.product(
                (1, 5), (30, 100, 300, 1000, 10_000, 100_000), (1, 10, 50, 200)
            )
            bias = pd.DataFrame(
                {
                    key: mean_estimates(*key, 1000)
                    for key in sizes
                    if 200 <= key[1] * key[2] <= 10**6
                }
            )
            bias = bias.T.rename_axis(["noise", "storms", "sites"])
            show(bias, "Mean estimates", options.out / "bias.csv", 3)
            draw_bias(bias, options.out / "figures_4_to_7.png")
