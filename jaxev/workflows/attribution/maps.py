"""Attribution at every site of a grid."""

import json
from dataclasses import asdict
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork, resolve_for_grid
from jaxev.pipeline.plan import Plan
from jaxev.workflows.attribution import AttributionOptions
from jaxev.workflows.attribution.climate import read_covariates, yearly_means
from jaxev.workflows.attribution.task import (
    AttributionTask,
    extraction_settings,
    no_event_value,
    require_dated,
    years_of_items,
)

if TYPE_CHECKING:
    import xarray as xr

ATTRIBUTION_VERSION = 1


def attribution_maps(grid: Grid, options: AttributionOptions) -> GridWork:
    """Return what `jaxev attribute` does to a grid."""
    require_dated(grid.outline)
    plan = resolve_for_grid(extraction_settings(options), grid)
    if options.covariates is None:
        covariates = _covariates_in(grid, plan, options.covariate)
    else:
        covariates = read_covariates(options.covariates, options.covariate, plan.rules.year_start)
    task = AttributionTask.of(plan, covariates, options)

    title = f"Attribution of {grid.outline.name}"
    if task.event is not None:
        title += f" in {task.event}"
    return GridWork(
        grid,
        task,
        title,
        attributes={
            "jaxev_attribution_version": ATTRIBUTION_VERSION,
            "settings": _settings_text(task),
        },
        identity=_identity(task),
        finish=partial(_with_the_event_checked, task),
        may_be_lazy=False,
        progress=options.progress,
    )


def _covariates_in(grid: Grid, plan: Plan, names: tuple[str, ...]) -> pd.DataFrame:
    """Return the yearly means of covariates that the data hold beside their values."""
    for name in names:
        source = None if grid.paths else _covariate_in_memory(grid, name)
        grid = grid.with_covariate(name, source)
    return yearly_means(pd.DataFrame(grid.covariates), names, years_of_items(plan))


def _covariate_in_memory(grid: Grid, name: str) -> np.ndarray:
    """Return a covariate with no labels, since the grid's may have been moved into their bounds."""
    data = grid.dataset
    is_held = name in data.coords or name in getattr(data, "data_vars", ())
    if not is_held or data[name].shape != (grid.values.length,):
        raise ValueError(
            f"the covariate {name!r} must be one number for each time, or come from `covariates=`"
        )
    return data[name].values


def _settings_text(task: AttributionTask) -> str:
    settings = asdict(task.question) | {
        "event": task.event,
        "year_start": task.plan.rules.year_start,
        "excluded": task.exclude_event,
        "covariates": dict(zip(task.climate.by_year, task.climate.now, strict=True)),
    }
    return json.dumps(settings, default=float)


def _identity(task: AttributionTask) -> dict[str, str]:
    """Return all that bears on the results, and that the attribute `settings` leaves out."""
    settings = task.plan.settings
    names = ("min_coverage", "running_mean", "running_total", "members")
    options = {name: getattr(settings, name) for name in names} | {"size": task.size}
    return {
        "size or yearly extremes": json.dumps(options, default=float),
        "covariates": task.climate.by_year.to_csv(),
    }


def _with_the_event_checked(task: AttributionTask, maps: "xr.Dataset") -> "xr.Dataset":
    """Refuse maps that hold no answer, and note the sites that lack the event's value."""
    has_years = maps["n"].values > 0
    if not has_years.any():
        raise ValueError("no site has a complete year")
    lacks_the_event = has_years & np.isnan(maps["size"].values)
    if np.array_equal(lacks_the_event, has_years):
        raise no_event_value(task.event, task.climate.years)
    if lacks_the_event.any():
        text = f"the event's year {task.event} has no value, so there is no answer"
        note = Note.warning("event_missing", text, "see `min_coverage=`, or give `size=`")
        warn(note.at(lacks_the_event))
    return maps
