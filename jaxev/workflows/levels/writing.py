"""An `Analysis` as `Results`."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxev.models.priors import describe_prior
from jaxev.numerics.formatting import figure
from jaxev.pipeline.meanings import (
    PREDICTIVE_LEVEL,
    RETURN_LEVEL,
    Meaning,
    by_group,
    meaning_of,
    parameter_meaning,
)
from jaxev.pipeline.questions import ANSWER_DIMS
from jaxev.pipeline.results import PREDICTIVE, Results
from jaxev.records.reading import describe_reading
from jaxev.workflows.levels.censoring import Censoring
from jaxev.workflows.levels.goodness import SIGNIFICANT

if TYPE_CHECKING:
    import xarray as xr

    from jaxev.workflows.levels.analysis import Analysis

# The variable of each column of a table of levels, where it is not the column's own name.
_VARIABLE_NAMES = {
    "estimate": "return_level",
    PREDICTIVE: PREDICTIVE_LEVEL,
    "status": "interval_status",
    "maximum_37.5": "maximum_quantile",
}
_SAMPLER_FIGURES = ("rhat", "ess", "acceptance")


def levels_dataset(table: pd.DataFrame, prefix: str = "") -> "xr.Dataset":
    """A table of levels with the names of a grid's variables, and its rows in their own order."""
    names = {column: prefix + _VARIABLE_NAMES.get(column, column) for column in table}
    dataset = table[~table.index.duplicated()].rename(columns=names).to_xarray()
    return dataset.sel({name: table.index.unique(name).to_numpy() for name in table.index.names})


def add_level_table(results: Results, table: pd.DataFrame, title: str = "Return levels") -> None:
    """Add the main table of levels, whose variables are named as a grid's are."""
    results.add_table(
        "return_levels",
        title,
        table,
        along=["period"],
        quantity=RETURN_LEVEL,
        meanings={"status": meaning_of("interval_status")},
        names={column: _VARIABLE_NAMES.get(column, column) for column in table},
    )


def write_analysis(analysis: "Analysis", results: Results) -> None:
    """Put all that an analysis found into some results."""
    results.workflow = "fit"
    results.title = f"Return levels of {results.subject}"
    results.summary = _summary(analysis)
    results.facts = _facts(analysis)
    add_level_table(results, analysis.level_table())
    results.csv_parts = [("return_levels", {"group": "all", "name": "all"})]
    _add_answers(analysis, results)
    for key, table in analysis.groups.items():
        _add_group(results, key, table)
    if analysis.predictive_basis is not None:
        analysis.predictive_basis.explain_in(results)
    numbers = {key: results.facts[key] for key in ("n", "threshold", "years", "span_years")}
    for name, number in (numbers | {"loglik": analysis.fit.loglik} | analysis.params).items():
        if number is None:
            continue
        meaning = parameter_meaning(name, analysis.fit.family)
        if analysis.is_regression and name in analysis.params:
            meaning = replace(meaning, title=f"{meaning.title}, as a mean over the extremes")
        results.add(name, [], number, meaning)


def _add_answers(analysis: "Analysis", results: Results) -> None:
    titles = analysis.answer_titles()
    for key, table in (analysis.answers or {}).items():
        name = key.removesuffix("s")
        results.add_table(
            key,
            titles[key],
            table,
            along=[ANSWER_DIMS[name]],
            quantity=meaning_of(name),
            names={"estimate": name, "lower": f"{name}_lower", "upper": f"{name}_upper"},
        )


def _add_group(results: Results, key: str, table: pd.DataFrame) -> None:
    """Add the levels of the "sectors", the "months" or the "covariates"."""
    group = key.removesuffix("s")
    variables = {column: _VARIABLE_NAMES.get(column, column) for column in table}
    meanings = {column: by_group(name, group) for column, name in variables.items()}
    if "maximum_37.5" in table:
        meanings["maximum_37.5"] = by_group("maximum_37.5", group)
    results.add_table(
        key,
        f"By {group}",
        table.reset_index(),
        along={"name": group, "period": "period"},
        meanings=meanings | {"name": Meaning(group)},
        names={column: f"{group}_{name}" for column, name in variables.items()},
        in_json=False,
    )
    results.csv_parts.append((key, {"group": key}))
    results.nested[key] = [
        {
            "name": name,
            "n": rows["n"].iloc[0],
            "return_levels": rows.drop(columns=["name", "n"]).to_dict("records"),
        }
        for name, rows in results.frame(key).groupby("name", sort=False)
    ]


