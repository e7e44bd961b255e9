"""Results as CSV."""

from pathlib import Path
from typing import Any

import pandas as pd

from jaxev.numerics.status import Status
from jaxev.records.containers import Source
from jaxev.report.saving import write_text
from jaxev.pipeline.meanings import HALF_SAMPLES


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    is_formula = isinstance(cell, str) and (
        cell.lstrip()[:1] in tuple("=+-@") or cell[:1] in ("\t", "\r")
    )
    return f"'{cell}" if is_formula else cell


def grid_table(result: Any) -> pd.DataFrame:
    if "jaxev_format_version" not in result.attrs:
        table = result.to_dataframe().reset_index().rename_axis("site_number").reset_index()
        return table.assign(status=table["status"].map({int(x): x.label for x in Status}))
    sites = [dim for dim in result["return_level"].dims if dim != "period"]
    result = result.drop_vars([*HALF_SAMPLES, "mesh_faces"], errors="ignore")
    for group in sorted({"sector", "month", "size", "risk"} & set(result.dims) - set(sites)):
        own = {name: x for name, x in result.data_vars.items() if group in x.dims}
        columns = {
            (
                name.replace(group, f"{group}_{label}", 1)
                if name.startswith(group)
                else f"{name}_{label}"
            ): x.sel({group: label}, drop=True)
            for label in result[group].values
            for name, x in own.items()
        }
        result = result.drop_dims(group).assign(columns)
    table = result.to_dataframe([*sites, "period"]).reset_index()
    for name in [x for x in result.data_vars if x.endswith("status")]:
        table[name] = table[name].map({int(status): status.label for status in Status})
    table.insert(0, "site_number", table.index // result.sizes["period"])
    return table


def write_csv(result: Any, path: Source, *, overwrite: bool = False) -> None:
    """Save the table of an analysis, a pooled fit or a grid's Dataset.

    A file that is not one of jaxev's tables is replaced only with `overwrite`.
    """
    table = grid_table(result) if hasattr(result, "data_vars") else result.table()
    words = [name for name in table if table[name].dtype.kind not in "fiubM"]
    table[words] = table[words].map(
        lambda x: _inert(x.decode(errors="replace") if isinstance(x, bytes) else x)
    )
    text = table.rename(columns=_inert).to_csv(index=False, lineterminator="\n")
    write_text(Path(path), ".csv", text, overwrite)
