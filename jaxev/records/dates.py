"""Times from numbers: years, months and days, apart or packed together, on any calendar."""

import datetime
from typing import TypeAlias, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxev.extremes.clock import DAY
from jaxev.numerics.notes import Note, warn
from jaxev.records.library_warnings import ignore_warnings

# One part of a date, such as the month: a number for each row, or one for them all.
DatePart: TypeAlias = pd.Series | np.ndarray | int
_Packed = TypeVar("_Packed", int, pd.Series)

# For each count of digits of YYYYMMDDhhmmss, how many of hh, mm and ss are there.
_CLOCK_FIELDS = {6: 0, 8: 0, 10: 1, 12: 2, 14: 3}
# The largest hour, minute and second, each with its length in seconds.
_CLOCK_LIMITS = ((24, 3600), (60, 60), (61, 1))
_SPREADSHEET_EPOCH = "1899-12-30"


def full_years(year: pd.Series, abbreviated: bool | None = None) -> pd.Series:
    """Take each two-digit year as the latest such year that is not in the future.

    Args:
        year: The years as they were written.
        abbreviated: Whether the century was left out. By default it was, unless the years look
            like a model's: they count up from 1, exceed 99, or run on through the present.
    """
    now = pd.Timestamp.now().year
    if abbreviated is None:
        run_through_now = (year == now % 100).any() and (year == now % 100 + 1).any()
        abbreviated = not (run_through_now or year.min() == 1 or year.between(100, 999).any())
    if not abbreviated:
        return year
    return year.mask(year < 100, now - (now - year) % 100)


def _for_each_row(part: DatePart, year: pd.Series) -> pd.Series:
    """A part of a date as a Series like the years, with NaN where the year is missing."""
    return 0 * year + part


