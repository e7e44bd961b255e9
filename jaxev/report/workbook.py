"""`jaxev.write_workbook`: a result's tables as an Excel workbook, in which text stays text."""

import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxev import __version__
from jaxev.records.containers import Source
from jaxev.report.authorship import WORKBOOK_MARK
from jaxev.report.findings import titled_tables
from jaxev.report.labels import Units
from jaxev.report.page import origin_of, shown_warnings, versions
from jaxev.report.saving import check_replaceable, replacing
from jaxev.report.sections import TableUnits, with_units
from jaxev.report.tables import grid_table
from jaxev.workflows.fit.analysis import Analysis
from jaxev.workflows.fit.censoring import Censoring
from jaxev.workflows.grid.output import with_declared_units
from jaxev.workflows.study.result import Study

_MOST_CELLS, _MOST_ROWS, _LONGEST_NAME = 5_000_000, 2**20 - 1, 31
Sheets = dict[str, tuple[pd.DataFrame, TableUnits]]


def _sheets(result: Any, given: str | Mapping[str, str] | None) -> Sheets:
    if isinstance(result, Study):
        found: Sheets = {"Design values": (result.table(), None)}
        return found | ({"Contours": (x, None)} if len(x := result.contours()) else {})
    if not hasattr(result, "data_vars") and not hasattr(result, "declared_units"):
        raise ValueError("a workbook is of the result of a workflow, such as jaxev.analyse")
    units = Units.of(result, given)
    if hasattr(result, "data_vars"):
        own = with_declared_units(result, units.main).variables.items()
        return {"Results": (grid_table(result), {k: x.attrs.get("units") for k, x in own})}
    found = titled_tables(result, units, whole=True)
    if isinstance(own := getattr(result, "analysis", result), Analysis):
        extremes = own.extremes.table.copy()
        # A censored row has only its bounds.
        if (censored := Censoring.of_record(own).censored).any():
            extremes[own.extremes.column] = extremes[own.extremes.column].mask(censored)
        found["Extremes"] = extremes.reset_index(), units.known
    return found


def _cell(sheet: Any, value: Any, bold: bool = False) -> Any:
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.styles import Font

    value = value.item() if isinstance(value, np.number | np.bool_) else value
    if isinstance(value, float) and math.isinf(value):
        value = "unbounded"
    if pd.isna(value) is True:
        return None
    if isinstance(value, int | float):
        return value
    text = value.decode(errors="replace") if isinstance(value, bytes) else str(value)
    cell = WriteOnlyCell(
        sheet, re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "?", text)
    )
    # The type keeps it from being run now, and the prefix from being run once it is edited.
    cell.data_type = "s"
    if text.lstrip()[:1] in tuple("=+-@"):
        cell.quotePrefix = True
    if bold:
        cell.font = Font(bold=True)
    return cell


def _add_sheet(book: Any, title: str, headings: list[str], rows: Any, widths: list[int]) -> None:
    from openpyxl.utils import get_column_letter

    name = re.sub(r"[^\w ,.()%-]", " ", title)[: _LONGEST_NAME - 2].strip()
    sheet = book.create_sheet(name)
    sheet.freeze_panes = "A2"
    for i, width in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(i)].width = width
    sheet.append([_cell(sheet, x, bold=True) for x in headings])
    for row in rows:
        sheet.append([_cell(sheet, x) for x in row])


def write_workbook(
    result: Any,
    path: Source,
    *,
    command: str | None = None,
    checksums: Mapping[str, str] | None = None,
    warnings: Sequence[str] = (),
    title: str | None = None,
    site_name: str | None = None,
    units: str | Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a result's tables, unrounded, to an .xlsx file. The options are those of `write_report`."""
    from openpyxl import Workbook

    check_replaceable(Path(path), ".xlsx", overwrite)
    sheets, origin = _sheets(result, units), origin_of(result, command, checksums)
    tables = [x for x, _ in sheets.values()]
    if sum(x.size for x in tables) > _MOST_CELLS or max(map(len, tables)) > _MOST_ROWS:
        raise ValueError(f"a workbook holds up to {_MOST_CELLS:,} cells; use --csv for this result")
    book = Workbook(write_only=True)
    book.properties.creator = f"{WORKBOOK_MARK} {__version__}"
    for name, (table, own) in sheets.items():
        table, headings = with_units(table, own)
        widths = [min(max(len(x) + 2, 14), 40) for x in headings]
        _add_sheet(book, name, headings, table.itertuples(index=False), widths)
    about = [
        ("Title", title or (result.title if isinstance(result, Study) else None)),
        ("Site", site_name),
        *(("Table", name) for name in sheets),
        *(("Warning", x) for x in shown_warnings(result, warnings, origin)),
        ("Command", origin.shown_command),
        *(("SHA-256", f"{x} {name}") for name, x in origin.shown_checksums.items()),
        *versions().items(),
    ]
    _add_sheet(book, "About", ["item", "value"], [x for x in about if x[1]], [14, 120])
    with replacing(Path(path), ".xlsx", overwrite) as draft:
        book.save(draft)
