"""Opening NetCDF files and Zarr stores, without reading their values."""

import contextlib
import hashlib
import math
import re
from collections.abc import Hashable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Shaped

from jaxev.numerics.notes import Note, warn
from jaxev.records.archives import NETCDF_MARKS as NETCDF_MARKS
from jaxev.records.archives import holds_netcdf, is_packed
from jaxev.records.columns import list_columns
from jaxev.records.containers import Source
from jaxev.records.declarations import flag_names
from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.packed_datasets import dataset_paths
from jaxev.records.time_axes import (
    are_times,
    decode_times,
    has_time_units,
    interval_attribute,
    within_bounds,
)

if TYPE_CHECKING:
    import xarray as xr

_CLASSIC_MARKS = (b"CDF\x01", b"CDF\x02")
_CDF5_MARK = b"CDF\x05"
_ZARR_FILES = ("zarr.json", ".zgroup")
_SITE_DESCRIPTION = re.compile(
    r"(nav_|x)?(lat|lon|latitude|longitude|long)|station_?(name|id)", re.I
)


def is_zarr(path: Path) -> bool:
    """Whether a folder is a Zarr store."""
    return any((path / name).is_file() for name in _ZARR_FILES)


def is_gridded(path: Source) -> bool:
    """Whether a path is to be opened as NetCDF or Zarr, and not as a table."""
    path = Path(path)
    if is_packed(path):
        with path.open("rb") as file:
            return holds_netcdf(file)
    if path.is_dir() or path.suffix in (".nc", ".nc4"):
        return True
    return path.is_file() and _format_mark(path) in NETCDF_MARKS


