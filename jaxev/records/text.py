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

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(rb"(?m)^[ \t]*#(?![A-Z/0]+[!?]|N/A).*$")
# The parser makes a Python object of each word, so it gets only this much at a time.
_BLOCK_BYTES, _PREVIEW_BYTES = 2**23, 2**20
# Only a table of many stations has longer lines, and that has more than a few of them.
LONGEST_LONE_LINE = 100_000
_NOT_A_NUMBER = ["", "NA", "NaN", "nan", "N/A", "null", "NULL"]


def decode(raw: bytes) -> str:
    """Text with plain line ends, spaces and minus signs. A legacy code page alters only names."""
    encoding = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if raw.startswith(mark)), None
    )
    start = raw[:2000]
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", errors="replace")
    text = text.rstrip("\x00\x1a")
    if re.search(r"[\x00-\x08]", text[:2000]):
        raise ValueError("this is not a text file, nor a format that can be read")
    plain = {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n", "\u2212": "-", "\xa0": " ", "\u202f": " "}
    for odd, usual in (plain | {"\ufeff": "", "\u200b": ""}).items():
        text = text.replace(odd, usual)
    return text


def plain_bytes(raw: bytes) -> bytes:
    """`decode`, as UTF-8. Most large files are that already, and are not copied."""
    if raw.isascii() and not re.search(rb"[\x00-\x08\x1a]", raw[:2000] + raw[-1:]):
        raw = raw.replace(b"\r\n", b"\n") if b"\r" in raw and b"\r\r" not in raw else raw
        if b"\r" not in raw:
            return raw
    return decode(raw).encode(errors="replace")


def first_lines(content: bytes) -> list[bytes]:
    lines, size = [], 0
    for line in itertools.islice(io.BytesIO(content), PREVIEW_LINES):
        lines.append(line)
        if (size := size + len(line)) > _PREVIEW_BYTES and len(lines) >= 12:
            break
    return lines


def _refuse_a_lone_long_line(content: bytes) -> None:
    """Wherever a line is that long, one of these windows falls wholly inside it."""
    window, found = LONGEST_LONE_LINE // 2, {}
    for start in range(0, len(content) - window, window):
        if content.find(b"\n", start, start + window) < 0:
            first, last = content.rfind(b"\n", 0, start) + 1, content.find(b"\n", start)
            found[first] = (len(content) if last < 0 else last) - first
        if len(found) > 4:
            return
    if found and (length := max(found.values())) > LONGEST_LONE_LINE:
        line = content.count(b"\n", 0, max(found, key=found.__getitem__)) + 1
        if length > 20 * (len(content) - length) / max(content.count(b"\n"), 1):
            raise ValueError(
                f"line {line} is {length // 1000:,} kB long, beyond the limit of "
                f"{LONGEST_LONE_LINE // 1000} kB for a line unlike the others; "
                "a table needs one row on each line"
            )


def _blocks(content: bytes, start: int) -> Iterator[bytes]:
    """Whole lines, never cut inside quotes."""
    while start < len(content):
        end, quotes = start, 0
        while end == start or (quotes % 2 and end < len(content)):
            cut = content.find(b"\n", end + (_BLOCK_BYTES if end == start else 0)) + 1
            quotes, end = quotes + content.count(b'"', end, cut or None), cut or len(content)
        yield content[start:end]
        start = end


def _parse(
    block: bytes, heading: Heading, line: int, as_text: set[int], labels: set[int]
) -> pd.DataFrame:
    """The rows of a block that starts after this line, indexed by their own lines."""
    separator, spare = heading.separator, len(heading.names)
    block = _COMMENT.sub(b"", block) if b"#" in block else block
    # One column more than is named takes in a separator at the end of a row.
    placeholders = (" " if separator == WHITESPACE else separator).join("0" * (spare + 1))
    blanks = {i: [""] if i in labels else _NOT_A_NUMBER for i in range(spare + 1)}
    try:
        with warnings.catch_warnings(action="error", category=pd.errors.ParserWarning):
            table = pd.read_csv(
                io.BytesIO(f"{placeholders}\n".encode() + block),
                sep=separator,
                header=0,
                names=range(spare + 1),
                index_col=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                low_memory=False,
                dtype=dict.fromkeys(as_text | labels, str) or None,
                keep_default_na=not labels,
                na_values=blanks if labels else None,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        found = re.search(r"line (\d+)", str(error))
        where = f"line {int(found[1]) + line - 1}" if found else "a line"
        raise ValueError(
            f"{where} has more cells than the {spare} columns, or an open quote"
        ) from None
    table.index = pd.RangeIndex(line + 1, line + 1 + len(table), name="line")
    if len(table) < block.count(b"\n") + (not block.endswith(b"\n")):
        table.index = _lines_of_broken_rows(table, heading)
    if len(overflow := table.pop(spare).dropna()):
        raise ValueError(f"line {overflow.index[0]} has more cells than the {spare} columns")
    return table


def _lines_of_broken_rows(table: pd.DataFrame, heading: Heading) -> pd.Index:
    """Where cells hold line breaks. A stray quote does that too, by swallowing the rows after it."""
    words = table.select_dtypes(exclude=["number", "bool"]).astype("string")
    breaks = words.apply(lambda column: column.str.count("\n")).sum(axis=1).to_numpy(int)
    lines = pd.Index(table.index + np.cumsum(breaks) - breaks, name="line")
    for line, cells in zip(lines[breaks > 0], words[breaks > 0].fillna("").to_numpy(), strict=True):
        for inner in (part for cell in cells for part in cell.split("\n")[1:3]):
            row = split_line(inner[:1000], heading.separator)
            if len(row) == len(heading.names) > 1 and 2 * sum(map(is_datum, row)) >= len(row):
                raise ValueError(f"line {line} opens a quote that swallows the rows after it")
    return lines


def read_delimited(
    text: str | bytes, decimal: str | None = None, labels: Collection[str] = ()
) -> pd.DataFrame:
    """The table in `text`, indexed by line number. Columns named in `labels` stay text.

    Its `attrs` hold the columns' `units`, and the count of each kind of line that was `skipped`.
    """
    content = text.encode() if isinstance(text, str) else text
    if not content or content.isspace():
        raise ValueError("the file is empty")
    _refuse_a_lone_long_line(content)
    lines = first_lines(content)
    heading = read_heading([line.decode().rstrip("\n") for line in lines], decimal)
    if heading.unread:
        line = heading.unread[0]
        message = f"line {line} lies under the names but is not a row of data; it is left out"
        warn(Note.warning("unread_line", message))
    start, names = sum(map(len, lines[: heading.lines])), pd.Index(heading.names)
    labelled = [name for label in labels if (name := matching_column(names, label)) is not None]

    def parse(as_text: set[int]) -> list[pd.DataFrame]:
        tables, line, kept = [], heading.lines, set(names.get_indexer(labelled).tolist())
        for block in _blocks(content, start) if start < len(content) else [b""]:
            tables.append(_parse(block, heading, line, as_text, kept))
            line += block.count(b"\n")
        return tables

    tables = parse(set(range(len(names))) if decimal == "," else set())
    kinds = np.array([[dtype.kind in "fiu" for dtype in table.dtypes] for table in tables])
    if len(mixed := np.flatnonzero(kinds.any(0) & ~kinds.all(0))):
        tables.clear()
        tables = parse(set(mixed.tolist()))
    table = pd.concat(tables).set_axis(names, axis=1)
    tables.clear()
    table = tidy_table(table, heading.separator, decimal, labelled)
    table.attrs["skipped"]["heading"] = heading.lines
    table.attrs["units"] = heading.units
    return table
