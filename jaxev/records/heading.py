"""The top of a delimited file: its separator, its names and units, and where its data start."""

import csv
import re
from collections import Counter
from typing import NamedTuple

Row = list[str]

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
ASK_FOR_DECIMAL_MARK = 'say which by setting `decimal=` to "," or "."'

_UNIT = re.compile(
    r"#?([(\[].*[)\]]|-+|=+|%|[cmk]?m|metres?|meters?|ft|s|secs?|seconds|deg\w*|°\w*|m/s|kn?ts?|hpa"
    r"|rad\w*|mb|mi|nmi|yr|mo|dy|hr|mn|utc|gmt|units?|m3/s|yyyy\W.*)",
    re.I,
)
_UNITS_IN_BRACKETS = re.compile(r"[(\[]\s*([^\d)\]][^)\]]*)[)\]]$")
# A decimal number among other characters, or a spreadsheet's error such as #DIV/0!.
_DAMAGED_NUMBER = re.compile(r"\d[.,\uff0e]\d|^#[A-Z/0]+[!?]")
_OPEN_QUOTE = re.compile(r'(^|[,;\t| ])"[^"]*$')
_MAX_LINES_IN_A_CELL = 30
_MAX_COLUMNS = 20_000


class Heading(NamedTuple):
    """What the lines above a file's data say.

    Attributes:
        separator: The character between cells, or `WHITESPACE`.
        names: A distinct name for each column.
        units: The units of each column that declares any.
        line_count: The number of lines before the first row of data.
        unread_lines: The numbers, from 1, of any lines under the names that hold a number or a
            date, yet are not rows of data.
    """

    separator: str
    names: list[str]
    units: dict[str, str]
    line_count: int
    unread_lines: list[int]


def read_heading(lines: list[str], decimal: str | None) -> Heading:
    """Find the heading in the first lines of a file."""
    lines = _join_quoted_breaks(lines)
    filled_lines = [line for line in lines if line.strip()]
    try:
        separator = _find_separator(filled_lines or [""], decimal)
        rows = [split_line(line, separator) for line in lines]
    except csv.Error:
        raise ValueError("it has a line or a cell that is far too long for a table") from None

    header, data_start = find_header(rows)
    width = _usual_width(rows[data_start:])
    if header is None:
        names = column_names([], width)
        under_names = []
    else:
        names = column_names(rows[header], width)
        under_names = [i for i in range(header + 1, data_start) if any(rows[i])]
    if len(names) > _MAX_COLUMNS:
        raise ValueError(f"it has a line of {len(names):,} cells; the limit is {_MAX_COLUMNS:,}")

    units = _declared_units(names, [rows[i] for i in under_names])
    unread_lines = [i + 1 for i in under_names if _has_datum(rows[i]) and not _is_comment(rows[i])]
    return Heading(separator, names, units, data_start, unread_lines)


def split_line(line: str, separator: str) -> Row:
    """The trimmed cells of one line."""
    if separator == WHITESPACE:
        line = " ".join(line.split())
        separator = " "
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def is_datum(cell: str) -> bool:
    """Whether a cell is a number, a date or a time of day."""
    return len(cell) < 80 and bool(NUMBER.fullmatch(cell) or DATE_OR_CLOCK.fullmatch(cell))


def _has_datum(row: Row) -> bool:
    return any(is_datum(cell) for cell in row)


def _is_comment(row: Row) -> bool:
    return row[0].startswith("#")