def _format_mark(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def open_dataset(source: Source) -> "xr.Dataset":
    """A lazy Dataset whose times are not decoded yet, since those of its bounds may be invalid.

    Of several files in an archive this is the first, with any others' variables that lie on the
    same axes. To read all of them, open each of the `dataset_paths`.
    """
    first_path, *other_paths = dataset_paths(source)
    dataset = _open_path(first_path)
    for path in other_paths:
        other = _open_path(path)
        shared_dims = set(dataset.dims) & set(other.dims)
        if all(dataset[dim].variable.identical(other[dim].variable) for dim in shared_dims):
            dataset = dataset.merge(other, compat="override", join="override")
    return dataset


def _open_path(path: Path) -> "xr.Dataset":
    import xarray as xr

    from jaxev.records.compressed_chunks import open_netcdf

    path.stat()  # A file that is absent gives its own error, and not that of a damaged one.
    if path.is_dir() and not is_zarr(path):
        raise ValueError("this is a folder, but not a Zarr store")
    open_lazily = partial(xr.open_dataset, engine="zarr") if path.is_dir() else open_netcdf
    try:
        # xarray and Zarr warn of several fill values, unconsolidated metadata and the like.
        with ignore_warnings(RuntimeWarning, UserWarning):
            dataset = open_lazily(
                path.resolve(), decode_times=False, decode_timedelta=False, chunks=None, cache=False
            )
        if path.is_file():
            _check_classic_length(path, dataset)
    except (OSError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise ValueError(
            f"the file is cut short or damaged, or is not NetCDF or Zarr ({error})"
        ) from None
    return dataset


def warn_of_table_options(sheet: str | None, decimal: str | None, date_order: str | None) -> None:
    """Name each of the options for a table that is set, though the file is NetCDF or Zarr."""
    given = {"sheet": sheet, "decimal": decimal, "date_order": date_order}
    for name, choice in given.items():
        if choice is not None:
            warn(Note.warning("option_unused", f"`{name}=` has no effect on NetCDF or Zarr"))


def _check_classic_length(path: Path, dataset: "xr.Dataset") -> None:
    """Refuse a classic file that was cut short, past whose end the NetCDF library reads zeros."""
    mark = _format_mark(path)
    if mark in _CLASSIC_MARKS:
        from scipy.io import netcdf_file

        # SciPy fails to map a file that is too short, and warns when it closes a mapped one.
        with ignore_warnings(RuntimeWarning), path.open("rb") as file:
            netcdf_file(file, mmap=True).close()
    elif mark == _CDF5_MARK:
        declared_bytes = sum(
            math.prod(variable.shape) * np.dtype(variable.encoding["dtype"]).itemsize
            for variable in dataset.variables.values()
        )
        if declared_bytes > path.stat().st_size:
            raise ValueError("it is shorter than its header says")


def variable_names(dataset: "xr.Dataset") -> list[str]:
    """The variables that may be measurements: not scalars, bounds, times or another's flags."""
    flags = set()
    for variable in dataset.data_vars.values():
        flags.update(flag_names(variable, dataset.data_vars))
    names = []
    for name, variable in dataset.data_vars.items():
        is_bounds = str(name).endswith(("_bnds", "_bounds"))
        if variable.ndim and not (is_bounds or name in flags or has_time_units(variable)):
            names.append(str(name))
    return names


def has_variable(dataset: "xr.Dataset", name: str) -> bool:
    """Whether a dataset has a variable of this name, in any letter case."""
    return name.casefold() in (str(key).casefold() for key in dataset.variables)


def pick_variable(dataset: "xr.Dataset", name: str | None) -> "xr.DataArray":
    """One variable, named in any letter case or else the only one, with its times decoded.

    Its flags, its grid mapping and any times that the file holds as plain variables come as
    coordinates. Times that are stamped at the end of their bounds are moved inside them.
    """
    name = _find_variable(dataset, name)
    data = dataset.set_coords(_auxiliary_variables(dataset, name))[name]

    decoded = {}
    for key, coord in data.coords.items():
        if has_time_units(coord):
            # The axis is decoded again when it is chosen, and any fault is reported then.
            with contextlib.suppress(ValueError):
                decoded[key] = (coord.dims, decode_times(coord.variable))
    data = data.assign_coords(decoded)

    for key, coord in list(data.coords.items()):
        if coord.ndim != 1 or not are_times(coord):
            continue
        bounds = _time_bounds(dataset, key)
        if bounds is not None:
            times = within_bounds(coord.values, bounds)
            data = data.assign_coords({key: coord.variable.copy(data=times)})
            data = data.assign_attrs(interval_attribute(bounds))
    return data


def _find_variable(dataset: "xr.Dataset", name: str | None) -> str:
    """The dataset's spelling of a variable's name; or with no name, its only measurement."""
    names = variable_names(dataset)
    if name is None:
        problem = "name a variable with `value=`"
        most_dims = max((dataset[key].ndim for key in names), default=0)
        matches = [
            key
            for key in names
            if dataset[key].ndim == most_dims or not _SITE_DESCRIPTION.fullmatch(key)
        ]
    elif name in dataset.variables:
        return name
    else:
        problem = f"no variable {name!r}"
        matches = [key for key in names if key.casefold() == name.casefold()]
    if len(matches) != 1:
        raise ValueError(f"{problem}; the variables are {list_columns(names)}")
    return matches[0]


def _auxiliary_variables(dataset: "xr.Dataset", name: str) -> list[str]:
    """The data variables that describe one: its flags, its grid mapping, and any times it lacks."""
    data = dataset[name]
    grid_mapping = str(data.attrs.get("grid_mapping", data.encoding.get("grid_mapping", "")))
    names = flag_names(data, dataset.data_vars)
    names += [word.rstrip(":") for word in grid_mapping.split()]
    if not any(_is_undecoded_axis(coord) for coord in data.coords.values()):
        names += [
            key for key, variable in dataset.data_vars.items() if _is_undecoded_axis(variable)
        ]
    return [key for key in names if key in dataset.data_vars and key != name]


def _is_undecoded_axis(variable: "xr.DataArray") -> bool:
    return variable.ndim == 1 and has_time_units(variable)


def _time_bounds(dataset: "xr.Dataset", name: Hashable) -> Shaped[np.ndarray, "time 2"] | None:
    """The start and end of each time's interval, where the file gives some that can be read."""
    axis = dataset[name]
    declared = axis.attrs.get("bounds", axis.encoding.get("bounds"))
    for key in (declared, f"{name}_bnds", f"{name}_bounds"):
        if key not in dataset.variables or sorted(dataset[key].shape) != sorted((axis.size, 2)):
            continue
        with contextlib.suppress(ValueError):
            bounds = dataset[key].variable.transpose(*axis.dims, ...).copy()
            if are_times(bounds):
                return bounds.values
            # By the CF conventions, bounds take the units and the calendar of their axis.
            inherited = dict(axis.attrs)
            inherited.pop("bounds", None)
            bounds.attrs = inherited | bounds.attrs
            if has_time_units(bounds):
                return decode_times(bounds)
    return None


def checksum(source: Source) -> str:
    """The SHA-256 of a file, or of the files in a store one after another."""
    path = Path(source)
    files = [path]
    if path.is_dir():
        files = sorted(file for file in path.rglob("*") if file.is_file())
    digest = hashlib.sha256()
    for file in files:
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return digest.hexdigest()
