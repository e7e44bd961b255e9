"""`jaxev.write_workbook`: a result's tables as an Excel workbook, in which text stays text."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxev import __version__
from jaxev.numerics.notes import Note
from jaxev.records.containers import Source
from jaxev.report.authorship import WORKBOOK_MARK
from jaxev.report.contents import contents_of
from jaxev.report.headings import Sheet
from jaxev.report.origin import Origin, versions
from jaxev.report.saving import check_replaceable, replacing
from jaxev.report.tables import starts_like_a_formula

if TYPE_CHECKING:
    from openpyxl import Workbook

_MOST_CELLS = 5_000_000
# Excel's limit, less the row of headings.
_MOST_ROWS = 2**20 - 1
# Excel's limit, less room for the number that tells two sheets of one name apart.
_LONGEST_SHEET_NAME = 31 - 2
_NOT_IN_A_SHEET_NAME = re.compile(r"[^\w ,.()%-]")
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
# The widths of columns, in characters.
_NARROWEST = 14
_WIDEST = 40
_ABOUT_WIDTHS = (_NARROWEST, 120)


def write_workbook(
    result: Any,
    path: Source,
    *,
    command: str | None = None,
    checksums: Mapping[str, str] | None = None,
    warnings: Sequence[str | Note] = (),
    title: str | None = None,
    site_name: str | None = None,
    units: str | Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the tables of any workflow's result, unrounded, as an Excel workbook.

    Each table has a sheet. The last sheet, "About", has the result's notes and its origin.

    Args:
        result: The result of a workflow, such as an `Analysis` or the Dataset of a grid.
        path: The file to write, which ends in .xlsx.
        command: The command that gave the result, for a reader to repeat.
        checksums: The SHA-256 of each input, by its path. By default they are those of the files
            that the result was read from.
        warnings: Further warnings, to show beside the result's own notes.
        title: The title. By default it is the result's own.
        site_name: The site's name.
        units: The units, where the data declare none: such as "m", or "hs=m,tz=s", or a mapping.
        overwrite: Whether to replace a file that jaxev did not write.

    Raises:
        ValueError: If the result is not a workflow's or has over five million cells, the units
            contradict those of the data, or the file must not be replaced.
    """
    from openpyxl import Workbook

    check_replaceable(Path(path), ".xlsx", overwrite)
    contents = contents_of(result, units, "workbook")
    sheets = contents.sheets()
    _check_size(sheets.values())
    origin = Origin(command=command, checksums=contents.checksums(checksums or {}))

    about = [("Title", title or contents.results.title), ("Site", site_name)]
    about += [("Table", name) for name in sheets]
    for note in origin.shown_notes(contents.results.notes, warnings):
        about.append(("Serious" if note.is_serious else "Warning", note.message))
    about.append(("Command", origin.shown_command))
    for name, checksum in origin.shown_checksums.items():
        about.append(("SHA-256", f"{checksum} {name}"))
    about += versions().items()

    book = Workbook(write_only=True)
    book.properties.creator = f"{WORKBOOK_MARK} {__version__}"
    for name, sheet in sheets.items():
        widths = [min(max(len(heading) + 2, _NARROWEST), _WIDEST) for heading in sheet.headings]
        _add_sheet(book, name, sheet.headings, sheet.frame.itertuples(index=False), widths)
    about_rows = [(item, text) for item, text in about if text]
    _add_sheet(book, "About", ["item", "value"], about_rows, _ABOUT_WIDTHS)
    with replacing(Path(path), ".xlsx", overwrite) as draft:
        book.save(draft)


def _check_size(sheets: Collection[Sheet]) -> None:
    cell_count = sum(sheet.frame.size for sheet in sheets)
    is_too_long = any(len(sheet.frame) > _MOST_ROWS for sheet in sheets)
    if cell_count > _MOST_CELLS or is_too_long:
        raise ValueError(
            f"a workbook holds up to {_MOST_CELLS:,} cells, and {_MOST_ROWS:,} rows in a sheet; "
            "write this result as CSV"
        )


def _add_sheet(
    book: "Workbook",
    title: str,
    headings: Sequence[str],
    rows: Iterable[Sequence[Any]],
    widths: Sequence[int],
) -> None:
    from openpyxl.styles import Font
    from openpyxl.utils import get_column_letter

    name = _NOT_IN_A_SHEET_NAME.sub(" ", title)[:_LONGEST_SHEET_NAME].strip()
    worksheet = book.create_sheet(name)
    worksheet.freeze_panes = "A2"
    for number, width in enumerate(widths, start=1):
        worksheet.column_dimensions[get_column_letter(number)].width = width
    heading_cells = [_text_cell(worksheet, heading) for heading in headings]
    for cell in heading_cells:
        cell.font = Font(bold=True)
    worksheet.append(heading_cells)
    for row in rows:
        worksheet.append([_cell(worksheet, value) for value in row])


def _cell(worksheet: Any, value: Any) -> Any:
    """A number as itself, a missing value as None, and anything else as a cell of text."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if pd.isna(value) is True:
        return None
    if isinstance(value, float) and math.isinf(value):
        return _text_cell(worksheet, "unbounded")
    if isinstance(value, int | float):
        return value
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return _text_cell(worksheet, str(value))


def _text_cell(worksheet: Any, text: str) -> Any:
    from openpyxl.cell import WriteOnlyCell

    cell = WriteOnlyCell(worksheet, _NOT_IN_XML.sub("?", text))
    # The type keeps it from being run now, and the prefix from being run once it is edited.
    cell.data_type = "s"
    if starts_like_a_formula(text):
        cell.quotePrefix = True
    return cell
