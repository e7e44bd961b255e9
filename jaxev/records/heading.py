"""The top of a delimited file: its separator, its names and units, and where its data start."""

import csv
import re
from collections import Counter
from typing import NamedTuple

MISSING_WORDS = (
    "",
    "na",
    "n/a",
    "#n/a",
    "nan",
    "-nan",
    "null",
    "none",
    "mm",
    "-",
    "--",
    "---",
    "?",
    ".",
)
PREVIEW_LINES = 400
WHITESPACE = r"\s+"
NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.I)
DATE_OR_CLOCK = re.compile(
    r"(\w{3,9},? )?(\d{1,4}[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
    r"|\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{4}-\d\d$|\d{8}T\d|\d{1,2}:\d\d).*",
    re.I,
)
_UNIT = re.compile(
    r"#?([(\[].*[)\]]|-+|=+|%|[cmk]?m|metres?|meters?|ft|s|secs?|seconds|deg\w*|°\w*|m/s|kn?ts?|hpa"
    r"|rad\w*|mb|mi|nmi|yr|mo|dy|hr|mn|utc|gmt|units?|m3/s|yyyy\W.*)",
    re.I,
)
_SPOILT = re.compile(r"\d[.,\uff0e]\d|^#[A-Z/0]+[!?]")
_OPEN_QUOTE = re.compile(r'(^|[,;\t| ])"[^"]*$')
_MOST_LINES_IN_A_CELL, MOST_COLUMNS = 30, 20_000
Row = list[str]


def split_line(line: str, separator: str) -> Row:
    if separator == WHITESPACE:
        line, separator = " ".join(line.split()), " "
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def is_datum(cell: str) -> bool:
    return len(cell) < 80 and bool(NUMBER.fullmatch(cell) or DATE_OR_CLOCK.fullmatch(cell))


