"""A table's cells as numbers, where they are numbers in any usual spelling."""

import re
from collections.abc import Collection, Hashable

import pandas as pd

from jaxev.records.heading import (
    ASK_FOR_DECIMAL_MARK,
    DATE_OR_CLOCK,
    LIMIT_SIGN,
    MISSING_WORDS,
    NUMBER,
    TRACE_WORDS,
)

_PADDING = (" ", "\t", "\n")
_LONGEST_MISSING_WORD = max(len(word) for word in MISSING_WORDS)
_PREVIEW_CELLS = 200
# The flags that a tide gauge's file joins to a value: improbable, null and interpolated.
FLAG_LETTERS = "MNT"
_MARKED_NUMBER = re.compile(
    rf"(?P<sign>(?:{LIMIT_SIGN})?)"
    r"(?P<number>[-+]?[.,]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)"
    rf"(?P<letter>[{FLAG_LETTERS}]?)"
)
_WITH_THOUSANDS = rf"(?:{LIMIT_SIGN})?[-+]?[1-9]\d{{0,2}},\d{{3}}[{FLAG_LETTERS}]?"
# A number between this and zero is a measurement, and no code for a missing one.
_HIGHEST_CODE = -9


def tidy_table(
    table: pd.DataFrame, separator: str, decimal: str | None, labels: Collection[Hashable] = ()
) -> pd.DataFrame:
    """The table without empty rows, repeated headings or unnamed empty columns.

    Each column goes through `tidy_column`, except that the columns in `labels` stay text.
    `attrs["skipped"]` of the result counts the rows that are left out.
    """
    is_heading = _repeated_headings(table)
    rows = _without_rows(table, is_heading).copy(deep=False)
    for name, dtype in table.dtypes.items():
        if name in labels:
            rows[name] = _trimmed(rows[name]).replace("", pd.NA)
        elif dtype.kind not in "fiuM":
            rows[name] = tidy_column(rows[name], separator, decimal)

    unnamed = [name for name in rows if re.fullmatch(r"column \d+", str(name))]
    rows = rows.drop(columns=[name for name in unnamed if rows[name].isna().all()])
    is_blank = rows.isna().all(axis=1)
    rows = _without_rows(rows, is_blank)
    rows.attrs["skipped"] = {
        "repeated heading": int(is_heading.sum()),
        "blank or comment": int(is_blank.sum()),
    }
    return rows


def numbered(table: pd.DataFrame) -> pd.DataFrame:
    """The table with its rows numbered from 1, so that an error can say which row is at fault."""
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def _without_rows(table: pd.DataFrame, unwanted: pd.Series) -> pd.DataFrame:
    """The table without some rows. If there are none to drop, it is not copied."""
    if unwanted.any():
        return table[~unwanted]
    return table


def tidy_column(column: pd.Series, separator: str, decimal: str | None) -> pd.Series:
    """A column as numbers if at least half of its cells are numbers, and otherwise as trimmed text.

    Among numbers, a trace of rain is zero. A limit such as "<31" and a flagged value such as
    "2.05M" stay text, with a point as their decimal mark.

    Args:
        column: The cells as they were parsed.
        separator: The file's separator. With ";", a comma in a number marks decimals.
        decimal: The decimal mark, or None to infer it.
    """
    if column.dtype.kind in "fiuM":
        return column
    text = _without_missing_words(_trimmed(column))
    filled = text.dropna() if text.hasnans else text
    if not _is_mostly_numbers(filled):
        return text

    decimal = decimal or _infer_decimal_mark(filled, separator)
    numbers = _parse_numbers(text, decimal)
    is_word = numbers.isna() & text.notna()
    if is_word.any() and not numbers.between(_HIGHEST_CODE, 0, "neither").any():
        # Only an amount, which is never negative, can have a trace.
        is_trace = is_word.copy()
        is_trace[is_word] = text[is_word].str.lower().isin(TRACE_WORDS).to_numpy(bool)
        numbers = numbers.mask(is_trace, 0.0)
        is_word &= ~is_trace
    if not is_word.any():
        return numbers
    # A stray word stays a word, so that it is reported if this column is the one analysed.
    cells = numbers.astype(object)
    cells[is_word] = _with_plain_numbers(text[is_word], decimal).to_numpy(object)
    return cells


