"""The top of a delimited file: its separator, its names and units, and where its data start."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from jaxev.records.comments import as_names, is_prose, numbered_names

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
# What stands before a reporting limit, as in "<31".
LIMIT_SIGN = r"(?:[<>]=?|[≤≥]) *"
# Rain that was too little to measure.
TRACE_WORDS = ("t", "tr", "tr.", "trace")
ASK_FOR_DECIMAL_MARK = 'say which by setting `decimal=` to "," or "."'

_UNIT = re.compile(
    r"#?([(\[].*[)\]]|-+|=+|%|[cmk]?m|metres?|meters?|ft|s|secs?|seconds|deg\w*|°\w*|m/s|kn?ts?|hpa"
    r"|rad\w*|mb|mi|nmi|yr|mo|dy|hr|mn|utc|gmt|units?|m3/s|yyyy\W.*)",
    re.I,
)
# How a column is written, as in "yyyy mm dd hh mi ssf" or "f8.3".
_FORMAT = re.compile(r"(yy|mm|dd|hh|mi|ss|f|[-/:.])+|[fi]\d+(\.\d+)?", re.I)
_LIMIT = re.compile(rf"{LIMIT_SIGN}(?:{NUMBER.pattern})", re.I)
_LETTERED_DECIMAL = re.compile(r"[-+]?\d*[.,]\d+[A-Z]")
_TIME_WORD = re.compile(r"date|time|date.?time|timestamp|year|yyyy|yy|datum|jahr|jaar", re.I)
_LATITUDE = re.compile(r"\blat(itude?)?(\b|_)", re.I)
_SITE_WORD = re.compile(
    r"\b(lat(itude?)?|lon(g|gitude?)?|elev(ation)?|altitude|station|site|gau?ge|location|position)"
    r"(\b|_)",
    re.I,
)
_UNITS_IN_BRACKETS = re.compile(r"[(\[]\s*([^\d)\]][^)\]]*)[)\]]$")
# A decimal number among other characters, or a spreadsheet's error such as #DIV/0!.
_DAMAGED_NUMBER = re.compile(r"\d[.,\uff0e]\d|^#[A-Z/0]+[!?]")
_OPEN_QUOTE = re.compile(r'(^|[,;\t| ])"[^"]*$')
_MAX_LINES_IN_A_CELL = 30
_MAX_COLUMNS = 20_000
_MAX_ROWS_ABOUT_SITES = 50
_MAX_PERIODS_OF_A_SITE = 5


class Heading(NamedTuple):
    """What the lines above a file's data say.

    Attributes:
        separator: The character between cells, or `WHITESPACE`.
        names: A distinct name for each column.
        units: The units of each column that declares any.
        line_count: The number of lines before the first row of data.
        unread_lines: The numbers, from 1, of any lines under the names that hold a number or a
            date, yet are not rows of data.
        aliases: The name of each column that a heading of two lines also calls something else,
            by that other name in capitals.
    """

    separator: str
    names: list[str]
    units: dict[str, str]
    line_count: int
    unread_lines: list[int]
    aliases: dict[str, str]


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
    listed_names = numbered_names(lines[:data_start], width)
    if header is None or (listed_names and _is_comment(rows[header])):
        names = column_names(listed_names, width)
        under_names = []
        aliases = {}
    else:
        names = column_names(as_names(rows[header], width), width)
        under_names = [i for i in range(header + 1, data_start) if any(rows[i])]
        # Split at its spaces, a title may have a word for each column by chance.
        has_upper_line = header > 0 and separator != WHITESPACE
        aliases = _aliases(rows[header - 1], names) if has_upper_line else {}
    if len(names) > _MAX_COLUMNS:
        raise ValueError(f"it has a line of {len(names):,} cells; the limit is {_MAX_COLUMNS:,}")

    units = _declared_units(names, [as_names(rows[i], width) for i in under_names])
    unread_lines = [i + 1 for i in under_names if _has_datum(rows[i]) and not _is_comment(rows[i])]
    return Heading(separator, names, units, data_start, unread_lines, aliases)


def split_line(line: str, separator: str) -> Row:
    """The trimmed cells of one line."""
    if separator == WHITESPACE:
        line = " ".join(line.split())
        separator = " "
    cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def is_datum(cell: str) -> bool:
    """Whether a cell is a number, a limit such as "<31", a date or a time of day."""
    if len(cell) >= 80:
        return False
    return bool(NUMBER.fullmatch(cell) or DATE_OR_CLOCK.fullmatch(cell) or _LIMIT.fullmatch(cell))


def _is_missing(cell: str) -> bool:
    return cell.lower() in MISSING_WORDS or not cell.strip("*")


def _may_be_name_or_datum(cell: str) -> bool:
    """Whether a cell says nothing of its row: "T" and "50.2N" may be values, or name columns."""
    return cell.lower() in TRACE_WORDS or bool(_LETTERED_DECIMAL.fullmatch(cell))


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
    table_start = _end_of_site_tables(rows, typical, data_columns)
    data_start = _first_data_row(rows, data_columns, table_start)
    if data_start < len(rows) and _heads_a_calendar(rows[data_start]):
        return data_start, data_start + 1
    # A first row with a date beside a word is still data, and the word must be reported.
    while data_start > table_start + 1 and _is_dated_like(rows[data_start - 1], typical[0]):
        data_start -= 1

    width = _usual_width(rows)
    candidates = [
        index
        for index in range(table_start, data_start)
        if _may_name_columns(rows[index], data_columns) and not is_prose(rows[index], width)
    ]
    if len(candidates) > 1 and _is_lone_damaged_number(rows[data_start - 1]):
        # In a single column, a first value that is damaged must not be taken for the name.
        data_start -= 1
        candidates.pop()
    if candidates:
        return _choose_header(rows, candidates, width), data_start

    # Stations are often named by number, and then only the first cell is a word.
    if data_start < len(rows) and 0 in data_columns:
        row = rows[data_start]
        if len(row) > 2 and not is_datum(row[0]):
            return data_start, data_start + 1
    return None, data_start


def _choose_header(rows: list[Row], candidates: list[int], width: int) -> int:
    """Of the rows that may name the columns, the last that is not one of units or a remark."""
    of_names = [
        index
        for index in candidates
        if not (_is_row_of_units(rows[index]) or _is_row_of_formats(rows, index, width))
    ]
    header = max(of_names or candidates)
    if not _is_comment(rows[header]):
        return header
    # A remark may lie under the names, and have as many words by chance.
    with_times = [index for index in of_names if _names_a_time(as_names(rows[index], width))]
    return max((i for i in with_times if len(as_names(rows[i], width)) == width), default=header)


def _names_a_time(row: Row) -> bool:
    return any(_TIME_WORD.fullmatch(cell) for cell in row)


def _heads_a_calendar(row: Row) -> bool:
    """Whether a row names a time, and then numbers the months or the days."""
    numbers = [int(cell) for cell in row if cell.isdecimal()]
    return _names_a_time(row) and numbers[:12] == list(range(1, 13))


def _end_of_site_tables(rows: list[Row], typical: list[Row], data_columns: list[int]) -> int:
    """The index of the data's header, if small tables about the site lie above it; or else 0."""
    start = 0
    while True:
        first = _first_data_row(rows, data_columns, start)
        following = range(first + 1, min(first + _MAX_ROWS_ABOUT_SITES + 2, len(rows)))
        header = next((i for i in following if _is_row_of_words(rows[i], data_columns)), None)
        if header is None or not _is_site_table(rows[start:header], rows[header], typical):
            return start
        start = header


