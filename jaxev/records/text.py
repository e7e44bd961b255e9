"""Delimited text as people and agencies save it, turned into a table."""

import codecs
import io
import itertools
import re
import warnings
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.cells import tidy_column as tidy_column
from jaxev.records.cells import tidy_table as tidy_table
from jaxev.records.columns import matching_column
from jaxev.records.heading import DATE_OR_CLOCK as DATE_OR_CLOCK
from jaxev.records.heading import MISSING_WORDS as MISSING_WORDS
from jaxev.records.heading import (
    PREVIEW_LINES,
    WHITESPACE,
    Heading,
    is_datum,
    read_heading,
    split_line,
)
from jaxev.records.heading import Row as Row
from jaxev.records.heading import column_names as column_names
from jaxev.records.heading import find_header as find_header
from jaxev.records.legends import apply_legend

# UTF-32's little-endian mark starts with UTF-16's, so it must be tried first.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN_CHARACTERS = {
    "\r\r\n": "\n",
    "\r\n": "\n",
    "\r": "\n",
    "\N{MINUS SIGN}": "-",
    "\N{NO-BREAK SPACE}": " ",
    "\N{NARROW NO-BREAK SPACE}": " ",
    "\N{ZERO WIDTH NO-BREAK SPACE}": "",
    "\N{ZERO WIDTH SPACE}": "",
}
# A spreadsheet's errors, such as #DIV/0! and #N/A, are cells and not comments.
_COMMENT = re.compile(rb"(?m)^[ \t]*#(?![A-Z/0]+[!?]|N/A).*$")
_NOT_A_NUMBER = ["", "NA", "NaN", "nan", "N/A", "null", "NULL"]
# The parser makes a Python object of each word, so it gets only this much at a time.
_BLOCK_BYTES = 2**23
_PREVIEW_BYTES = 2**20
_MIN_PREVIEW_LINES = 12
# Only a table of many stations has longer lines, and that has more than a few of them.
_LONGEST_LONE_LINE = 100_000
_MAX_LONE_LINES = 4


def decode(raw: bytes) -> str:
    """Text in any usual encoding, with plain line ends, spaces and minus signs."""
    try:
        text = raw.decode(_guess_encoding(raw))
    except UnicodeDecodeError:
        # If this is the wrong code page, only names are altered and never numbers.
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a")
    if re.search(r"[\x00-\x08]", text[:2000]):
        raise ValueError("this is not a text file, nor a format that can be read")
    for unusual, plain in _PLAIN_CHARACTERS.items():
        text = text.replace(unusual, plain)
    return text


