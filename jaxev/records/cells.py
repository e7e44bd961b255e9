"""A table's cells as numbers, where they are numbers in any usual spelling."""

import re
from collections.abc import Collection
from typing import Any

import pandas as pd

from jaxev.records.heading import DATE_OR_CLOCK, MISSING_WORDS, NUMBER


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
        'say which by setting `decimal=` to "," or "."'
    )


def trimmed(column: pd.Series) -> pd.Series:
    text = column.astype("string")
    padded = text.str.startswith((" ", "\t", "\n")) | text.str.endswith((" ", "\t", "\n"))
    return text.str.strip() if padded.any() else text


def tidy_column(column: pd.Series, separator: str, decimal: str | None) -> pd.Series:
    """Numbers where the cells are numbers in any usual spelling, and otherwise trimmed text."""
    if column.dtype.kind in "fiuM":
        return column
    text = trimmed(column)
    # Only short cells are looked at, to spare copies of a long column of times.
    short = text[(text.str.len() <= 4).fillna(False)]
    if len(blank := short.index[short.str.lower().isin(MISSING_WORDS)]):
        text = text.mask(text.index.isin(blank))
    cells = text.dropna() if text.hasnans else text
    preview = list(cells.head(200))
    numeric = sum(bool(NUMBER.fullmatch(x) and not DATE_OR_CLOCK.fullmatch(x)) for x in preview)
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


def _repeated_headings(table: pd.DataFrame) -> Any:
    """Rows that give the names again. One word that ends every row, the heading too, is not that."""
    words = [name for name in table if table[name].dtype.kind not in "fiuMb"]
    if 2 * len(words) <= table.shape[1]:
        return pd.Series(False, table.index)
    names = {name: [name, re.sub(r" \(\d+\)$", "", str(name))] for name in words}
    return 2 * table[words].isin(names).sum(axis=1) > table.shape[1]


def tidy_table(
    table: pd.DataFrame, separator: str, decimal: str | None, labels: Collection[Any] = ()
) -> pd.DataFrame:
    """Without empty rows, repeated headings or unnamed empty columns, and with numbers as numbers.

    Columns of `labels` stay text. `attrs["skipped"]` counts the rows that are left out.
    """
    repeated = _repeated_headings(table)
    rows = table[~repeated] if repeated.any() else table
    rows = rows.copy(deep=False)
    for name, dtype in table.dtypes.items():
        if name in labels:
            rows[name] = trimmed(rows[name]).replace("", pd.NA)
        elif dtype.kind not in "fiuM":
            rows[name] = tidy_column(rows[name], separator, decimal)
    unused = [n for n in rows if re.fullmatch(r"column \d+", str(n)) and rows[n].isna().all()]
    rows = rows.drop(columns=unused)
    blank = rows.isna().all(axis=1)
    rows = rows[~blank] if blank.any() else rows
    rows.attrs["skipped"] = {
        "repeated heading": int(repeated.sum()),
        "blank or comment": int(blank.sum()),
    }
    return rows
