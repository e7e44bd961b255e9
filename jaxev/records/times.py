"""Finding and reading the times of a table, in one column or split over several."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from jaxev.records.series import find_column, list_columns
from jaxev.records.text import DATE_OR_CLOCK

DATE_ORDERS = ("day-first", "month-first", "by-sequence")
_PARTS = {
    "year": ("year", "yyyy", "yy", "yr", "water year", "water_year"),
    "month": ("month", "mm", "mo", "mon"),
    "day": ("day", "dd", "dy"),
    "hour": ("hour", "hh", "hr"),
    "minute": ("minute", "mm", "mn", "min", "mi"),
    "second": ("second", "ss", "sec"),
}
_TIME_NAME = re.compile(r"(date|time|datetime|timestamp|datum|date.time)(\W.*|_utc)?", re.I)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.I)
_DAY_MONTH_YEAR = r"^(\d{1,2})[-/.](\d{1,2})[-/.](\d{4}|\d\d)\b"
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}


def _looks_like(column: pd.Series, pattern: re.Pattern[str]) -> bool:
    cells = [] if column.dtype.kind in "fiuM" else list(column.dropna().head(50))
    return 2 * sum(bool(pattern.fullmatch(str(cell))) for cell in cells) > len(cells)


def _part_columns(table: pd.DataFrame) -> list[Any]:
    """Year, month, day and so on, as far as they go. Of two called "mm", the month comes first."""
    found: list[Any] = []
    for names in _PARTS.values():
        matches = [c for c in table if str(c).split(" (")[0].lower() in names and c not in found]
        if not matches:
            break
        found.append(matches[0])
    return found


def time_columns(table: pd.DataFrame, time: str | None) -> list[Any]:
    """The columns that hold the time: those named, or the one clear choice, or none."""
    if time is not None:
        if time.lower() == "none":
            return []
        return [
            find_column(table, n) for n in ([time] if time in table.columns else time.split(","))
        ]
    clocks = [name for name in table if _looks_like(table[name], _CLOCK)]
    dates = [
        name
        for name in table
        if name not in clocks
        and (table[name].dtype.kind == "M" or _looks_like(table[name], DATE_OR_CLOCK))
    ]
    named = [n for n in table if _TIME_NAME.fullmatch(str(n)) and n not in clocks]
    if len(dates) > 1 and len(set(dates) & set(named)) == 1:
        dates = [name for name in dates if name in named]
    if len(dates) > 1:
        raise ValueError(f"several columns hold times; choose with --time: {list_columns(dates)}")
    if not dates and (parts := _part_columns(table)):
        return parts
    dates = dates or named[:1]
    hours = [name for name in table if str(name).lower() in _PARTS["hour"]]
    has_clock = dates and ":" in str(table[dates[0]].dropna().head(1).tolist()).replace(
        "00:00:00", ""
    )
    return dates + ([] if has_clock or not dates else (clocks + hours)[:1])


def _full_year(year: pd.Series) -> pd.Series:
    """A two-digit year is the latest such year that is not in the future."""
    now = pd.Timestamp.now().year
    return year.mask(year < 100, now - (now - year) % 100)


def _from_parts(table: pd.DataFrame) -> pd.Series:
    numbers = table.apply(pd.to_numeric, errors="coerce").astype(float)
    parts = {"month": 1, "day": 1} | dict(zip(_PARTS, (numbers[c] for c in numbers), strict=False))
    whole = (numbers.iloc[:, :3] % 1 == 0).all(axis=1)
    year = _full_year(parts["year"]).where(whole)
    # Counting months reaches years such as 1650 or 2300, which nanoseconds do not.
    months = ((year - 1970) * 12 + parts["month"] - 1).fillna(0).to_numpy(np.int64)
    start = months.astype("datetime64[M]")
    end = start + np.timedelta64(1, "M")
    days = end.astype("datetime64[D]") - start.astype("datetime64[D]")
    valid = year.between(1, 9999)
    seconds = 0 * year
    limits = {"month": (1, 12), "day": (1, days.astype(int)), "hour": (0, 24), "minute": (0, 60)}
    for name, (least, most) in limits.items():
        valid &= (parts.get(name, least) >= least) & (parts.get(name, least) <= most)
    for name, unit in {"day": 86400, "hour": 3600, "minute": 60, "second": 1}.items():
        seconds += (parts.get(name, 0) - (name == "day")) * unit
    offset = seconds.fillna(0).to_numpy(np.int64).astype("timedelta64[s]")
    return pd.Series(start.astype("datetime64[s]") + offset, table.index).where(valid)


def _from_numbers(column: pd.Series) -> pd.Series:
    least, most = column.min(), column.max()
    if least >= 1 and most <= 9999 and (column.dropna() % 1 == 0).all() and least > 100:
        return _from_parts(column.to_frame())
    if least > 1e4 and most < 8e4:
        return pd.to_datetime(column, unit="D", origin="1899-12-30").dt.round("s")
    if most > 0 and (form := _COMPACT.get(len(f"{most:.0f}"))):
        times = pd.to_datetime(column.map("{:.0f}".format), format=form, errors="coerce")
        if times.notna().sum() == column.notna().sum():
            return times
    if least > 1e8 and most < 4e12:
        return pd.to_datetime(column, unit="s" if most < 4e9 else "ms")
    raise ValueError(
        f"column {column.name!r} holds numbers that are not dates; "
        "name another with --time, or use --time none for extremes that are already independent"
    )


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
    fields = pd.Series(distinct).str.extract(_DAY_MONTH_YEAR).astype(float)
    day_first, month_first = (
        pd.Series(_from_parts(fields[columns]).to_numpy()[codes], days.index)
        for columns in ([2, 1, 0], [2, 0, 1])
    )
    if order == "by-sequence":
        return _nearest_in_sequence(day_first, month_first)
    if order is not None:
        return day_first if order == "day-first" else month_first
    only_day = days[day_first.notna() & month_first.isna()]
    only_month = days[month_first.notna() & day_first.isna()]
    if len(only_day) and len(only_month):
        raise ValueError(
            f"the dates change order: '{only_month.iloc[0]}' on line {only_month.index[0]} is "
            f"month-first, but '{only_day.iloc[0]}' on line {only_day.index[0]} is day-first; "
            "if the rows are in order of time, use --date-order by-sequence"
        )
    unclear = days[day_first.notna() & (day_first != month_first)]
    if len(unclear) and not len(only_day) and not len(only_month):
        raise ValueError(
            f"'{unclear.iloc[0]}' on line {unclear.index[0]} could be day-first or month-first; "
            "use --date-order day-first or --date-order month-first"
        )
    return month_first if len(only_month) else day_first


def _parse_stamps(text: pd.Series) -> pd.Series:
    """Unambiguous stamps. Those with an offset go to UTC, and 24:00 is the end of its day."""
    midnight = text.str.contains(r"[ T]24:00", na=False)
    text = text.str.replace(r"([ T])24:00", r"\g<1>00:00", regex=True) if midnight.any() else text
    example = text.dropna().iloc[0]
    if re.fullmatch(r"\d{4}-\d\d-\d\d-\d\d", example):
        forms: list[str | None] = ["%Y-%m-%d-%H"]
    else:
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
            parsed = pd.to_datetime(left, format=form, errors="coerce", utc=True)
            times[left.index] = parsed.dt.tz_localize(None).astype("datetime64[us]")
    return times + pd.to_timedelta(midnight.astype(int), unit="D")


def _from_text(text: pd.Series, order: str | None) -> pd.Series:
    if re.match(_DAY_MONTH_YEAR, text.dropna().iloc[0]):
        dates = _numeric_dates(text.str.replace(r"[ T,].*", "", regex=True), order)
        codes, clocks = pd.factorize(
            text.str.replace(r"^[^ T,]*[ T,]*", "", regex=True), use_na_sentinel=False
        )
        stamps = _parse_stamps(("2000-01-01 " + pd.Series(clocks).fillna("")).str.strip())
        return dates + (stamps - pd.Timestamp("2000-01-01")).to_numpy()[codes]
    times = _parse_stamps(text)
    if not re.search(r"\d{4}", text.dropna().iloc[0]):
        times = times.mask(times > pd.Timestamp.now(), times - pd.DateOffset(years=100))
    return times


def read_times(table: pd.DataFrame, order: str | None = None) -> pd.Series:
    """The time of each row of a table of time columns; NaT where it cannot be read."""
    first = table.iloc[:, 0]
    if first.isna().all():
        raise ValueError(f"the time column {first.name!r} is empty")
    if first.dtype == object and pd.to_numeric(first, errors="coerce").notna().mean() > 0.5:
        first = pd.to_numeric(first, errors="coerce")
    numeric = first.dtype.kind in "fiu"
    if (
        numeric
        and first.max() <= 9999
        and (table.shape[1] > 1 or first.name in _part_columns(table))
    ):
        return _from_parts(table)
    with warnings.catch_warnings(action="ignore"):
        if first.dtype.kind == "M":
            times = pd.to_datetime(first, utc=True).dt.tz_localize(None)
        else:
            times = _from_numbers(first) if numeric else _from_text(first.astype("string"), order)
        if table.shape[1] == 1:
            return times
        clock = table.iloc[:, 1]
        if clock.dtype.kind in "fiu":
            return times + pd.to_timedelta(clock.where(clock.between(0, 24)), unit="h")
        return times + (
            _parse_stamps("2000-01-01 " + clock.astype("string")) - pd.Timestamp("2000-01-01")
        )