def standard_dates(year: pd.Series, month: DatePart, day: DatePart) -> pd.Series:
    """Dates on the Gregorian calendar, with NaT for any that it does not have."""
    valid = year.between(0, 9999) & (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    valid &= (year % 1 == 0) & (month % 1 == 0) & (day % 1 == 0)
    # Counting months reaches years such as 1650 or 2300, which nanoseconds do not.
    months_since_1970 = ((year - 1970) * 12 + month - 1).where(valid, 0).to_numpy(np.int64)
    days_into_month = (_for_each_row(day, year) - 1).where(valid, 0).to_numpy(np.int64)
    month_starts = months_since_1970.astype("datetime64[M]")
    dates = month_starts.astype("datetime64[D]") + days_into_month.astype("timedelta64[D]")
    # A date such as 30 February has run over into the next month.
    valid &= dates.astype("datetime64[M]") == month_starts
    return pd.Series(dates.astype("datetime64[s]"), year.index).where(valid)


def from_parts(year: pd.Series, month: DatePart = 1, day: DatePart = 1) -> pd.Series:
    """Dates from years, months and days, with NaT where there is none.

    A month or day of 0 is one that is not known. If dates such as 30 February show that the
    calendar is a model's, the result holds cftime dates.
    """
    months = _for_each_row(month, year)
    days = _for_each_row(day, year)
    is_unknown = (days == 0) & months.between(0, 12)
    # Many zeros among known days are more likely days that are counted from 0.
    if is_unknown.any() and (is_unknown.all() or is_unknown.sum() <= year.nunique()):
        text = "some dates have 00 for an unknown day or month, and are put on the first"
        warn(Note.info("unknown_days", text))
        months = months.mask(is_unknown & (months == 0), 1)
        days = days.mask(is_unknown, 1)

    dates = standard_dates(year, months, days)
    is_impossible = dates.isna() & (year + months + days).notna()
    if not is_impossible.any():
        return dates
    calendar = _model_calendar(months, days, is_impossible)
    if calendar is None:
        return dates
    return _model_dates(year, months, days, calendar)


def _model_calendar(month: pd.Series, day: pd.Series, is_impossible: pd.Series) -> str | None:
    """The calendar that has the impossible dates, if they are too regular to be typing errors."""
    end_february = (month[is_impossible] == 2) & day[is_impossible].between(29, 30)
    if not end_february.all():
        return None
    impossible_count = is_impossible.sum()
    if day.max() == 30 and (impossible_count >= 2 or len(day) >= 300):
        return "360_day"
    if day[is_impossible].max() == 29 and impossible_count >= 3:
        return "all_leap"
    return None


def _model_dates(year: pd.Series, month: pd.Series, day: pd.Series, calendar: str) -> pd.Series:
    """Dates as cftime objects, with None where a part is missing."""
    import cftime

    codes, distinct = pd.factorize((year * 100 + month) * 100 + day)
    with ignore_warnings(cftime.CFWarning):
        dates = [cftime.datetime(*_unpack(int(packed)), calendar=calendar) for packed in distinct]
    # A missing date has the code -1, which picks the None.
    return pd.Series(np.array([*dates, None], object)[codes], year.index, object)


def _unpack(date: _Packed) -> tuple[_Packed, _Packed, _Packed]:
    """The year, month and day of a number such as 19950131."""
    return date // 10_000, date // 100 % 100, date % 100


def _last_digit_pairs(numbers: pd.Series, count: int) -> list[pd.Series]:
    """The last pairs of digits, from left to right: 18 and 30 for the last two of 311830."""
    return [numbers // 100**place % 100 for place in reversed(range(count))]


def add_seconds(times: pd.Series, seconds: ArrayLike) -> pd.Series:
    """The times moved later, on any calendar. The result is missing where the seconds are NaN."""
    seconds = np.broadcast_to(np.asarray(seconds, np.float64), times.shape)
    if times.dtype != object:
        shift = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
        return (times + shift).where(~np.isnan(seconds))
    moved = np.full(len(times), None)
    dates = times.to_numpy()
    for row in np.flatnonzero(times.notna() & ~np.isnan(seconds)):
        moved[row] = dates[row] + datetime.timedelta(seconds=seconds[row])
    return pd.Series(moved, times.index, object)


def time_of_day(parts: list[pd.Series]) -> pd.Series:
    """The seconds since midnight, or NaN where a part is out of range.

    Args:
        parts: The hours, and any minutes and seconds; or one column such as 1830 or 183000.
            With no parts the result is a plain 0.
    """
    if len(parts) == 1 and parts[0].max() >= 100:
        packed = parts[0]
        pairs_after_hour = 2 if packed.max() > 2400 else 1
        hours = packed // 100**pairs_after_hour
        parts = [hours, *_last_digit_pairs(packed, pairs_after_hour)]
    seconds = 0
    for part, (largest, length) in zip(parts, _CLOCK_LIMITS, strict=False):
        seconds = seconds + part.where(part.between(0, largest)) * length
    return seconds


def from_packed(numbers: pd.Series, digits: int | None = None) -> pd.Series | None:
    """Times such as 199501, 19950131 or 1995013118, or None if any of the numbers is not one.

    Args:
        numbers: The packed times.
        digits: Their length with any leading zeros. By default it is that of the largest.
    """
    present = numbers.dropna()
    if present.empty or present.min() <= 0 or (present % 1 != 0).any():
        return None
    if digits is None:
        digits = len(f"{present.max():.0f}")
    if digits not in _CLOCK_FIELDS:
        return None

    numbers = numbers.astype(np.float64)
    clock_fields = _CLOCK_FIELDS[digits]
    date = numbers // 100**clock_fields
    if digits == 6:
        date = date * 100 + 1  # The first of the month.
    year, month, day = _unpack(date)
    if month.max() > 12 or day.max() > 31:
        return None
    dates = from_parts(year, month, day)
    times = add_seconds(dates, time_of_day(_last_digit_pairs(numbers, clock_fields)))
    if times.count() < len(present):
        return None
    return times


def from_short_packed(numbers: pd.Series) -> pd.Series | None:
    """Dates whose year has under four digits, such as 950131 or a model's 1500131; or None."""
    if not 101 <= numbers.min() <= numbers.max() < 1e7:
        return None
    year = full_years(numbers // 10_000)
    return from_packed(year * 10_000 + numbers % 10_000, digits=8)


def from_decimal_years(numbers: pd.Series) -> pd.Series:
    """Times such as 1995.08, to the nearest second."""
    year = numbers // 1
    start = standard_dates(year, 1, 1)
    end = standard_dates(year + 1, 1, 1)
    return add_seconds(start, np.round((end - start).dt.total_seconds() * (numbers % 1)))


def from_numbers(column: pd.Series) -> pd.Series | None:
    """Times from one column of numbers, whose size shows what they count; or None.

    They may be years, decimal years, a spreadsheet's days, packed dates or Unix time.
    """
    smallest = column.min()
    largest = column.max()
    if smallest > 100 and largest <= 9999:
        if (column.dropna() % 1 == 0).all():
            return from_parts(column)
        if smallest > 1000:
            return from_decimal_years(column)
        return None
    if smallest > 1e4 and largest < 8e4:
        return pd.to_datetime(column, unit="D", origin=_SPREADSHEET_EPOCH).dt.round("s")
    if smallest > 1e7 and largest < 3e7:
        # Packed dates with a fraction of a day, such as 19950131.75.
        dates = from_packed(column // 1)
        if dates is not None:
            return add_seconds(dates, np.round(column % 1 * DAY))
    for read in (from_packed, from_short_packed):
        times = read(column)
        if times is not None:
            return times
    if smallest > 1e8 and largest < 4e12:
        return pd.to_datetime(column, unit="s" if largest < 4e9 else "ms")
    return None
