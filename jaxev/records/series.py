"""A user's pandas object as a clean series in time, and the durations that describe it."""

import datetime
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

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
    """The rows of one site's record that have a value, in order of time.

    Attributes:
        table: The rows, indexed by time.
        column: The column that holds the values.
        values: That column as an array.
        seconds: The seconds from the first time.
        selected: Whether each row may be an extreme.
        calendar: Where the months start, or None for `Calendar.plain`.
    """

    table: pd.DataFrame
    column: Hashable
    values: Float[np.ndarray, " time"]
    seconds: Float[np.ndarray, " time"]
    selected: Bool[np.ndarray, " time"]
    calendar: Calendar | None = None

    def upper_tail(self, minima: bool) -> Float[np.ndarray, "1 time"]:
        """The values as one row, negated for minima, and NaN where they are not selected."""
        oriented = Orientation(minima).values(self.values)
        return np.where(self.selected, oriented, np.nan)[None]

    @property
    def timeline(self) -> Timeline:
        """The times of the rows, as seconds on their calendar."""
        calendar = self.calendar or Calendar.plain(self.seconds)
        return Timeline(np.arange(len(self.seconds)), self.seconds, calendar)

    @property
    def span_years(self) -> float:
        """The years from the first time to the last, gaps included."""
        return float(self.seconds[-1] - self.seconds[0]) / self.timeline.calendar.year

    @property
    def times(self) -> pd.Index:
        """The times of the rows, as dates."""
        return self.table.index


def as_seconds(duration: Duration, name: str = "separation") -> float:
    """A duration such as "48h" or "2 days" in seconds. A bare number has no unit, and is refused."""
    expected = f"{name} must be a duration with a unit, such as '48h' or '2 days', not {duration!r}"
    has_unit = any(character.isalpha() for character in repr(duration))
    if not isinstance(duration, Duration) or not has_unit:
        raise ValueError(expected)
    if isinstance(duration, str):
        duration = duration.lower()
    try:
        # pandas deprecates some spellings of units, such as "d".
        with ignore_warnings(DeprecationWarning, FutureWarning):
            length = pd.Timedelta(duration)
    except ValueError:
        raise ValueError(expected) from None
    if pd.isna(length) or length < pd.Timedelta(0):
        raise ValueError(expected)
    return length.total_seconds()


def without_undated(table: pd.DataFrame) -> pd.DataFrame:
    """The rows that have a time, with a warning if some lack one, and an error if all do."""
    undated_count = int(table.index.isna().sum())
    if not undated_count:
        return table
    if undated_count == len(table):
        raise ValueError("no value of the record has a time")
    warn(Note.warning("undated_values", f"{undated_count} values have no time, and are left out"))
    return table[table.index.notna()]


def _has_value(data: pd.Series | pd.DataFrame, column: Hashable) -> Bool[np.ndarray, " rows"]:
    """Whether each row of a Series, or of a DataFrame's column, has a value."""
    if isinstance(data, pd.DataFrame):
        data = data[column]
    return data.notna().to_numpy()


def as_record(
    data: pd.Series | pd.DataFrame, value: Hashable | None = None, where: ArrayLike | None = None
) -> Record:
    """The `Record` of a Series or DataFrame whose index or columns hold its times.

    Args:
        data: The rows, in any order.
        value: The column to use, where a DataFrame has several numeric ones.
        where: True for each row that may be an extreme, with shape (rows,).

    Raises:
        ValueError: If the data have no times or no values, or `where` has another shape.
    """
    if where is not None and np.shape(where) != (len(data),):
        raise ValueError(f"where has shape {np.shape(where)}, but the record has {len(data)} rows")
    dated = with_times(data, value)
    if dated is None:
        raise ValueError("the record needs a DatetimeIndex, or exactly one column of times")
    table, column = valid_rows(dated, value)

    # The selection is a column for now, so that it follows the rows as they are dropped and sorted.
    if where is None:
        table = table.assign(_selected=True)
    else:
        table = table.assign(_selected=np.asarray(where, bool)[_has_value(dated, column)])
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
