"""Coverage of associated periods, single waves and contours, on simulated seas of 30 years."""

import warnings

import numpy as np
import pandas as pd
from common import show, study
from scipy import stats
from seas import DEPTH, PEAKS, records, true_levels, weighted_storms

import jaxev

PERIODS, TOGETHER = (1, 100, 10_000), 50


def intervals(law, count: int) -> pd.DataFrame:
    parts = []
    for seed in range(-(-count // TOGETHER)):
        data = records(law, min(count, TOGETHER), 30, seed)
        sea = {"companions": data["tz"], "waves": {"tz": data["tz"], "depth": DEPTH}}
        parts.append(
            jaxev.analyse_grid(
                data["hs"], periods=PERIODS, resamples=200, interval="none", **sea
            ).to_dataframe()
        )
    found, rows = pd.concat(parts), {}
    for period in PERIODS:
        for name, true in true_levels(law, period).items():
            estimate, lower, upper = (
                found.xs(period, level="period")[name + x] for x in ("", "_lower", "_upper")
            )
            rows[name, period] = {
                "below": 100 * (upper < true).mean(),
                "above": 100 * (lower > true).mean(),
                "width": ((upper - lower) / true).median(),
                "median bias": (estimate / true).median() - 1,
                "none": 100 * upper.isna().mean(),
            }
    return pd.DataFrame(rows).T.sort_index()


def contours(law, count: int) -> pd.DataFrame:
    """For tangent lines that face the storms: how often they are crossed, and whether the band holds."""
    hs, tz, rates = weighted_storms(law)
    angles = np.radians([-30, 0, 30, 60, 90])
    normals, rows = np.array([np.cos(angles), np.sin(angles)]), []
    largest = (hs[..., None] * normals[0] + tz[..., None] * normals[1]).max(1)
    for seed in range(count):
        data = records(law, 1, 30, seed).isel(site=0).to_dataframe()
        found = jaxev.joint(data, "hs", "tz", periods=[1, 10, 100], resamples=200).contours
        for period, own in found.groupby("period"):
            reach = [
                (own[[f"{x}x", f"{x}y"]].values @ normals).max(0) for x in ("", "lower_", "upper_")
            ]
            crossings, inner, outer = (period * rates @ (largest > x) for x in reach)
            rows.append(
                pd.DataFrame(
                    {
                        "period": period,
                        "crossings": crossings,
                        "below": outer > 1,
                        "above": inner < 1,
                    }
                )
            )
    groups = pd.concat(rows).groupby("period")
    table = 100 * groups[["below", "above"]].mean()
    return table.assign(
        **{f"{x} crossings in the period": groups["crossings"].agg(x) for x in ("median", "mean")}
    )


def lists_of_storms(count: int) -> pd.DataFrame:
    """The associated value at 100 years, where the model's form is slower to take hold."""
    x, noise = np.random.default_rng(0).normal(size=(2, count, 600))
    top, weibull, rows = stats.norm.isf(1 / 2000), PEAKS["Weibull"], {}
    hs = weibull.isf(stats.norm.sf(np.append(x, top)))
    median, deviation = 1.1 + 0.55 * hs**0.45, 0.04 + 0.17 * np.exp(-0.22 * hs[:-1])
    cases = {
        f"Gaussian copula, {r}": ((r * x + (1 - r * r) ** 0.5 * noise) / 5, r * top / 5)
        for r in (0.4, 0.9)
    }
    cases["lognormal period"] = median[:-1] + deviation * noise.ravel(), median[-1]
    for name, (logs, true) in cases.items():
        values = np.column_stack([hs[:-1], np.exp(logs.ravel())]).reshape(count, -1, 2)
        found = jaxev.fit_joint(values, years=30).associated(100, resamples=200)
        lower, upper = (end[:, 0, 1] / np.exp(true) for end in found[1:])
        rows[name] = {
            "below": 100 * (upper < 1).mean(),
            "above": 100 * (lower > 1).mean(),
            "width": np.median(upper - lower),
        }
    return pd.DataFrame(rows).T


if __name__ == "__main__":
    with (
        study("design_basis", __doc__, replicates=300) as options,
        warnings.catch_warnings(action="ignore"),
    ):
        for name, law in list(PEAKS.items())[: 1 if options.quick else None]:
            count = 2 if options.quick else options.replicates
            show(
                intervals(law, count), f"{name} peaks: misses in %", options.out / f"{name}.csv", 3
            )
            if not options.quick:
                show(
                    contours(law, count // 5), "Direct IFORM", options.out / f"{name}-contours.csv"
                )
        if not options.quick:
            show(lists_of_storms(count), "Misses in %", options.out / "lists.csv")
