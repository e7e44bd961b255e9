"""Results as CSV."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxev.numerics.status import Status
from jaxev.pipeline.exceedances import is_a_count
from jaxev.pipeline.meanings import HALF_SAMPLES
from jaxev.pipeline.results import PREDICTIVE, PREDICTIVE_PRIOR
from jaxev.records.containers import Source
from jaxev.report.saving import write_text

if TYPE_CHECKING:
    import xarray as xr

_STATUS_LABELS = {int(status): status.label for status in Status}
# In the table of a grid's levels, each label of these dimensions has columns of its own.
_SPREAD_DIMS = ("month", "risk", "sector", "size")
# NumPy's kinds for numbers, booleans and times.
_KINDS_WITHOUT_TEXT = "fiubM"


def write_csv(result: Any, path: Source, *, overwrite: bool = False) -> None:
    """Write the table of any workflow's result, unrounded, as CSV.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Args:
        result: The result of one site, whose `table()` is written; or the Dataset of a grid.
        path: The file to write, which ends in .csv.
        overwrite: Whether to replace a file that is not one of jaxev's tables.

    Raises:
        ValueError: If the result has no table, or the file must not be replaced.
    """
    if is_maps(result):
        table = grid_table(result)
    elif callable(getattr(result, "table", None)):
        table = result.table()
    else:
        raise ValueError(
            "a CSV file is of the result of a workflow, such as jaxev.analyse or "
            f"jaxev.analyse_grid, not of a {type(result).__name__}"
        )
    # This makes a copy, which matters because a result may have handed over its own table.
    table = table.rename(columns=_inert)
    for column in table:
        if table[column].dtype.kind not in _KINDS_WITHOUT_TEXT:
            table[column] = table[column].map(_inert)
    write_text(Path(path), ".csv", table.to_csv(index=False, lineterminator="\n"), overwrite)


def starts_like_a_formula(text: str) -> bool:
    """Return whether a spreadsheet might run this text, if it were in a cell."""
    return text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))


def _inert(cell: Any) -> Any:
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if isinstance(cell, str) and starts_like_a_formula(cell):
        return f"'{cell}"
    return cell


def is_maps(result: object) -> bool:
    """Return whether a result is a Dataset, without importing xarray."""
    return hasattr(result, "data_vars")


def grid_table(maps: "xr.Dataset") -> pd.DataFrame:
    """Return a grid's maps as one table, with each status in words.

    Maps of return levels, in the format of `jaxev grid`, have a row for each site and period. Any
    others have a row for each point of all their dimensions. The first column is `site_number`.
    The counts of exceedances are left out.
    """
    maps = maps.drop_vars([name for name in maps.data_vars if is_a_count(str(name))])
    if "jaxev_format_version" in maps.attrs:
        table = _table_by_site_and_period(maps)
    else:
        table = maps.to_dataframe().reset_index()
        table.insert(0, "site_number", table.index)
        table["status"] = table["status"].map(_STATUS_LABELS)
    # The predictive levels come last, so that programs find the other columns in their places.
    for column in [column for column in table if PREDICTIVE in str(column)]:
        table[column] = table.pop(column)
    prior = json.loads(maps.attrs.get("jaxev_facts", "{}")).get(PREDICTIVE_PRIOR)
    if prior:
        table[PREDICTIVE_PRIOR] = prior
    return table


def _table_by_site_and_period(maps: "xr.Dataset") -> pd.DataFrame:
    site_dims = [dim for dim in maps["return_level"].dims if dim != "period"]
    maps = maps.drop_vars([*HALF_SAMPLES, "mesh_faces"], errors="ignore")
    for dim in _SPREAD_DIMS:
        if dim in maps.dims and dim not in site_dims:
            maps = _spread_into_variables(maps, dim)
    table = maps.to_dataframe([*site_dims, "period"]).reset_index()
    for name in maps.data_vars:
        if name.endswith("status"):
            table[name] = table[name].map(_STATUS_LABELS)
    table.insert(0, "site_number", table.index // maps.sizes["period"])
    return table


def _spread_into_variables(maps: "xr.Dataset", dim: str) -> "xr.Dataset":
    """The maps with a variable for each label of a dimension, such as `sector_NE_lower`."""
    variables = {}
    for label in maps[dim].values:
        for name, array in maps.data_vars.items():
            if dim not in array.dims:
                continue
            if name.startswith(dim):
                labelled_name = f"{dim}_{label}{name.removeprefix(dim)}"
            else:
                labelled_name = f"{name}_{label}"
            variables[labelled_name] = array.sel({dim: label}, drop=True)
    return maps.drop_dims(dim).assign(variables)
