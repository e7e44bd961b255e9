"""The sections of the reports for pooled sites and for a grid."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxev.distributions import FAMILIES
from jaxev.numerics.status import Status
from jaxev.report.map_sections import answer_sections, outcome_tables
from jaxev.report.maps import plot_map, summary_maps
from jaxev.report.metocean_sections import further_sections
from jaxev.report.sections import WIDTH, Picture, Section, Table, coverage_columns, panels
from jaxev.report.smoothing import smoothing_sections
from jaxev.validation.coverage import coverage


def _typical_coverage(result: Any, good: np.ndarray) -> Iterator[Section]:
    """At the median site, where the interval is one whose coverage can be simulated."""
    settings, family = json.loads(result.attrs["settings"]), FAMILIES.get(result.attrs["model"])
    if (
        family is None
        or "aic" in result
        or "trend" in result
        or "rhat" in result
        or "median" in result
        or settings["minima"]
        or "without_prior" in result
        or result.attrs["interval"] in ("none", "averaged", "smoothed")
    ):
        return
    middle = {
        name: float(np.median(result[name].values[good])) for name in (*family.field_names(), "n")
    }
    rate = (
        middle["n"] / float(np.median(result["years"].values[good]))
        if family.uses_threshold
        else None
    )
    truth, period = (
        family(*(middle[name] for name in family.field_names())),
        float(result["period"].max()),
    )
    estimator = settings["method"] or "mle"
    methods = list(
        dict.fromkeys(
            [result.attrs["interval"], *(["profile", "delta"] if estimator == "mle" else [])]
        )
    )
    check = coverage(
        truth,
        round(middle["n"]),
        methods,
        period,
        estimator=estimator,
        rate=rate,
        level=result.attrs["level"],
        replicates=500,
        resamples=settings["resamples"],
        seed=settings["seed"],
    )
    table = pd.DataFrame({"method": methods} | coverage_columns(check))
    note = (
        f"Shares of 500 samples of {check.n}, simulated with the sites' "
        "median parameters. They are good to about 2 points."
    )
    yield Section(f"Interval methods for the {period:g}-year level", [Table.of(table), note])


def grid_sections(result: Any) -> Iterator[Section]:
    good, rows = result["status"].values <= Status.BOUNDARY, []
    for period in result["period"].values:
        here = result.sel(period=period)
        levels, widths = (
            pd.Series(np.ravel(x.values)).dropna()
            for x in (here["return_level"], here["upper"] - here["lower"])
        )
        rows.append([period, levels.min(), levels.median(), levels.max(), widths.median()])
    table = pd.DataFrame(rows, columns=["period", "least", "median", "most", WIDTH])
    units, attrs = result["return_level"].attrs.get("units"), result.attrs
    basis = (
        f"Levels over the sites{f', in {units}' if units else ''}, from the "
        f"model {attrs['model']}; interval: {attrs['interval']}."
    )
    if "covariate_reference" in attrs:
        basis += f" They hold where the covariate is {attrs['covariate_reference']:g}."
    comment = [f"The input says: {attrs['input_comment']}"] if "input_comment" in attrs else []
    maps = Picture.of(summary_maps(result), "Grey marks sites with no estimate, or no bound.")
    yield Section("Design values", [Table.of(table, units), basis, *comment, maps])
    if "smoothing" in attrs:
        yield from smoothing_sections(result)
    yield from further_sections(result)
    yield from answer_sections(result)
    for group in ("sector", "month"):
        if (name := f"{group}_return_level") in result:
            levels = result[name].median(
                [x for x in result[name].dims if x not in (group, "period")]
            )
            by_period = (
                levels.transpose(group, "period").to_pandas().rename(columns="{:g} years".format)
            )
            yield Section(
                f"By {group}",
                [
                    Table.of(by_period.reset_index(), dict.fromkeys(by_period, units)),
                    "The median over the sites.",
                ],
            )
    names = [
        name
        for name in ("n", "threshold", "years", "scale", "trend", "trend_p_value", "lam", "ess")
        if name in result and (name != "years" or "threshold" in result)
    ]
    drawing, axes = panels(len(names), 2, 3.2)
    for ax, name in zip(axes, names, strict=True):
        plot_map(result[name].where(result["n"] > 0), ax=ax)
    yield Section(
        "The sites",
        [
            *outcome_tables(result),
            Picture.of(drawing, "What each site's fit rests on."),
        ],
    )
    if good.any():
        yield from _typical_coverage(result, good)
