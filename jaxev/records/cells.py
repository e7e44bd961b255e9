"""A table's cells as numbers, where they are numbers in any usual spelling."""

import re
from collections.abc import Collection, Hashable

import pandas as pd

from jaxev.records.heading import ASK_FOR_DECIMAL_MARK, DATE_OR_CLOCK, MISSING_WORDS, NUMBER

_PADDING = (" ", "\t", "\n")
_LONGEST_MISSING_WORD = max(len(word) for word in MISSING_WORDS)
_PREVIEW_CELLS = 200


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

    numbers = _parse_numbers(text, decimal or _infer_decimal_mark(filled, separator))
    is_word = numbers.isna() & text.notna()
    if is_word.any():
        # A stray word stays a word, so that it is reported if this column is the one analysed.
        return numbers.astype(object).mask(is_word, text)
    return numbers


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
    missing = short.index[short.str.lower().isin(MISSING_WORDS)]
    if len(missing):
        return text.mask(text.index.isin(missing))
    return text


def _is_mostly_numbers(cells: pd.Series) -> bool:
    preview = list(cells.head(_PREVIEW_CELLS))
    numbers = [x for x in preview if NUMBER.fullmatch(x) and not DATE_OR_CLOCK.fullmatch(x)]
    return 2 * len(numbers) >= len(preview)


def _infer_decimal_mark(cells: pd.Series, separator: str) -> str:
    """A column's decimal mark. It is an error if every comma could as well mark thousands."""
    with_comma = cells[cells.str.contains(",", regex=False)]
    if with_comma.empty:
        return "."
    # Nothing but digits can follow a decimal comma.
    if with_comma.str.contains(r",.*[.,]").any():
        return "."
    may_mark_thousands = with_comma.str.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}").all()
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
    thousands_mark = r"\." if decimal == "," else ","
    plain = text.str.replace(rf"[' {thousands_mark}](\d{{3}})\b", r"\1", regex=True)
    if decimal == ",":
        plain = plain.str.replace(",", ".", regex=False)
    return pd.to_numeric(plain, errors="coerce").astype("float64")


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