def _is_row_of_words(row: Row, data_columns: list[int]) -> bool:
    """Whether a row has several words over the data columns, and no datum anywhere."""
    words = [cell for cell in row if not _is_missing(cell)]
    if len(words) < 2 or _has_datum(row) or _is_comment(row):
        return False
    return _may_name_columns(row, data_columns)


def _is_site_table(above: list[Row], header: Row, typical: list[Row]) -> bool:
    """Whether the rows above a header describe the site, and are no earlier part of the record."""
    filled = [row for row in above if any(row) and not _is_comment(row)]
    of_data = [row for row in filled if _has_datum(row)]
    if any(row is typical[0] or _shares_names(row, header) for row in filled):
        return False
    typical_kinds = {_kinds_of_cells(row) for row in typical}
    differs = all(_kinds_of_cells(row) not in typical_kinds for row in of_data)
    is_set_apart = not any(above[-1]) or _is_comment(above[-1])
    text = " ".join(cell for row in filled for cell in row)
    if any(_is_dated_like(row, typical[0]) for row in of_data):
        # Dated rows are part of the record, unless they are a few periods with the site's position.
        is_short = len(of_data) <= _MAX_PERIODS_OF_A_SITE
        return differs and is_set_apart and is_short and bool(_LATITUDE.search(text))
    if _SITE_WORD.search(text):
        return differs or (is_set_apart and len(of_data) == 1)
    return differs and is_set_apart and len(of_data) == 1


