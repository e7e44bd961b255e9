"""Times that are written as text."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float
from pandas.tseries.api import guess_datetime_format

from jaxev.records.dates import add_seconds, from_parts, full_years, standard_dates
from jaxev.records.heading import DATE_OR_CLOCK
from jaxev.records.library_warnings import ignore_warnings

DATE_ORDERS = ("day-first", "month-first", "by-sequence")
_YEAR_LAST = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)\b"
_YEAR_FIRST = r"^(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,2})(?:$|[ T,_])"
_AM_OR_PM = re.compile(r"[ap]m$", re.I)
_ROWS_AT_ONCE = 2**19
# What pandas and dateutil raise when they guess a format, or meet a time zone that they do not know.
_PARSER_WARNINGS = (UserWarning, RuntimeWarning, FutureWarning)


def from_text(text: pd.Series, order: str | None) -> pd.Series:
    """The time in each cell, or NaT. The first cell that is filled shows how they are written.

    Args:
        text: The cells.
        order: One of `DATE_ORDERS`, for dates such as 01/02/2024; or None to infer it.
    """
    example = text.loc[text.notna().idxmax() :].iloc[0]
    if re.match(r"\d{4}-", example):
        times = _parse_plain_iso(text)
        if times is not None:
            return times
    # A model's years from 1 on are told from days by those that have three digits.
    if re.match(r"\d{1,3}[-/.]", example) and text.str.match(r"\d{3}[-/.]").any():
        return _parse_year_first(text)
    if re.match(_YEAR_LAST, example):
        date_text = text.str.replace(r"[ T,].*", "", regex=True)
        return _with_time_of_day(_parse_year_last(date_text, order), text)

    times = _parse_in_pieces(text)
    if not re.search(r"\d{4}", example):
        # A two-digit year is never in the future.
        return times.mask(times > pd.Timestamp.now(), times - pd.DateOffset(years=100))
    if re.match(_YEAR_FIRST, example) and times.count() < text.count():
        by_parts = _parse_year_first(text)
        if by_parts.count() > times.count():
            return by_parts
    return times


def clock_seconds(text: pd.Series) -> Float[np.ndarray, " rows"]:
    """The seconds since midnight of times such as "6:30 pm": 0 if blank, and NaN if unreadable."""
    any_day = "2000-01-01"
    codes, distinct = pd.factorize(text.astype("string"), use_na_sentinel=False)
    stamps = (f"{any_day} " + pd.Series(distinct).fillna("")).str.strip()
    since_midnight = _parse_stamps(stamps) - pd.Timestamp(any_day)
    return since_midnight.dt.total_seconds().to_numpy()[codes]


def _with_time_of_day(dates: pd.Series, text: pd.Series) -> pd.Series:
    """The dates, each with the time of day that follows it in its cell."""
    after_date = text.str.replace(r"^[^ T,_]*[ T,_]*", "", regex=True)
    return add_seconds(dates, clock_seconds(after_date))


def _parse_plain_iso(text: pd.Series) -> pd.Series | None:
    """ISO 8601 times, or None if any cell is not one. Arrow is ten times as fast as pandas."""
    import pyarrow

    for zone in (None, "UTC"):
        try:
            stamps = pyarrow.array(text).cast(pyarrow.timestamp("us", zone))
        except pyarrow.ArrowException:
            continue
        return pd.Series(stamps.to_numpy(zero_copy_only=False), text.index, copy=False)
    return None


def _parse_year_first(text: pd.Series) -> pd.Series:
    """Times by their parts, for dates that pandas does not know: 0150-02-30, or 1953-00-00."""
    date_text = text.str.replace(r"[ T,_].*", "", regex=True)
    codes, distinct = pd.factorize(date_text, use_na_sentinel=False)
    parts = pd.Series(distinct).str.extract(_YEAR_FIRST).astype(float)
    dates = from_parts(year=parts[0], month=parts[1], day=parts[2])
    return _with_time_of_day(dates.take(codes).set_axis(text.index), text)


def _parse_year_last(text: pd.Series, order: str | None) -> pd.Series:
    """Dates such as 01/02/2024, whose order must follow from the file or from `order`."""
    codes, distinct = pd.factorize(text, use_na_sentinel=False)
    parts = pd.Series(distinct).str.extract(_YEAR_LAST).astype(float)
    first = parts[0]
    second = parts[1]
    has_century = re.search(r"\d{4}", text.dropna().iloc[0])
    year = full_years(parts[2], abbreviated=not has_century)

    def for_each_row(distinct_dates: pd.Series) -> pd.Series:
        return distinct_dates.take(codes).set_axis(text.index)

    day_first = for_each_row(standard_dates(year, month=second, day=first))
    month_first = for_each_row(standard_dates(year, month=first, day=second))
    order = order or _infer_order(text, day_first, month_first)
    if order == "by-sequence":
        return _nearest_in_sequence(day_first, month_first)
    if order == "day-first":
        return for_each_row(from_parts(year, month=second, day=first))
    return for_each_row(from_parts(year, month=first, day=second))


def _infer_order(text: pd.Series, day_first: pd.Series, month_first: pd.Series) -> str:
    """The order shown by the dates that read only one way. It is an error if they leave it open."""
    only_day_first = text[day_first.notna() & month_first.isna()]
    only_month_first = text[month_first.notna() & day_first.isna()]
    if len(only_day_first) and len(only_month_first):
        raise ValueError(
            f"the dates change order: {_quote_first(only_month_first)} is month-first, "
            f"but {_quote_first(only_day_first)} is day-first; "
            'if the rows are in order of time, use `date_order="by-sequence"`'
        )
    if len(only_month_first):
        return "month-first"
    ambiguous = text[day_first.notna() & (day_first != month_first)]
    if len(ambiguous) and not len(only_day_first):
        raise ValueError(
            f"{_quote_first(ambiguous)} could be day-first or month-first; "
            'use `date_order="day-first"` or `date_order="month-first"`'
        )
    return "day-first"


def _quote_first(cells: pd.Series) -> str:
    return f"'{cells.iloc[0]}' on line {cells.index[0]}"


def _nearest_in_sequence(day_first: pd.Series, month_first: pd.Series) -> pd.Series:
    """For each date that reads both ways, the reading closer to the unambiguous dates around it."""
    is_unambiguous = day_first.isna() | month_first.isna() | (day_first == month_first)
    unambiguous = day_first.fillna(month_first).where(is_unambiguous)
    before = unambiguous.ffill()
    after = unambiguous.bfill()

    def distance(dates: pd.Series) -> pd.Series:
        return (dates - before.fillna(after)).abs() + (dates - after.fillna(before)).abs()

    nearer = day_first.where(distance(day_first) <= distance(month_first), month_first)
    return unambiguous.fillna(nearer)


def _parse_in_pieces(text: pd.Series) -> pd.Series:
    """Run `_parse_stamps` on a part of the rows at a time, to bound the memory that it takes."""
    pieces = []
    for start in range(0, len(text), _ROWS_AT_ONCE):
        piece = text.iloc[start : start + _ROWS_AT_ONCE].dropna()
        if len(piece):
            pieces.append(_parse_stamps(piece))
    return pd.concat(pieces).reindex(text.index)


def _parse_stamps(text: pd.Series) -> pd.Series:
    """Times that read only one way. Those with an offset go to UTC, and 24:00 ends its day."""
    ends_day = text.str.contains(r"[ T]24:00", na=False)
    if ends_day.any():
        text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True)
    times = pd.Series(pd.NaT, text.index, "datetime64[us]")
    for time_format in _formats_to_try(example=text.dropna().iloc[0]):
        unread = text[times.isna() & text.notna()]
        if time_format == "mixed":
            # This parser makes a date of almost any text.
            unread = unread[unread.str.fullmatch(DATE_OR_CLOCK.pattern, case=False)]
        if len(unread):
            with ignore_warnings(*_PARSER_WARNINGS):
                parsed = pd.to_datetime(unread, format=time_format, errors="coerce", utc=True)
            times[unread.index] = parsed.dt.tz_localize(None).astype("datetime64[us]")
    return times + pd.to_timedelta(ends_day.astype(int), unit="D")


def _formats_to_try(example: str) -> list[str]:
    """The formats for `pandas.to_datetime`, with the strictest first."""
    if re.fullmatch(r"\d{4}-\d\d-\d\d-\d\d", example):
        return ["%Y-%m-%d-%H"]
    # From one time with "AM" or "PM", pandas would guess a 24-hour clock for them all.
    without_am_or_pm = _AM_OR_PM.sub("", example.title()).strip()
    with ignore_warnings(*_PARSER_WARNINGS):
        guess = guess_datetime_format(without_am_or_pm) or ""
    if _AM_OR_PM.search(example):
        guess = guess.replace("%H", "%I") + " %p"
    if not guess:
        return ["ISO8601", "mixed"]
    return ["ISO8601", guess, "mixed"]
