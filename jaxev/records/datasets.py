"""Opening NetCDF files and Zarr stores, without reading their values."""

import contextlib
import hashlib
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from jaxev.records.columns import list_columns
from jaxev.records.containers import Source
from jaxev.records.declarations import flag_names
from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.time_axes import are_times, decode_times, has_time_units, within_bounds

NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_ZARR_FILES = ("zarr.json", ".zgroup")


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in _ZARR_FILES)


def _mark(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4)


def is_gridded(path: Source) -> bool:
    path = Path(path)
    return (
        path.is_dir()
        or path.suffix in (".nc", ".nc4")
        or (path.is_file() and _mark(path) in NETCDF_MARKS)
    )


def _check_classic_length(path: Path, dataset: Any) -> None:
    """The NetCDF library reads zeros past the end of a classic file that was cut short."""
    from scipy.io import netcdf_file

    if _mark(path) in NETCDF_MARKS[:2]:
        with ignore_warnings(RuntimeWarning), path.open("rb") as file:
            netcdf_file(file, mmap=True).close()
    elif _mark(path) == NETCDF_MARKS[2]:
        sizes = (
            math.prod(x.shape) * np.dtype(x.encoding["dtype"]).itemsize
            for x in dataset.variables.values()
        )
        if sum(sizes) > path.stat().st_size:
            raise ValueError("it is shorter than its header says")


def open_dataset(source: Source) -> Any:
    """A lazy Dataset whose times are not decoded yet, since those of bounds may be nonsense."""
    import xarray as xr

    path = Path(source)
    path.stat()
    options = {"decode_times": False, "decode_timedelta": False, "chunks": None, "cache": False}
    if path.is_dir() and not is_zarr(path):
        raise ValueError("this is a folder, but not a Zarr store")
    try:
        # xarray and Zarr warn of several fill values, unconsolidated metadata and the like.
        with ignore_warnings(RuntimeWarning, UserWarning):
            dataset = xr.open_dataset(
                path.resolve(), engine="zarr" if path.is_dir() else "netcdf4", **options
            )
        if path.is_file():
            _check_classic_length(path, dataset)
    except (OSError, ValueError, TypeError, IndexError, RuntimeError) as error:
        raise ValueError(
            f"the file is cut short or damaged, or is not NetCDF or Zarr ({error})"
        ) from None
    return dataset


def variable_names(dataset: Any) -> list[str]:
    """The variables that may be measurements: not bounds, times or another's flags."""
    flags = {name for x in dataset.data_vars.values() for name in flag_names(x, dataset.data_vars)}
    return [
        str(key)
        for key, x in dataset.data_vars.items()
        if x.ndim and key not in flags and not has_time_units(x)
        if not str(key).endswith(("_bnds", "_bounds"))
    ]


def _grid_mappings(data: Any) -> list[str]:
    named = str(data.attrs.get("grid_mapping", data.encoding.get("grid_mapping", "")))
    return [word.rstrip(":") for word in named.split()]


def pick_variable(dataset: Any, name: str | None) -> Any:
    """One variable, in any letter case, with its times decoded.

    Its flags, its grid mapping and any times that the file left loose come as coordinates.
    Times that are stamped at the end of their bounds are moved inside them.
    """
    names = variable_names(dataset)
    matches = names if name is None else [key for key in names if key.casefold() == name.casefold()]
    matches = [name] if name is not None and name in dataset.variables else matches
    if name is None and len(matches) > 1:
        most = max(dataset[key].ndim for key in names)
        places = r"(nav_|x)?(lat|lon|latitude|longitude|long)|station_?(name|id)"
        matches = [
            key for key in names if dataset[key].ndim == most or not re.fullmatch(places, key, re.I)
        ]
    if len(matches) != 1:
        problem = "name a variable with `value=`" if name is None else f"no variable {name!r}"
        raise ValueError(f"{problem}; the variables are {list_columns(names)}")
    data = dataset[matches[0]]
    loose = [key for key, x in dataset.data_vars.items() if x.ndim == 1 and has_time_units(x)]
    dated = any(has_time_units(x) and x.ndim == 1 for x in data.coords.values())
    beside = [
        *flag_names(data, dataset.data_vars),
        *_grid_mappings(data),
        *([] if dated else loose),
    ]
    data = dataset.set_coords([x for x in beside if x in dataset.data_vars and x != data.name])[
        data.name
    ]
    decoded = {}
    for key, x in data.coords.items():
        if has_time_units(x):
            # The axis is decoded again when it is chosen, and any fault is reported then.
            with contextlib.suppress(ValueError):
                decoded[key] = x.dims, decode_times(x.variable)
    data = data.assign_coords(decoded)
    for key, x in list(data.coords.items()):
        bounds = _bounds_of(dataset, key) if x.ndim == 1 and are_times(x) else None
        if bounds is not None:
            data = data.assign_coords({key: x.variable.copy(data=within_bounds(x.values, bounds))})
    return data


def _bounds_of(dataset: Any, name: Any) -> np.ndarray | None:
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
            bounds.attrs = {k: x for k, x in axis.attrs.items() if k != "bounds"} | bounds.attrs
            if has_time_units(bounds):
                return decode_times(bounds)
    return None


def checksum(source: Source) -> str:
    """The SHA-256 of a file, or of the files in a store one after another."""
    path, digest = Path(source), hashlib.sha256()
    for file in sorted(x for x in path.rglob("*") if x.is_file()) if path.is_dir() else [path]:
        with file.open("rb") as stream:
            hashlib.file_digest(stream, lambda: digest)
    return digest.hexdigest()
