"""One site's table from a NetCDF file, a Zarr store or an xarray object."""

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import list_columns, matching_column
from jaxev.records.containers import numbered
from jaxev.records.datasets import pick_variable, variable_names
from jaxev.records.declarations import (
    DEFAULT_FILL,
    apply_cf_masks,
    as_measurements,
    declared_bad,
    first_valid,
    has_value,
    range_cuts_the_values,
    without_stale_range,
)
from jaxev.records.descriptions import describing_attributes
from jaxev.records.time_axes import are_times, find_time

if TYPE_CHECKING:
    import xarray as xr

# An instrument's level, of which a file may list several and fill one.
_LEVEL = re.compile(r"(n_?)?(depth?|deph|lev(el)?s?|height|altitude|pres(sure)?|z)\d*", re.I)
# A site's label, such as a latitude, may be stored as float32 and so differ from what is typed.
_LABEL_TOLERANCE = 1e-7
_MAX_LABELS_LISTED = 20
# The comma in "lat=60,lon=2", but not that in "station=Dover, Kent".
_NEXT_CHOICE = re.compile(r",(?=[^,=]+=)")


class SeveralSites(ValueError):
    """A variable has several sites, and none is chosen.

    Attributes:
        data: The variable.
        site_dims: The dimensions of its sites.
        time_dim: That of its times.
    """

    def __init__(
        self, message: str, data: "xr.DataArray", site_dims: list[Hashable], time_dim: Hashable
    ) -> None:
        super().__init__(message)
        self.data = data
        self.site_dims = site_dims
        self.time_dim = time_dim


def from_dataset(
    dataset: "xr.Dataset",
    value: str | Sequence[str] | None,
    time: str | None = None,
    site: str | None = None,
    members: str | None = None,
    keep_flagged: bool = False,
) -> pd.DataFrame:
    """Make a table of one site's variables that lie along the time axis.

    Args:
        dataset: The variables, whose times need not be decoded yet.
        value: The variable whose axes the table follows. If it is None or a list, the largest
            variable is taken.
        time: The dimension or coordinate of time, or None to find it.
        site: "DIMENSION=LABEL", to choose one of several sites; or for a cell, "lat=60,lon=2".
        members: The dimension or variable that labels an ensemble's runs.
        keep_flagged: Keep the values that are flagged bad or lie outside the valid range.

    Returns:
        One row for each run and time, with NaN for what the file declares bad. Its `attrs` are
        like a text file's: each column's "units", and the "time" column if there is one. Besides,
        "described" has the attributes that say what each column is,
        "aside" counts the masked values by reason, and "is_from_dataset" says that the site is
        already chosen and the flags are already applied.

    Raises:
        ValueError: If the variable, its time axis or the site is not found, or if the variable
            has several sites and none is chosen.
    """
    if site is not None:
        for choice in _NEXT_CHOICE.split(site):
            dataset = _select_site(dataset, choice.strip())
    names = [name for name in variable_names(dataset) if dataset[name].size > 1]
    if not keep_flagged:
        dataset = dataset.assign({name: without_stale_range(dataset[name]) for name in names})
    data = _main_variable(dataset, value, names)
    time_dim, times = find_time(data, time)
    run_dim = None
    if members:
        run_dim = matching_column(pd.Index(data.dims).drop(time_dim), members)
    row_dims: list[Hashable] = [time_dim] if run_dim is None else [run_dim, time_dim]
    sizes = {dim: data.sizes[dim] for dim in row_dims}

    column_names = [data.name, *names]
    if members is not None:
        member_labels = matching_column(pd.Index(dataset.variables), members) or run_dim
        if member_labels:
            column_names.append(member_labels)

    columns: dict[Hashable, np.ndarray] = {}
    units = {}
    described = {}
    if are_times(times) or time_dim.lower() == "year":
        columns["time"] = np.broadcast_to(times, tuple(sizes.values())).ravel()
    for name in dict.fromkeys(column_names):
        variable = pick_variable(dataset, name) if name in names else dataset[name]
        series = _along_rows(variable, row_dims, name == run_dim, keep_flagged)
        if series is not None:
            columns[name] = _flatten(series, sizes)
            units[name] = as_measurements(variable).attrs.get("units")
            described[name] = describing_attributes(variable.attrs)
        elif name == data.name:
            raise _not_a_series_error(data, row_dims)

    if not keep_flagged:
        _warn_if_the_range_cuts(data)
    table = numbered(pd.DataFrame(columns))
    table.attrs = {
        "units": units,
        "described": described,
        "aside": {data.name: _count_declared_bad(data, keep_flagged)},
        "is_from_dataset": True,
    }
    if "time" in columns:
        table.attrs["time"] = ["time"]
    return table


