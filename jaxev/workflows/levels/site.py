"""From a fitted block of one to its `Analysis`."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxev._compat.covariate_fit import CovariateFit
from jaxev.models.regression import Regression
from jaxev.models.sectors import EVERYTHING, Sector
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import NO_ESTIMATE, Note
from jaxev.numerics.status import Status
from jaxev.pipeline.exceedance_table import exceedance_table
from jaxev.pipeline.exceedances import COUNT_VARIABLES, answers_at_site
from jaxev.pipeline.explanations import sector_labels
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.pipeline.questions import ANSWER_DIMS, ENDINGS
from jaxev.pipeline.results import LIMITS, PREDICTIVE
from jaxev.pipeline.run import FittedBlock
from jaxev.pipeline.site import Site
from jaxev.pipeline.site_results import site_slice
from jaxev.pipeline.varying import levels_by_sector
from jaxev.workflows.levels.analysis import Analysis

_LIMIT_VARIABLES = ("return_level", "lower", "upper")
# The variables along the periods that are not simply further columns.
_NOT_COLUMNS = (
    *_LIMIT_VARIABLES,
    PREDICTIVE_LEVEL,
    "interval_status",
    "failures",
    *COUNT_VARIABLES.values(),
)
# A Gumbel maximum has about this chance of lying under the level of the same period.
_MOST_PROBABLE = 0.375
Values = Mapping[str, np.ndarray]


def analysis_of(site: Site, fitted: FittedBlock) -> Analysis:
    """One site's result, with its labelled extremes and its tables.

    Raises:
        NoEstimate: If a model with covariates has no estimate.
        ValueError: If every period is too short to have a level.
    """
    plan = fitted.plan
    estimate = fitted.estimate
    extremes = site.labelled(plan, fitted.extremes)
    values = site_slice(fitted.results)
    groups: dict[str, pd.DataFrame] = {}
    if plan.specification.varies:
        if not len(extremes):
            raise NoEstimate("there are no values beyond the threshold")
        if not estimate.has_result:
            raise no_estimate(fitted.results.notes)
        return_levels, groups = _varying_tables(fitted, values)
    else:
        return_levels = _stationary_table(fitted, values)

    fit: Any = estimate.point
    posterior = estimate if estimate.is_posterior else None
    if plan.specification.is_regression:
        covariates = fitted.extremes.covariates.values()
        lacks_a_covariate = np.isnan(sum(covariates)) & ~np.isnan(fitted.extremes.values)
        fit = CovariateFit(estimate, int(lacks_a_covariate.sum()), plan.seed)
        posterior = None
    return Analysis(
        extremes=extremes,
        fit=fit,
        return_levels=return_levels,
        interval=plan.specification.interval.name,
        settings=plan.settings,
        posterior=posterior,
        groups=groups,
        record=site.record(plan, fitted.extremes),
        reading=site.provenance,
        dry_years=int(fitted.dry_years[0]),
        tests=fitted.tests,
        answers=_answer_tables(fitted, values),
        at=dict(plan.at) if plan.specification.varies else None,
        units=plan.outline.units,
        exceedances=exceedance_table(plan.periods, answers_at_site(fitted.results, plan)),
        notes=tuple(fitted.results.notes),
        seed=plan.seed,
    )


def no_estimate(notes: Iterable[Note]) -> NoEstimate:
    """The error for an analysis that has no estimate, with the reason that its notes give."""
    reasons = [note.message for note in notes if note.code == NO_ESTIMATE]
    return NoEstimate("; ".join(reasons) or "no estimate")


def _stationary_table(fitted: FittedBlock, values: Values) -> pd.DataFrame:
    plan = fitted.plan
    table = pd.DataFrame(index=pd.Index(plan.periods, name="period"))
    for column, name in zip(LIMITS, _LIMIT_VARIABLES, strict=True):
        table[column] = values[name]
    point = fitted.estimate.point
    statuses = values.get("interval_status")
    if statuses is None:
        is_short = np.isnan(values["return_level"]) & bool(point.has_result)
        statuses = np.where(is_short, Status.SHORT_PERIOD, point.status)
    table["status"] = [Status(code).label for code in statuses]
    for name, variable in fitted.results.variables.items():
        if variable.dims[1:] == ("period",) and name not in _NOT_COLUMNS:
            table[name] = values[name]
    if plan.gives_predictive:
        table[PREDICTIVE] = values[PREDICTIVE_LEVEL]

    is_short = statuses == Status.SHORT_PERIOD
    if is_short.all():
        notes = fitted.results.notes
        raise ValueError(next(x.text for x in notes if x.code == Status.SHORT_PERIOD.label))
    if plan.periods_are_default:
        return table[~is_short]
    return table


def _answer_tables(fitted: FittedBlock, values: Values) -> dict[str, pd.DataFrame] | None:
    tables = {}
    for name, dim in ANSWER_DIMS.items():
        if name in values:
            limits = {end: values[name + x] for end, x in zip(LIMITS, ENDINGS, strict=True)}
            tables[f"{name}s"] = pd.DataFrame({dim: fitted.results[dim]} | limits)
    return tables or None


def _varying_tables(
    fitted: FittedBlock, values: Values
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """The levels over everything, and those of each group of sectors."""
    plan = fitted.plan
    overall = _sector_table(fitted, values, "", [EVERYTHING], plan.at)
    groups = {}
    for group, sectors in plan.groups.items():
        table = _sector_table(fitted, values, f"{group}_", sectors, plan.at)
        after_counts = table.columns.get_loc("n") + 1
        table.insert(after_counts, "design", values[f"{group}_design"].ravel())
        if group == "month":
            is_out = np.repeat(~fitted.extremes.in_season[0], len(plan.periods))
            table.loc[is_out, table.columns.drop(["status", "n"])] = np.nan
            table.loc[is_out, "status"] = "out_of_season"
        groups[f"{group}s"] = table
    if plan.lines:
        groups["covariates"] = pd.concat(_tables_along_covariates(fitted))
    return overall.loc[EVERYTHING.name].drop(columns="n"), groups


def _tables_along_covariates(fitted: FittedBlock) -> Iterable[pd.DataFrame]:
    """The levels at the least, the median and the largest value of each covariate."""
    plan = fitted.plan
    others = {} if plan.specification.is_regression else dict(plan.at)
    estimate = fitted.estimate
    definition = estimate.definition
    if isinstance(definition, Regression) and not plan.at and definition.cells.count == 1:
        estimate = estimate.with_setup(definition=definition._with_even_places())
        fitted = replace(fitted, estimate=estimate)
    for name, series in plan.lines.items():
        for value in np.unique(np.nanquantile(series, [0, 0.5, 1])):
            at = others | {name: value}
            sectors = [Sector(f"{name} = {value:.6g}")]
            levels = levels_by_sector(plan, estimate, at, sectors)
            yield _sector_table(fitted, levels, "", sectors, at)


def _sector_table(
    fitted: FittedBlock,
    values: Values,
    prefix: str,
    sectors: Sequence[Sector],
    at: Mapping[str, float],
) -> pd.DataFrame:
    plan = fitted.plan
    estimate = fitted.estimate
    counts = estimate.counts_in(sectors)
    columns = {end: values[prefix + x] for end, x in zip(LIMITS, _LIMIT_VARIABLES, strict=True)}
    if plan.specification.is_regression:
        columns["maximum_37.5"] = estimate.maximum_quantile(
            _MOST_PROBABLE, plan.periods, list(sectors), dict(at), plan.seed
        )
    columns["status"] = sector_labels(dict(values), prefix, counts[:, None])
    columns["n"] = np.repeat(counts, len(plan.periods))
    if plan.gives_predictive:
        columns[PREDICTIVE] = values[prefix + PREDICTIVE_LEVEL]
    names = [sector.name for sector in sectors]
    index = pd.MultiIndex.from_product([names, plan.periods], names=["name", "period"])
    return pd.DataFrame({name: np.ravel(column) for name, column in columns.items()}, index)
