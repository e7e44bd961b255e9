"""A user's pandas object as a clean series in time, and the durations that describe it."""

import datetime
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.extremes.buffers import first_maxima as first_maxima
from jaxev.extremes.buffers import maxima_positions as maxima_positions
from jaxev.extremes.clock import SECONDS_PER_YEAR as SECONDS_PER_YEAR
from jaxev.extremes.clock import Calendar
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.orientation import Orientation
from jaxev.records.columns import find_column as find_column
from jaxev.records.columns import list_columns as list_columns
from jaxev.records.columns import numeric_column as numeric_column
from jaxev.records.columns import valid_rows as valid_rows
from jaxev.records.columns import value_column as value_column
from jaxev.records.library_warnings import ignore_warnings
from jaxev.records.timeline import Timeline
from jaxev.records.times import with_times

Duration = str | datetime.timedelta | np.timedelta64


class Record(NamedTuple):
    """The rows that have a value, in order of time."""

    table: pd.DataFrame
    column: Any
    values: Float[np.ndarray, " time"]
    seconds: Float[np.ndarray, " time"]
    selected: Bool[np.ndarray, " time"]
    calendar: Calendar | None = None

    def upper_tail(self, minima: bool) -> Float[np.ndarray, "1 time"]:
        """The values as one row, negated for minima, and NaN where they are not selected."""
        return np.where(self.selected, Orientation(minima).values(self.values), np.nan)[None]

    @property
    def timeline(self) -> Timeline:
        calendar = self.calendar or Calendar.plain(self.seconds)
        return Timeline(np.arange(len(self.seconds)), self.seconds, calendar)

    @property
    def span_years(self) -> float:
        return float(self.seconds[-1] - self.seconds[0]) / self.timeline.calendar.year

    @property
    def times(self) -> pd.Index:
        return self.table.index


def as_seconds(duration: Duration, name: str = "separation") -> float:
    """A duration such as "48h" or "2 days" in seconds. A bare number has no unit, and is refused."""
    expected = f"{name} must be a duration with a unit, such as '48h' or '2 days', not {duration!r}"
    if not isinstance(duration, Duration) or not any(map(str.isalpha, f"{duration!r}")):
        raise ValueError(expected)
    try:
        # pandas deprecates some spellings of units, such as "d".
        with ignore_warnings(DeprecationWarning, FutureWarning):
            seconds = pd.Timedelta(duration.lower() if isinstance(duration, str) else duration)
    except ValueError:
        raise ValueError(expected) from None
    if not seconds >= pd.Timedelta(0):
        raise ValueError(expected)
    return seconds.total_seconds()


def without_undated(table: pd.DataFrame) -> pd.DataFrame:
    if not (undated := int(table.index.isna().sum())):
        return table
    if undated == len(table):
        raise ValueError("no value of the record has a time")
    warn(Note.warning("undated_values", f"{undated} values have no time, and are left out"))
    return table[table.index.notna()]


def as_record(
    data: pd.Series | pd.DataFrame, value: Any | None = None, where: Any | None = None
) -> Record:
    """A record from a Series or DataFrame whose index or columns hold its times."""
    if where is not None and np.shape(where) != (len(data),):
        raise ValueError(f"where has shape {np.shape(where)}, but the record has {len(data)} rows")
    if (dated := with_times(data, value)) is None:
        raise ValueError("the record needs a DatetimeIndex, or exactly one column of times")
    table, column = valid_rows(dated, value)
    present = (dated if isinstance(dated, pd.Series) else dated[column]).notna().to_numpy()
    table = table.assign(_selected=True if where is None else np.asarray(where, bool)[present])
    table = without_undated(table)
    timeline = Timeline.of_dates(table.index)
    table = table.iloc[timeline.order]
    selected = table.pop("_selected").to_numpy()
    values = table[column].to_numpy()
    return Record(table, column, values, timeline.seconds, selected, timeline.calendar)


def year_fraction(times: pd.Index) -> Float[np.ndarray, " n"]:
    """The share of its own calendar year that has gone by at each time."""
    if not len(times):
        return np.empty(0)
    timeline = Timeline.of_dates(times)
    return timeline.in_own_order(timeline.decimal_year - timeline.year)
