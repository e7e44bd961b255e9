"""One site whose extremes vary with direction, season or other covariates."""

import dataclasses
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from jaxev._compat.covariate_fit import CovariateFit
from jaxev.estimates.estimate import Estimate
from jaxev.intervals.curves import is_time
from jaxev.intervals.sectors import design_values, lie_under_threshold
from jaxev.models.base import At
from jaxev.models.sectors import EVERYTHING, Sector
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import collected_warnings
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.status import Status
from jaxev.records.columns import find_column
from jaxev.records.extremes import Extremes
from jaxev.records.series import year_fraction
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated
from jaxev.validation.comparison import covariate_tests
from jaxev.workflows.analysis import Analysis
from jaxev.workflows.estimation import estimate
from jaxev.workflows.extraction import extract, layout_of
from jaxev.workflows.periods import read_periods
from jaxev.workflows.regression import (
    Drift,
    levels_at,
    one_site,
    sector_groups,
    years_of,
)
from jaxev.workflows.settings import Settings
from jaxev.workflows.specification import Specification, specify

_FLAGS = {
    "empty": "no storm passed the threshold, so the record says nothing of a level there, and none is given",
    "short_period": "some periods hold under one exceedance, and have no level",
    "under_threshold": "some levels lie under a part of the threshold, and are too low",
}


def _covariates(
    table: pd.DataFrame, asked: Specification, names: tuple[str, ...]
) -> dict[str, np.ndarray]:
    dated, found = is_dated(table.index), {}
    for name in names:
        if name == "season" and dated:
            found[name] = year_fraction(table.index)
        elif name == "season" and name not in [str(x).lower() for x in table]:
            raise ValueError("--season needs times, or a column 'season' that runs from 0 to 1")
        elif dated and is_time(name) and name not in table:
            timeline = Timeline.of_dates(table.index)
            found[name] = timeline.in_own_order(years_of(timeline, asked.model.uses_threshold))
        else:
            column = asked.settings.direction if name == "direction" else name
            found[name] = as_numbers(table[find_column(table, column)], f"column {column!r}")
    return found


def _table(
    columns: dict[str, Any], n: Any, sectors: list[Sector], periods: np.ndarray
) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(
        [[x.name for x in sectors], periods], names=["name", "period"]
    )
    return pd.DataFrame(
        {name: np.ravel(x) for name, x in (columns | {"n": np.repeat(n, len(periods))}).items()},
        index,
    )


def _level_table(
    asked: Specification, result: Estimate, periods: np.ndarray, at: At, sectors: list[Sector]
) -> pd.DataFrame:
    levels = levels_at(result, asked, periods, at, sectors)
    n = result.counts_in(sectors)
    columns = {"estimate": levels.estimate, "lower": levels.lower, "upper": levels.upper}
    status = np.array([x.label for x in Status], object)[levels.status]
    if asked.is_regression:
        seed = asked.settings.seed
        columns["maximum_37.5"] = result.maximum_quantile(0.375, periods, sectors, at, seed)
    if asked.periodic:
        status = np.where(
            lie_under_threshold(result, levels, sectors, at), "under_threshold", status
        )
        status = np.where(n[:, None] == 0, "empty", status)
    return _table(columns | {"status": status}, n, sectors, periods)


def _drawn(data: Any, value: Any, settings: Settings) -> tuple[Drift, Extremes, np.ndarray]:
    """The extremes of the record once its drift is taken off, and the record's own values."""
    layout, given = layout_of(data, settings), isinstance(data, Extremes)
    table, values = (
        (data.table, data.values[None]) if given else (data, data[value].to_numpy()[None])
    )
    asked = specify(
        settings, data.threshold is None if given else layout.timeline is None or layout.is_yearly
    )
    lines = _covariates(table, asked, asked.lines)
    if constant := [name for name, x in lines.items() if len(np.unique(x[~np.isnan(x)])) < 2]:
        raise ValueError(f"the covariate {constant[0]!r} never changes, so it explains nothing")
    drift = Drift.of(
        asked, values, lines, layout.distinct_clock, given or settings.given_threshold is not None
    )
    if drift.slopes:
        data = data.copy(deep=False)
        data[value] = (values - drift.offset(lines))[0]
    return drift, extract(data, value, settings, drift.storm_quantile)[0], values


