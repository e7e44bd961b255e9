"""The files of data inside zip and gzip, unpacked within stated limits."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, NamedTuple

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import SeveralColumns
from jaxev.records.heading import is_datum

_MB = 2**20
# Ten million rows of a dozen columns take about a third of this.
MOST_BYTES = 2048 * _MB
MOST_ROWS = 50_000_000
LONGEST_LINE = 4 * _MB
# Of the files in one archive.
MOST_MEMBERS = 10_000
# The ratio of unpacked to packed size. For real records it is between 3 and 50.
MOST_PACKING = 200
# However small a file is, it may unpack to this much.
_MIN_ALLOWANCE = 16 * _MB
_MAX_PACKING_DEPTH = 2

GZIP_MARK = b"\x1f\x8b"
ZIP_MARK = b"PK\x03\x04"
PARQUET_MARK = b"PAR1"
NETCDF_MARKS = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_BINARY_MARKS = (GZIP_MARK, ZIP_MARK, PARQUET_MARK, *NETCDF_MARKS)
_MARK_LENGTH = 4
_WORKBOOK_PART = "xl/workbook.xml"

# How the names start of an archive's files and folders that hold no data.
_NOT_DATA = ("readme", "license", "licence", ".", "__macosx")
_DOCUMENT = re.compile(r"\.(pdf|html?|docx?|odt|rtf|md|xml|json|png|jpe?g|gif|svg|css|js)", re.I)
# What agencies call the tables and the notes that describe their data, without the ending.
_DESCRIPTION = re.compile(
    r"(.*[_ -])?(notes?|legend|readme|metadata|disclaimer|copyright|citation)"
    r"|(metadat|beschreibung|description).*|stations|sources|elements|manifest|date_timestamp",
    re.I,
)
_LONGEST_PROSE = 100_000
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


class Member(NamedTuple):
    """An unpacked file.

    Attributes:
        names: Its name in each zip archive that it lay inside, from the outermost.
        content: Its bytes.
    """

    names: tuple[str, ...]
    content: bytes


@contextmanager
def named_in_errors(*names: object) -> Iterator[None]:
    """Put the names of files before the message of any `ValueError`."""
    try:
        yield
    except ValueError as error:
        message = ": ".join(map(str, [*names, error]))
        if isinstance(error, SeveralColumns):
            raise SeveralColumns(message, error.columns) from None
        raise ValueError(message) from None


@contextmanager
def unpacking_errors() -> Iterator[None]:
    """Turn the many errors of a damaged archive or workbook into one `ValueError`."""
    try:
        yield
    except _UNPACKING_ERRORS as error:
        raise ValueError(f"the packed file is cut short, damaged or locked ({error})") from None


def read_within(stream: IO[bytes] | gzip.GzipFile, max_bytes: int) -> bytes:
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


def unpack(content: bytes, allowance: int | None = None, depth: int = 0) -> Iterator[Member]:
    """The files of data in a file. A workbook, and a file that is not packed, give themselves.

    Args:
        content: The file's bytes.
        allowance: The number of bytes that it may unpack to. By default this follows from its size.
        depth: The number of archives that it lay inside.

    Raises:
        ValueError: If it is damaged, holds no data, or unpacks beyond a limit.
    """
    if allowance is None:
        allowance = min(MOST_BYTES, max(_MIN_ALLOWANCE, MOST_PACKING * len(content)))
    if depth > _MAX_PACKING_DEPTH:
        raise ValueError("it is packed more than two levels deep")
    with unpacking_errors():
        if content.startswith(GZIP_MARK):
            unpacked = read_within(gzip.GzipFile(fileobj=io.BytesIO(content)), allowance)
            yield from unpack(unpacked, allowance, depth + 1)
        elif content.startswith(ZIP_MARK):
            yield from _unpack_zip(content, allowance, depth)
        else:
            yield Member((), content)


def _unpack_zip(content: bytes, allowance: int, depth: int) -> Iterator[Member]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        if len(entries) > MOST_MEMBERS or _unpacked_size(entries) > allowance:
            raise ValueError(
                "it would unpack to more than the limit of "
                f"{allowance / _MB:,.0f} MB or {MOST_MEMBERS:,} files"
            )
        if _WORKBOOK_PART in archive.namelist():
            yield Member((), content)
            return

        entries = _without_prose(archive, _named_as_data(archive))
        if not entries:
            raise ValueError("the archive holds no table")
        total_size = max(_unpacked_size(entries), 1)
        for entry in entries:
            with named_in_errors(entry.filename):
                with archive.open(entry) as stream:
                    unpacked = read_within(stream, allowance)
                # Members share one allowance, so that packing inside packing cannot multiply it.
                share = allowance * len(unpacked) // total_size
                for member in unpack(unpacked, share, depth + 1):
                    yield Member((entry.filename, *member.names), member.content)


def _unpacked_size(entries: list[zipfile.ZipInfo]) -> int:
    return sum(entry.file_size for entry in entries)


def _named_as_data(archive: zipfile.ZipFile) -> list[zipfile.ZipInfo]:
    """The files that are not named as documents; nor as descriptions, unless all are."""
    entries = []
    for entry in archive.infolist():
        path = PurePosixPath(entry.filename)
        is_apart = any(part.lower().startswith(_NOT_DATA) for part in path.parts)
        if not (entry.is_dir() or is_apart or _DOCUMENT.fullmatch(path.suffix)):
            entries.append(entry)
    of_data = [x for x in entries if not _DESCRIPTION.fullmatch(PurePosixPath(x.filename).stem)]
    return of_data or entries


def _without_prose(
    archive: zipfile.ZipFile, entries: list[zipfile.ZipInfo]
) -> list[zipfile.ZipInfo]:
    """The files other than short texts with no row of data; or all, if there are no others."""
    prose = [entry for entry in entries if _is_prose(archive, entry)]
    if len(prose) == len(entries):
        return entries
    for entry in prose:
        text = f"{entry.filename} in the archive has no rows of data, and is left out"
        warn(Note.warning("file_left_out", text))
    return [entry for entry in entries if entry not in prose]


def _is_prose(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> bool:
    if PurePosixPath(entry.filename).suffix.lower() not in ("", ".txt"):
        return False
    if entry.file_size > _LONGEST_PROSE:
        return False
    content = archive.read(entry)
    if content.startswith(_BINARY_MARKS) or b"\x00" in content:
        return False
    return not any(map(_may_be_row, content.decode(errors="replace").splitlines()))


def _may_be_row(line: str) -> bool:
    """Whether a line has a datum for a cell, or data for half of its words."""
    if any(is_datum(cell.strip('" ')) for cell in re.split(r"[\t,;|]", line)):
        return True
    words = line.split()
    return bool(words) and 2 * sum(map(is_datum, words)) >= len(words)


def is_packed(path: Path) -> bool:
    """Whether a path is a zip or gzip file, whatever it is called."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(_MARK_LENGTH).startswith((GZIP_MARK, ZIP_MARK))


def holds_netcdf(stream: IO[bytes] | gzip.GzipFile, depth: int = 0) -> bool:
    """Whether a file is NetCDF or has some packed inside it. Only the start of each is unpacked."""
    try:
        mark = stream.read(_MARK_LENGTH)
        stream.seek(0)
        if depth < _MAX_PACKING_DEPTH and mark.startswith(GZIP_MARK):
            return holds_netcdf(gzip.GzipFile(fileobj=stream), depth + 1)
        # A zip lists its files at its end, which inside another could be reached only past a bomb.
        if depth == 0 and mark.startswith(ZIP_MARK):
            return _zip_holds_netcdf(stream)
    except _UNPACKING_ERRORS:
        # The damage is reported when the file is read.
        return False
    return mark in NETCDF_MARKS


def _zip_holds_netcdf(stream: IO[bytes] | gzip.GzipFile) -> bool:
    with zipfile.ZipFile(stream) as archive:
        for entry in _named_as_data(archive)[:MOST_MEMBERS]:
            with archive.open(entry) as member:
                if holds_netcdf(member, depth=1):
                    return True
    return False
