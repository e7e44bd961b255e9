"""Opening NetCDF, Zarr and wide tables, without reading their values."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxev.records.reading import Source, index_by_time, read_table
from jaxev.records.series import list_columns, valid_rows
from jaxev.records.timeline import find_time
from jaxev.records.times import time_columns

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
        with warnings.catch_warnings(action="ignore"), path.open("rb") as file:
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
        with warnings.catch_warnings(action="ignore"):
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


def pick_variable(dataset: Any, name: str | None) -> Any:
    """One variable, in any letter case, with its times decoded."""
    import xarray as xr

    names = [
        str(key)
        for key, x in dataset.data_vars.items()
        if x.ndim and not str(key).endswith(("_bnds", "_bounds"))
    ]
    matches = names if name is None else [key for key in names if key.casefold() == name.casefold()]
    matches = [name] if name is not None and name in dataset.variables else matches
    if len(matches) != 1:
        problem = "name a variable with --value" if name is None else f"no variable {name!r}"
        raise ValueError(f"{problem}; the variables are {list_columns(names)}")
    data = dataset[matches[0]]
    clocks = {
        key: x.variable for key, x in data.coords.items() if " since " in str(x.attrs.get("units"))
    }
    with warnings.catch_warnings(action="ignore"):
        return data.assign_coords(xr.decode_cf(xr.Dataset(clocks)).variables) if clocks else data


def _from_wide_table(source: Source, name: str | None, time: str | None, **options: Any) -> Any:
    import xarray as xr

    table = read_table(source, options.get("decimal"))
    stations = table.columns.drop(time_columns(table, time))
    for station in stations:
        if table[station].dtype.kind not in "fiu" and table[station].notna().any():
            valid_rows(table, station)
    rows = index_by_time(table, list(stations), time, options.get("date_order"))
    coords = {"time": rows.index.to_numpy() if rows.index.name == "time" else np.arange(len(rows))}
    coords["station"] = np.array(stations, dtype=object)
    return xr.DataArray(rows.to_numpy(np.float64), coords, name=name or "value")


def open_variable(
    sources: Sequence[Source], name: str | None, time: str | None = None, **options: Any
) -> list[Any]:
    """A lazy DataArray from each file. The files must hold the same sites, at different times."""
    parts = []
    for source in sources:
        try:
            if is_gridded(source):
                parts.append(pick_variable(open_dataset(source), name))
            else:
                parts.append(_from_wide_table(source, name, time, **options))
            _check_same_sites(parts[0], parts[-1], time if is_gridded(source) else None)
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None
    if not parts:
        raise ValueError("name at least one file")
    return parts


def _check_same_sites(first: Any, other: Any, time: str | None) -> None:
    dim, _ = find_time(other, time)
    sites = [part.isel({dim: 0}, drop=True, missing_dims="ignore") for part in (first, other)]
    if dict(sites[0].sizes) != dict(sites[1].sizes) or not all(
        sites[0][d].equals(sites[1][d]) for d in sites[0].dims
    ):
        raise ValueError("its sites differ from those of the first file")
    if first.attrs.get("units") != other.attrs.get("units"):
        raise ValueError(
            f"its units are {other.attrs.get('units')}, but the first file's are {first.attrs.get('units')}"
        )