def _warn_if_the_range_cuts(data: "xr.DataArray") -> None:
    """A file keeps the valid range of the one that it was made from, even in new units."""
    if range_cuts_the_values(data):
        text = (
            f"the values of {data.name!r} run on beyond its valid range, which may be left from "
            "other units; those beyond it are set aside, so the levels may be too low"
        )
        warn(Note.serious("valid_range_cuts_values", text, "`keep_flagged=True` keeps them"))


def _select_site(dataset: "xr.Dataset", site: str) -> "xr.Dataset":
    """The site named as DIMENSION=LABEL. Any variable along one dimension may hold the labels."""
    heading, _, wanted_label = site.partition("=")
    one_dimensional = [key for key, variable in dataset.variables.items() if variable.ndim == 1]
    candidates = pd.Index([*dataset.dims, *one_dimensional]).unique()
    name = matching_column(candidates, heading)
    if name is None:
        raise ValueError(
            f"no dimension {heading!r}; the dimensions are {list_columns(dataset.dims)}"
        )
    labels = dataset[name].values
    if labels.dtype.kind in "fiu":
        wanted_number = pd.to_numeric(wanted_label, errors="coerce")
        is_match = np.isclose(labels, wanted_number, rtol=_LABEL_TOLERANCE, atol=0)
    else:
        is_match = np.char.strip(labels.astype(str)) == wanted_label
    if not is_match.any():
        choices = list_columns(labels, _MAX_LABELS_LISTED)
        raise ValueError(f'choose one with `site="{name}=NAME"`, from {choices}')
    return dataset.isel({dataset[name].dims[0]: int(is_match.argmax())})


def _main_variable(
    dataset: "xr.Dataset", value: str | Sequence[str] | None, names: list[str]
) -> "xr.DataArray":
    """The variable whose axes the table follows: the named one, or else the largest of `names`."""
    if isinstance(value, str):
        return pick_variable(dataset, value)
    if value is None and len(names) <= 1:
        return pick_variable(dataset, None)
    largest = max(names, key=lambda name: dataset[name].size, default=None)
    return pick_variable(dataset, largest)


def _along_rows(
    variable: "xr.DataArray", row_dims: list[Hashable], labels_runs: bool, keep_flagged: bool
) -> "xr.DataArray | None":
    """A variable with no dimensions but those of the rows; or None if it cannot be a column."""
    time_dim = row_dims[-1]
    if not labels_runs and time_dim not in variable.dims:
        return None
    is_measured = not labels_runs and variable.dtype.kind in "fium"
    if is_measured:
        return _masked_series(variable, row_dims, keep_flagged)
    if set(variable.dims) <= set(row_dims):
        return variable
    return None


def _masked_series(
    data: "xr.DataArray", row_dims: list[Hashable], keep_flagged: bool
) -> "xr.DataArray | None":
    """Measurements, masked and with their levels merged; or None if they are of several sites."""
    # One time shows which dimensions remain, so that a whole grid is not loaded only to be refused.
    first_time = apply_cf_masks(data[{row_dims[-1]: slice(1)}])
    spare_dims = [dim for dim in first_time.dims if dim not in row_dims]
    if any(data.sizes[dim] > 1 and not _LEVEL.fullmatch(str(dim)) for dim in spare_dims):
        return None
    data = apply_cf_masks(data.load(), keep_flagged)
    # Levels that have values at the same time are separate records.
    if spare_dims and (has_value(data).sum(spare_dims) > 1).any():
        return None
    for dim in spare_dims:
        data = first_valid(data, dim)
    return data


def _flatten(series: "xr.DataArray", sizes: dict[Hashable, int]) -> np.ndarray:
    """A variable as a column, run after run, with NaN for its masked values."""
    cells = series.variable.set_dims(sizes).values.ravel()
    if cells.dtype.kind == "f":
        return np.where(cells == DEFAULT_FILL, np.nan, cells)
    return cells


def _not_a_series_error(data: "xr.DataArray", row_dims: list[Hashable]) -> ValueError:
    """The error for a variable that is to be analysed, but cannot be made into a column."""
    site_dims = [dim for dim, size in data.sizes.items() if dim not in row_dims and size > 1]
    if not site_dims:
        return ValueError(f"{data.name} does not hold numbers")
    site_count = np.prod([data.sizes[dim] for dim in site_dims])
    choice = ",".join(f"{dim}=NAME" for dim in site_dims)
    message = (
        f"{data.name} has {site_count} sites, along {list_columns(site_dims)}; "
        "use jaxev grid or jaxev pool, "
        f'choose one with `site="{choice}"`, or pool runs with `members=`'
    )
    return SeveralSites(message, data, site_dims, row_dims[-1])


def _count_declared_bad(data: "xr.DataArray", keep_flagged: bool) -> dict[str, int]:
    """The number of bad values by reason. A value that has several counts under the first."""
    counts = {}
    is_counted = False
    for reason, is_bad in declared_bad(as_measurements(data), keep_flagged).items():
        counts[reason] = int((is_bad & np.logical_not(is_counted)).sum())
        is_counted = is_bad | is_counted
    return counts
