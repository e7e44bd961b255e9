"""Delimited text as people and agencies save it, turned into a table."""

import codecs
import csv
import io
import re
from collections import Counter

import pandas as pd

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
_PREVIEW_LINES = 400
_WHITESPACE = r"\s+"
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NUMBER = re.compile(r"[-+]?(\d[\d.,' ]*|[.,]\d+)([eE][-+]?\d+)?|[-+]?inf(inity)?", re.I)
DATE_OR_CLOCK = re.compile(
    r"(\w{3,9},? )?(\d{1,4}[-/. ]+(\d{1,2}|[a-z]{3,9})[-/., ]+\d{2,4}|[a-z]{3,9}\.? \d{1,2},? \d{4}"
    r"|\d{4}[-/.]\d{1,2}[-/.]\d{1,2}|\d{4}-\d\d$|\d{8}T\d|\d{1,2}:\d\d).*",
    re.I,
)
_UNIT = re.compile(
    r"#?([(\[].*[)\]]|-+|=+|%|[cmk]?m|metres?|meters?|ft|s|secs?|seconds|deg\w*|°\w*|m/s|kn?ts?|hpa"
    r"|mb|mi|nmi|yr|mo|dy|hr|mn|utc|gmt|units?|m3/s|yyyy\W.*)",
    re.I,
)
_SPOILT = re.compile(r"\d[.,\uff0e]\d|^#[A-Z/0]+[!?]")
Row = list[str]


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


def _split(line: str, separator: str) -> Row:
    if separator == _WHITESPACE:
        line, separator = " ".join(line.split()), " "
    return [
        cell.strip()
        for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    ]


def _is_datum(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell) or DATE_OR_CLOCK.fullmatch(cell))


