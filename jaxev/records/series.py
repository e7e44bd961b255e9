"""A user's pandas object as a clean series in time, and the durations that describe it."""

import datetime
import re
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.numerics.status import JaxevWarning

SECONDS_PER_YEAR = 365.25 * 86400
Duration = str | datetime.timedelta | np.timedelta64


class Record(NamedTuple):
    """The rows that have a value, in order of time."""

    table: pd.DataFrame
    column: Any
    values: Float[np.ndarray, " time"]
    seconds: Float[np.ndarray, " time"]
    selected: Bool[np.ndarray, " time"]

    def upper_tail(self, minima: bool) -> Float[np.ndarray, "1 time"]:
        """The values as one row, negated for minima, and NaN where they are not selected."""
        return np.where(self.selected, -self.values if minima else self.values, np.nan)[None]

    @property
    def span_years(self) -> float:
        return float(self.seconds[-1] - self.seconds[0]) / SECONDS_PER_YEAR

    @property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.table.index)


def as_seconds(duration: Duration, name: str = "separation") -> float:
    """A duration such as "48h" or "2 days" in seconds. A bare number has no unit, and is refused."""
    expected = f"{name} must be a duration with a unit, such as '48h' or '2 days', not {duration!r}"
    if not isinstance(duration, Duration) or not any(map(str.isalpha, f"{duration!r}")):
        raise ValueError(expected)
    try:
        with warnings.catch_warnings(action="ignore"):
            seconds = pd.Timedelta(duration.lower() if isinstance(duration, str) else duration)
    except ValueError:
        raise ValueError(expected) from None
    if not seconds >= pd.Timedelta(0):
        raise ValueError(expected)
    return seconds.total_seconds()


def find_column(table: pd.DataFrame, name: Any) -> Any:
    """The column called `name`, in any letter case, with or without its units in brackets."""
    if name in table.columns:
        return name
    for pattern in (r"\s", r"\s|[(\[].*"):
        wanted, *names = (re.sub(pattern, "", str(x)).casefold() for x in (name, *table.columns))
        if names.count(wanted) == 1:
            return table.columns[names.index(wanted)]
    raise ValueError(f"no column {name!r}; the columns are {list_columns(table.columns)}")


def list_columns(columns: Any) -> str:
    return ", ".join(map(str, columns))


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
    if data[column].dtype.kind in "mM":
        raise ValueError(f"column {column!r} holds times, not measurements")
    numbers = pd.to_numeric(data[column], errors="coerce").astype(np.float64)
    for bad, kind in (
        (numbers.isna() & data[column].notna(), "is not a number"),
        (np.isinf(numbers), "is infinite"),
    ):
        if bad.any():
            first, unit = data[column][bad.to_numpy()], data.index.name or "row"
            raise ValueError(
                f"column {column!r}: '{first.iloc[0]}' at {unit} {first.index[0]} {kind} "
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
            f"name the column to analyse (value=, or --value): one of {list_columns(table.columns)}"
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
    return data[numbers.notna().to_numpy()], column


def as_record(
    data: pd.Series | pd.DataFrame, value: Any | None = None, where: Any | None = None
) -> Record:
    """A record from a Series or DataFrame indexed by time, or with one column of times."""
    table, column = valid_rows(data, value)
    if where is not None and np.shape(where) != (len(data),):
        raise ValueError(f"where has shape {np.shape(where)}, but the record has {len(data)} rows")
    present = (data if isinstance(data, pd.Series) else data[column]).notna().to_numpy()
    table = table.assign(_selected=True if where is None else np.asarray(where, bool)[present])
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    if not isinstance(table.index, pd.DatetimeIndex):
        times = [name for name in table.columns if table[name].dtype.kind == "M"]
        if len(times) != 1:
            raise ValueError("the record needs a DatetimeIndex, or exactly one column of times")
        table = table.set_index(times[0])
    if undated := int(table.index.isna().sum()):
        if undated == len(table):
            raise ValueError("no value of the record has a time")
        warnings.warn(
            f"{undated} values have no time, and are left out", JaxevWarning, stacklevel=3
        )
        table = table[table.index.notna()]
    table = table.sort_index(kind="stable")
    seconds = (table.index - table.index[0]).total_seconds().to_numpy()
    selected = table.pop("_selected").to_numpy()
    return Record(table, column, table[column].to_numpy(), seconds, selected)


def first_maxima(values: Float[np.ndarray, " m"], starts: Int[np.ndarray, " runs"]) -> np.ndarray:
    """The position of the first largest value in each run, given where the runs start."""
    if not len(starts):
        return starts
    tops = np.repeat(np.maximum.reduceat(values, starts), np.diff(starts, append=len(values)))
    candidates = np.flatnonzero(values == tops)
    return candidates[np.searchsorted(candidates, starts)]


def year_fraction(times: pd.DatetimeIndex) -> Float[np.ndarray, " n"]:
    """The share of its own calendar year that has gone by at each time."""
    days = times.day_of_year - 1 + (times.hour + times.minute / 60) / 24
    return np.asarray(days / (365 + times.is_leap_year))


def maxima_positions(
    values: Float[np.ndarray, "sites time"], starts: Int[np.ndarray, " blocks"]
) -> Int[np.ndarray, "sites blocks"]:
    """The time index of the first largest value of each block, or -1 where it has none."""
    offsets = values.shape[1] * np.arange(len(values))[:, None]
    flat = np.where(np.isnan(values), -np.inf, values).ravel()
    found = first_maxima(flat, (offsets + starts).ravel()).reshape(len(values), len(starts))
    return np.where(flat[found] > -np.inf, found - offsets, -1)
