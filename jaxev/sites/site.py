"""One site, from its record to a table of return levels."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from jaxev.bayes.posterior import Posterior
from jaxev.estimators.result import Fit
from jaxev.estimators.sample import has_estimate
from jaxev.intervals.dispatch import interval
from jaxev.numerics.checks import require_level
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.status import Status
from jaxev.records.extremes import Extremes
from jaxev.records.series import find_column
from jaxev.sites.analysis import Analysis, collected_warnings
from jaxev.sites.estimation import (
    estimate,
    further_levels,
    interval_method,
    point_fit,
    point_levels,
)
from jaxev.sites.extraction import extract, with_central_values
from jaxev.sites.periods import read_periods
from jaxev.sites.settings import Settings
from jaxev.sites.varying import analyse_varying

_LEVEL_COLUMNS = ["estimate", "lower", "upper"]


def analyse(data: Any, value: Any | None = None, **settings: Any) -> Analysis:
    """Draw the extremes from one site's data, fit them, and find return levels with their limits.

    Args:
        data: a pandas Series or DataFrame indexed by time, or extremes that are independent already.
        value: the column to use, where a DataFrame has several numeric ones.
        settings: the fields of `jaxev.Settings`, which are the options of `jaxev fit`.
    """
    chosen = Settings(**settings)
    require_level(chosen.level)
    varies = chosen.varies_with_direction or chosen.season or chosen.covariate
    result = (analyse_varying if varies else _analyse_stationary)(data, value, chosen)
    reading, record = getattr(data, "attrs", {}).get("reading"), None
    if isinstance(getattr(data, "index", None), pd.DatetimeIndex):
        record = data if isinstance(data, pd.Series) else data.get(result.extremes.column)
    notes = (*(reading["notes"] if reading else ()), *result.warnings)
    return dataclasses.replace(result, record=record, reading=reading, warnings=notes)


def _analyse_stationary(data: Any, value: Any | None, chosen: Settings) -> Analysis:
    if chosen.local_quantile is not None:
        raise ValueError(
            "a local quantile needs --direction, --season or --covariate; use --quantile"
        )
    with collected_warnings() as notes:
        data, value = with_central_values(data, value, chosen)
        extremes, family = extract(data, value, chosen)
        periods = read_periods(chosen.periods, family)
        values = extremes.values if len(extremes) else np.array([np.nan])
        result = estimate(
            values, family, chosen, **extremes.arguments(), **_bounds(extremes, chosen)
        )
        fit, post = point_fit(result), result if isinstance(result, Posterior) else None
        method = interval_method(result, chosen)
        table = pd.DataFrame(np.nan, pd.Index(periods, name="period"), _LEVEL_COLUMNS)
        table["status"] = Status(int(fit.status)).label
        if has_estimate(fit.status):
            table = _return_levels(result, table, method, chosen, notes)
            notes += _cautions(fit, table)
    return Analysis(extremes, fit, table, method, chosen, tuple(notes), post)


def _bounds(extremes: Extremes, settings: Settings) -> dict[str, Any]:
    """`delta`, `lower` and `upper` for the fit, from a number or from the extremes' own columns."""

    def column(name: str) -> np.ndarray:
        cells = extremes.table[find_column(extremes.table, name)]
        return as_numbers(cells, f"column {name!r}") if len(cells) else np.array([np.nan])

    bounds: dict[str, Any] = {}
    if settings.delta is not None:
        try:
            bounds["delta"] = float(settings.delta)
        except ValueError:
            bounds["delta"] = column(str(settings.delta))
    for name in ("lower", "upper"):
        if getattr(settings, name) is not None:
            bounds[name] = column(getattr(settings, name))
    return bounds


def _return_levels(
    fit: Fit | Posterior, table: pd.DataFrame, method: str, settings: Settings, notes: list[str]
) -> pd.DataFrame:
    periods = table.index.to_numpy()
    shortest = 1 / float(fit.sample.rate) if fit.family.uses_threshold else 1.0
    valid = periods > shortest
    if not valid.all():
        problem = (
            f"no return level for {', '.join(f'{T:g}' for T in periods[~valid])} years: "
            f"a period must be longer than {shortest:.4g} years, the mean time between the extremes"
        )
        if not valid.any():
            raise ValueError(problem)
        if settings.periods is not None:
            notes.append(problem)
    table.loc[~valid, "status"] = Status.SHORT_PERIOD.label
    if method == "none":
        table.loc[valid, "estimate"] = point_levels(fit, periods[valid])
    else:
        limits = interval(
            fit, periods[valid], method, settings.level, settings.seed, resamples=settings.resamples
        )
        if failures := limits.failures.max():
            notes.append(
                f"{failures} of {settings.resamples} resamples gave no estimate, and are left out"
            )
        table.loc[valid, _LEVEL_COLUMNS] = np.stack(
            [limits.estimate, limits.lower, limits.upper], 1
        )
        table.loc[valid, "status"] = [Status(code).label for code in limits.status]
    for name, column in further_levels(fit, periods[valid]).items():
        table.loc[valid, name] = column
    return table[valid] if settings.periods is None else table


def _cautions(fit: Fit, table: pd.DataFrame) -> list[str]:
    notes = []
    if fit.status == Status.BOUNDARY:
        notes.append(
            f"{Status.BOUNDARY.message} ({float(fit.distribution.shape):g}), "
            "so trust the interval more than the estimate"
        )
    if fit.loglik == -np.inf:
        notes.append("the fitted distribution ends short of an observed value; try --method mle")
    for status in (Status.UNBOUNDED, Status.NO_VARIANCE, Status.NOT_CONVERGED):
        if len(periods := table.index[table["status"] == status.label]):
            notes.append(f"for {', '.join(f'{T:g}' for T in periods)} years, {status.message}")
    return notes
