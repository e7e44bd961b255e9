"""Finding a table's columns by name, and the one that holds the values."""

import re
from collections.abc import Hashable, Iterable

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.heading import LIMIT_SIGN

_SPACES = r"\s"
_SPACES_AND_UNITS = r"\s|[(\[].*"
_PREVIEW_CELLS = 200
# How the name ends of a column that says which of another's values are only bounds.
CENSORING_ENDING = " censoring"


class SeveralColumns(ValueError):
    """No one column is clearly the one to analyse. `columns` are those that hold measurements."""

    def __init__(self, message: str, columns: Iterable[Hashable] = ()) -> None:
        super().__init__(message)
        self.columns = list(columns)


def matching_column(columns: pd.Index, name: Hashable) -> Hashable | None:
    """The column called `name`, in any letter case, with or without its units in brackets."""
    if name in columns:
        return name
    for ignored in (_SPACES, _SPACES_AND_UNITS):
        wanted = re.sub(ignored, "", str(name)).casefold()
        plain_names = [re.sub(ignored, "", str(column)).casefold() for column in columns]
        if plain_names.count(wanted) == 1:
            return columns[plain_names.index(wanted)]
    return None


def find_column(table: pd.DataFrame, name: Hashable) -> Hashable:
    """The `matching_column` of a table. It is an error if there is none."""
    column = matching_column(table.columns, name)
    if column is None:
        raise ValueError(f"no column {name!r}; the columns are {list_columns(table.columns)}")
    return column


def without_units(name: Hashable) -> str:
    """A column's name up to its first bracket: "Hs" for "Hs (m)"."""
    return re.sub(r"\s*[(\[].*", "", str(name))


def bare_name(name: Hashable) -> str:
    """A name without its units, spaces or capitals, which `matching_column` ignores."""
    return re.sub(_SPACES_AND_UNITS, "", str(name)).casefold()


def list_columns(columns: Iterable[Hashable], most: int = 60) -> str:
    """Names for a message, separated by commas. After `most` of them the rest are only counted."""
    names = [str(name)[:80] for name in columns]
    listed = ", ".join(names[:most])
    if len(names) > most:
        listed += f" and {len(names) - most:,} more"
    return listed


def numeric_column(data: pd.DataFrame, column: Hashable) -> pd.Series:
    """A column as floats. A word or an infinity in it is an error that says where."""
    cells = data[column]
    if cells.dtype.kind == "M":
        raise ValueError(f"column {column!r} holds times, not measurements")
    if cells.dtype.kind == "m":
        text = f"column {column!r} holds durations, which are taken in seconds"
        warn(Note.info("durations_in_seconds", text))
        return cells.dt.total_seconds()
    numbers = pd.to_numeric(cells, errors="coerce").astype(np.float64)
    _refuse_cells(cells, column, numbers.isna() & cells.notna(), "is not a number")
    _refuse_cells(cells, column, np.isinf(numbers), "is infinite")
    return numbers


def _refuse_cells(cells: pd.Series, column: Hashable, is_bad: pd.Series, problem: str) -> None:
    """Raise an error that quotes the first bad cell, if there is one."""
    if not is_bad.any():
        return
    bad = cells[is_bad.to_numpy()]
    location = f"{cells.index.name or 'row'} {bad.index[0]}"
    raise ValueError(
        f"column {column!r}: '{str(bad.iloc[0])[:80]}' at {location} {problem} "
        f"({len(bad)} such in all); leave a missing value empty"
    )


def value_column(table: pd.DataFrame, value: Hashable | None) -> Hashable:
    """The column to analyse: the one that is named, or else the only one with measurements."""
    if value is not None:
        return find_column(table, value)
    candidates = list(table)
    if len(candidates) > 1:
        candidates = [name for name in candidates if _may_be_measured(table[name])]
    if len(candidates) != 1:
        message = f"name the column to analyse with `value=`: one of {list_columns(table.columns)}"
        raise SeveralColumns(message, candidates)
    return candidates[0]


def _may_be_measured(column: pd.Series) -> bool:
    """Whether a column is mostly numbers, and not just a count of the rows."""
    preview = column.dropna().head(_PREVIEW_CELLS)
    if str(column.name).endswith(CENSORING_ENDING):
        return False
    if preview.empty or preview.dtype.kind in "mM":
        return False
    numbers = pd.to_numeric(preview, errors="coerce")
    is_limit = preview.astype("string").str.match(rf"{LIMIT_SIGN}[-+.\d]")
    if (numbers.notna() | is_limit).mean() < 0.5:
        return False
    counts_rows = len(numbers) > 2 and numbers.iloc[0] in (0, 1) and (numbers.diff()[1:] == 1).all()
    return not counts_rows


def valid_rows(
    data: pd.Series | pd.DataFrame, value: Hashable | None
) -> tuple[pd.DataFrame, Hashable]:
    """The rows that have a value, and the name of the column that holds it, now as floats."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"expected a pandas Series or DataFrame, not {type(data).__name__}")
    column = value_column(data, value)
    numbers = numeric_column(data, column)
    if not numbers.notna().any():
        raise ValueError(f"column {column!r} has no values: it is empty or all missing")
    table = data.copy(deep=False)
    table[column] = numbers
    if numbers.hasnans:
        table = table[numbers.notna().to_numpy()]
    return table, column
