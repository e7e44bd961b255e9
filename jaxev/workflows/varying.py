"""One site whose extremes vary with direction, season or other covariates."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.inference.smooth.fitting import DEFAULT_LOCAL_QUANTILE, fit_covariates
from jaxev.inference.smooth.outlook import At
from jaxev.inference.smooth.result import CovariateFit
from jaxev.models.sectors import EVERYTHING, Sector, direction_sectors, months
from jaxev.numerics.precision import as_numbers
from jaxev.records.extremes import Extremes
from jaxev.records.series import find_column, year_fraction
from jaxev.records.times import is_dated
from jaxev.workflows.analysis import Analysis, collected_warnings
from jaxev.workflows.extraction import extract
from jaxev.workflows.periods import read_periods
from jaxev.workflows.settings import Settings

# Storms are found over a low level, so that calm sectors have peaks from which to set a threshold.
_STORM_QUANTILE = 0.9
_FLAGS = {
    "empty": "no exceedance was seen, so the levels rest on the neighbours",
    "short_period": "some periods hold under one exceedance, and have no level",
    "under_threshold": "some levels lie under a part of the threshold, and are too low",
}


def _covariates(extremes: Extremes, settings: Settings) -> dict[str, np.ndarray]:
    table, found = extremes.table, {}
    dated = is_dated(table.index) or not len(table)

    def column(name: str) -> np.ndarray:
        return as_numbers(table[find_column(table, name)], f"column {name!r}")

    if settings.varies_with_direction:
        found["direction"] = column(str(settings.direction))
    if settings.season:
        if not dated and "season" not in [str(name).lower() for name in table]:
            raise ValueError("--season needs times, or a column 'season' that runs from 0 to 1")
        found["season"] = year_fraction(table.index) if dated else column("season")
    for name in settings.covariate:
        if name in ("direction", "season"):
            raise ValueError(f"{name} is periodic: use --{name}, not --covariate")
        from_times = dated and name.lower() in ("year", "time") and name not in table
        years = [time.year for time in table.index] if from_times else None
        found[name] = years + year_fraction(table.index) if from_times else column(name)
    return found


def _check(settings: Settings) -> None:
    for name in ("minima", "delta", "lower", "upper"):
        if getattr(settings, name) not in (None, False):
            raise ValueError(f"--{name} does not combine with --direction, --season or --covariate")
    if settings.at is not None and len(settings.covariate) != 1:
        raise ValueError("--at needs exactly one --covariate")
    own = "bootstrap" if settings.method == "mle" else "equal-tailed"
    if settings.interval not in (None, own, "none"):
        raise ValueError(
            f"with covariates and this method the interval is {own}, not {settings.interval}"
        )


def _levels(
    fit: CovariateFit, periods: np.ndarray, sectors: list[Sector], settings: Settings, at: At = None
) -> pd.DataFrame:
    found = fit.return_levels(periods, sectors, settings.level, at)
    columns = {"estimate": found.estimate, "lower": found.lower, "upper": found.upper}
    if settings.interval == "none":
        columns |= dict.fromkeys(("lower", "upper"), np.nan * found.lower)
    columns["maximum_37.5"] = fit.maximum_quantile(0.375, periods, sectors, at)
    columns |= {"status": found.flag, "n": np.repeat(found.n, len(periods))}
    index = pd.MultiIndex.from_product([found.names, periods], names=["name", "period"])
    return pd.DataFrame({name: x.ravel() for name, x in columns.items()}, index)


def analyse_varying(data: Any, value: Any | None, settings: Settings) -> Analysis:
    """`analyse`, for settings that name covariates."""
    _check(settings)
    grouped = (
        {"sectors": direction_sectors(settings.sectors)} if settings.varies_with_direction else {}
    )
    grouped |= {"months": months()} if settings.season else {}
    fixed = settings.threshold is not None or settings.quantile is not None
    local = (
        settings.local_quantile
        if fixed or settings.local_quantile is not None
        else DEFAULT_LOCAL_QUANTILE
    )
    with collected_warnings() as notes:
        extremes, family = extract(data, value, settings, None if fixed else _STORM_QUANTILE)
        if grouped and not family.uses_threshold:
            raise ValueError(
                "sectors and months need storm peaks; use --model gpd, "
                "and --years if there are no times"
            )
        periods, covariates = (
            read_periods(settings.periods, family),
            _covariates(extremes, settings),
        )
        peaks: dict[str, Any] = (
            {"threshold": extremes.threshold} if local is None else {"quantile": local}
        )
        peaks["years"] = extremes.years
        peaks["month_years"] = extremes.month_years if settings.season else None
        fit = fit_covariates(
            extremes.values,
            covariates,
            family.name,
            **(peaks if family.uses_threshold else {}),
            method=settings.method or "hmc",
            draws=settings.draws,
            resamples=settings.resamples,
            seed=settings.seed,
        )
        sectors = [EVERYTHING, *(sector for part in grouped.values() for sector in part)]
        at = None if settings.at is None else {list(covariates)[-1]: settings.at}
        table = _levels(fit, periods, sectors, settings, at)
        if settings.season and extremes.season:
            unseen = [
                s.name for i, s in enumerate(grouped["months"], 1) if i not in extremes.season
            ]
            table.loc[unseen, table.columns.drop(["status", "n"])] = np.nan
            table.loc[unseen, "status"] = "out_of_season"
        groups = {group: table.loc[[s.name for s in part]] for group, part in grouped.items()}
        fixings = [
            _levels(fit, periods, [Sector(f"{name} = {x:.6g}")], settings, {name: x})
            for name, values in fit.covariates.items()
            if name not in fit.cells.periods
            for x in np.unique(np.quantile(values, [0, 0.5, 1]))
        ]
        groups |= {"covariates": pd.concat(fixings)} if fixings else {}
        for flag, meaning in _FLAGS.items():
            if len(names := table.index[table["status"] == flag].unique("name")):
                notes.append(f"in {', '.join(names)}: {meaning}")
    method = settings.interval or ("bootstrap" if fit.method == "mle" else "equal-tailed")
    overall = table.loc[EVERYTHING.name].drop(columns="n")
    return Analysis(extremes, fit, overall, method, settings, tuple(notes), groups=groups)
