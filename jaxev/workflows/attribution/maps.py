"""Attribution at every site of a grid."""

import json
from collections.abc import Callable, Collection, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from jaxev import __version__
from jaxev.attribution.batch import Question
from jaxev.attribution.events import QUANTITIES
from jaxev.extremes.cautions import caution_notes
from jaxev.numerics.notes import warn
from jaxev.records.blocks import year_names
from jaxev.records.gridded import Field
from jaxev.workflows.attribution.climate import (
    Climate,
    by_year,
    require_one_a_year,
    warn_of_split_years,
)
from jaxev.workflows.smoothing.stage import site_extremes
from jaxev.workflows.grid.yearly import on_sites, yearly_plan
from jaxev.pipeline.settings import Settings

ATTRIBUTION_VERSION = 1
_SITES_TOGETHER = 1024


def attribute_field(
    field: Field,
    names: Sequence[str],
    covariates: pd.DataFrame | dict[str, np.ndarray],
    question: Question,
    settings: Settings,
    event: int | None,
    size: float | None,
    at: float | None,
    exclude_event: bool,
    reading: tuple[str | None, Collection[float], Collection[float]],
    progress: Callable[[int, int], object] | None = None,
) -> Any:
    """`covariates` are a table by year, or each one's value at the field's times.

    `reading` is the `time`, `missing` and `keep` of `attribute`.
    """
    plan = yearly_plan(field, settings, *reading)
    if plan.timeline is None:
        raise ValueError("attribution needs the year of each value: give the data times")
    of_times = year_names(plan.timeline, settings.year_start)
    warn_of_split_years(plan.timeline, event, settings.year_start)
    if isinstance(covariates, dict):
        covariates = by_year(pd.DataFrame(covariates).iloc[plan.layout.source[0]], names, of_times)
    drawn = site_extremes(plan, field)
    warn(*caution_notes(drawn["cautions"].values))
    extremes, blocks = (
        drawn[x].values.reshape(-1, drawn.sizes["extreme"]) for x in ("values", "blocks")
    )
    site, item = np.nonzero(~np.isnan(extremes))
    if not len(site):
        raise ValueError("no site has a complete year")
    require_one_a_year(site, blocks[site, item])
    years, column = np.unique(blocks[site, item] + of_times.min(), return_inverse=True)
    values = np.full((len(extremes), len(years)), np.nan)
    values[site, column] = extremes[site, item]
    climate = Climate.of(covariates, years, event, at, size is not None)
    sizes = (
        values[:, years == event][:, 0] if size is None else np.full(len(values), size, np.float64)
    )
    values, parts = np.where((years == event) & exclude_event, np.nan, values), []
    for first in range(0, len(values), _SITES_TOGETHER):
        rows = slice(first, first + _SITES_TOGETHER)
        parts.append(question.ask(values[rows], sizes[rows], *climate))
        if progress is not None:
            progress(min(rows.stop, len(values)), len(values))
    answers, parameters, loglik, n, _, status = map(np.concatenate, zip(*parts, strict=True))
    arrays = {
        name + end: answers[:, i, j]
        for i, name in enumerate(QUANTITIES)
        for j, end in enumerate(("", "_lower", "_upper"))
    }
    labels = [*question.parameter_names, *(f"slope_{i + 1}" for i in range(len(names)))]
    arrays |= dict(zip(labels, parameters.T, strict=True)) | {
        "size": sizes,
        "loglik": loglik,
        "n": n,
        "status": status,
    }
    arrays["cautions"] = drawn["cautions"].values.ravel()
    result = on_sites(field, {name: ((), x) for name, x in arrays.items()})
    units = field.template.attrs.get("units")
    known = {
        "return_period": "years",
        "intensity_change": "%" if question.kind == "scale" else units,
        "size": units,
    }
    for name in result:
        if own := known.get(name.removesuffix("_lower").removesuffix("_upper")):
            result[name].attrs["units"] = own
    asked = asdict(question) | {
        "event": event,
        "year_start": settings.year_start,
        "excluded": exclude_event,
        "covariates": dict(zip(names, climate.now, strict=True)),
    }
    return result.assign_attrs(
        title=f"Attribution of {field.template.name}" + (f" in {event}" if event else ""),
        jaxev_version=__version__,
        jaxev_attribution_version=ATTRIBUTION_VERSION,
        settings=json.dumps(asked, default=float),
    )
