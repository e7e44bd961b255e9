"""One site, from its record to a table of return levels."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import Caution
from jaxev.extremes.sample import has_estimate
from jaxev.models.base import plain_family
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.status import Status
from jaxev.records.extremes import Extremes
from jaxev.records.series import find_column
from jaxev.records.times import is_dated
from jaxev.workflows.analysis import Analysis, collected_warnings
from jaxev.workflows.doubts import physical_range, site_doubts
from jaxev.workflows.estimation import censoring_level, estimate
from jaxev.workflows.extraction import extract, layout_of, with_central_values
from jaxev.workflows.levels import levels_of
from jaxev.workflows.periods import read_periods
from jaxev.workflows.questions import answer_tables, asked_for
from jaxev.workflows.settings import Settings
from jaxev.workflows.site_table import site_table
from jaxev.workflows.specification import Specification, idle_options, refuse_early, specify
from jaxev.workflows.varying import analyse_varying

_LEVEL_COLUMNS = ["estimate", "lower", "upper"]
# Relative to the spread of the levels; less is within the accuracy of a search.
_NOTICEABLE_FALL = 0.01


def analyse(
    data: Any,
    value: Any | None = None,
    *,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    **settings: Any,
) -> Analysis:
    """Draw the extremes from one site's data, fit them, and find return levels with their limits.

    Args:
        data: a pandas Series or DataFrame or a DataArray with times, or extremes that are
            independent already.
        value: the column to use, where a DataFrame has several numeric ones.
        missing: numbers that mean a missing value; and `keep`, numbers that are real.
        settings: the fields of `jaxev.Settings`, which are the options of `jaxev fit`.
    """
    chosen = Settings(**settings)
    refuse_early(chosen)
    reading, record, units = getattr(data, "attrs", {}).get("reading"), None, None
    with collected_warnings() as notes:
        if not isinstance(data, Extremes):
            data, value = with_central_values(data, value, chosen)
            data, value = site_table(data, value, chosen, missing, keep)
            record, units = data[value], data.attrs.get("units", {}).get(value)
        else:
            units = data.table.attrs.get("units", {}).get(data.column)
    never_negative = (data.values if record is None else record).min() >= 0 if len(data) else False
    with collected_warnings():
        layout = layout_of(data, chosen)
    ready = (
        data.threshold is None if record is None else layout.timeline is None or layout.is_yearly
    )
    asked = specify(chosen, ready)
    notes += idle_options(asked, record is not None and layout.timeline is not None)
    result = (
        analyse_varying(data, value, chosen)
        if asked.varies
        else _analyse_stationary(data, value, asked, never_negative)
    )
    doubts = site_doubts(result, physical_range(result.extremes.column, units, never_negative))
    notes = [*(reading["notes"] if reading else ()), *notes, *result.warnings, *doubts]
    record = record if record is not None and is_dated(record.index) else None
    if asked_for(chosen) and result.return_levels["estimate"].notna().any():
        with collected_warnings():
            result = dataclasses.replace(result, answers=answer_tables(result.curves(), chosen))
    return dataclasses.replace(
        result, units=units, record=record, reading=reading, warnings=tuple(dict.fromkeys(notes))
    )


def _analyse_stationary(
    data: Any, value: Any | None, asked: Specification, never_negative: bool
) -> Analysis:
    chosen = asked.settings
    with collected_warnings() as notes:
        extremes, family = extract(data, value, chosen)
        periods = read_periods(chosen.periods, family)
        values = extremes.values if len(extremes) else np.array([np.nan])
        dry = (values == 0) & never_negative & (not family.uses_threshold)
        if chosen.censor_below is not None:
            level = float(censoring_level(values, chosen))
            notes.append(f"{np.sum(values < level)} values count only as being under {level:g}")
        elif dry.any() and (chosen.lower or chosen.upper) is None:
            values = np.where(dry, np.nan, values)
            notes.append(f"{dry.sum()} of {len(dry)} years are dry: {Caution.DRY_YEARS.message}")
        dry_years = int((dry & np.isnan(values)).sum())
        result = estimate(
            values,
            family,
            chosen,
            candidates=extremes.candidates,
            **extremes.arguments(),
            **_bounds(extremes, chosen),
        )
        fit, post = result.point, result if result.is_posterior else None
        method = asked.interval
        table = pd.DataFrame(np.nan, pd.Index(periods, name="period"), _LEVEL_COLUMNS)
        table["status"] = Status(int(fit.status)).label
        if has_estimate(fit.status):
            table = _return_levels(result, table, method, chosen, notes, dry_years)
            notes += _cautions(fit, table)
    return Analysis(extremes, fit, table, method, chosen, tuple(notes), post, dry_years=dry_years)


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
    fit: Any,
    table: pd.DataFrame,
    method: str,
    settings: Settings,
    notes: list[str],
    dry: int,
) -> pd.DataFrame:
    periods = table.index.to_numpy()
    shortest = 1 / float(fit.sample.rate) if fit.uses_threshold else 1.0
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
    found = levels_of(fit, periods[valid], method, settings, dry)
    if failures := np.max(found.pop("failures", 0)):
        notes.append(
            f"{failures} of {settings.resamples} resamples gave no estimate, and are left out"
        )
    if "interval_status" in found:
        table.loc[valid, "status"] = [Status(code).label for code in found.pop("interval_status")]
    table.loc[valid, "estimate"] = found.pop("return_level")
    for name, column in found.items():
        table.loc[valid, name] = column
    return table[valid] if settings.periods is None else table


def _cautions(fit: Any, table: pd.DataFrame) -> list[str]:
    notes = []
    if fit.status == Status.BOUNDARY:
        shape = f" ({float(fit.distribution.shape):g})" if plain_family(fit.kernel) else ""
        notes.append(
            f"{Status.BOUNDARY.message}{shape}, so trust the interval more than the estimate"
        )
    if fit.loglik == -np.inf:
        notes.append("the fitted distribution ends short of an observed value; try --method mle")
    limits = fit.sign * table[["lower", "upper"]].sort_index()
    if (limits.diff() < -_NOTICEABLE_FALL * table["estimate"].std()).any(axis=None):
        notes.append(
            "a limit turns back as the period rises, which the true level cannot do: this "
            "interval fails at the longest periods, so use the default one"
        )
    for status in (Status.UNBOUNDED, Status.NO_VARIANCE, Status.NOT_CONVERGED):
        if len(periods := table.index[table["status"] == status.label]):
            notes.append(f"for {', '.join(f'{T:g}' for T in periods)} years, {status.message}")
    return notes