def _with_plain_numbers(words: pd.Series, decimal: str) -> pd.Series:
    """The words, with the number in any limit or flagged value spelt as `_plain` spells it."""
    marked = [match for match in map(_MARKED_NUMBER.fullmatch, words.unique()) if match]
    numbers = _plain(pd.Series([match["number"] for match in marked], dtype="string"), decimal)
    spellings = {
        match[0]: f"{match['sign']}{number}{match['letter']}"
        for match, number in zip(marked, numbers, strict=True)
    }
    return words.map(spellings).fillna(words) if spellings else words


def _trimmed(column: pd.Series) -> pd.Series:
    text = column.astype("string")
    is_padded = text.str.startswith(_PADDING) | text.str.endswith(_PADDING)
    if is_padded.any():
        return text.str.strip()
    return text


def _without_missing_words(text: pd.Series) -> pd.Series:
    # Only short cells are looked at, to spare copies of a long column of times.
    is_short = (text.str.len() <= _LONGEST_MISSING_WORD).fillna(False)
    short = text[is_short]
    starred = text[text.str.startswith("*", na=False)]
    missing = short.index[short.str.lower().isin(MISSING_WORDS)]
    missing = missing.append(starred.index[starred.str.strip("*") == ""])
    if len(missing):
        return text.mask(text.index.isin(missing))
    return text


def _is_mostly_numbers(cells: pd.Series) -> bool:
    preview = list(cells.head(_PREVIEW_CELLS))
    untraced = [cell for cell in preview if cell.lower() not in TRACE_WORDS]
    if preview and not untraced:
        return False
    numbers = [cell for cell in untraced if _is_number_or_limit(cell)]
    if 2 * len(numbers) >= len(untraced):
        return True
    # A record may start with a run of flagged values. In a column of latitudes all have a letter.
    marked = [x for x in untraced if x[-1] in FLAG_LETTERS and _MARKED_NUMBER.fullmatch(x)]
    if 2 * (len(numbers) + len(marked)) < len(untraced):
        return False
    return bool(cells.str.fullmatch(r"[-+]?[\d.,]+").any())


def _is_number_or_limit(cell: str) -> bool:
    number = re.sub(f"^{LIMIT_SIGN}", "", cell)
    return bool(NUMBER.fullmatch(number)) and not DATE_OR_CLOCK.fullmatch(number)


def _infer_decimal_mark(cells: pd.Series, separator: str) -> str:
    """A column's decimal mark. It is an error if every comma could as well mark thousands."""
    with_comma = cells[cells.str.contains(",", regex=False)]
    if with_comma.empty:
        return "."
    # Nothing but digits can follow a decimal comma.
    if with_comma.str.contains(r",.*[.,]").any():
        return "."
    may_mark_thousands = with_comma.str.fullmatch(_WITH_THOUSANDS).all()
    if separator == ";" or not may_mark_thousands:
        return ","
    if cells.str.contains(".", regex=False).any():
        return "."
    raise ValueError(
        f"column {cells.name!r}: the comma in '{with_comma.iloc[0]}' marks decimals or thousands; "
        + ASK_FOR_DECIMAL_MARK
    )


def _parse_numbers(text: pd.Series, decimal: str) -> pd.Series:
    """Floats from text that may have marks between its thousands; NaN for any other text."""
    return pd.to_numeric(_plain(text, decimal), errors="coerce").astype("float64")


def _plain(text: pd.Series, decimal: str) -> pd.Series:
    """The text with no marks between thousands, and with a point as its decimal mark."""
    thousands_mark = r"\." if decimal == "," else ","
    plain = text.str.replace(rf"[' {thousands_mark}](\d{{3}})\b", r"\1", regex=True)
    if decimal == ",":
        return plain.str.replace(",", ".", regex=False)
    return plain


def _repeated_headings(table: pd.DataFrame) -> pd.Series:
    """Which rows give most of the column names again, as where files were pasted together."""
    width = table.shape[1]
    text_columns = [name for name in table if table[name].dtype.kind not in "fiuMb"]
    if 2 * len(text_columns) <= width:
        return pd.Series(False, table.index)
    # A name that came twice has been numbered, as in "hs (4)".
    spellings = {name: [name, re.sub(r" \(\d+\)$", "", str(name))] for name in text_columns}
    names_in_row = table[text_columns].isin(spellings).sum(axis=1)
    return 2 * names_in_row > width