def _shares_names(row: Row, header: Row) -> bool:
    """Whether a row repeats half of a header's names, or the header half of the row's."""
    cells = {cell.casefold() for cell in row if cell}
    names = {name.casefold() for name in header if name}
    return not _has_datum(row) and 2 * len(cells & names) >= min(len(cells), len(names))


def _kinds_of_cells(row: Row) -> tuple[bool, ...]:
    """For each filled cell of a row, whether it is a number."""
    return tuple(bool(NUMBER.fullmatch(cell)) for cell in row if cell)


def _data_columns(rows: list[Row]) -> list[int]:
    """The columns that hold a datum over half as often as the fullest column does."""
    counts: Counter[int] = Counter()
    for row in rows:
        counts.update(column for column, cell in enumerate(row) if is_datum(cell))
    fullest = max(counts.values())
    return [column for column, count in counts.items() if count > fullest / 2]


def _cells_in(row: Row, columns: list[int]) -> Row:
    return [row[column] for column in columns if column < len(row)]


def _first_data_row(rows: list[Row], data_columns: list[int], start: int) -> int:
    """The first row from `start` that reaches most data columns, and has mostly data in them."""
    for index, row in enumerate(rows[start:], start):
        if not row or _is_comment(row):
            continue
        cells = _cells_in(row, data_columns)
        filled = [cell for cell in cells if not (_is_missing(cell) or _may_be_name_or_datum(cell))]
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


def _is_row_of_formats(rows: list[Row], index: int, width: int) -> bool:
    """Whether a row says how the columns are written, under one that has a name for each."""
    if index == 0 or len(rows[index - 1]) != width:
        return False
    # The first cell is often the end of a name, as "Number" is under "Cycle".
    cells = [cell for cell in rows[index][1:] if cell]
    return len(cells) > 1 and all(_FORMAT.fullmatch(x) or _UNIT.fullmatch(x) for x in cells)


def _aliases(upper_line: Row, names: list[str]) -> dict[str, str]:
    """The columns by their cells in the line above the names, alone or joined to those names."""
    if len(upper_line) != len(names) or _has_datum(upper_line) or _is_comment(upper_line):
        return {}
    spellings = []
    for upper, name in zip(upper_line, names, strict=True):
        if upper:
            joined = f"{upper} {name}"
            for spelling in {upper, joined, _without_brackets(upper), _without_brackets(joined)}:
                spellings.append((spelling.upper(), name))
    counts = Counter(spelling for spelling, _ in spellings)
    counts.update(_without_brackets(name).upper() for name in names)
    counts.update(name.upper() for name in names)
    return {spelling: name for spelling, name in spellings if counts[spelling] == 1}


def _without_brackets(name: str) -> str:
    return re.split(r"[(\[]", name)[0].strip()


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
