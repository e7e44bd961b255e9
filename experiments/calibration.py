"""Does each tail of the 95% calibrated interval miss 2.5% of the time? Simulated samples."""

import itertools

import pandas as pd
from common import show, study

import jaxev

FAMILIES = {"gpd": (jaxev.GPD, 2.0), "gev": (jaxev.GEV, None)}


def cell(model: str, n: int, xi: float, replicates: int, seed: int) -> pd.DataFrame:
    family, rate = FAMILIES[model]
    result = jaxev.coverage(
        family(0, 1, xi),
        n,
        ["calibrated", "profile"],
        [100, 10_000],
        rate=rate,
        replicates=replicates,
        seed=seed,
        poisson=rate is not None,
    )
    table = pd.DataFrame(result.rows()).assign(model=model, n=n, xi=xi)
    # A sample with no interval counts against both tails.
    return table.assign(
        below=100 * (table.below + table.failed), above=100 * (table.above + table.failed)
    )


if __name__ == "__main__":
    with study("calibration", __doc__, replicates=4000) as options:
        cases = list(itertools.product(FAMILIES, (10, 20, 50, 150), (-0.4, -0.13, 0, 0.25)))
        if options.quick:
            cases, options.replicates = cases[:1], 250
        rows = pd.concat(cell(*case, options.replicates, seed) for seed, case in enumerate(cases))
        columns = ["below", "above", "median_amplitude"]
        cells = rows.pivot(index=["model", "n", "xi", "period"], columns="method", values=columns)
        show(cells, "Misses in %, and median width over the true level", options.out / "cells.csv")
        summary = rows.groupby(["model", "n", "method"])[["below", "above"]].agg(["min", "max"])
        widths = rows.pivot_table("median_amplitude", ["model", "n", "method"], "period", "median")
        summary[[("width", f"{period:g} years") for period in widths]] = widths
        show(summary, "Over xi and period", options.out / "summary.csv")
        tails = rows.loc[rows.method == "calibrated", ["below", "above"]].stack()
        print(
            f"\n{tails.between(1.5, 3.5).sum()} of {len(tails)} calibrated tails miss 1.5 to 3.5%"
        )
        print(f"largest share with no interval: {rows.failed.max():.2%}")
