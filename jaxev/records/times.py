"""Reading the times of a table, in one column or split over several."""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from jaxev.extremes.clock import DAY
from jaxev.records.dates import (
    add_seconds,
    from_decimal_years,
    from_numbers,
    from_parts,
    full_years,
    time_of_day,
)
from jaxev.records.stamps import DATE_ORDERS as DATE_ORDERS
from jaxev.records.stamps import clock_seconds, from_text
from jaxev.records.time_finding import PART_NAMES, is_named, part_as_numbers
from jaxev.records.time_finding import time_columns as time_columns

NEEDS_TIMES = "the record needs a DatetimeIndex, or exactly one column of times"


def is_model_time(value: object) -> bool:
    """Whether a value is a cftime date, which may be on a calendar such as one of 360 days."""
    return hasattr(value, "calendar") and hasattr(value, "dayofyr")


def is_dated(index: object) -> bool:
    """Whether an index holds times, on any calendar."""
    if isinstance(index, pd.DatetimeIndex):
        return True
    return isinstance(index, pd.Index) and len(index) > 0 and is_model_time(index[0])


def time_index(times: pd.Series | np.ndarray) -> pd.Index:
    """The times as a DatetimeIndex; or, on a model's calendar, as an index of cftime dates."""
    if times.dtype == object:
        return pd.Index(times, object, name="time")
    return pd.DatetimeIndex(times, name="time")


def read_times(table: pd.DataFrame, order: str | None = None) -> pd.Series:
    """The time of each row, or NaT or None where it cannot be read.

    Args:
        table: The time columns alone, from the coarsest part to the finest.
        order: One of `DATE_ORDERS`, for dates such as 01/02/2024; or None to infer it.
    """
    first, *finer = (table.iloc[:, i] for i in range(table.shape[1]))
    if first.isna().all():
        raise ValueError(f"the time column {first.name!r} is empty")
    if first.dtype == object:
        if is_model_time(first.dropna().iloc[0]):
            return first
        numbers = pd.to_numeric(first, errors="coerce")
        if numbers.notna().mean() > 0.5:
            first = numbers

    if first.dtype.kind in "fiu":
        return _from_numeric_columns(first, finer)
    if first.dtype.kind == "M":
        dates = pd.to_datetime(first, utc=True).dt.tz_localize(None)
    else:
        dates = from_text(first.astype("string"), order)
    return _with_time_of_day(dates, finer)


def _from_numeric_columns(first: pd.Series, finer: list[pd.Series]) -> pd.Series:
    """Times whose first column holds numbers: years, or whole dates."""
    if first.max() <= 9999 and (finer or is_named(first.name, PART_NAMES["year"])):
        return _from_year_and_parts(first, finer)
    if finer and first.max() < 1e6:
        day_and_clock = part_as_numbers(finer[0])
        if day_and_clock.min() >= 10_000:
            # The month as 199501, and then the day, hour and minute as 311830.
            return _from_numeric_columns(first * 1e6 + day_and_clock, [])
    dates = from_numbers(first)
    if dates is None:
        raise ValueError(
            f"column {first.name!r} holds numbers that are not dates; name another with `time=`, "
            'or use `time="none"` for extremes that are already independent'
        )
    return _with_time_of_day(dates, finer)


def _from_year_and_parts(year_column: pd.Series, finer: list[pd.Series]) -> pd.Series:
    """Times from years, then any months and days or days of the year, then any time of day."""
    year = part_as_numbers(year_column)
    if not finer and year.min() > 1000 and (year % 1 > 0).any():
        return from_decimal_years(year)
    abbreviated = True if is_named(year_column.name, "yy") else None
    year = full_years(year, abbreviated)

    if finer and _is_day_of_year(finer[0]):
        day = part_as_numbers(finer[0])
        seconds_into_year = ((day.where(day.between(1, 367)) - 1) * DAY).round()
        dates = add_seconds(from_parts(year), seconds_into_year)
        clock_columns = finer[1:]
    else:
        month_and_day = [part_as_numbers(column) for column in finer[:2]]
        dates = from_parts(year, *month_and_day)
        clock_columns = finer[2:]
    return add_seconds(dates, _seconds_since_midnight(clock_columns))


def _is_day_of_year(column: pd.Series) -> bool:
    return not is_named(column.name, PART_NAMES["month"]) and part_as_numbers(column).max() > 31


def _with_time_of_day(dates: pd.Series, clock_columns: list[pd.Series]) -> pd.Series:
    if not clock_columns:
        return dates
    return add_seconds(dates, _seconds_since_midnight(clock_columns))


def _seconds_since_midnight(columns: list[pd.Series]) -> pd.Series | np.ndarray:
    """From one column of text such as "18:30", or from columns of numbers."""
    if columns and part_as_numbers(columns[0].head(200)).isna().all():
        return clock_seconds(columns[0])
    return time_of_day([part_as_numbers(column) for column in columns])


def with_times(
    data: pd.Series | pd.DataFrame, value: Hashable | None = None
) -> pd.Series | pd.DataFrame | None:
    """A Series or DataFrame indexed by its times, wherever it holds them; or None if it has none.

    Plain years are not taken for times here, since they may as well label peaks.

    Args:
        data: A user's pandas object.
        value: The column to be analysed, which is never taken for the time.
    """
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise ValueError(f"expected a pandas Series or DataFrame, not {type(data).__name__}")
    if isinstance(data.index, pd.PeriodIndex):
        return data.to_timestamp()
    if is_dated(data.index):
        return data
    # A record that was read from a file has been searched already.
    if "reading" in data.attrs or not len(data):
        return None

    table = data.to_frame() if isinstance(data, pd.Series) else data
    datetime_columns = [name for name, dtype in table.dtypes.items() if dtype.kind == "M"]
    if len(datetime_columns) > 1:
        raise ValueError(NEEDS_TIMES)
    if datetime_columns:
        if isinstance(data, pd.Series):
            return None
        return data.set_index(datetime_columns[0])

    index_levels = table.index.to_frame(index=False).rename(columns=lambda name: name or "index")
    times = _time_table(index_levels, value)
    if times is not None:
        return data.set_axis(_as_time_index(times))
    if table.shape[1] > 1 and table.columns.is_unique:
        times = _time_table(table.reset_index(drop=True), value)
        if times is not None:
            return data.drop(columns=list(times.columns)).set_axis(_as_time_index(times))
    return None


def _time_table(table: pd.DataFrame, value: Hashable | None) -> pd.DataFrame | None:
    """A table's time columns alone; or None if it has none, or only plain years."""
    table = _with_digits_as_numbers(table)
    model_times = [name for name in table if is_model_time(table[name].iloc[0])]
    columns = model_times or time_columns(table, None, spare=[value])
    if not columns:
        return None
    if len(columns) == 1:
        preview = part_as_numbers(table[columns[0]].head(50))
        if preview.max() <= 9999 and not (preview % 1).any():
            return None
    return table[columns]


def _with_digits_as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    """The table with text such as "19950131" as numbers, as it would come from a file."""
    table = table.copy(deep=False)
    for name, dtype in table.dtypes.items():
        if dtype.kind not in "fiub" and table[name].head(20).astype(str).str.isdigit().all():
            table[name] = pd.to_numeric(table[name], errors="coerce")
    return table


def _as_time_index(time_table: pd.DataFrame) -> pd.Index:
    try:
        times = read_times(time_table)
    except ValueError as error:
        raise ValueError(
            f"the times cannot be read ({error}); give the record a DatetimeIndex"
        ) from None
    return time_index(times)
