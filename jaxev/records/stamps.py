"""Times that are written as text."""

import re

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from jaxev.records.dates import from_parts, full_years, later, standard_dates
from jaxev.records.heading import DATE_OR_CLOCK
from jaxev.records.library_warnings import ignore_warnings

DATE_ORDERS = ("day-first", "month-first", "by-sequence")
_DAY_MONTH_YEAR = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)\b"
_YEAR_MONTH_DAY = r"^(\d{1,4})[-/.](\d{1,2})[-/.](\d{1,2})(?:$|[ T,_])"
_ROWS_AT_ONCE = 2**19
# What pandas and dateutil raise when they guess a format, or meet a time zone that they do not know.
_PARSER_WARNINGS = (UserWarning, RuntimeWarning, FutureWarning)


def _nearest_in_sequence(day_first: pd.Series, month_first: pd.Series) -> pd.Series:
    """For each date that reads both ways, the reading closer to the unambiguous dates around it."""
    sure = day_first.fillna(month_first).where(
        day_first.isna() | month_first.isna() | (day_first == month_first)
    )
    before, after = sure.ffill(), sure.bfill()

    def distance(dates: pd.Series) -> pd.Series:
        return (dates - before.fillna(after)).abs() + (dates - after.fillna(before)).abs()

    return sure.fillna(day_first.where(distance(day_first) <= distance(month_first), month_first))


def _numeric_dates(days: pd.Series, order: str | None) -> pd.Series:
    """Dates such as 01/02/2024, whose order must follow from the file or from `order`."""
    codes, distinct = pd.factorize(days, use_na_sentinel=False)
    first, second, year = (
        x for _, x in pd.Series(distinct).str.extract(_DAY_MONTH_YEAR).astype(float).items()
    )
    year = full_years(year, abbreviated=not re.search(r"\d{4}", days.dropna().iloc[0]))

    def for_rows(dates: pd.Series) -> pd.Series:
        return dates.take(codes).set_axis(days.index)

    day_first = for_rows(standard_dates(year, second, first))
    month_first = for_rows(standard_dates(year, first, second))
    if order == "by-sequence":
        return _nearest_in_sequence(day_first, month_first)
    order = order or _evident_order(days, day_first, month_first)
    return for_rows(
        from_parts(year, *((second, first) if order == "day-first" else (first, second)))
    )


def _evident_order(days: pd.Series, day_first: pd.Series, month_first: pd.Series) -> str:
    only_day = days[day_first.notna() & month_first.isna()]
    only_month = days[month_first.notna() & day_first.isna()]
    if len(only_day) and len(only_month):
        raise ValueError(
            f"the dates change order: '{only_month.iloc[0]}' on line {only_month.index[0]} is "
            f"month-first, but '{only_day.iloc[0]}' on line {only_day.index[0]} is day-first; "
            'if the rows are in order of time, use `date_order="by-sequence"`'
        )
    unclear = days[day_first.notna() & (day_first != month_first)]
    if len(unclear) and not len(only_day) and not len(only_month):
        raise ValueError(
            f"'{unclear.iloc[0]}' on line {unclear.index[0]} could be day-first or month-first; "
            'use `date_order="day-first"` or `date_order="month-first"`'
        )
    return "month-first" if len(only_month) else "day-first"


def _parse_stamps(text: pd.Series) -> pd.Series:
    """Unambiguous stamps. Those with an offset go to UTC, and 24:00 is the end of its day."""
    midnight = text.str.contains(r"[ T]24:00", na=False)
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True) if midnight.any() else text
    example = text.dropna().iloc[0]
    if re.fullmatch(r"\d{4}-\d\d-\d\d-\d\d", example):
        forms: list[str | None] = ["%Y-%m-%d-%H"]
    else:
        with ignore_warnings(*_PARSER_WARNINGS):
            guess = guess_datetime_format(re.sub(r"(?i)[ap]m$", "", example.title()).strip()) or ""
        # From one time with "AM" or "PM", pandas would guess a 24-hour clock for them all.
        if re.search(r"(?i)[ap]m$", example):
            guess = guess.replace("%H", "%I") + " %p"
        forms = ["ISO8601", guess, "mixed"]
    times = pd.Series(pd.NaT, text.index, "datetime64[us]")
    for form in filter(None, forms):
        left = text[times.isna() & text.notna()]
        if form == "mixed":
            left = left[left.str.fullmatch(DATE_OR_CLOCK.pattern, case=False)]
        if len(left):
            with ignore_warnings(*_PARSER_WARNINGS):
                parsed = pd.to_datetime(left, format=form, errors="coerce", utc=True)
            times[left.index] = parsed.dt.tz_localize(None).astype("datetime64[us]")
    return times + pd.to_timedelta(midnight.astype(int), unit="D")


def clock_seconds(text: pd.Series) -> np.ndarray:
    """The seconds since midnight of clocks such as 6:30 pm; NaN for what is no clock."""
    codes, clocks = pd.factorize(text.astype("string"), use_na_sentinel=False)
    stamps = _parse_stamps(("2000-01-01 " + pd.Series(clocks).fillna("")).str.strip())
    return (stamps - pd.Timestamp("2000-01-01")).dt.total_seconds().to_numpy()[codes]


def _with_clock(dates: pd.Series, text: pd.Series) -> pd.Series:
    return later(dates, clock_seconds(text.str.replace(r"^[^ T,_]*[ T,_]*", "", regex=True)))


def _year_first(text: pd.Series) -> pd.Series:
    """By their parts, for dates that pandas does not know: 0150-02-30, or 1953-00-00."""
    codes, days = pd.factorize(text.str.replace(r"[ T,_].*", "", regex=True), use_na_sentinel=False)
    parts = pd.Series(days).str.extract(_YEAR_MONTH_DAY).astype(float)
    dates = from_parts(parts[0], parts[1], parts[2])
    return _with_clock(dates.take(codes).set_axis(text.index), text)


def _plain_iso(text: pd.Series) -> pd.Series | None:
    """Ten times as fast as pandas, and with no Python object for each row."""
    import pyarrow

    for zone in (None, "UTC"):
        try:
            stamps = pyarrow.array(text).cast(pyarrow.timestamp("us", zone))
        except pyarrow.ArrowException:
            continue
        return pd.Series(stamps.to_numpy(zero_copy_only=False), text.index, copy=False)
    return None


def from_text(text: pd.Series, order: str | None) -> pd.Series:
    """NaT where a cell is not a time."""
    example = text.loc[text.notna().idxmax() :].iloc[0]
    if re.match(r"\d{4}-", example) and (times := _plain_iso(text)) is not None:
        return times
    if re.match(r"\d{1,3}[-/.]", example) and text.str.match(r"\d{3}[-/.]").any():
        return _year_first(text)
    if re.match(_DAY_MONTH_YEAR, example):
        return _with_clock(
            _numeric_dates(text.str.replace(r"[ T,].*", "", regex=True), order), text
        )
    cuts = (text.iloc[i : i + _ROWS_AT_ONCE].dropna() for i in range(0, len(text), _ROWS_AT_ONCE))
    times = pd.concat([_parse_stamps(cut) for cut in cuts if len(cut)]).reindex(text.index)
    if not re.search(r"\d{4}", example):
        return times.mask(times > pd.Timestamp.now(), times - pd.DateOffset(years=100))
    if re.match(_YEAR_MONTH_DAY, example) and times.count() < text.count():
        by_parts = _year_first(text)
        return by_parts if by_parts.count() > times.count() else times
    return times
