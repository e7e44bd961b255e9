"""The coverage study of Caires (2007), Tables 4.1-4.11 and 5.1-5.5, beside the published figures."""

from pathlib import Path

import pandas as pd
from common import show, study
from matplotlib.figure import Figure

import jaxev

GPD, GEV = jaxev.GPD(0, 1.08, -0.13), jaxev.GEV(5.53, 0.89, -0.16)
GPD_SIZES, GEV_SIZES = (50, 75, 100, 150, 200, 250), (10, 25, 50, 100)
BOOTSTRAPS = [
    "bootstrap",
    "adjusted-bootstrap",
    "parametric-bootstrap",
    "adjusted-parametric-bootstrap",
]
# Each case: the truth, its peaks a year, the estimator, the sample sizes, and each method's table.
CASES = {
    "GPD, ML": (
        *(GPD, 157 / 24, "mle", GPD_SIZES),
        {"delta": "4.1", "profile": "4.3", "calibrated": "new"}
        | dict(zip(BOOTSTRAPS, ["4.4", "4.5", "4.6", "4.7"], strict=True)),
    ),
    "GPD, PWM": (
        *(GPD, 157 / 24, "pwm-plotting", GPD_SIZES),
        {"delta": "4.2"} | dict(zip(BOOTSTRAPS, ["4.8", "4.9", "4.10", "4.11"], strict=True)),
    ),
    "GEV, PWM": (
        *(GEV, None, "pwm", GEV_SIZES),
        {"delta": "5.1"} | dict(zip(BOOTSTRAPS, ["5.2", "5.3", "5.4", "5.5"], strict=True)),
    ),
    "GEV, ML": (GEV, None, "mle", GEV_SIZES, {"calibrated": "new"}),
}
RATES = ["coverage", "lower_coverage", "upper_coverage"]


def run(case: str, n: int, resamples: int, replicates: int, folder: Path) -> pd.DataFrame:
    """The bootstraps at one n and B, or, with B = 0, the other methods. Kept on disk, to resume."""
    model, rate, estimator, _, tables = CASES[case]
    methods = [name for name in tables if (name in BOOTSTRAPS) == bool(resamples)]
    path = folder / f"{model.name}-{estimator}-{n}-{resamples}-{replicates}.csv"
    if not methods:
        return pd.DataFrame()
    if not path.exists():
        result = jaxev.coverage(
            model,
            n,
            methods,
            10_000,
            estimator=estimator,
            rate=rate,
            replicates=replicates,
            resamples=resamples or 1000,
            seed=10_000 * n + resamples,
        )
        pd.DataFrame(result.rows()).to_csv(path.with_suffix(".part"), index=False)
        path.with_suffix(".part").replace(path)
    rows = pd.read_csv(path)
    rows[[*RATES, "below", "above", "failed"]] *= 100
    return rows.assign(case=case, n=n, resamples=resamples, table=rows.method.map(tables))


def beside_published(rows: pd.DataFrame) -> pd.DataFrame:
    published = pd.read_csv(Path(__file__).with_name("caires_published.csv"), dtype={"table": str})
    published["resamples"] = published.resamples.fillna(0).astype(int)
    rows = rows.rename(columns={"mean_amplitude": "amplitude"})
    return rows.merge(published, "left", ["table", "n", "resamples"], suffixes=("", "_paper"))


def chart(rows: pd.DataFrame, path: Path) -> None:
    rows = rows[rows.resamples.isin([0, rows.resamples.max()])]
    cases = rows.groupby("case", sort=False)
    figure = Figure(figsize=(3.2 * len(cases) + 1, 6.5), layout="constrained")
    grid = figure.subplots(2, len(cases), sharey="row", sharex="col", squeeze=False)
    colours = {name: f"C{i}" for i, name in enumerate(["delta", "profile", *BOOTSTRAPS])}
    lines = {}
    for column, (case, table) in zip(grid.T, cases, strict=True):
        for axes, side in zip(column, ("below", "above"), strict=True):
            axes.axhline(2.5, color="grey", linestyle=":")
            for method, part in table.groupby("method"):
                (lines[method],) = axes.plot(
                    part.n, part[side], "o-", ms=3, c=colours.get(method, "k")
                )
        column[0].set_title(case)
        column[1].set_xlabel("sample size")
    grid[0, 0].set_ylabel("wholly below the truth (%)")
    grid[1, 0].set_ylabel("wholly above the truth (%)")
    figure.suptitle("Misses of 95% intervals for the 10,000-year level (simulated; dotted: 2.5%)")
    figure.legend(lines.values(), lines, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=100)


if __name__ == "__main__":
    with study("caires", __doc__, replicates=1000) as options:
        (parts := options.out / "parts").mkdir(exist_ok=True)
        jobs = [
            (case, n, b) for case in CASES for n in CASES[case][3] for b in (0, 200, 1000, 5000)
        ]
        if options.quick:
            jobs, options.replicates = [("GPD, PWM", 50, 200)], 400
        rows = beside_published(pd.concat(run(*job, options.replicates, parts) for job in jobs))
        columns = [name + source for name in [*RATES, "amplitude"] for source in ("", "_paper")]
        for (case, method, table), part in rows.groupby(["case", "method", "table"], sort=False):
            path = options.out / f"{case.replace(', ', '-')}-{method}.csv"
            part = part.set_index(["n", "resamples"])[[*columns, "failed"]]
            show(part, f"Table {table}: {case}, {method}", path)
        resampled = rows[rows.resamples > 0]
        gap = (resampled.coverage - resampled.coverage_paper).abs()
        ratio = resampled.amplitude / resampled.amplitude_paper
        print(
            f"\nBootstrap rows with coverage within 4 points: {(gap < 4.001).sum()} of {len(gap)}"
        )
        print(f"Amplitude over the published one: median {ratio.median():.2f}")
        chart(rows, options.out / "miss_rates.png")
