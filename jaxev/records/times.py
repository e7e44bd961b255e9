"""Reading the times of a table, in one column or split over several."""

from typing import Any

import pandas as pd

from jaxev.extremes.clock import DAY
from jaxev.records.dates import (
    from_decimal_years,
    from_numbers,
    from_parts,
    full_years,
    later,
    time_of_day,
)
from jaxev.records.stamps import DATE_ORDERS as DATE_ORDERS
from jaxev.records.stamps import clock_seconds, from_text
from jaxev.records.time_finding import PARTS, as_part, is_named
from jaxev.records.time_finding import time_columns as time_columns


def is_model_time(value: Any) -> bool:
    """A cftime date, which can be on a calendar of 360 days."""
    return hasattr(value, "calendar") and hasattr(value, "dayofyr")


def _clock(columns: list[pd.Series]) -> Any:
    if columns and as_part(columns[0].head(200)).isna().all():
        return clock_seconds(columns[0])
    return time_of_day([as_part(column) for column in columns])


def _from_part_columns(columns: list[pd.Series]) -> pd.Series:
    abbreviated = True if is_named(columns[0].name, "yy") else None
    year, rest = as_part(columns[0]), columns[1:]
    if not rest and year.min() > 1000 and (year % 1 > 0).any():
        return from_decimal_years(year)
    year = full_years(year, abbreviated)
    if rest and not is_named(rest[0].name, PARTS["month"]) and as_part(rest[0]).max() > 31:
        days = as_part(rest[0])
        start = later(from_parts(year), ((days.where(days.between(1, 367)) - 1) * DAY).round())
        return later(start, _clock(rest[1:]))
    return later(from_parts(year, *map(as_part, rest[:2])), _clock(rest[2:]))


def _read(columns: list[pd.Series], order: str | None) -> pd.Series:
    first, rest = columns[0], columns[1:]
    if first.dtype == object and is_model_time(first.dropna().iloc[0]):
        return first
    if first.dtype == object and pd.to_numeric(first, errors="coerce").notna().mean() > 0.5:
        first = pd.to_numeric(first, errors="coerce")
    if first.dtype.kind == "M":
        times = pd.to_datetime(first, utc=True).dt.tz_localize(None)
    elif first.dtype.kind not in "fiu":
        times = from_text(first.astype("string"), order)
    elif first.max() <= 9999 and (rest or is_named(first.name, PARTS["year"])):
        return _from_part_columns([first, *rest])
    elif rest and first.max() < 1e6 and (days := as_part(rest[0])).min() >= 10_000:
        # The month as 199501, and then the day, hour and minute as 311830.
        return _read([first * 1e6 + days], order)
    elif (times := from_numbers(first)) is None:
        raise ValueError(
            f"column {first.name!r} holds numbers that are not dates; name another with `time=`, "
            'or use `time="none"` for extremes that are already independent'
        )
    return later(times, _clock(rest)) if rest else times


def read_times(table: pd.DataFrame, order: str | None = None) -> pd.Series:
    """The time of each row of a table of time columns; NaT or None where it cannot be read."""
    columns = [table.iloc[:, i] for i in range(table.shape[1])]
    if columns[0].isna().all():
        raise ValueError(f"the time column {columns[0].name!r} is empty")
    return _read(columns, order)


def time_index(times: Any) -> pd.Index:
    """A DatetimeIndex; or, on a model's calendar, an index of cftime dates."""
    if times.dtype == object:
        return pd.Index(times, object, name="time")
    return pd.DatetimeIndex(times, name="time")


def is_dated(index: Any) -> bool:
    return isinstance(index, pd.DatetimeIndex) or (
        isinstance(index, pd.Index) and len(index) > 0 and is_model_time(index[0])
    )


def _with_digits_as_numbers(table: pd.DataFrame) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, dtype in table.dtypes.items():
        if dtype.kind not in "fiub" and table[name].head(20).astype(str).str.isdigit().all():
            table[name] = pd.to_numeric(table[name], errors="coerce")
    return table


def with_times(data: Any, value: Any | None = None) -> Any | None:
    """A Series or DataFrame, indexed by its times wherever it holds them; or None if it has none.

    Plain years are not taken for times here: they may as well label peaks.
    """
    if not isinstance(data, pd.Series | pd.DataFrame):
        raise ValueError(f"expected a pandas Series or DataFrame, not {type(data).__name__}")
    if isinstance(data.index, pd.PeriodIndex):
        return data.to_timestamp()
    if is_dated(data.index):
        return data
    if "reading" in data.attrs or not len(data):
        return None
    rows = data.to_frame() if isinstance(data, pd.Series) else data
    if stamped := [name for name, dtype in rows.dtypes.items() if dtype.kind == "M"]:
        if len(stamped) > 1:
            raise ValueError("the record needs a DatetimeIndex, or exactly one column of times")
        return data.set_index(stamped[0]) if isinstance(data, pd.DataFrame) else None
    labels = rows.index.to_frame(index=False).rename(columns=lambda x: x or "index")
    own = rows.reset_index(drop=True)
    for source in [labels] + [own] * (own.shape[1] > 1 and own.columns.is_unique):
        table = _with_digits_as_numbers(source)
        modelled = [name for name in table if is_model_time(table[name].iloc[0])]
        columns = modelled or time_columns(table, None, [value])
        start = as_part(table[columns[0]].head(50)) if len(columns) == 1 else None
        if not columns or (start is not None and start.max() <= 9999 and not (start % 1).any()):
            continue
        try:
            times = read_times(table[columns])
        except ValueError as error:
            raise ValueError(
                f"the times cannot be read ({error}); give the record a DatetimeIndex"
            ) from None
        return (data.drop(columns=columns) if source is own else data).set_axis(time_index(times))
    return None