def analyse_varying(data: Any, value: Any | None, settings: Settings) -> Analysis:
    """`analyse`, for settings that name covariates."""
    with collected_warnings() as notes:
        drift, extremes, values = _drawn(data, value, settings)
        asked = drift.specification
        if not len(extremes):
            raise NoEstimate("there are no values beyond the threshold")
        periods = read_periods(settings.periods, asked.model)
        covariates = _covariates(extremes.table, asked, (*asked.periodic, *asked.lines))
        background = drift.background(values, [extremes.cautions], extremes.month_years)
        result = estimate(
            extremes.values,
            asked.model,
            settings,
            method=asked.estimator,
            covariates=covariates,
            background=one_site(background),
            **extremes.arguments(),
        )
        if not result.has_result:
            raise NoEstimate(notes[-1].removeprefix("no estimate: "))
        missing = int(np.isnan(sum(covariates.values())).sum())
        tests = covariate_tests(result)
        at = _held_at(drift)
        overall, groups = _tables(drift, extremes, result, periods, notes, at)
    fit, post = result.point, result if result.is_posterior else None
    if asked.is_regression:
        fit, post = CovariateFit(result, missing, settings.seed), None
    if drift.slopes:
        table = extremes.table.copy()
        table[extremes.column] += drift.offset(covariates)[0]
        extremes = dataclasses.replace(extremes, table=table)
    return Analysis(
        extremes,
        fit,
        overall,
        asked.interval,
        settings,
        tuple(notes),
        post,
        groups,
        tests=tests,
        at=at,
    )


def _held_at(drift: Drift) -> dict[str, float]:
    """Only a regression can range over the record; another model is given at its end."""
    asked, lines = drift.specification, drift.lines.items()
    at = {} if asked.is_regression else {name: float(x[~np.isnan(x)][-1]) for name, x in lines}
    return at | ({} if asked.settings.at is None else {asked.lines[0]: asked.settings.at})


def _tables(
    drift: Drift,
    extremes: Extremes,
    result: Estimate,
    periods: np.ndarray,
    notes: list[str],
    at: dict[str, float],
) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    asked, known = drift.specification, {name: x[~np.isnan(x)] for name, x in drift.lines.items()}
    grouped = sector_groups(asked)
    level_table = partial(_level_table, asked, result, periods)
    table = level_table(at, [EVERYTHING, *(sector for part in grouped.values() for sector in part)])
    if "months" in grouped and extremes.season:
        unseen = [x.name for i, x in enumerate(grouped["months"], 1) if i not in extremes.season]
        table.loc[unseen, table.columns.drop(["status", "n"])] = np.nan
        table.loc[unseen, "status"] = "out_of_season"
    groups = {group: table.loc[[x.name for x in part]] for group, part in grouped.items()}
    for group, part in grouped.items():
        groups[group] = groups[group].assign(
            design=design_values(result, periods, part, at).ravel()
        )
    others = {} if asked.is_regression else at
    fixings = [
        level_table(others | {name: x}, [Sector(f"{name} = {x:.6g}")])
        for name, values in known.items()
        for x in np.unique(np.quantile(values, [0, 0.5, 1]))
    ]
    meanings = _FLAGS | {
        x.label: x.message for x in (Status.BOUNDARY, Status.UNBOUNDED, Status.NOT_CONVERGED)
    }
    for flag, meaning in meanings.items():
        if len(names := table.index[table["status"] == flag].unique("name")):
            notes.append(f"in {', '.join(names)}: {meaning}")
    return table.loc[EVERYTHING.name].drop(columns="n"), groups | (
        {"covariates": pd.concat(fixings)} if fixings else {}
    )
