"""One variable over many sites, from NetCDF, Zarr or a wide table."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.numerics.status import JaxevWarning
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded, open_dataset, pick_variable
from jaxev.records.reading import index_by_time, read_table, set_aside_codes
from jaxev.records.series import numeric_column
from jaxev.records.timeline import find_time
from jaxev.records.times import time_columns


def site_columns(
    table: pd.DataFrame, sites: list[Any], time: str | None, **options: Any
) -> pd.DataFrame:
    """The columns of the sites as numbers, without missing-value codes, and indexed by any times."""
    # A column with no number in it holds labels or remarks, not a site.
    sites = [
        x
        for x in sites
        if table[x].isna().all() or pd.to_numeric(table[x], errors="coerce").notna().any()
    ]
    if not sites:
        raise ValueError("no column holds numbers")
    for name in sites:
        table[name] = numeric_column(table, name)
    rows = index_by_time(table, sites, time, options.get("date_order"))[sites]
    # The sites are judged together, since one short column says little about what is usual.
    together, notes = pd.DataFrame({"the table": rows.to_numpy().ravel()}), list[str]()
    set_aside_codes(
        together, ["the table"], options.get("missing", ()), options.get("keep", ()), notes
    )
    for note in notes:
        warnings.warn(note, JaxevWarning, stacklevel=2)
    return pd.DataFrame(together.to_numpy().reshape(rows.shape), rows.index, rows.columns)


def _from_wide_table(source: Source, name: str | None, time: str | None, **options: Any) -> Any:
    import xarray as xr

    table = read_table(source, options.get("decimal"))
    stations = table.columns.drop(time_columns(table, time))
    rows = site_columns(table, list(stations), time, **options)
    coords = {"time": rows.index.to_numpy() if rows.index.name == "time" else np.arange(len(rows))}
    coords["station"] = np.array(rows.columns, dtype=object)
    return xr.DataArray(rows.to_numpy(np.float64), coords, name=name or "value")


def open_variable(
    sources: Sequence[Source], name: str | None, time: str | None = None, **options: Any
) -> list[Any]:
    """A lazy DataArray from each file. The files must hold the same sites, at different times."""
    parts = []
    for source in sources:
        try:
            if is_gridded(source):
                if options.get("missing"):
                    raise ValueError(
                        "--missing is for tables; NetCDF and Zarr declare theirs as _FillValue"
                    )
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
            f"its units are {other.attrs.get('units')}, "
            f"but the first file's are {first.attrs.get('units')}"
        )
