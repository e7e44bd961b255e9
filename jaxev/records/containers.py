"""Getting at the tables inside files, archives and workbooks, within stated limits."""

import csv
import gzip
import hashlib
import io
import os
import sys
import zipfile
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import IO, NamedTuple

import pandas as pd

from jaxev.records.cells import tidy_table
from jaxev.records.columns import matching_column
from jaxev.records.formats import read_text, with_conventions
from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.text import plain_bytes, read_delimited

Source = str | os.PathLike[str]
# Ten million rows of a dozen columns take about a third of MOST_BYTES.
MOST_BYTES, MOST_ROWS, LONGEST_LINE, MOST_MEMBERS = 2**31, 50_000_000, 2**22, 10_000
# Real records pack to between a third and a fiftieth of their size.
MOST_PACKING, _FREE_BYTES = 200, 2**24
_BLOCK = 2**20
_BINARY_MARKS = (b"\x1f\x8b", b"PK\x03\x04", b"PAR1", b"CDF", b"\x89HDF")
_NOT_DATA = ("readme", "license", "licence", ".", "__macosx")


class Loaded(NamedTuple):
    name: str
    content: bytes

    @property
    def checksum(self) -> str:
        return hashlib.sha256(self.content).hexdigest()


def _read_within(stream: IO[bytes] | gzip.GzipFile, most: int) -> bytes:
    """Read in blocks, so that a bomb or an endless line is refused before it fills the memory."""
    content, line, rows = io.BytesIO(), 0, 0
    is_text = True
    while block := stream.read(_BLOCK):
        is_text = is_text and not (content.tell() == 0 and block.startswith(_BINARY_MARKS))
        content.write(block)
        if content.tell() > most:
            raise ValueError(
                f"it holds over {most / 2**20:,.0f} MB, the limit for a file of its packed size"
            )
        if is_text:
            last = max(block.rfind(b"\n"), block.rfind(b"\r"))
            line = line + len(block) if last < 0 else len(block) - last
            rows += block.count(b"\n") or block.count(b"\r")
            if line > LONGEST_LINE:
                raise ValueError(
                    f"it has a line longer than the limit of {LONGEST_LINE // 2**20} MB"
                )
            if rows > MOST_ROWS:
                raise ValueError(f"it has more rows than the limit of {MOST_ROWS:,}")
    return content.getvalue()


def load(source: Source) -> Loaded:
    """A file's bytes, or with "-" those of standard input."""
    if str(source) == "-":
        return Loaded("standard input", _read_within(sys.stdin.buffer, MOST_BYTES))
    if Path(source).stat().st_size > MOST_BYTES:
        raise ValueError(
            f"it is larger than the limit of {MOST_BYTES // 2**30} GB; for a grid use jaxev grid"
        )
    with open(source, "rb") as stream:
        return Loaded(str(source), _read_within(stream, MOST_BYTES))


def _allowance(packed: bytes) -> int:
    return min(MOST_BYTES, max(_FREE_BYTES, MOST_PACKING * len(packed)))


def _workbook(
    content: bytes, sheet: str | None, decimal: str | None, labels: Collection[str]
) -> pd.DataFrame:
    """A sheet, by way of text, so that its titles and units are found as in any other table."""
    import openpyxl

    # openpyxl warns of each style and extension that it does not know.
    with ignore_warnings(UserWarning):
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
        texts = {}
        for page in book.worksheets:
            if sheet is None or page.title.casefold() == sheet.casefold():
                page.reset_dimensions()
                rows = list(page.iter_rows(values_only=True))
                if (
                    sum(any(not isinstance(cell, str | None) for cell in row) for row in rows) > 2
                    or len(book.worksheets) == 1
                    or sheet
                ):
                    csv.writer(
                        text := io.StringIO(), delimiter="\t", lineterminator="\n"
                    ).writerows(rows)
                    texts[page.title] = text.getvalue()
    if len(texts) != 1:
        raise ValueError(f"choose a sheet with `sheet=`: one of {', '.join(book.sheetnames)}")
    return read_delimited(texts.popitem()[1], decimal, labels)


def _parquet(content: bytes, decimal: str | None, labels: Collection[str]) -> pd.DataFrame:
    from pyarrow import ArrowException, parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        if (
            file.metadata.num_rows > MOST_ROWS
            or 8 * file.metadata.num_rows * file.metadata.num_columns > 2 * MOST_BYTES
        ):
            raise ValueError(
                f"it is beyond the limits of {MOST_ROWS:,} rows and {2 * MOST_BYTES // 2**30} GB"
            )
        table = file.read().to_pandas()
    except (ArrowException, OSError) as error:
        raise ValueError(f"the Parquet file is cut short or damaged ({error})") from None
    table = table.reset_index(drop=table.index.dtype.kind in "iu" and not table.index.name)
    labelled = [matching_column(table.columns, name) for name in labels]
    return numbered(tidy_table(table, ",", decimal, labelled))


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def _archive(
    content: bytes,
    sheet: str | None,
    decimal: str | None,
    allowance: int,
    depth: int,
    labels: Collection[str],
) -> Iterator[pd.DataFrame]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        if len(members) > MOST_MEMBERS or sum(member.file_size for member in members) > allowance:
            raise ValueError(
                "it would unpack to more than the limit of "
                f"{allowance / 2**20:,.0f} MB or {MOST_MEMBERS:,} files"
            )
        if "xl/workbook.xml" in archive.namelist():
            yield with_conventions(_workbook(content, sheet, decimal, labels))
            return
        members = [
            m
            for m in members
            if not any(part.lower().startswith(_NOT_DATA) for part in Path(m.filename).parts)
        ]
        if not members:
            raise ValueError("the archive holds no table")
        packed = sum(member.file_size for member in members)
        for member in members:
            try:
                with archive.open(member) as stream:
                    inner = _read_within(stream, allowance)
                # Members share one allowance, so that packing inside packing cannot multiply it.
                yield from tables_in(
                    inner,
                    sheet,
                    decimal,
                    allowance * len(inner) // max(packed, 1),
                    depth + 1,
                    labels,
                )
            except ValueError as error:
                raise ValueError(f"{member.filename}: {error}") from None


def tables_in(
    content: bytes,
    sheet: str | None = None,
    decimal: str | None = None,
    allowance: int | None = None,
    depth: int = 0,
    labels: Collection[str] = (),
) -> Iterator[pd.DataFrame]:
    """The tables in a file. Its kind is told by its content, never by its name.

    Columns of `labels` stay text.
    """
    allowance = _allowance(content) if allowance is None else allowance
    if depth > 2:
        raise ValueError("it is packed more than two levels deep")
    try:
        if content.startswith(b"\x1f\x8b"):
            inner = _read_within(gzip.GzipFile(fileobj=io.BytesIO(content)), allowance)
            yield from tables_in(inner, sheet, decimal, allowance, depth + 1, labels)
        elif content.startswith(b"PK\x03\x04"):
            yield from _archive(content, sheet, decimal, allowance, depth, labels)
        elif content.startswith(b"PAR1"):
            yield with_conventions(_parquet(content, decimal, labels))
        elif content.startswith(b"\xd0\xcf\x11\xe0"):
            raise ValueError("this is an old or locked Excel file; save it as .xlsx or .csv")
        else:
            yield with_conventions(read_text(plain_bytes(content), decimal, labels))
    except (
        EOFError,
        zlib.error,
        gzip.BadGzipFile,
        zipfile.BadZipFile,
        RuntimeError,
        KeyError,
        SyntaxError,
    ) as error:
        raise ValueError(f"the packed file is cut short, damaged or locked ({error})") from None
