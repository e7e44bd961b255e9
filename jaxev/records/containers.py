"""Getting at the tables inside files and workbooks, packed or not, within stated limits."""

import csv
import hashlib
import io
import os
import sys
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.archives import LONGEST_LINE as LONGEST_LINE
from jaxev.records.archives import MOST_BYTES as MOST_BYTES
from jaxev.records.archives import MOST_MEMBERS as MOST_MEMBERS
from jaxev.records.archives import MOST_PACKING as MOST_PACKING
from jaxev.records.archives import MOST_ROWS as MOST_ROWS
from jaxev.records.archives import (
    NETCDF_MARKS,
    PARQUET_MARK,
    ZIP_MARK,
    named_in_errors,
    read_within,
    unpack,
    unpacking_errors,
)
from jaxev.records.cells import numbered as numbered
from jaxev.records.cells import tidy_table
from jaxev.records.columns import matching_column
from jaxev.records.formats import read_text, with_conventions
from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.text import plain_bytes, read_delimited

Source = str | os.PathLike[str]

_GB = 2**30
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"


class Loaded(NamedTuple):
    """A file's name and its bytes."""

    name: str
    content: bytes

    @property
    def checksum(self) -> str:
        """The SHA-256 of the content."""
        return hashlib.sha256(self.content).hexdigest()


def load(source: Source) -> Loaded:
    """A file's bytes, or with "-" those of standard input."""
    if str(source) == "-":
        return Loaded("standard input", read_within(sys.stdin.buffer, MOST_BYTES))
    if Path(source).stat().st_size > MOST_BYTES:
        raise ValueError(
            f"it is larger than the limit of {MOST_BYTES // _GB} GB; for a grid use jaxev grid"
        )
    with open(source, "rb") as stream:
        return Loaded(str(source), read_within(stream, MOST_BYTES))


def tables_in(
    content: bytes,
    sheet: str | None = None,
    decimal: str | None = None,
    allowance: int | None = None,
    depth: int = 0,
    labels: Collection[str] = (),
) -> Iterator[pd.DataFrame]:
    """The tables in a file. Its format is known from its content, never from its name.

    Args:
        content: The file's bytes.
        sheet: The sheet to read from a workbook that has several with data.
        decimal: The decimal mark, or None to infer it.
        allowance: The number of bytes that it may unpack to. By default this follows from its size.
        depth: The number of archives that it lay inside.
        labels: The names of columns that stay text.
    """
    for member in unpack(content, allowance, depth):
        with named_in_errors(*member.names):
            table = with_conventions(_read_table(member.content, sheet, decimal, labels))
        yield table


def _read_table(
    content: bytes, sheet: str | None, decimal: str | None, labels: Collection[str]
) -> pd.DataFrame:
    """The table in a file that is not packed."""
    if content.startswith(ZIP_MARK):
        with unpacking_errors():
            text = _sheet_as_text(content, sheet)
        # By way of text, a sheet's titles and units are found as in any other table.
        return read_delimited(text, decimal, labels)
    if content.startswith(_OLD_EXCEL_MARK):
        raise ValueError("this is an old or locked Excel file; save it as .xlsx or .csv")
    if content.startswith(NETCDF_MARKS):
        raise ValueError("this is NetCDF, where only a table can be read")
    _warn_of_needless_sheet(sheet)
    if content.startswith(PARQUET_MARK):
        return _read_parquet(content, decimal, labels)
    return read_text(plain_bytes(content), decimal, labels)


def _warn_of_needless_sheet(sheet: str | None) -> None:
    """Say so if a sheet is named, for a file that is not a workbook."""
    if sheet is not None:
        text = "`sheet=` has no effect on a file that is not a workbook"
        warn(Note.warning("option_unused", text))


def _sheet_as_text(content: bytes, sheet: str | None) -> str:
    """The named sheet of a workbook, or else its only sheet with data, as tab-separated text."""
    import openpyxl

    texts = []
    # openpyxl warns of each style and extension that it does not know.
    with ignore_warnings(UserWarning):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        for page in book.worksheets:
            if sheet is not None and page.title.casefold() != sheet.casefold():
                continue
            page.reset_dimensions()  # Some programs declare a wrong size.
            rows = list(page.iter_rows(values_only=True))
            if sheet or len(book.worksheets) == 1 or _has_data(rows):
                text = io.StringIO()
                csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
                texts.append(text.getvalue())
    if len(texts) == 1:
        return texts[0]
    remedy = f"choose a sheet with `sheet=`: one of {', '.join(book.sheetnames)}"
    if sheet is not None:
        raise ValueError(f"no sheet {sheet!r}; {remedy}")
    raise ValueError(remedy)


def _has_data(rows: Sequence[Sequence[object]]) -> bool:
    """Whether a sheet has more rows with numbers or dates than a cover sheet would."""
    only_text = [row for row in rows if all(isinstance(cell, str | None) for cell in row)]
    return len(rows) - len(only_text) > 2


def _read_parquet(content: bytes, decimal: str | None, labels: Collection[str]) -> pd.DataFrame:
    from pyarrow import ArrowException, parquet

    max_bytes = 2 * MOST_BYTES
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        row_count = file.metadata.num_rows
        bytes_as_floats = 8 * row_count * file.metadata.num_columns
        if row_count > MOST_ROWS or bytes_as_floats > max_bytes:
            raise ValueError(
                f"it is beyond the limits of {MOST_ROWS:,} rows and {max_bytes // _GB} GB"
            )
        table = file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is cut short or damaged ({error})") from None
    index_counts_rows = table.index.dtype.kind in "iu" and not table.index.name
    table = table.reset_index(drop=index_counts_rows)
    label_names = [matching_column(table.columns, label) for label in labels]
    return numbered(tidy_table(table, ",", decimal, label_names))
