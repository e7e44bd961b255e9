"""The steps of `jaxev idf`."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxev.models.priors import level_priors, read_prior
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import Note, collect_notes, warn
from jaxev.pipeline.grid.learning import learn_from_grid, prior_note
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.learning import with_prior
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
from jaxev.pipeline.options import derive, is_set
from jaxev.pipeline.outline import Outline
from jaxev.pipeline.plan import Plan, resolve
from jaxev.pipeline.results import PREDICTIVE, Results, with_limits
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.site import open_site
from jaxev.records.columns import SeveralColumns, list_columns
from jaxev.records.containers import Source
from jaxev.records.series import as_seconds
from jaxev.workflows.durations import DurationOptions
from jaxev.workflows.durations.maxima import settle_maxima
from jaxev.workflows.durations.names import duration_columns, hours_by_name
from jaxev.workflows.durations.result import IDF
from jaxev.workflows.durations.task import DurationsTask, exceedances_by_duration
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

_LIKE_A_DURATION = re.compile(r"\d[ _-]?(min|h|d)", re.I)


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
        if len(files) > 1 or reading.value is not None:
            return super().read(files, options, reading)
        if options.durations is None and is_table_of_years(files, reading):
            return read_table_of_years(files[0], reading), None
        try:
            return super().read(files, options, reading)
        except SeveralColumns as error:
            if len(duration_columns(error.columns)) < 2:
                raise
        return read_table_of_years(files[0], reading), None

    def at_site(self, data: Any, value: Any, options: DurationOptions, reading: Reading) -> IDF:
        columns = _columns_of_maxima(data, value)
        hours = hours_by_name(options.durations or columns)
        settings = derive(Settings, options)
        with collect_notes() as opening_notes:
            if columns:
                sites = {}
                for name, column in _columns_for(hours, columns).items():
                    sites[name] = open_site(data, column, settings, reading)
                sites, rates = settle_maxima(sites, hours, options.rates)
                plans = {name: resolve(settings, site.outline) for name, site in sites.items()}
            else:
                site = open_site(data, value, settings, reading)
                rates = _takes_means(site.outline, options)
                sites = dict.fromkeys(hours, site)
                plans = {name: resolve(_over(name, options, rates), site.outline) for name in hours}

        fits = {name: sites[name].fit(plan) for name, plan in plans.items()}
        analyses = {}
        for name, fitted in fits.items():
            analyses[name] = analysis_with_notes(sites[name], fitted, opening_notes)
            _refuse_negative_values(analyses[name])
        task = _task(plans, hours, rates)
        results = task.intensities(fits)
        warn(*opening_notes, *results.notes)
        subject = "the maxima" if columns else task.plan.outline.name
        return _curves(results, analyses, task.rates, subject)

    def on_grid(self, grid: Grid, options: DurationOptions) -> GridWork:
        hours = hours_by_name(options.durations)
        rates = _takes_means(grid.outline, options)
        plans = {name: resolve_yearly(_over(name, options, rates), grid) for name in hours}
        for name, plan in plans.items():
            if plan.specification.learns_prior:
                prior = learn_from_grid(plan, grid)
                warn(prior_note(prior).about(name))
                plans[name] = with_prior(plan, str(prior))
        task = _task(plans, hours, rates)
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


def _over(duration: str, options: DurationOptions, rates: bool) -> Settings:
    """The settings for the running windows of one duration."""
    if rates:
        return derive(Settings, options, running_mean=duration)
    return derive(Settings, options, running_total=duration)


def _takes_means(outline: Outline, options: DurationOptions) -> bool:
    """Whether the windows give means, as of a flow. A rate of rain adds up to a depth instead."""
    column = outline.column
    if options.rates or column.may_be_amounts or column.is_rate_of_depth:
        return options.rates
    if column.given_kind is not None:
        return True
    text = f"the values of {column.name!r} are not amounts, so the curves are of their means"
    warn(Note.info("taken_as_rates", text, 'if they are amounts, use `values_are="amounts"`'))
    return True


def _task(plans: Mapping[str, Plan], hours: Mapping[str, float], rates: bool) -> DurationsTask:
    if any(level_priors(read_prior(plan.specification.prior)) for plan in plans.values()):
        raise ValueError("one prior on a return level cannot suit every duration; give one on xi")
    return DurationsTask(next(iter(plans.values())), plans, hours, rates)


def _columns_of_maxima(data: Any, value: Any) -> dict[str, Hashable]:
    """The column of each duration, if the data are a table of maxima; and otherwise none."""
    columns = duration_columns(getattr(data, "columns", ()))
    if value is not None or len(columns) < 2:
        return {}
    others = [name for name in data.columns if name not in columns.values()]
    unread = [name for name in others if _LIKE_A_DURATION.search(str(name))]
    if unread:
        text = f"these columns are not read as durations: {list_columns(unread)}"
        warn(Note.info("columns_left_out", text, 'name a duration as in "30min" or "1.5 h"'))
    empty = [name for name, column in columns.items() if data[column].isna().all()]
    if empty:
        text = f"these durations have no values, and are left out: {list_columns(empty)}"
        warn(Note.info("columns_left_out", text))
    return {name: column for name, column in columns.items() if name not in empty}


def _columns_for(
    hours: Mapping[str, float], columns: Mapping[str, Hashable]
) -> dict[str, Hashable]:
    """The column of each duration that is wanted, however the two are spelt."""
    by_length = {as_seconds(name): column for name, column in columns.items()}
    for name in hours:
        if as_seconds(name) not in by_length:
            raise ValueError(f"the table has no column {name!r}, only {', '.join(columns)}")
    return {name: columns.get(name, by_length[as_seconds(name)]) for name in hours}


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
    intensity_table = with_limits(intensities, hours=hours, period=periods)
    total_table = with_limits(intensities * hours[:, None, None], hours=hours, period=periods)
    if PREDICTIVE_LEVEL in results:
        intensity_table[PREDICTIVE] = results[PREDICTIVE_LEVEL][0, has_level].T.ravel()
        total_table[PREDICTIVE] = intensity_table[PREDICTIVE] * intensity_table["hours"]
    return IDF(
        intensities=intensity_table,
        totals=total_table,
        analyses=analyses,
        rates=rates,
        name=subject,
        exceedances=exceedances_by_duration(results, analyses),
        seed=shortest.settings.seed,
    )