def _guess_encoding(raw: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if raw.startswith(mark):
            return encoding
    # In UTF-16 every other byte of a digit or a Latin letter is zero.
    start = raw[:2000]
    if start.count(0) <= len(start) / 4:
        return "utf-8"
    if start[1::2].count(0) > start[::2].count(0):
        return "utf-16-le"
    return "utf-16-be"


def plain_bytes(raw: bytes) -> bytes:
    """The text that `decode` gives, as UTF-8. Most large files are that already, and are not copied."""
    has_control_codes = re.search(rb"[\x00-\x08\x1a]", raw[:2000] + raw[-1:])
    if raw.isascii() and not has_control_codes:
        if b"\r" in raw and b"\r\r" not in raw:
            raw = raw.replace(b"\r\n", b"\n")
        if b"\r" not in raw:
            return raw
    return decode(raw).encode(errors="replace")


def first_lines(content: bytes) -> list[bytes]:
    """Enough lines, with their line ends, to tell a file's layout by."""
    lines = []
    size = 0
    for line in itertools.islice(io.BytesIO(content), PREVIEW_LINES):
        lines.append(line)
        size += len(line)
        if size > _PREVIEW_BYTES and len(lines) >= _MIN_PREVIEW_LINES:
            break
    return lines


def read_delimited(
    text: str | bytes, decimal: str | None = None, labels: Collection[str] = ()
) -> pd.DataFrame:
    """The table in some text, indexed by line number.

    Args:
        text: The text, as `decode` or `plain_bytes` leaves it.
        decimal: The decimal mark, or None to infer it.
        labels: The names of columns that stay text, such as station numbers.

    Returns:
        A table whose `attrs` hold the columns' `units`, and the count of each kind of line that
        was `skipped`; and whatever a legend above the data declares.
    """
    content = text.encode() if isinstance(text, str) else text
    if not content or content.isspace():
        raise ValueError("the file is empty")
    _refuse_a_lone_long_line(content)
    lines = first_lines(content)
    preview = [line.decode().rstrip("\n") for line in lines]
    heading = read_heading(preview, decimal)
    if heading.unread_lines:
        number = heading.unread_lines[0]
        message = f"line {number} lies under the names but is not a row of data; it is left out"
        warn(Note.warning("unread_line", message))

    names = pd.Index(heading.names)
    matches = [matching_column(names, label) for label in labels]
    label_names = [name for name in matches if name is not None]
    label_columns = set(names.get_indexer(label_names).tolist())
    data_start = sum(len(line) for line in lines[: heading.line_count])
    table = _parse_rows(content, data_start, heading, decimal, label_columns)
    table = table.set_axis(names, axis=1)
    table = tidy_table(table, heading.separator, decimal, label_names)
    table.attrs["skipped"]["heading"] = heading.line_count
    table.attrs["units"] = heading.units
    if heading.aliases:
        table.attrs["renamed"] = heading.aliases
    apply_legend(table, preview[: heading.line_count])
    return table


def _refuse_a_lone_long_line(content: bytes) -> None:
    """Refuse a file in which a few lines are very long, and far longer than the others."""
    # Wherever a line is over the limit, one of these windows falls wholly inside it.
    window = _LONGEST_LONE_LINE // 2
    lengths = {}  # Of the long lines, by the byte at which each starts.
    for position in range(0, len(content) - window, window):
        if content.find(b"\n", position, position + window) >= 0:
            continue
        start = content.rfind(b"\n", 0, position) + 1
        end = content.find(b"\n", position)
        if end < 0:
            end = len(content)
        lengths[start] = end - start
        if len(lengths) > _MAX_LONE_LINES:
            return
    if not lengths:
        return

    start = max(lengths, key=lengths.__getitem__)
    length = lengths[start]
    mean_of_others = (len(content) - length) / max(content.count(b"\n"), 1)
    if length > _LONGEST_LONE_LINE and length > 20 * mean_of_others:
        line = content.count(b"\n", 0, start) + 1
        raise ValueError(
            f"line {line} is {length // 1000:,} kB long, beyond the limit of "
            f"{_LONGEST_LONE_LINE // 1000} kB for a line unlike the others; "
            "a table needs one row on each line"
        )


def _parse_rows(
    content: bytes, start: int, heading: Heading, decimal: str | None, label_columns: set[int]
) -> pd.DataFrame:
    """The rows from byte `start` on, with their columns numbered from 0."""

    def parse_blocks(text_columns: set[int]) -> list[pd.DataFrame]:
        tables = []
        lines_before = heading.line_count
        for block in _blocks(content, start):
            tables.append(_parse_block(block, heading, lines_before, text_columns, label_columns))
            lines_before += block.count(b"\n")
        return tables

    if decimal == ",":
        # pandas would take the thousands in "1.234" for decimals.
        tables = parse_blocks(text_columns=set(range(len(heading.names))))
    else:
        tables = parse_blocks(text_columns=set())

    is_numeric = np.array([[dtype.kind in "fiu" for dtype in table.dtypes] for table in tables])
    numeric_in_some_blocks = np.flatnonzero(is_numeric.any(axis=0) & ~is_numeric.all(axis=0))
    if len(numeric_in_some_blocks):
        tables.clear()  # Frees their memory before the second pass.
        tables = parse_blocks(text_columns=set(numeric_in_some_blocks.tolist()))
    return pd.concat(tables)


def _blocks(content: bytes, start: int) -> Iterator[bytes]:
    """One block of whole lines or more, never cut inside quotes."""
    if start >= len(content):
        yield b""
    while start < len(content):
        end = _start_of_next_line(content, start + _BLOCK_BYTES)
        quotes = content.count(b'"', start, end)
        while quotes % 2 and end < len(content):
            line_start = end
            end = _start_of_next_line(content, line_start)
            quotes += content.count(b'"', line_start, end)
        yield content[start:end]
        start = end


def _start_of_next_line(content: bytes, position: int) -> int:
    line_end = content.find(b"\n", position)
    if line_end < 0:
        return len(content)
    return line_end + 1


def _parse_block(
    block: bytes,
    heading: Heading,
    lines_before: int,
    text_columns: set[int],
    label_columns: set[int],
) -> pd.DataFrame:
    """The rows of one block, indexed by their lines in the file."""
    if b"#" in block:
        block = _COMMENT.sub(b"", block)
    width = len(heading.names)
    try:
        # One column more than is named takes in a separator at the end of a row.
        table = _read_csv(block, heading.separator, width + 1, text_columns, label_columns)
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        where = "a line"
        if line_in_block := re.search(r"line (\d+)", str(error)):
            where = f"line {int(line_in_block[1]) + lines_before - 1}"
        raise ValueError(
            f"{where} has more cells than the {width} columns, or an open quote"
        ) from None

    first_line = lines_before + 1
    table.index = pd.RangeIndex(first_line, first_line + len(table), name="line")
    line_count = block.count(b"\n")
    if not block.endswith(b"\n"):
        line_count += 1
    if len(table) < line_count:
        table.index = _lines_of_broken_rows(table, heading)

    overflow = table.pop(width).dropna()
    if len(overflow):
        raise ValueError(f"line {overflow.index[0]} has more cells than the {width} columns")
    return table


def _read_csv(
    block: bytes, separator: str, width: int, text_columns: set[int], label_columns: set[int]
) -> pd.DataFrame:
    """Run pandas' parser on a block. Only an empty label is missing, since "NA" may be a name."""
    # pandas takes the width from the first line, so that is one of placeholders.
    between_cells = " " if separator == WHITESPACE else separator
    placeholders = between_cells.join(["0"] * width)
    missing_words = None
    if label_columns:
        missing_words = dict.fromkeys(range(width), _NOT_A_NUMBER)
        for column in label_columns:
            missing_words[column] = [""]
    # pandas only warns when it drops the cells of a row that is too long.
    with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
        return pd.read_csv(
            io.BytesIO(f"{placeholders}\n".encode() + block),
            sep=separator,
            header=0,
            names=range(width),
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            dtype=dict.fromkeys(text_columns | label_columns, str) or None,
            keep_default_na=not label_columns,
            na_values=missing_words,
        )


def _lines_of_broken_rows(table: pd.DataFrame, heading: Heading) -> pd.Index:
    """The line on which each row starts, where some cells hold line breaks.

    A stray quote also gives such a cell, by swallowing the rows after it, and that is an error.
    """
    words = table.select_dtypes(exclude=["number", "bool"]).astype("string")
    breaks = words.apply(lambda column: column.str.count("\n")).sum(axis=1).to_numpy(int)
    lines = pd.Index(table.index + np.cumsum(breaks) - breaks, name="line")
    is_broken = breaks > 0
    broken_rows = words[is_broken].fillna("").to_numpy()
    for line, cells in zip(lines[is_broken], broken_rows, strict=True):
        if any(_holds_a_row_of_data(cell, heading) for cell in cells):
            raise ValueError(f"line {line} opens a quote that swallows the rows after it")
    return lines


def _holds_a_row_of_data(cell: str, heading: Heading) -> bool:
    """Whether the second or the third line of a cell looks like a row of the table."""
    width = len(heading.names)
    for line in cell.split("\n")[1:3]:
        row = split_line(line[:1000], heading.separator)
        data_count = sum(is_datum(part) for part in row)
        if width > 1 and len(row) == width and 2 * data_count >= width:
            return True
    return False
