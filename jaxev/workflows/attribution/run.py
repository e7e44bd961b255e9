"""`jaxev.attribute`."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxev.attribution.batch import Question
from jaxev.numerics.notes import warn
from jaxev.records.datasets import pick_variable
from jaxev.records.gridded import Field
from jaxev.records.time_axes import are_times
from jaxev.workflows.attribution.climate import read_covariates
from jaxev.workflows.attribution.maps import attribute_field
from jaxev.workflows.attribution.site import attribute_site
from jaxev.pipeline.settings import Settings


def _warn_of_lost_bounds(array: Any) -> None:
    for axis in array.coords.values():
        had_bounds = "bounds" in axis.attrs or "bounds" in axis.encoding
        if had_bounds and axis.ndim == 1 and are_times(axis) and (axis.dt.day == 1).all():
            warn(
                "these times have bounds, which a DataArray does not keep; if they are stamped at "
                "the end of their periods, the event is a year out, so pass the whole Dataset"
            )


def attribute(
    data: Any,
    value: Any = None,
    *,
    covariate: str | Sequence[str],
    cooler: float,
    event: int | None = None,
    size: float | None = None,
    at: float | None = None,
    kind: str = "shift",
    model: str = "gev",
    minima: bool = False,
    exclude_event: bool = False,
    covariates: Any = None,
    interval: str = "equal-tailed",
    level: float = 0.95,
    resamples: int = 1000,
    seed: int = 0,
    year_start: int = 1,
    min_coverage: float = 0.8,
    running_mean: str | None = None,
    running_total: str | None = None,
    time: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    progress: Any = None,
) -> Any:
    """An event's return period, and how much likelier and stronger it is than in a cooler climate.

    One site gives an `Attribution`, and a grid gives a Dataset of maps.

    Args:
        data: one value a year, or a series to take each year's extreme from: a DataFrame, or for a
            grid a Dataset or DataArray.
        covariate: such as smoothed global temperature. Any after the first keep their values of the
            event's year in both climates.
        cooler: how much lower the first covariate was, such as 1.2. It must be positive.
        event: its year, which gives its `size` and the first covariate's value `at`, unless those are given.
        kind: "shift" moves the distribution, as for temperature; "scale" stretches it, as for rain.
        model: "gev" or "gumbel" for extremes; "normal" or "lognormal" for a season's mean.
        minima: the event is a low.
        exclude_event: leave its year out of the fit. One site's result shows both ways.
        covariates: a table or a file of them by year, where they are not in the data.
        interval: "equal-tailed", of the posterior under a flat prior; "bootstrap", of `resamples`
            refits to years drawn with replacement; or "none".
        year_start: the month in which a year starts. One that starts in July or later is named for
            its end, as a water year is. A table of plain years keeps its own.
        running_mean: such as "3d", for the extremes of those means; and `running_total` likewise.
    """
    names = [covariate] if isinstance(covariate, str) else list(covariate)
    question = Question(cooler, kind, model, minima, interval, level, resamples, seed)
    if not names or (event is None and (size is None or at is None)):
        raise ValueError(
            "name a --covariate; and the --event's year, or else both its --size and --at"
        )
    settings = Settings(
        model="gev",
        minima=minima,
        year_start=year_start,
        min_coverage=min_coverage,
        running_mean=running_mean,
        running_total=running_total,
    )
    asked = question, settings, event, size, at, exclude_event
    # The command line has opened its grid already.
    if isinstance(data, tuple):
        field, along = data
    else:
        if hasattr(data, "coords") and not hasattr(data, "data_vars"):
            _warn_of_lost_bounds(data)
            data = data.to_dataset(name=(value := data.name or "value"))
        grid = pick_variable(data, value) if hasattr(data, "data_vars") else None
        if grid is None or grid.ndim < 2:
            table = data if grid is None else data.reset_coords()
            return attribute_site(table, value, names, covariates, *asked, missing, keep)
        field = Field.of([grid], time, None)
        along = {x: data[x].values for x in names if x in data.variables}
    if covariates is None:
        for name in names:
            if np.shape(along.get(name)) != field.times.shape:
                raise ValueError(
                    f"the covariate {name!r} must be one number for each time, or come from --covariates"
                )
    own = along if covariates is None else read_covariates(covariates, names, year_start)
    return attribute_field(field, names, own, *asked, (time, missing, keep), progress)
