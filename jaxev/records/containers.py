"""Getting at the tables inside files, archives and workbooks, within stated limits."""

import csv
import gzip
import hashlib
import io
import os
import sys
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path
from typing import IO, NamedTuple

import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.cells import numbered as numbered
from jaxev.records.cells import tidy_table
from jaxev.records.columns import matching_column
from jaxev.records.formats import read_text, with_conventions
from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.text import plain_bytes, read_delimited

Source = str | os.PathLike[str]

_MB = 2**20
_GB = 2**30
# Ten million rows of a dozen columns take about a third of this.
MOST_BYTES = 2 * _GB
MOST_ROWS = 50_000_000
LONGEST_LINE = 4 * _MB
# Of the files in one archive.
MOST_MEMBERS = 10_000
# The ratio of unpacked to packed size. For real records it is between 3 and 50.
MOST_PACKING = 200
# However small a file is, it may unpack to this much.
_MIN_ALLOWANCE = 16 * _MB
_MAX_PACKING_DEPTH = 2

_GZIP_MARK = b"\x1f\x8b"
_ZIP_MARK = b"PK\x03\x04"
_PARQUET_MARK = b"PAR1"
_OLD_EXCEL_MARK = b"\xd0\xcf\x11\xe0"
_BINARY_MARKS = (_GZIP_MARK, _ZIP_MARK, _PARQUET_MARK, b"CDF", b"\x89HDF")
# How the names start of an archive's files and folders that hold no data.
_NOT_DATA = ("readme", "license", "licence", ".", "__macosx")
# The last three come from a locked archive, a workbook that lacks a part, and broken XML.
_UNPACKING_ERRORS = (
    EOFError,
    zlib.error,
    gzip.BadGzipFile,
    zipfile.BadZipFile,
    RuntimeError,
    KeyError,
    SyntaxError,
)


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
        return Loaded("standard input", _read_within(sys.stdin.buffer, MOST_BYTES))
    if Path(source).stat().st_size > MOST_BYTES:
        raise ValueError(
            f"it is larger than the limit of {MOST_BYTES // _GB} GB; for a grid use jaxev grid"
        )
    with open(source, "rb") as stream:
        return Loaded(str(source), _read_within(stream, MOST_BYTES))


def _read_within(stream: IO[bytes] | gzip.GzipFile, max_bytes: int) -> bytes:
    """Read in blocks, so that a bomb or an endless line is refused before it fills the memory."""
    content = io.BytesIO()
    is_text = True
    line_length = 0
    row_count = 0
    while block := stream.read(_MB):
        if content.tell() == 0:
            is_text = not block.startswith(_BINARY_MARKS)
        content.write(block)
        if content.tell() > max_bytes:
            raise ValueError(
                f"it holds over {max_bytes / _MB:,.0f} MB, the limit for a file of its packed size"
            )
        if not is_text:
            continue

        last_line_end = max(block.rfind(b"\n"), block.rfind(b"\r"))
        if last_line_end < 0:
            line_length += len(block)
        else:
            line_length = len(block) - last_line_end
        if line_length > LONGEST_LINE:
            raise ValueError(f"it has a line longer than the limit of {LONGEST_LINE // _MB} MB")
        row_count += block.count(b"\n") or block.count(b"\r")
        if row_count > MOST_ROWS:
            raise ValueError(f"it has more rows than the limit of {MOST_ROWS:,}")
    return content.getvalue()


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
    if allowance is None:
        allowance = min(MOST_BYTES, max(_MIN_ALLOWANCE, MOST_PACKING * len(content)))
    if depth > _MAX_PACKING_DEPTH:
        raise ValueError("it is packed more than two levels deep")
    try:
        if content.startswith(_GZIP_MARK):
            unpacked = _read_within(gzip.GzipFile(fileobj=io.BytesIO(content)), allowance)
            yield from tables_in(unpacked, sheet, decimal, allowance, depth + 1, labels)
        elif content.startswith(_ZIP_MARK):
            yield from _tables_in_zip(content, sheet, decimal, allowance, depth, labels)
        elif content.startswith(_PARQUET_MARK):
            _warn_of_needless_sheet(sheet)
            yield with_conventions(_read_parquet(content, decimal, labels))
        elif content.startswith(_OLD_EXCEL_MARK):
            raise ValueError("this is an old or locked Excel file; save it as .xlsx or .csv")
        else:
            _warn_of_needless_sheet(sheet)
            yield with_conventions(read_text(plain_bytes(content), decimal, labels))
    except _UNPACKING_ERRORS as error:
        raise ValueError(f"the packed file is cut short, damaged or locked ({error})") from None


def _warn_of_needless_sheet(sheet: str | None) -> None:
    """Say so if a sheet is named, for a file that is not a workbook."""
    if sheet is not None:
        text = "`sheet=` has no effect on a file that is not a workbook"
        warn(Note.warning("option_unused", text))


def _tables_in_zip(
    content: bytes,
    sheet: str | None,
    decimal: str | None,
    allowance: int,
    depth: int,
    labels: Collection[str],
) -> Iterator[pd.DataFrame]:
    """The tables in a zip archive, which may itself be an Excel workbook."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        if len(members) > MOST_MEMBERS or _unpacked_size(members) > allowance:
            raise ValueError(
                "it would unpack to more than the limit of "
                f"{allowance / _MB:,.0f} MB or {MOST_MEMBERS:,} files"
            )
        if "xl/workbook.xml" in archive.namelist():
            # By way of text, a sheet's titles and units are found as in any other table.
            yield with_conventions(read_delimited(_sheet_as_text(content, sheet), decimal, labels))
            return

        members = [member for member in members if _may_hold_data(member)]
        if not members:
            raise ValueError("the archive holds no table")
        total_size = max(_unpacked_size(members), 1)
        for member in members:
            try:
                with archive.open(member) as stream:
                    unpacked = _read_within(stream, allowance)
                # Members share one allowance, so that packing inside packing cannot multiply it.
                share = allowance * len(unpacked) // total_size
                yield from tables_in(unpacked, sheet, decimal, share, depth + 1, labels)
            except ValueError as error:
                raise ValueError(f"{member.filename}: {error}") from None


def _unpacked_size(members: list[zipfile.ZipInfo]) -> int:
    return sum(member.file_size for member in members)


def _may_hold_data(member: zipfile.ZipInfo) -> bool:
    return not any(part.lower().startswith(_NOT_DATA) for part in Path(member.filename).parts)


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
