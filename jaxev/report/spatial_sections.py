"""The sections of the report on a grid's return levels."""

import json
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxev._compat.paths import released_names
from jaxev.distributions import FAMILIES
from jaxev.numerics.status import Status
from jaxev.report.headings import WIDTH
from jaxev.report.map_sections import answer_sections, outcome_tables, predictive_statement
from jaxev.report.maps import plot_map, short_title, summary_maps
from jaxev.report.metocean_sections import further_sections
from jaxev.report.sections import Caption, Part, Picture, Section, Table, coverage_columns, panels
from jaxev.report.smoothing import smoothing_sections
from jaxev.validation.coverage import coverage

if TYPE_CHECKING:
    import xarray as xr

__getattr__ = released_names(__name__)

_REPLICATES = 500
# What each site's fit rests on, as far as the maps have it.
_BASIS_VARIABLES = ("n", "threshold", "years", "scale", "trend", "trend_p_value", "lam", "ess")
# Any of these shows a fit with covariates, a posterior or a prior. Such a fit is not the same as
# a plain one to samples from its parameters.
_SIGNS_OF_A_FULLER_MODEL = ("aic", "trend", "rhat", "median", "without_prior")
_INTERVALS_NOT_SIMULATED = ("none", "averaged", "smoothed")


def grid_sections(result: "xr.Dataset") -> Iterator[Section]:
    """Yield all the sections on the maps of `jaxev grid`, from the design values on."""
    yield _design_section(result)
    if "smoothing" in result.attrs:
        yield from smoothing_sections(result)
    yield from further_sections(result)
    yield from answer_sections(result)
    for group in ("sector", "month"):
        if f"{group}_return_level" in result:
            yield _group_section(result, group)
    yield _sites_section(result)
    if _coverage_can_be_simulated(result):
        yield _coverage_section(result)


def _design_section(maps: "xr.Dataset") -> Section:
    median_widths = []
    for period in maps["period"].values:
        at_period = maps.sel(period=period)
        widths = pd.Series((at_period["upper"] - at_period["lower"]).values.ravel()).dropna()
        median_widths.append(widths.median())
    table = _levels_over_the_sites(maps["return_level"])
    table[WIDTH] = median_widths

    units = maps["return_level"].attrs.get("units")
    basis = "Levels over the sites"
    if units:
        basis += f", in {units}"
    basis += f", from the model {maps.attrs['model']}; interval: {maps.attrs['interval']}."
    if "covariate_reference" in maps.attrs:
        references = [f"{value:g}" for value in np.ravel(maps.attrs["covariate_reference"])]
        subject = "the covariate is" if len(references) == 1 else "the covariates are"
        basis += f" They hold where {subject} {' and '.join(references)}."
    parts: list[Part] = [Table.of(table, units), basis]
    if "predictive_level" in maps:
        predictive = maps["predictive_level"]
        parts.append(Caption("Predictive levels"))
        parts.append(Table.of(_levels_over_the_sites(predictive), units))
        parts.append(predictive_statement(predictive))
    if "input_comment" in maps.attrs:
        parts.append(f"The input says: {maps.attrs['input_comment']}")
    parts.append(Picture.of(summary_maps(maps), "Grey marks sites with no estimate, or no bound."))
    return Section("Design values", parts)


def _levels_over_the_sites(field: "xr.DataArray") -> pd.DataFrame:
    rows = []
    for period in field["period"].values:
        levels = pd.Series(field.sel(period=period).values.ravel()).dropna()
        rows.append([period, levels.min(), levels.median(), levels.max()])
    return pd.DataFrame(rows, columns=["period", "least", "median", "most"])


def _group_section(maps: "xr.Dataset", group: str) -> Section:
    """The levels by "sector" or by "month", with a column for each period."""
    parts: list[Part] = [
        _medians_by_group(maps[f"{group}_return_level"], group),
        "The median over the sites.",
    ]
    predictive = maps.get(f"{group}_predictive_level")
    if predictive is not None:
        parts.append(_medians_by_group(predictive, group))
        parts.append(f"The same of the {short_title(predictive)}.")
    return Section(f"By {group}", parts)


def _medians_by_group(levels: "xr.DataArray", group: str) -> Table:
    site_dims = [dim for dim in levels.dims if dim not in (group, "period")]
    medians = levels.median(site_dims).transpose(group, "period").to_pandas()
    medians.columns = [f"{period:g} years" for period in medians.columns]
    units = dict.fromkeys(medians.columns, levels.attrs.get("units"))
    return Table.of(medians.reset_index(), units)


def _sites_section(maps: "xr.Dataset") -> Section:
    names = [name for name in _BASIS_VARIABLES if name in maps]
    if "threshold" not in maps and "years" in names:
        # With one extreme a year, this would repeat the map of `n`.
        names.remove("years")
    figure, axes = panels(len(names), 2, 3.2)
    for ax, name in zip(axes, names, strict=True):
        plot_map(maps[name].where(maps["n"] > 0), ax=ax)
    picture = Picture.of(figure, "What each site's fit rests on.")
    return Section("The sites", [*outcome_tables(maps), picture])


def _has_estimate(maps: "xr.Dataset") -> np.ndarray:
    return maps["status"].values <= Status.BOUNDARY


def _coverage_can_be_simulated(maps: "xr.Dataset") -> bool:
    if maps.attrs["model"] not in FAMILIES or maps.attrs["interval"] in _INTERVALS_NOT_SIMULATED:
        return False
    if any(name in maps for name in _SIGNS_OF_A_FULLER_MODEL):
        return False
    is_of_minima = json.loads(maps.attrs["settings"])["minima"]
    return not is_of_minima and bool(_has_estimate(maps).any())


def _coverage_section(maps: "xr.Dataset") -> Section:
    """How often the intervals would hold the truth, at a site with the median parameters."""
    has_estimate = _has_estimate(maps)

    def median(name: str) -> float:
        return float(np.median(maps[name].values[has_estimate]))

    family = FAMILIES[maps.attrs["model"]]
    truth = family(*[median(name) for name in family.field_names()])
    rate = median("n") / median("years") if family.uses_threshold else None
    settings = json.loads(maps.attrs["settings"])
    estimator = settings["method"] or "mle"
    methods = [maps.attrs["interval"]]
    if estimator == "mle":
        methods += [name for name in ("profile", "delta") if name not in methods]
    period = float(maps["period"].max())
    check = coverage(
        truth,
        round(median("n")),
        methods,
        period,
        estimator=estimator,
        rate=rate,
        level=maps.attrs["level"],
        replicates=_REPLICATES,
        resamples=settings["resamples"],
        seed=settings["seed"],
    )
    table = Table.of(pd.DataFrame({"method": methods, **coverage_columns(check)}))
    explanation = (
        f"Shares of {_REPLICATES} samples of {check.n}, simulated with the sites' "
        "median parameters. They are good to about 2 points."
    )
    return Section(f"Interval methods for the {period:g}-year level", [table, explanation])
