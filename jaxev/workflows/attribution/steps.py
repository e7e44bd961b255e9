"""The steps of `jaxev attribute`."""

from typing import Any

import numpy as np

from jaxev.attribution.batch import MOST_COVARIATES
from jaxev.extremes.rules import Rules
from jaxev.numerics.checks import require, require_count
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import GridWork
from jaxev.pipeline.settings import Reading
from jaxev.pipeline.windows import Window
from jaxev.records.time_axes import are_times
from jaxev.workflows.attribution import AttributionOptions
from jaxev.workflows.attribution.maps import attribution_maps
from jaxev.workflows.attribution.result import Attribution
from jaxev.workflows.attribution.site import attribute_site
from jaxev.workflows.attribution.task import extraction_settings, question_of
from jaxev.workflows.steps import Steps


class AttributionSteps(Steps[AttributionOptions]):
    """From a record and its covariates to the change in an event's chance and intensity."""

    def check(self, options: AttributionOptions) -> None:
        question_of(options)
        require_count("seed", options.seed, 0)
        names = options.covariate
        if not 0 < len(names) <= MOST_COVARIATES or len(set(names)) < len(names):
            raise ValueError(
                f"name from 1 to {MOST_COVARIATES} different covariates, with `covariate=`"
            )
        if options.event is None and (options.size is None or options.at is None):
            raise ValueError("give the event's year with `event=`, or else both `size=` and `at=`")
        if options.event is None and len(names) > 1:
            raise ValueError("with several covariates, give the event's year with `event=`")
        for name in ("size", "at"):
            number = getattr(options, name)
            if number is not None:
                require(number, np.isfinite, f"`{name}=` must be finite")
        Rules(peaks=False, year_start=options.year_start, min_coverage=options.min_coverage)
        Window.of(extraction_settings(options))

    def columns(self, options: AttributionOptions) -> list[str]:
        if options.covariates is None:
            return list(options.covariate)
        return []

    def at_site(
        self, data: Any, value: Any, options: AttributionOptions, reading: Reading
    ) -> Attribution:
        if _is_data_array(data):
            _warn_of_lost_bounds(data)
            value = data.name or "value"
            data = data.to_dataset(name=value)
        if hasattr(data, "data_vars"):
            # A covariate may be a coordinate, and only variables become the table's columns.
            data = data.reset_coords()
        return attribute_site(data, value, options, reading)

    def on_grid(self, grid: Grid, options: AttributionOptions) -> GridWork:
        if _is_data_array(grid.dataset):
            _warn_of_lost_bounds(grid.dataset)
        return attribution_maps(grid, options)


def _is_data_array(data: Any) -> bool:
    return hasattr(data, "coords") and not hasattr(data, "data_vars")


def _warn_of_lost_bounds(array: Any) -> None:
    for axis in array.coords.values():
        had_bounds = "bounds" in axis.attrs or "bounds" in axis.encoding
        if had_bounds and axis.ndim == 1 and are_times(axis) and (axis.dt.day == 1).all():
            text = (
                "these times have bounds, which a DataArray does not keep; if they are stamped at "
                "the end of their periods, the event is a year out"
            )
            warn(Note.warning("time_bounds_lost", text, "pass the whole Dataset"))
