"""The study of Jones, Randell, Ewans and Jonathan (2016), with chains that run until they converge:
four bases by the default sampler and by penalised ML on Cases 1-3, the paper's two samplers on Case 2,
and the spline on the large Cases 4-6. With --full 1, every basis meets every method on every case.
The paper's samplers take minutes a fit, so they run on the first --slow replicates alone.

Each finished replicate is kept on disk, so the same command carries on after a stop. With
--case N, only that case runs, with the spline by the default sampler against the constant model.
"""

import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from common import show, study
from jones_cases import CASES, Case
from matplotlib.figure import Figure

import jaxev

BASES = {
    "constant": jaxev.Constant(),
    "spline": jaxev.Spline("direction", 50),
    "Fourier": jaxev.Fourier("direction", 50),
    "GP": jaxev.GaussianProcess("direction", 50),
}
METHODS = {"hmc": {}, "mmala": {}, "mh": {}, "mle": {"resamples": 100}}
SECTORS = [jaxev.Sector("all"), *jaxev.direction_sectors()]
DIRECTIONS, LEVELS = np.arange(2.5, 360, 5), np.geomspace(0.05, 400, 200)
YEARS, SIMULATED_MAXIMA = 10, 1000
DISTANCES = {
    "KL": jaxev.kullback_leibler,
    "CvM": jaxev.cramer_von_mises,
    "KS": jaxev.kolmogorov_smirnov,
}


def quantiles(cdfs: np.ndarray, p: np.ndarray) -> np.ndarray:
    return np.array([np.interp(p, cdf, LEVELS) for cdf in cdfs])


def assess(case: Case, basis: str, method: str, seed: int, true_cdfs: np.ndarray) -> pd.DataFrame:
    values, direction = case.simulate(seed)
    start = time.perf_counter()
    # Naming the rate's terms makes direction periodic even where no parameter varies with it.
    terms = {"nu": BASES[basis], "xi": BASES[basis], "rate": jaxev.Spline("direction")}
    fit = jaxev.fit_covariates(
        values,
        {"direction": direction},
        "gpd",
        terms,
        threshold=0,
        rate=case.rate,
        method=method,
        seed=seed,
        **METHODS[method],
    )
    seconds, cdfs = time.perf_counter() - start, fit.maximum_cdf(LEVELS, YEARS, SECTORS)
    uniforms = np.random.default_rng(seed).random((2, SIMULATED_MAXIMA))
    samples = quantiles(true_cdfs, uniforms[0]), quantiles(cdfs, uniforms[1])
    row = {name: distance(*samples) for name, distance in DISTANCES.items()}
    row["37.5th percentile, error"] = quantiles(cdfs, 0.375) - quantiles(true_cdfs, 0.375)
    draws = fit.parameters({"direction": DIRECTIONS}, draws=True)
    for name, truth in (("xi", case.xi), ("scale", case.scale)):
        lower, upper = np.quantile(draws[name], [0.025, 0.975], axis=0)
        row[f"{name} covered"] = np.mean((lower < truth(DIRECTIONS)) & (truth(DIRECTIONS) < upper))
    effective = METHODS["mle"]["resamples"] if method == "mle" else fit.diagnostics.ess.min()
    if method != "mle":
        row |= {"R-hat": fit.diagnostics.rhat.max(), "ESS": effective, "converged": float(fit.ok)}
    row |= {"seconds": seconds, "effective draws a second": effective / seconds}
    return pd.DataFrame(row).assign(sector=[s.name for s in SECTORS], basis=basis, method=method)


def replicate(index: int, designs: list[tuple[int, str, str]], folder: Path) -> pd.DataFrame:
    path = folder / f"{index}-of-{len(designs)}-from-case-{designs[0][0]}.csv"
    if not path.exists():
        truths = {
            n: np.array([c.maximum_cdf(LEVELS, YEARS, s) for s in SECTORS])
            for n, c in CASES.items()
        }
        rows = [
            assess(CASES[n], basis, method, 10 * index + n, truths[n]).assign(
                case=n, replicate=index
            )
            for n, basis, method in designs
        ]
        pd.concat(rows).to_csv(path.with_suffix(".part"), index=False)
        path.with_suffix(".part").replace(path)
    return pd.read_csv(path)


def box_plots(rows: pd.DataFrame, column: str, sectors: list[str], path: Path) -> None:
    figure = Figure(figsize=(16, 1 + 3 * len(sectors)), layout="constrained")
    grid = figure.subplots(len(sectors), 6, squeeze=False, width_ratios=[3, 3, 3, 1.3, 1.3, 1.3])
    for (sector, case), part in rows[rows.sector.isin(sectors)].groupby(["sector", "case"]):
        axes, groups = (
            grid[sectors.index(sector), case - 1],
            part.groupby(["basis", "method"], sort=False),
        )
        labels = [" ".join(key) for key, _ in groups]
        axes.boxplot([group[column] for _, group in groups], tick_labels=labels, showfliers=False)
        axes.tick_params(axis="x", rotation=90, labelsize=8)
        axes.set(title=f"Case {case}, {sector}", yscale="log" if "second" in column else "linear")
    figure.suptitle(f"{column}, over {rows.replicate.nunique()} simulated replicates")
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    with study("jones", __doc__, replicates=100, threads=2, case=0, full=0, slow=2) as options:
        # Whether each fit converged is one of the results.
        warnings.simplefilter("ignore", jaxev.JaxevWarning)
        (parts := options.out / "parts").mkdir(exist_ok=True)
        designs = [
            (n, b, m)
            for n in CASES
            for b in BASES
            for m in METHODS
            if options.full
            or (b == "spline" and (m == "hmc" or n == 2))
            or (n <= 3 and m in ("hmc", "mle"))
        ]
        if options.case:
            designs = [(options.case, "spline", "hmc"), (options.case, "constant", "hmc")]
        if options.quick:
            designs, options.replicates = [(2, "constant", "hmc")], 1
        with ThreadPoolExecutor(options.threads) as pool:
            tables = [replicate(0, designs, parts)]
            quicker = [x for x in designs if x[2] not in ("mh", "mmala")]
            tables += pool.map(
                lambda i: replicate(i, designs if i < options.slow else quicker, parts),
                range(1, options.replicates),
            )
        rows = pd.concat(tables)
        overall = rows[rows.sector == "all"].groupby(["case", "basis", "method"], sort=False)
        summary = overall[["xi covered", "scale covered"]].mean()
        summary["KL, all"] = overall.KL.median()
        summary["KL, west"] = (
            rows[rows.sector == "W"].groupby(["case", "basis", "method"]).KL.median()
        )
        summary[["seconds", "ESS/s"]] = overall[["seconds", "effective draws a second"]].median()
        summary[["most R-hat", "least ESS", "converged"]] = overall.agg(
            {"R-hat": "max", "ESS": "min", "converged": "mean"}
        )
        show(summary, f"Over {options.replicates} replicates", options.out / "summary.csv", 3)
        for i, column in enumerate(
            [*DISTANCES, "37.5th percentile, error", "effective draws a second"]
        ):
            sectors = ["all"] if "second" in column else ["all", "W"]
            if not options.quick or i == 0:
                box_plots(
                    rows, column, sectors, options.out / f"{column.split()[0].strip(',')}.png"
                )
