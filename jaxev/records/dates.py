"""Times from numbers: years, months and days, apart or packed together, on any calendar."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.clock import DAY
from jaxev.numerics.notes import Note, warn
from jaxev.records.library_warnings import ignore_warnings

# For each count of digits in YYYYMMDDhhmmss, what the clock's digits are worth in seconds.
_PACKED = {6: (), 8: (), 10: (3600,), 12: (3600, 60), 14: (3600, 60, 1)}


def full_years(year: pd.Series, abbreviated: bool | None = None) -> pd.Series:
    """A two-digit year is the latest such year that is not in the future; a model's year 1 is 1.

    Unless it is known which they are, years are a model's if they count up from 1, pass 99, or
    run on through the present.
    """
    now = pd.Timestamp.now().year
    if abbreviated is None:
        through_now = (year == now % 100).any() and (year == now % 100 + 1).any()
        abbreviated = not (through_now or year.min() == 1 or year.between(100, 999).any())
    return year.mask(year < 100, now - (now - year) % 100) if abbreviated else year


def standard_dates(year: pd.Series, month: Any, day: Any) -> pd.Series:
    """NaT for a date that the ordinary calendar does not have."""
    valid = year.between(0, 9999) & (month >= 1) & (month <= 12) & (day >= 1)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0) & (day <= 31)
    # Counting months reaches years such as 1650 or 2300, which nanoseconds do not.
    months = ((year - 1970) * 12 + month - 1).where(valid, 0).to_numpy(np.int64)
    start = months.astype("datetime64[M]")
    days = start.astype("datetime64[D]") + (0 * year + day - 1).where(valid, 0).to_numpy(np.int64)
    valid &= days.astype("datetime64[M]") == start
    return pd.Series(days.astype("datetime64[s]"), year.index).where(valid)


def _model_calendar(month: pd.Series, day: pd.Series, odd: pd.Series) -> str | None:
    """The calendar that has the `odd` dates, if they are too regular to be slips of the pen."""
    if not ((month[odd] == 2) & day[odd].between(29, 30)).all():
        return None
    if day.max() == 30 and (odd.sum() >= 2 or len(day) >= 300):
        return "360_day"
    return "all_leap" if day[odd].max() == 29 and odd.sum() >= 3 else None


def from_parts(year: pd.Series, month: Any = 1, day: Any = 1) -> pd.Series:
    """Dates, with NaT where there is none. A month or day of 0 is one that is not known."""
    month, day = 0 * year + month, 0 * year + day
    unknown = (day == 0) & month.between(0, 12)
    if unknown.any() and (unknown.all() or unknown.sum() < year.nunique() + 1):
        text = "some dates have 00 for an unknown day or month, and are put on the first"
        warn(Note.info("unknown_days", text))
        month, day = month.mask(unknown & (month == 0), 1), day.mask(unknown, 1)
    dates = standard_dates(year, month, day)
    odd = dates.isna() & (year + month + day).notna()
    if not odd.any() or (calendar := _model_calendar(month, day, odd)) is None:
        return dates
    import cftime

    codes, distinct = pd.factorize((year * 100 + month) * 100 + day)
    with ignore_warnings(cftime.CFWarning):
        days = [cftime.datetime(*_unpack(int(x)), calendar=calendar) for x in distinct]
    return pd.Series(np.array([*days, None], object)[codes], year.index, object)


def _unpack(date: Any) -> tuple[Any, Any, Any]:
    return date // 10_000, date // 100 % 100, date % 100


def later(times: pd.Series, seconds: Any) -> pd.Series:
    """NaT where the seconds are NaN."""
    seconds = np.broadcast_to(np.asarray(seconds, np.float64), times.shape)
    if times.dtype != object:
        shift = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
        return (times + shift).where(~np.isnan(seconds))
    known = zip(times, seconds, times.notna() & ~np.isnan(seconds), strict=True)
    moved = [time + datetime.timedelta(seconds=x) if ok else None for time, x, ok in known]
    return pd.Series(moved, times.index, object)


def time_of_day(parts: list[pd.Series]) -> Any:
    """Seconds from hours, minutes and seconds, or from one column such as 1830; NaN if out of range."""
    if len(parts) == 1 and parts[0].max() >= 100:
        digits = 2 if parts[0].max() > 2400 else 1
        parts = [parts[0] // 100**digits, *(parts[0] // 100**i % 100 for i in range(digits)[::-1])]
    limits = zip(parts, (24, 60, 61), (3600, 60, 1), strict=False)
    return sum(part.where(part.between(0, most)) * unit for part, most, unit in limits)


def from_packed(numbers: pd.Series, digits: int | None = None) -> pd.Series | None:
    """Times such as 19950131 or 1995013118, or None if any of the numbers is not one."""
    known = numbers.dropna()
    if not len(known) or known.min() <= 0 or (known % 1 != 0).any():
        return None
    if (digits := digits or len(f"{known.max():.0f}")) not in _PACKED:
        return None
    numbers, units = numbers.astype(np.float64), _PACKED[digits]
    clock = [numbers // 100**i % 100 for i in range(len(units))[::-1]]
    date = numbers * 100 + 1 if digits == 6 else numbers // 100 ** len(units)
    year, month, day = _unpack(date)
    if month.max() > 12 or day.max() > 31:
        return None
    times = later(from_parts(year, month, day), time_of_day(clock))
    return times if times.count() == len(known) else None


def from_short_packed(numbers: pd.Series) -> pd.Series | None:
    """Dates whose year has under four digits: 950131, or a model's 1500131."""
    if not 101 <= numbers.min() <= numbers.max() < 1e7:
        return None
    year = full_years(numbers // 10_000)
    return from_packed(year * 10_000 + numbers % 10_000, 8)


def from_decimal_years(numbers: pd.Series) -> pd.Series:
    start, end = (standard_dates(numbers // 1 + ahead, 1, 1) for ahead in (0, 1))
    return later(start, np.round((end - start).dt.total_seconds() * (numbers % 1)))


def from_numbers(column: pd.Series) -> pd.Series | None:
    """Years, decimal years, packed dates, a spreadsheet's days or Unix time; or None."""
    least, most = column.min(), column.max()
    if least > 100 and most <= 9999:
        whole = (column.dropna() % 1 == 0).all()
        return from_parts(column) if whole else from_decimal_years(column) if least > 1000 else None
    if least > 1e4 and most < 8e4:
        return pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s")
    if least > 1e7 and most < 3e7 and (dates := from_packed(column // 1)) is not None:
        return later(dates, np.round(column % 1 * DAY))
    for read in (from_packed, from_short_packed):
        if (times := read(column)) is not None:
            return times
    if least > 1e8 and most < 4e12:
        return pd.to_datetime(column, unit="s" if most < 4e9 else "ms")
    return None
