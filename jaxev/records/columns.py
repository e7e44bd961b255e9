"""Finding a table's columns by name, and the one that holds the values."""

import re
from typing import Any

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn


def matching_column(columns: pd.Index, name: Any) -> Any | None:
    """The column called `name`, in any letter case, with or without its units in brackets."""
    if name in columns:
        return name
    for pattern in (r"\s", r"\s|[(\[].*"):
        wanted, *names = (re.sub(pattern, "", str(x)).casefold() for x in (name, *columns))
        if names.count(wanted) == 1:
            return columns[names.index(wanted)]
    return None


def find_column(table: pd.DataFrame, name: Any) -> Any:
    if (found := matching_column(table.columns, name)) is None:
        raise ValueError(f"no column {name!r}; the columns are {list_columns(table.columns)}")
    return found


def list_columns(columns: Any, most: int = 60) -> str:
    names = [str(name)[:80] for name in columns]
    return ", ".join(names[:most]) + (f" and {len(names) - most:,} more" * (len(names) > most))


def _may_be_measured(column: pd.Series) -> bool:
    """Mostly numbers, and not just a count of the rows."""
    start = column.dropna().head(200)
    if (
        start.dtype.kind in "mM"
        or (numbers := pd.to_numeric(start, errors="coerce")).notna().mean() < 0.5
    ):
        return False
    return len(start) > 0 and not (
        len(start) > 2 and numbers.iloc[0] in (0, 1) and (numbers.diff()[1:] == 1).all()
    )


def numeric_column(data: pd.DataFrame, column: Any) -> pd.Series:
    """A column as floats. A word or an infinity in it is an error that says where."""
    if data[column].dtype.kind == "M":
        raise ValueError(f"column {column!r} holds times, not measurements")
    if data[column].dtype.kind == "m":
        text = f"column {column!r} holds durations, which are taken in seconds"
        warn(Note.info("durations_in_seconds", text))
        return data[column].dt.total_seconds()
    numbers = pd.to_numeric(data[column], errors="coerce").astype(np.float64)
    for bad, kind in (
        (numbers.isna() & data[column].notna(), "is not a number"),
        (np.isinf(numbers), "is infinite"),
    ):
        if bad.any():
            first, unit = data[column][bad.to_numpy()], data.index.name or "row"
            raise ValueError(
                f"column {column!r}: '{str(first.iloc[0])[:80]}' at {unit} {first.index[0]} {kind} "
                f"({bad.sum()} such in all); leave a missing value empty"
            )
    return numbers


def value_column(table: pd.DataFrame, value: Any | None) -> Any:
    """The named column, or the only numeric one."""
    if value is not None:
        return find_column(table, value)
    numeric = [name for name in table if table.shape[1] == 1 or _may_be_measured(table[name])]
    if len(numeric) != 1:
        raise ValueError(
            f"name the column to analyse with `value=`: one of {list_columns(table.columns)}"
        )
    return numeric[0]


def valid_rows(data: pd.Series | pd.DataFrame, value: Any | None) -> tuple[pd.DataFrame, Any]:
    """The rows that have a value, and the name of the column that holds it."""
    if isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if not isinstance(data, pd.DataFrame):
        raise ValueError(f"expected a pandas Series or DataFrame, not {type(data).__name__}")
    column = value_column(data, value)
    numbers = numeric_column(data, column)
    if not numbers.notna().any():
        raise ValueError(f"column {column!r} has no values: it is empty or all missing")
    data = data.copy(deep=False)
    data[column] = numbers
    return (data[numbers.notna().to_numpy()] if numbers.hasnans else data), column