def _usual_width(rows: list[Row]) -> int:
    with_data = [row for row in rows if any(map(is_datum, row))]
    widths = Counter(map(len, with_data[len(with_data) // 2 :] or [[]]))
    return min(widths, key=lambda width: (-widths[width], width))


def _find_separator(lines: list[str], decimal: str | None) -> str:
    for separator in "\t;|":
        if _usual_width([split_line(line, separator) for line in lines]) > 1:
            return separator
    for separator in (",", WHITESPACE):
        rows = [split_line(line, separator) for line in lines]
        if (width := _usual_width(rows)) < 2:
            continue
        header, _ = find_header(rows)
        if header is not None and len(rows[header]) >= width - (width > 2):
            return separator
        if separator == "," and width == 2 and re.fullmatch(r"\s*-?\d+,\d+\s*", lines[-1]):
            named = any(re.search("[a-z]", line, re.I) for line in lines[:20])
            if not named and decimal is None:
                raise ValueError(
                    f"'{lines[-1].strip()}' is one number or two; "
                    'say which by setting `decimal=` to "," or "."'
                )
            if decimal != ".":
                continue
        if header is None:
            return separator
    return "\t"


def gives_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    units = sum(bool(_UNIT.fullmatch(cell)) or cell.lower() in MISSING_WORDS for cell in cells)
    return 2 * units >= len(cells)


def _is_dated_like(row: Row, usual: Row) -> bool:
    pairs = zip(row, usual, strict=False) if len(row) == len(usual) else ()
    both = (
        DATE_OR_CLOCK.fullmatch(ours) and DATE_OR_CLOCK.fullmatch(theirs) for ours, theirs in pairs
    )
    return any(map(DATE_OR_CLOCK.fullmatch, row[:1])) or any(both)


def find_header(rows: list[Row]) -> tuple[int | None, int]:
    """The row of column names, if there is one, and the first row of data."""
    body = [row for row in rows if any(map(is_datum, row))]
    body = body[len(body) // 2 :]
    counts = Counter(i for row in body for i, cell in enumerate(row) if is_datum(cell))
    places = [i for i, count in counts.items() if count > max(counts.values()) / 2]

    def is_data(row: Row) -> bool:
        cells = [row[i] for i in places if i < len(row)]
        filled = [cell for cell in cells if cell.lower() not in MISSING_WORDS]
        data = sum(map(is_datum, filled))
        return (
            data > len(filled) / 2 and len(cells) > len(places) / 2 and not row[0].startswith("#")
        )

    def names_columns(row: Row) -> bool:
        words = [row[i] for i in places if i < len(row) and row[i].strip("-=?. ")]
        return 2 * len(words) > len(places) or (
            len(places) == 2 and row[:1] == [""] and bool(words)
        )

    first = next((i for i, row in enumerate(rows) if row and is_data(row)), len(rows))
    if not places:
        return 0, 1
    # A first row with a date beside a word is still data, and the word must not pass unseen.
    while first > 1 and _is_dated_like(rows[first - 1], body[0]):
        first -= 1
    candidates = [i for i in range(first) if names_columns(rows[i])]
    if len(candidates) > 1 and len(rows[first - 1]) == 1 and _SPOILT.search(rows[first - 1][0]):
        # In a single column, a first value that is spoilt must not be taken for the name.
        first, candidates = first - 1, candidates[:-1]
    plain = [i for i in candidates if not gives_units(rows[i])]
    if plain or candidates:
        return (plain or candidates)[-1], first
    # Stations are often named by number, and then only the first cell is a word.
    if first < len(rows) and len(rows[first]) > 2 and 0 in places and not is_datum(rows[first][0]):
        return first, first + 1
    return None, first


def column_names(header: Row, width: int) -> list[str]:
    """Distinct, trimmed names, with "column N" where the file gives none."""
    while len(header) > width and (
        split := [i for i, x in enumerate(header[:-1]) if x.count("(") > x.count(")")]
    ):
        # A separator inside brackets, left unquoted.
        header = [
            *header[: split[0]],
            ", ".join(header[split[0] : split[0] + 2]),
            *header[split[0] + 2 :],
        ]
    names: dict[str, None] = {}
    for i in range(max(width, len(header))):
        name = " ".join(header[i].lstrip("#").split()) if i < len(header) else ""
        name = name or f"column {i + 1}"
        names[f"{name} ({i + 1})" if name in names else name] = None
    return list(names)


class Heading(NamedTuple):
    """`lines` come before the data. `unread` numbers any of them that hold data, under the names."""

    separator: str
    names: list[str]
    units: dict[str, str]
    lines: int
    unread: list[int]


def _join_quoted_breaks(lines: list[str]) -> list[str]:
    """A row with a line break inside quotes moves to its first line, and leaves the rest empty."""
    lines = list(lines)
    for i, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line):
            ahead = range(i + 1, min(i + _MOST_LINES_IN_A_CELL, len(lines)))
            if end := next((j for j in ahead if lines[j].count('"') % 2), None):
                lines[i : end + 1] = [" ".join(lines[i : end + 1])] + [""] * (end - i)
    return lines


def read_heading(lines: list[str], decimal: str | None) -> Heading:
    """From the first lines of a file."""
    lines = _join_quoted_breaks(lines)
    try:
        separator = _find_separator([line for line in lines if line.strip()] or [""], decimal)
        rows = [split_line(line, separator) for line in lines]
    except csv.Error:
        raise ValueError("it has a line or a cell that is far too long for a table") from None
    header, first = find_header(rows)
    names = column_names([] if header is None else rows[header], _usual_width(rows[first:]))
    if len(names) > MOST_COLUMNS:
        raise ValueError(f"it has a line of {len(names):,} cells; the limit is {MOST_COLUMNS:,}")
    between = [] if header is None else [i for i in range(header + 1, first) if any(rows[i])]
    in_brackets = (re.search(r"[(\[]\s*([^\d)\]][^)\]]*)[)\]]$", name) for name in names)
    units = {name: found[1] for name, found in zip(names, in_brackets, strict=True) if found}
    for i in between:
        if gives_units(rows[i]) and len(rows[i]) == len(names):
            cells = (cell.strip("#()[]-= ") for cell in rows[i])
            units |= {name: cell for name, cell in zip(names, cells, strict=True) if cell}
    unread = [i + 1 for i in between if any(map(is_datum, rows[i])) and "#" not in rows[i][0][:1]]
    return Heading(separator, names, units, first, unread)