def _usual_width(rows: list[Row]) -> int:
    with_data = [row for row in rows if any(map(_is_datum, row))]
    widths = Counter(map(len, with_data[len(with_data) // 2 :] or [[]]))
    return min(widths, key=lambda width: (-widths[width], width))


def _find_separator(lines: list[str], decimal: str | None) -> str:
    for separator in "\t;|":
        if _usual_width([_split(line, separator) for line in lines]) > 1:
            return separator
    for separator in (",", _WHITESPACE):
        rows = [_split(line, separator) for line in lines]
        if (width := _usual_width(rows)) < 2:
            continue
        header, _ = find_header(rows)
        if header is not None and len(rows[header]) >= width - (width > 2):
            return separator
        if separator == "," and width == 2 and re.fullmatch(r"\s*-?\d+,\d+\s*", lines[-1]):
            named = any(re.search("[a-z]", line, re.I) for line in lines[:20])
            if not named and decimal is None:
                raise ValueError(
                    f"'{lines[-1].strip()}' is one number or two; say which with --decimal , or ."
                )
            if decimal != ".":
                continue
        if header is None:
            return separator
    return "\t"


def find_header(rows: list[Row]) -> tuple[int | None, int]:
    """The row of column names, if there is one, and the first row of data."""
    body = [row for row in rows if any(map(_is_datum, row))]
    body = body[len(body) // 2 :]
    counts = Counter(i for row in body for i, cell in enumerate(row) if _is_datum(cell))
    places = [i for i, count in counts.items() if count > max(counts.values()) / 2]

    def is_data(row: Row) -> bool:
        cells = [row[i] for i in places if i < len(row)]
        filled = [cell for cell in cells if cell.lower() not in MISSING_WORDS]
        data = sum(map(_is_datum, filled))
        return (
            data > len(filled) / 2 and len(cells) > len(places) / 2 and not row[0].startswith("#")
        )

    def names_columns(row: Row) -> bool:
        words = [row[i] for i in places if i < len(row) and row[i].strip("-=?. ")]
        return 2 * len(words) > len(places) or (
            len(places) == 2 and row[:1] == [""] and bool(words)
        )

    def gives_units(row: Row) -> bool:
        cells = [cell for cell in row if cell]
        return 2 * sum(
            bool(_UNIT.fullmatch(cell)) or cell.lower() in MISSING_WORDS for cell in cells
        ) >= len(cells)

    first = next((i for i, row in enumerate(rows) if row and is_data(row)), len(rows))
    if not places:
        return 0, 1
    # A first row with a date beside a word is still data, and the word must not pass unseen.
    while first > 1 and any(map(DATE_OR_CLOCK.fullmatch, rows[first - 1][:1])):
        first -= 1
    candidates = [i for i in range(first) if names_columns(rows[i])]
    if len(candidates) > 1 and len(rows[first - 1]) == 1 and _SPOILT.search(rows[first - 1][0]):
        # In a single column, a first value that is spoilt must not be taken for the name.
        first, candidates = first - 1, candidates[:-1]
    plain = [i for i in candidates if not gives_units(rows[i])]
    if plain or candidates:
        return (plain or candidates)[-1], first
    # Stations are often named by number, and then only the first cell is a word.
    if first < len(rows) and len(rows[first]) > 2 and 0 in places and not _is_datum(rows[first][0]):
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
    names: list[str] = []
    for i in range(max(width, len(header))):
        name = " ".join(header[i].lstrip("#").split()) if i < len(header) else ""
        name = name or f"column {i + 1}"
        names.append(f"{name} ({i + 1})" if name in names else name)
    return names


def _uses_decimal_comma(cells: pd.Series, separator: str, name: object) -> bool:
    with_comma = cells[cells.str.contains(",", regex=False)]
    if with_comma.empty or with_comma.str.contains(r",.*[.,]").any():
        return False
    if separator == ";" or not with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}").all():
        return True
    if cells.str.contains(".", regex=False).any():
        return False
    raise ValueError(
        f"column {name!r}: the comma in '{with_comma.iloc[0]}' marks decimals or thousands; "
        "say which with --decimal , or ."
    )


def tidy_column(column: pd.Series, separator: str, decimal: str | None) -> pd.Series:
    """Numbers where the cells are numbers in any usual spelling, and otherwise trimmed text."""
    if column.dtype.kind in "fiuM":
        return column
    text = column.astype("string").str.strip()
    text = text.mask(text.str.lower().isin(MISSING_WORDS))
    cells = text.dropna()
    preview = list(cells.head(200))
    numeric = sum(bool(_NUMBER.fullmatch(x) and not DATE_OR_CLOCK.fullmatch(x)) for x in preview)
    if 2 * numeric < len(preview):
        return text
    comma = decimal == "," if decimal else _uses_decimal_comma(cells, separator, column.name)
    grouping = r"\." if comma else ","
    plain = text.str.replace(rf"[' {grouping}](\d{{3}})\b", r"\1", regex=True)
    plain = plain.str.replace(",", ".", regex=False) if comma else plain
    numbers = pd.to_numeric(plain, errors="coerce").astype("float64")
    unread = numbers.isna() & text.notna()
    # A stray word stays a word, so that it is reported if this column is the one analysed.
    return numbers.astype(object).mask(unread, text) if unread.any() else numbers


def read_delimited(text: str, decimal: str | None = None) -> pd.DataFrame:
    """The table in `text`, indexed by line number."""
    lines = text.split("\n", _PREVIEW_LINES)[:_PREVIEW_LINES]
    if not text.strip():
        raise ValueError("the file is empty")
    separator = _find_separator([line for line in lines if line.strip()] or [""], decimal)
    rows = [_split(line, separator) for line in lines]
    header, first = find_header(rows)
    names = column_names([] if header is None else rows[header], _usual_width(rows[first:]))
    body = "".join(text.split("\n", first)[first:])
    if "#" in body:
        body = re.sub(r"(?m)^[ \t]*#(?![A-Z/0]+[!?]|N/A).*$", "", body)
    # One column more than is named takes in a separator at the end of a row.
    spare = len(names)
    placeholders = (" " if separator == _WHITESPACE else separator).join("0" * (spare + 1))
    try:
        table = pd.read_csv(
            io.StringIO(f"{placeholders}\n{body}"),
            sep=separator,
            header=0,
            names=range(spare + 1),
            index_col=False,
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            dtype=str if decimal == "," else None,
        )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        line = re.search(r"line (\d+)", str(error))
        where = f"line {int(line[1]) + first - 1}" if line else "a line"
        raise ValueError(
            f"{where} has more cells than the {spare} columns, or an open quote"
        ) from None
    table.index = pd.RangeIndex(first + 1, first + 1 + len(table), name="line")
    if len(overflow := table.pop(spare).dropna()):
        raise ValueError(f"line {overflow.index[0]} has more cells than the {spare} columns")
    table.columns = pd.Index(names)
    return tidy_table(table, separator, decimal)


def tidy_table(table: pd.DataFrame, separator: str, decimal: str | None) -> pd.DataFrame:
    """Without empty rows, repeated headers or unnamed empty columns, and with numbers as numbers."""
    repeated = table.iloc[:, -1].isin([table.columns[-1]])
    table = table[~repeated]
    table = pd.DataFrame({name: tidy_column(table[name], separator, decimal) for name in table})
    unused = [n for n in table if re.fullmatch(r"column \d+", str(n)) and table[n].isna().all()]
    return table.drop(columns=unused).dropna(how="all")
