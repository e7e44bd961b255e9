"""Coverage, error and width of smoothed 100-year levels, on simulated maps of 40 yearly maxima."""

import warnings

import numpy as np
import pandas as pd
from common import show, study
from fields import STORMS, TRUTHS, beyond_front, truth, yearly_maxima

import jaxev

SIDE, YEARS = 20, 40


def one_map(name: str, storms: str, seed: int) -> dict[str, float]:
    law = truth(name, SIDE)
    data, true = yearly_maxima(law, storms, YEARS, seed), law.return_level(100)
    with warnings.catch_warnings(action="ignore"):
        found = jaxev.analyse_grid(
            data, time="year", model="gev", periods=[100], interval="profile", smooth=True
        )
        drawn = jaxev.draw_maps(found, 400, seed=seed).values[:, 0]
    row, water, found = {}, np.isfinite(true), found.squeeze("period")
    for prefix in ("", "raw_"):
        level, low, high = (found[prefix + x].values for x in ("return_level", "lower", "upper"))
        row[prefix + "covers"] = ((low <= true) & (true <= high))[water].mean()
        row[prefix + "below"] = (high < true)[water].mean()
        row[prefix + "squared"] = np.nanmean((level / true - 1) ** 2)
        row[prefix + "width"] = np.nanmedian((high - low) / true)
    for variable in ("raw_return_level", "return_level", "predictive_level"):
        row[f"% of years over {variable}"] = 100 * np.nanmean(law.survival(found[variable].values))
    inside = ((found["lower"] <= true) & (true <= found["upper"])).values
    if name == "front":
        row["covers at the front"] = inside[np.abs(beyond_front(SIDE)) < 1].mean()
    for question, summary in (("mean", np.mean), ("largest", np.max)):
        # Where the truth is level, any roughness in the draws puts their largest above it.
        low, high = np.quantile(summary(drawn[:, water], axis=1), [0.025, 0.975])
        row[f"covers the map's {question}"] = low <= summary(true[water]) <= high
    return row


if __name__ == "__main__":
    with study("smoothing", __doc__, replicates=10) as options:
        cases = [(name, storms) for name in TRUTHS for storms in STORMS]
        cases, replicates = (cases[-1:], 1) if options.quick else (cases, options.replicates)
        kept = options.out / "replicates.csv"
        rows = pd.read_csv(kept).to_dict("records") if kept.exists() else []
        for seed in range(len(rows) // len(cases), replicates):
            for i, (name, storms) in enumerate(cases):
                found = one_map(name, storms, seed * len(cases) + i)
                rows.append({"truth": name, "storms": storms} | found)
            pd.DataFrame(rows).to_csv(kept, index=False)
        for by in (["truth", "storms"], ["truth"]):
            groups = pd.DataFrame(rows).groupby(by, sort=False)
            table = groups.mean(numeric_only=True)
            table["standard error"] = groups["covers"].sem()
            table["error ratio"] = np.sqrt(table.pop("squared") / table.pop("raw_squared"))
            table["width ratio"] = table.pop("width") / table.pop("raw_width")
            show(table, f"By {' and '.join(by)}", options.out / f"by_{by[-1]}.csv", 3)
