"""One site's table from a NetCDF file, a Zarr store or an xarray object."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxev.records.columns import list_columns, matching_column
from jaxev.records.containers import numbered
from jaxev.records.datasets import pick_variable, variable_names
from jaxev.records.declarations import (
    DEFAULT_FILL,
    apply_cf_masks,
    as_measurements,
    declared_bad,
    first_valid,
)
from jaxev.records.time_axes import are_times, find_time

# An instrument's level, of which a file may list several and fill one.
_LEVEL = re.compile(r"(n_?)?(depth?|deph|lev(el)?s?|height|altitude|pres(sure)?|z)\d*", re.I)


def _one_site(dataset: Any, site: str) -> Any:
    """DIMENSION=LABEL, where any variable along one dimension may hold the labels."""
    heading, _, wanted = site.partition("=")
    known = pd.Index(
        [*dataset.dims, *(key for key, x in dataset.variables.items() if x.ndim == 1)]
    ).unique()
    if (name := matching_column(known, heading)) is None:
        raise ValueError(
            f"no dimension {heading!r}; the dimensions are {list_columns(dataset.dims)}"
        )
    labels = dataset[name].values
    if labels.dtype.kind in "fiu":
        same = np.isclose(labels, pd.to_numeric(wanted, errors="coerce"), 1e-7, 0)
    else:
        same = np.char.strip(labels.astype(str)) == wanted
    if not same.any():
        raise ValueError(f'choose one with `site="{name}=NAME"`, from {list_columns(labels, 20)}')
    return dataset.isel({dataset[name].dims[0]: int(same.argmax())})


def _along(data: Any, dims: list[str], keep_flagged: bool) -> Any:
    """Without its spare dimensions; or None, if it has more than one site."""
    others = [dim for dim in apply_cf_masks(data[{dims[-1]: slice(1)}]).dims if dim not in dims]
    if any(data.sizes[dim] > 1 and not _LEVEL.fullmatch(str(dim)) for dim in others):
        return None
    data = apply_cf_masks(data.load(), keep_flagged)
    if others and ((data.notnull() & (data != DEFAULT_FILL)).sum(others) > 1).any():
        return None
    for dim in others:
        data = first_valid(data, dim)
    return data


def from_dataset(
    dataset: Any,
    value: Any,
    time: str | None = None,
    site: str | None = None,
    members: str | None = None,
    keep_flagged: bool = False,
) -> pd.DataFrame:
    """Every variable along the time axis, with `attrs` as a text file's, and what was set `aside`."""
    dataset = dataset if site is None else _one_site(dataset, site)
    names = [name for name in variable_names(dataset) if dataset[name].size > 1]
    if not isinstance(value, str) and (value is not None or len(names) > 1):
        value = max(names, key=lambda name: dataset[name].size, default=None)
    data = pick_variable(dataset, value)
    dim, times = find_time(data, time)
    runs = matching_column(pd.Index(data.dims).drop(dim), members) if members else None
    dims = [dim] if runs is None else [runs, dim]
    shape, columns, units = {name: data.sizes[name] for name in dims}, {}, {}
    if are_times(times) or str(dim).lower() == "year":
        columns["time"] = np.broadcast_to(times, tuple(shape.values())).ravel()
    labels = (
        [] if members is None else [matching_column(pd.Index(dataset.variables), members) or runs]
    )
    for name in dict.fromkeys([data.name, *names, *filter(None, labels)]):
        variable = pick_variable(dataset, name) if name in names else dataset[name]
        if name == runs or (dim in variable.dims and variable.dtype.kind not in "fium"):
            found = variable if set(variable.dims) <= set(dims) else None
        else:
            found = _along(variable, dims, keep_flagged) if dim in variable.dims else None
        if found is None and name == data.name:
            spare = {key: size for key, size in data.sizes.items() if key not in dims and size > 1}
            raise ValueError(
                f"{name} has {np.prod(list(spare.values()))} sites, along {list_columns(spare)}; "
                "use jaxev grid or jaxev pool, "
                f'choose one with `site="{next(iter(spare))}=NAME"`, or pool runs with `members=`'
            )
        if found is not None:
            cells = found.variable.set_dims(shape).values.ravel()
            columns[name] = (
                np.where(cells == DEFAULT_FILL, np.nan, cells) if cells.dtype.kind == "f" else cells
            )
            units[name] = as_measurements(variable).attrs.get("units")
    table, aside, counted = numbered(pd.DataFrame(columns)), {}, False
    for reason, bad in declared_bad(as_measurements(data), keep_flagged).items():
        aside[reason], counted = int((bad & np.logical_not(counted)).sum()), bad | counted
    table.attrs = {"units": units, "aside": {data.name: aside}, "obeyed": True}
    table.attrs |= {"time": ["time"]} if "time" in columns else {}
    return table