def _typical_rows(rows: list[Row]) -> list[Row]:
    """The later half of the rows that hold data, since a title may hold numbers too."""
    with_data = [row for row in rows if _has_datum(row)]
    return with_data[len(with_data) // 2 :]


def _usual_width(rows: list[Row]) -> int:
    """The commonest number of cells in a row of data, or the least of several that tie."""
    counts = Counter(len(row) for row in _typical_rows(rows))
    return max(sorted(counts), key=counts.__getitem__, default=0)


def _join_quoted_breaks(lines: list[str]) -> list[str]:
    """Move each row with a line break inside quotes to its first line, and leave the rest empty."""
    lines = list(lines)
    for first, line in enumerate(lines):
        if not (_has_odd_quotes(line) and _OPEN_QUOTE.search(line)):
            continue
        for last in range(first + 1, min(first + _MAX_LINES_IN_A_CELL, len(lines))):
            if _has_odd_quotes(lines[last]):
                lines[first] = " ".join(lines[first : last + 1])
                lines[first + 1 : last + 1] = [""] * (last - first)
                break
    return lines


def _has_odd_quotes(line: str) -> bool:
    return line.count('"') % 2 == 1


def _find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator of a file's cells. A file of one column gets a tab, which splits nothing."""
    for separator in "\t;|":
        rows = [split_line(line, separator) for line in lines]
        if _usual_width(rows) > 1:
            return separator

    # Commas and spaces also come inside numbers and dates, so the names must agree with them.
    for separator in (",", WHITESPACE):
        rows = [split_line(line, separator) for line in lines]
        width = _usual_width(rows)
        if width < 2:
            continue
        header, _ = find_header(rows)
        names_needed = max(width - 1, 2)
        if header is not None and len(rows[header]) >= names_needed:
            return separator
        if separator == "," and width == 2 and _is_one_column_with_decimal_commas(lines, decimal):
            continue
        if header is None:
            return separator
    return "\t"


def _is_one_column_with_decimal_commas(lines: list[str], decimal: str | None) -> bool:
    """Whether a line such as "3,25" is one number. It is an error if nothing settles that."""
    if not re.fullmatch(r"\s*-?\d+,\d+\s*", lines[-1]):
        return False
    has_words = any(re.search("[a-z]", line, re.I) for line in lines[:20])
    if decimal is None and not has_words:
        raise ValueError(f"'{lines[-1].strip()}' is one number or two; {ASK_FOR_DECIMAL_MARK}")
    return decimal != "."


def find_header(rows: list[Row]) -> tuple[int | None, int]:
    """The index of the row of column names, or None; and the index of the first row of data."""
    typical = _typical_rows(rows)
    if not typical:
        return 0, 1
    data_columns = _data_columns(typical)
    data_start = _first_data_row(rows, data_columns)
    # A first row with a date beside a word is still data, and the word must be reported.
    while data_start > 1 and _is_dated_like(rows[data_start - 1], typical[0]):
        data_start -= 1

    candidates = [i for i in range(data_start) if _may_name_columns(rows[i], data_columns)]
    if len(candidates) > 1 and _is_lone_damaged_number(rows[data_start - 1]):
        # In a single column, a first value that is damaged must not be taken for the name.
        data_start -= 1
        candidates.pop()
    if candidates:
        not_units = [i for i in candidates if not _is_row_of_units(rows[i])]
        return max(not_units or candidates), data_start

    # Stations are often named by number, and then only the first cell is a word.
    if data_start < len(rows) and 0 in data_columns:
        row = rows[data_start]
        if len(row) > 2 and not is_datum(row[0]):
            return data_start, data_start + 1
    return None, data_start


def _data_columns(rows: list[Row]) -> list[int]:
    """The columns that hold a datum over half as often as the fullest column does."""
    counts: Counter[int] = Counter()
    for row in rows:
        counts.update(column for column, cell in enumerate(row) if is_datum(cell))
    fullest = max(counts.values())
    return [column for column, count in counts.items() if count > fullest / 2]


def _cells_in(row: Row, columns: list[int]) -> Row:
    return [row[column] for column in columns if column < len(row)]


def _first_data_row(rows: list[Row], data_columns: list[int]) -> int:
    """The first row that reaches most of the data columns, and has mostly data in them."""
    for index, row in enumerate(rows):
        if not row or _is_comment(row):
            continue
        cells = _cells_in(row, data_columns)
        filled = [cell for cell in cells if cell.lower() not in MISSING_WORDS]
        data_count = sum(is_datum(cell) for cell in filled)
        if data_count > len(filled) / 2 and len(cells) > len(data_columns) / 2:
            return index
    return len(rows)


def _is_dated_like(row: Row, typical: Row) -> bool:
    """Whether a row starts with a date, or has one where a typical row of data does."""
    if row and DATE_OR_CLOCK.fullmatch(row[0]):
        return True
    if len(row) != len(typical):
        return False
    return any(
        DATE_OR_CLOCK.fullmatch(cell) and DATE_OR_CLOCK.fullmatch(typical_cell)
        for cell, typical_cell in zip(row, typical, strict=True)
    )


def _may_name_columns(row: Row, data_columns: list[int]) -> bool:
    """Whether a row has text over most of the data columns."""
    names = [cell for cell in _cells_in(row, data_columns) if cell.strip("-=?. ")]
    if 2 * len(names) > len(data_columns):
        return True
    # A Series is often saved with no name over its index.
    return len(data_columns) == 2 and bool(names) and row[0] == ""


def _is_lone_damaged_number(row: Row) -> bool:
    return len(row) == 1 and bool(_DAMAGED_NUMBER.search(row[0]))


def _is_row_of_units(row: Row) -> bool:
    """Whether at least half of a row's filled cells are units, or marks for none."""
    cells = [cell for cell in row if cell]
    units = [cell for cell in cells if _UNIT.fullmatch(cell) or cell.lower() in MISSING_WORDS]
    return 2 * len(units) >= len(cells)


def _declared_units(names: list[str], rows_under_names: list[Row]) -> dict[str, str]:
    """Each column's units: from a row of units, or else from the brackets in its name."""
    units = {}
    for name in names:
        if in_brackets := _UNITS_IN_BRACKETS.search(name):
            units[name] = in_brackets[1]
    for row in rows_under_names:
        if len(row) != len(names) or not _is_row_of_units(row):
            continue
        for name, cell in zip(names, row, strict=True):
            if unit := cell.strip("#()[]-= "):
                units[name] = unit
    return units


def column_names(header: Row, width: int) -> list[str]:
    """Distinct, trimmed names for `width` columns or more, with "column N" for any blank."""
    header = _rejoin_brackets(header, width)
    padding = [""] * (width - len(header))
    names: dict[str, None] = {}  # An ordered set.
    for number, cell in enumerate(header + padding, start=1):
        name = " ".join(cell.lstrip("#").split()) or f"column {number}"
        if name in names:
            name = f"{name} ({number})"
        names[name] = None
    return list(names)


def _rejoin_brackets(header: Row, width: int) -> Row:
    """Mend names such as "Hs (m, hourly)" that were split at an unquoted separator."""
    header = list(header)
    while len(header) > width:
        unclosed = [i for i, cell in enumerate(header[:-1]) if cell.count("(") > cell.count(")")]
        if not unclosed:
            break
        first = unclosed[0]
        second_half = header.pop(first + 1)
        header[first] = f"{header[first]}, {second_half}"
    return header
