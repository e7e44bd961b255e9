"""The steps of `jaxev idf`."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.options import derive, is_set
from jaxev.pipeline.outline import Outline
from jaxev.pipeline.plan import Plan, resolve
from jaxev.pipeline.results import Results, with_limits
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import open_site
from jaxev.records.containers import Source
from jaxev.records.units import seconds_per
from jaxev.workflows.durations import DurationOptions
from jaxev.workflows.durations.names import duration_columns, hours_by_name
from jaxev.workflows.durations.result import IDF
from jaxev.workflows.durations.task import DurationsTask
from jaxev.workflows.levels.analysis import Analysis
from jaxev.workflows.steps import Steps
from jaxev.workflows.yearly import (
    LEVEL_VARIABLES,
    analysis_with_notes,
    check_settings,
    identity_of,
    is_table_of_years,
    map_attributes,
    read_table_of_years,
    resolve_yearly,
)


class DurationSteps(Steps[DurationOptions]):
    """From a series, or a table of each duration's maxima, to curves that never cross."""

    def check(self, options: DurationOptions) -> None:
        settings = derive(Settings, options)
        if any(is_set(settings, name) for name in ("minima", "running_mean", "running_total")):
            raise ValueError(
                "these curves are of maxima, and take their windows from the durations"
            )
        check_settings(settings)
        if options.durations:
            hours_by_name(options.durations)

    def read(
        self, files: Sequence[Source], options: DurationOptions, reading: Reading
    ) -> tuple[Any, Any]:
        if options.durations is None and is_table_of_years(files, reading):
            return read_table_of_years(files[0], reading), None
        return super().read(files, options, reading)

    def at_site(self, data: Any, value: Any, options: DurationOptions, reading: Reading) -> IDF:
        columns = _columns_of_maxima(data, value)
        hours = hours_by_name(options.durations or columns)
        settings = derive(Settings, options)
        with collect_notes() as opening_notes:
            if columns:
                _require_columns(hours, columns)
                sites = {name: open_site(data, columns[name], settings, reading) for name in hours}
                plans = {name: resolve(settings, site.outline) for name, site in sites.items()}
            else:
                site = open_site(data, value, settings, reading)
                _warn_if_rates_are_summed(site.outline, options)
                sites = dict.fromkeys(hours, site)
                plans = {name: resolve(_over(name, options), site.outline) for name in hours}

        fits = {name: sites[name].fit(plan) for name, plan in plans.items()}
        analyses = {}
        for name, fitted in fits.items():
            analyses[name] = analysis_with_notes(sites[name], fitted, opening_notes)
            _refuse_negative_values(analyses[name])
        task = _task(plans, hours, options)
        results = task.intensities(fits)
        warn(*opening_notes, *results.notes)
        subject = "the maxima" if columns else task.plan.outline.name
        return _curves(results, analyses, task.rates, subject)

    def on_grid(self, grid: Grid, options: DurationOptions) -> GridWork:
        hours = hours_by_name(options.durations)
        _warn_if_rates_are_summed(grid.outline, options)
        plans = {name: resolve_yearly(_over(name, options), grid) for name in hours}
        task = _task(plans, hours, options)
        interval = task.plan.specification.interval
        return GridWork(
            grid,
            task,
            title=f"Intensities of {grid.outline.name}",
            attributes=map_attributes(
                model=task.plan.model.name, interval=interval.name, level=interval.level
            ),
            identity=identity_of(plans.values()),
        )


def _over(duration: str, options: DurationOptions) -> Settings:
    """The settings for the running windows of one duration."""
    if options.rates:
        return derive(Settings, options, running_mean=duration)
    return derive(Settings, options, running_total=duration)


def _warn_if_rates_are_summed(outline: Outline, options: DurationOptions) -> None:
    """A rate is an amount only if it is for each step of the record, as mm/day is when daily."""
    unit_of_time = seconds_per(outline.units)
    clock = outline.layout.distinct_clock
    if options.rates or unit_of_time is None or clock is None or len(clock.seconds) < 2:
        return
    if not np.isclose(np.median(np.diff(clock.seconds)), unit_of_time):
        text = f"the values are in {outline.units}, which is a rate, but are summed as amounts"
        warn(Note.serious("rates_taken_as_amounts", text, "give `rates=True`"))


def _task(
    plans: Mapping[str, Plan], hours: Mapping[str, float], options: DurationOptions
) -> DurationsTask:
    return DurationsTask(next(iter(plans.values())), plans, hours, options.rates)


def _columns_of_maxima(data: Any, value: Any) -> dict[str, Hashable]:
    """The column of each duration, if the data are a table of maxima; and otherwise none."""
    columns = duration_columns(getattr(data, "columns", ()))
    if value is not None or len(columns) < 2:
        return {}
    return columns


def _require_columns(hours: Mapping[str, float], columns: Mapping[str, Hashable]) -> None:
    for name in hours:
        if name not in columns:
            raise ValueError(f"the table has no column {name!r}, only {', '.join(columns)}")


def _refuse_negative_values(analysis: Analysis) -> None:
    values = analysis.extremes.values if analysis.record is None else analysis.record
    if (values < 0).any():
        raise ValueError(
            "intensities cannot be negative; for such data, fit the running means with "
            "jaxev fit or jaxev.analyse"
        )


def _curves(results: Results, analyses: dict[str, Analysis], rates: bool, subject: str) -> IDF:
    """One site's result, from its block of one."""
    shortest = next(iter(analyses.values()))
    # An analysis of peaks leaves out a default period that is too short to have a level.
    has_level = np.isin(results["period"], shortest.return_levels.index)
    periods = results["period"][has_level]
    hours = results["hours"]
    limits = [results[name][0, has_level].T for name in LEVEL_VARIABLES.values()]
    intensities = np.stack(limits, axis=-1)
    if np.isnan(intensities[..., 0]).all():
        raise NoEstimate("no duration has an estimate: " + "; ".join(shortest.warnings))
    return IDF(
        intensities=with_limits(intensities, hours=hours, period=periods),
        totals=with_limits(intensities * hours[:, None, None], hours=hours, period=periods),
        analyses=analyses,
        rates=rates,
        name=subject,
        seed=shortest.settings.seed,
    )