def _facts(analysis: "Analysis") -> dict[str, Any]:
    extremes = analysis.extremes
    reading = None
    if analysis.reading:
        reading = {key: value for key, value in analysis.reading.items() if key != "notes"}
    facts = {
        "model": analysis.fit.model,
        "method": analysis.method,
        "n": analysis.fit.n,
        "threshold": analysis.threshold,
        "years": extremes.years,
        "span_years": extremes.span_years,
        "peak_direction": extremes.peak_direction,
        "params": analysis.params,
        "loglik": analysis.fit.loglik,
        "status": analysis.status.label,
        "interval": analysis.interval,
        "level": analysis.settings.level,
        "reading": reading,
    }
    only_where_set = {
        "season": extremes.season,
        "members": extremes.members if extremes.members > 1 else None,
        "prior": describe_prior(analysis.settings.prior),
        "dry_years": analysis.dry_years,
        "at": analysis.at,
        "tests": {name: test._asdict() for name, test in analysis.tests.items()},
    }
    facts |= {key: value for key, value in only_where_set.items() if value}
    if analysis.fit_p_value is not None:
        facts["fit_p_value"] = analysis.fit_p_value
    if analysis.is_regression:
        # Programs may read these keys of any regression, whether or not it was sampled.
        facts |= dict.fromkeys(_SAMPLER_FIGURES)
        facts["coefficients"] = analysis.fit.coefficients()
    return facts | analysis.estimate.figures()


def reading_summary(analysis: "Analysis | None") -> dict[str, str]:
    """The line of a summary on what was read and set aside, if the data came from files."""
    if analysis is None or not analysis.reading:
        return {}
    return {"Read": "\n".join(describe_reading(analysis.reading))}


def _summary(analysis: "Analysis") -> dict[str, str]:
    settings = analysis.settings
    parameters = ", ".join(f"{name} {figure(value)}" for name, value in analysis.params.items())
    lines = {
        "Data": _data_lines(analysis),
        "Model": [f"{analysis.fit.model} by {analysis.method}: {parameters}"],
        "Prior": [str(settings.prior)] if settings.prior else [],
        "Fit": _fit_lines(analysis),
    }
    if analysis.is_regression:
        lines["Varying"] = _regression_lines(analysis)
        slopes = analysis.fit.coefficients().items()
        lines["Slope"] = [f"{name} {figure(float(x))}" for name, x in slopes if ":" in name]
    lines["Test"] = [
        f"no trend in {name}: p = {float(test.p_value):.2g}, "
        f"AIC change {float(test.aic_change):+.1f}"
        for name, test in analysis.tests.items()
    ]
    lines["Levels"] = [f"where {name} is {x:g}" for name, x in (analysis.at or {}).items()]
    if analysis.posterior is not None:
        where = "are posterior medians" if settings.is_boxcox else "are at the highest density"
        lines["Posterior"] = [
            analysis.posterior.describe(),
            f"the parameters {where}; each estimate is the posterior's predictive level",
        ]
    if analysis.interval != "none":
        lines["Interval"] = [f"{100 * settings.level:g}% {analysis.interval}"]
    joined = {label: "\n".join(texts) for label, texts in lines.items() if texts}
    return reading_summary(analysis) | joined


def _data_lines(analysis: "Analysis") -> list[str]:
    lines = [f"{analysis.extremes.column}: {analysis.extremes.describe()}"]
    censored = Censoring.of_record(analysis).censored.sum()
    if censored:
        lines.append(f"{censored:,} of them are known only by a bound")
    return lines


def _fit_lines(analysis: "Analysis") -> list[str]:
    lines = [f"{analysis.status.label}, log-likelihood {float(analysis.fit.loglik):.3f}"]
    if analysis.fit_p_value is not None and analysis.fit_p_value < SIGNIFICANT:
        lines.append(f"the data speak against this model (p = {analysis.fit_p_value:.2g})")
    return lines


def _regression_lines(analysis: "Analysis") -> list[str]:
    fit = analysis.fit
    lines = [
        f"with {', '.join(fit.covariates)}",
        f"the parameters above are means over {fit.n} extremes",
        fit.describe(),
    ]
    if fit.is_posterior:
        point = "mean" if fit.curvature is None else "mode"
        lines.append(f"parameters are at the posterior {point}; each estimate is its median")
    return lines
