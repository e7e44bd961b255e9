"""The steps of `jaxev largest`."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from jaxev.distributions import GEV
from jaxev.extremes.sample import has_estimate
from jaxev.numerics.checks import require_count
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import collect_notes, warn
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.status import Status
from jaxev.pipeline.exceedance_table import check_answers
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.options import derive
from jaxev.pipeline.outline import RecordKind
from jaxev.pipeline.periods import read_periods, require_over_a_year
from jaxev.pipeline.plan import resolve
from jaxev.pipeline.results import with_limits
from jaxev.pipeline.run import with_caution_notes
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import Site, open_site
from jaxev.records.blocks import block_years
from jaxev.records.containers import Source
from jaxev.records.units import merged_units
from jaxev.workflows.largest import LargestOptions
from jaxev.workflows.largest.fitting import LargestFitter
from jaxev.workflows.largest.result import Largest
from jaxev.workflows.largest.tables import largest_in_series, largest_in_table
from jaxev.workflows.largest.task import LargestTask
from jaxev.workflows.steps import Steps, refuse_changes_to_values
from jaxev.workflows.yearly import (
    check_settings,
    identity_of,
    is_table_of_years,
    map_attributes,
    read_table_of_years,
    resolve_yearly,
)

_USUAL_R = 5
_MOST_R = 30


class LargestSteps(Steps[LargestOptions]):
    """From a series, or a table of years, to the fit for each r."""

    def check(self, options: LargestOptions) -> None:
        if options.r is not None:
            require_count("r", options.r, 1, _MOST_R)
        check_settings(_settings(options))
        require_over_a_year(_fitter(options).periods)

    def read(
        self, files: Sequence[Source], options: LargestOptions, reading: Reading
    ) -> tuple[Any, Any]:
        if is_table_of_years(files, reading):
            return read_table_of_years(files[0], reading), None
        return super().read(files, options, reading)

    def at_site(self, data: Any, value: Any, options: LargestOptions, reading: Reading) -> Largest:
        fitter = _fitter(options)
        is_series = isinstance(data, pd.Series) or hasattr(data, "dims") or value is not None
        if not is_series:
            refuse_changes_to_values(reading)
            table = largest_in_table(data, options.r, fitter.orientation, reading)
            require_count("r", table.shape[1], 1, _MOST_R)
            units = merged_units({}, reading.units, "").get("")
            return replace(_largest(table, fitter), variable_units=units)

        settings = _settings(options)
        site = open_site(data, value, settings, reading)
        largest = _largest(_table_of_series(site, settings, options.r or _USUAL_R), fitter)
        return replace(largest, variable=site.outline.name, variable_units=site.outline.units)

    def on_grid(self, grid: Grid, options: LargestOptions) -> GridWork:
        if grid.outline.kind is RecordKind.EXTREMES:
            raise ValueError(
                "on a grid, the r largest values come from one run of a series with times"
            )
        r = options.r or _USUAL_R
        plan = resolve_yearly(_settings(options), grid)
        return GridWork(
            grid,
            LargestTask(plan, r, _fitter(options)),
            title=f"Return levels from the {r} largest values of {grid.outline.name}",
            attributes=map_attributes(
                r=r, separation=options.separation, interval="profile", level=options.level
            ),
            identity=identity_of([plan]),
        )


def _settings(options: LargestOptions) -> Settings:
    """The settings that draw the yearly maxima, and so tell which years count."""
    return derive(Settings, options, model="gev", interval="profile")


def _fitter(options: LargestOptions) -> LargestFitter:
    periods = read_periods(options.periods, GEV)
    return LargestFitter(periods, options.level, Orientation(options.minima))


def _table_of_series(site: Site, settings: Settings, r: int) -> pd.DataFrame:
    """The r largest storms of each year that counts, by the year in which it starts."""
    timeline = site.outline.layout.timeline
    if timeline is None:
        raise ValueError(
            "a series needs times; or give a table with a row for each year, and no `value=`"
        )
    plan = resolve(settings, site.outline)
    with collect_notes() as notes:
        extremes = site.draw(plan)
    warn(*with_caution_notes(notes, extremes.cautions[0]))
    table = largest_in_series(plan, extremes, r)[0]
    first_year = block_years(timeline, plan.rules.year_start).min()
    return pd.DataFrame(table, first_year + np.arange(len(table))).dropna(how="all")


def _largest(table: pd.DataFrame, fitter: LargestFitter) -> Largest:
    """One site's result, from each year's values in the sign of an upper tail."""
    if table.empty:
        raise NoEstimate(f"no estimate: {Status.TOO_FEW.message}")
    estimate, limits, predictive, p_values = fitter.fit_every_r(table.to_numpy(np.float64))
    if not has_estimate(estimate.status[-1]):
        raise NoEstimate(f"no estimate: {Status(estimate.status[-1]).message}")

    orders = np.arange(1, len(p_values) + 1)
    parameters = pd.DataFrame({"r": orders, **estimate.params})
    parameters["loglik"] = estimate.loglik
    parameters["p_value"] = p_values
    parameters["status"] = [Status(code).label for code in estimate.status]
    levels = np.stack([limits.estimate, limits.lower, limits.upper], axis=-1)
    values = fitter.orientation.sign * table.iloc[:, : len(orders)]
    counts = fitter.count_exceedances(table.to_numpy(np.float64), limits.estimate[-1])
    by_r = with_limits(levels, r=orders, period=fitter.periods)
    return Largest(
        return_levels=with_limits(levels[-1], period=fitter.periods).assign(
            predictive=predictive[-1]
        ),
        by_r=by_r.assign(predictive=predictive.ravel()),
        parameters=parameters,
        values=values.set_axis([f"r{order}" for order in orders], axis=1),
        fits=estimate,
        level=fitter.level,
        exceedances=check_answers(fitter.periods, {f"r = {orders[-1]}": counts}),
    )
