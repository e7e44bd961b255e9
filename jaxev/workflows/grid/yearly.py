"""Workflows on the yearly extremes of a grid: the extremes in, and maps out."""

import json
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from jaxev import __version__
from jaxev.extremes.cautions import Caution, caution_notes
from jaxev.numerics.notes import collected_warnings, warn
from jaxev.records.datasets import pick_variable
from jaxev.records.gridded import Field
from jaxev.workflows.grid.arrays import analyse_grid, context_of, make_plan
from jaxev.workflows.grid.output import annotate
from jaxev.workflows.grid.plan import Plan
from jaxev.workflows.grid.smoothing.stage import site_extremes
from jaxev.workflows.settings import Settings

MAPS_VERSION = 1
_OF_THE_FIT = "model", "method", "prior", "periods", "interval", "level", "resamples", "seed"


def as_field(data: Any, value: Any, time: str | None) -> Field | None:
    """None for the data of one site."""
    if isinstance(data, Field):
        return data
    grid = pick_variable(data, value) if hasattr(data, "data_vars") else data
    return Field.of([grid], time, None) if len(getattr(grid, "dims", ())) > 1 else None


def yearly_plan(
    field: Field,
    settings: Settings,
    time: str | None,
    missing: Collection[float],
    keep: Collection[float],
) -> Plan:
    plan, _ = make_plan(field.times, settings, None, False, context_of(field, time, missing, keep))
    if plan.family.uses_threshold or plan.specification.varies or settings.direction:
        raise ValueError("on a grid this takes yearly extremes, with no covariate or direction")
    return plan


def on_sites(field: Field, arrays: Mapping[str, tuple[tuple[str, ...], Any]]) -> Any:
    """A Dataset from arrays with a row for each site, and the names of their other axes."""
    import xarray as xr

    like = field.template.isel({field.dim: 0}, drop=True)
    shaped = {
        name: ((*field.sites, *dims), np.reshape(x, like.shape + np.shape(x)[1:]))
        for name, (dims, x) in arrays.items()
    }
    result = xr.Dataset(shaped, like.coords).drop_encoding()
    for name in result:
        annotate(result, name, str(like.name), like.attrs.get("units"))
    return result


def yearly_extremes(plan: Plan, field: Field) -> Any:
    """Each site's `values` along `extreme`, and its `cautions`."""
    drawn = site_extremes(plan, field)
    values = drawn["values"].values.reshape(-1, drawn.sizes["extreme"])
    found = on_sites(
        field,
        {"values": (("extreme",), values), "cautions": ((), drawn["cautions"].values.ravel())},
    )
    found["values"].attrs = field.template.attrs.copy()
    # These were obeyed as the series was read, and a total may pass them.
    for name in ("valid_range", "valid_min", "valid_max", "ancillary_variables"):
        found["values"].attrs.pop(name, None)
    return found


def fit_yearly(extremes: Any, settings: Settings, keep: Collection[float]) -> Any:
    """As `analyse_grid` would, from the result of `yearly_extremes`."""
    own = {name: getattr(settings, name) for name in (*_OF_THE_FIT, "minima", "censor_below")}
    with collected_warnings():
        result = analyse_grid(extremes["values"], time="extreme", keep=keep, **own)
    result["cautions"] |= extremes["cautions"]
    return result


def side_by_side(results: Mapping[Any, Any], along: str, names: list[str]) -> Any:
    import xarray as xr

    parts = [x[[*names, "n", "status", "cautions"]] for x in results.values()]
    return xr.concat(
        parts, pd.Index(list(results), name=along), coords="minimal", compat="override"
    )


def as_maps(result: Any, field: Field, title: str, about: dict[str, Any]) -> Any:
    """Labelled as a stored format of its own, with a warning for each caution."""
    others = [x for x in result["cautions"].dims if x not in field.sites]
    flags = result["cautions"].transpose(*others, ...).values
    flags = np.bitwise_or.reduce(flags, tuple(range(len(others))))
    warn(*caution_notes(flags & ~int(Caution.FAR_BEYOND)))
    result.attrs = {
        "Conventions": "CF-1.11",
        "title": f"{title} of {field.template.name}",
        "jaxev_version": __version__,
        "jaxev_maps_version": MAPS_VERSION,
        "settings": json.dumps(about, default=str),
    }
    return result.transpose(..., *field.sites)
