"""Which of a table's columns hold the time: told by their content, with their names as a guide."""

import calendar
import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxev.numerics.notes import collect_notes
from jaxev.records.columns import find_column, list_columns, matching_column
from jaxev.records.dates import from_packed, from_short_packed, time_of_day
from jaxev.records.heading import DATE_OR_CLOCK

PARTS = {
    "year": r"y(ear|r|y|yyy)?|ccyy|(water|model)[ _]?year|wy|jahr|jaar|ann[eé]e|a[nñ]n?o",
    "month": r"m(onth|m|o|on|th)?|monat|maand|mois|mes",
    "day": r"d(ay|d|y|a)?|tag|dag|jour|d[ií]a",
    "hour": r"h(our|h|r|hmm|rmn)?|stunde|uur|heure|hora",
    "minute": r"m(inute|m|n|in|i)?",
    "second": r"s(econd|s|ec)?",
}
DAY_OF_YEAR = r"d(ay|d)?|doy|ddd|[jy]day|day[ _]?of[ _]?year|julian([ _]?day)?"
MONTH_NUMBERS = {calendar.month_abbr[i].lower(): i for i in range(1, 13)}
_RANGES = {"month": (0, 12), "day": (0, 31), "hour": (0, 24), "minute": (0, 60), "second": (0, 61)}
_TIME_NAME = re.compile(r"(date|time|datetime|timestamp|datum|date.time)(\W.*|_utc)?", re.I)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.I)
_END = re.compile(r"(^|[\W_])(end|ende|stop|to|until|bis)($|[\W_])", re.I)
# Enough rows to tell a column by; and the columns that are searched, in a table of many stations.
_SAMPLE, _FIRST_COLUMNS = 2000, 60


def is_named(name: Any, pattern: str) -> bool:
    return bool(re.fullmatch(pattern, re.sub(r"\s*[(\[].*", "", str(name)).strip("#"), re.I))


def _looks_like(column: pd.Series, pattern: re.Pattern[str]) -> bool:
    cells = [] if column.dtype.kind in "fiuMmb" else list(column.dropna().head(50))
    return 2 * sum(bool(pattern.fullmatch(str(cell))) for cell in cells) > len(cells)


def as_part(column: pd.Series) -> pd.Series:
    """Numbers, from month names too; NaN for anything else."""
    numbers = pd.to_numeric(column, errors="coerce").astype(np.float64)
    if column.dtype.kind in "fiu" or numbers.notna().any():
        return numbers
    return column.astype("string").str[:3].str.lower().map(MONTH_NUMBERS).astype(np.float64)


def _within(column: pd.Series, least: float, most: float, whole: bool = True) -> bool:
    """Nearly all the cells: one slip must be reported by its line, not hide the column."""
    if column.dtype.kind in "Mmb":
        return False
    numbers = as_part(column.dropna())
    fits = numbers.between(least, most) & ((numbers % 1 == 0) | (not whole))
    return len(numbers) > 0 and fits.mean() > 0.9


def _mostly_rising(keys: Any) -> bool:
    steps = np.diff(np.asarray(keys, np.float64))
    return (moves := (steps != 0).sum()) >= 4 and max(
        (steps > 0).sum(), (steps < 0).sum()
    ) > 0.9 * moves


def _named_parts(rows: pd.DataFrame) -> list[Any]:
    """Year, month, day and so on, as far as they go. Of two called "mm", the month comes first."""
    found: list[Any] = []
    for part, pattern in PARTS.items():
        names = [name for name in rows if name not in found and is_named(name, pattern)]
        least, most = _RANGES.get(part, (0, 9999))
        most = 2400 if part == "hour" else most
        # One letter is also the name of many a measurement, so its column must follow the last.
        names = [
            name
            for name in names
            if _within(rows[name], least, most, whole=len(str(name).split()[0]) == 1)
            and (len(str(name).split()[0]) > 1 or not found or _is_beside(rows, name, found[-1]))
        ]
        if not names:
            break
        found.append(names[0])
    if len(found) == 1:
        days = [n for n in rows if is_named(n, DAY_OF_YEAR) and _within(rows[n], 1, 367, False)]
        found += [name for name in days[:1] if rows[name].max() > 31]
    return [] if found and len(str(found[0])) == 1 and len(found) < 2 else found


def _is_beside(rows: pd.DataFrame, name: Any, other: Any) -> bool:
    return abs(rows.columns.get_loc(name) - rows.columns.get_loc(other)) == 1


def _unnamed_parts(rows: pd.DataFrame) -> list[Any]:
    """Columns side by side that count years, months and days, in either order."""
    names = list(rows.columns)
    for i, name in enumerate(names):
        if not _within(rows[name], 0, 9999):
            continue
        year, after, before = as_part(rows[name]), names[i + 1 : i + 3], names[max(i - 2, 0) : i]
        if year.diff().abs().gt(0).mean() > 0.2:
            continue
        for month, day in (pair for pair in (after, before[::-1], before) if len(pair) == 2):
            if _within(rows[month], 1, 12) and _within(rows[day], 1, 31):
                key = (year * 13 + as_part(rows[month])) * 32 + as_part(rows[day])
                if rows[day].nunique() > 2 and _mostly_rising(key):
                    return [name, month, day]
        if after and year.min() > 1000 and year.nunique() > 1:
            second = as_part(rows[after[0]]) if _within(rows[after[0]], 1, 366) else 0 * year
            if second.nunique() > 3 and _mostly_rising(year * 367 + second):
                return [name, after[0]]
    return []


def _holds_packed_dates(column: pd.Series, whole: pd.Series) -> bool:
    if column.dtype.kind not in "fiu" or not column.max() > 1e4 or whole.nunique() < 3:
        return False
    # A sample of a model's calendar may lack the dates that show it to be one.
    # This is only a trial, so its notes are discarded.
    with collect_notes():
        times = from_packed(whole) if from_packed(column[:20]) is not None else None
        if times is not None and times.dropna().iloc[0].year < 3000:
            return column.max() > 1e7 or whole.nunique() >= 8
        return _mostly_rising(column) and len(column) > 60 and from_short_packed(whole) is not None


def _counts_time(column: pd.Series) -> bool:
    """Decimal years or Unix time, which rise row by row."""
    if column.dtype.kind not in "fiu" or len(column) < 50 or not (column.diff()[1:] > 0).all():
        return False
    step, first = column.diff().median(), column.iloc[0]
    regular = (column.diff() - step).abs().le(0.15 * step).mean() > 0.8
    return regular and ((1500 < first < 2500 and step < 0.5) or (1e8 < first < 4e9 and step >= 60))


def _choose(dates: list[Any], named: list[Any]) -> list[Any]:
    """Of several columns of dates, the one that is named so, or the start of a start and an end."""
    for clear in ([n for n in dates if n in named], [n for n in dates if not _END.search(str(n))]):
        if len(clear) == 1:
            return clear
    if len(dates) > 1:
        raise ValueError(f"several columns hold times; choose with `time=`: {list_columns(dates)}")
    return dates


def _finer_columns(rows: pd.DataFrame, found: list[Any]) -> list[Any]:
    """The next columns, as long as they tell apart rows of one time, and put them in order."""
    names, more = list(rows.columns), list[Any]()
    first = max(map(names.index, found)) + 1
    for name, most in zip(names[first : first + 3], (312400, 60, 61), strict=False):
        same = (rows[found + more] == rows[found + more].shift()).all(axis=1)
        if same.mean() < 0.3 or not _within(rows[name], 0, most):
            break
        part = as_part(rows[name])
        steps = part.diff()[same]
        is_clock = part.max() > 240000 or time_of_day([part]).notna().all() or bool(more)
        if not is_clock or max((steps > 0).mean(), (steps < 0).mean()) * len(steps) < 0.9 * max(
            (steps != 0).sum(), 1
        ):
            break
        # A count from 0 or 1 to a few is of members or stations, not of hours.
        if not more and part.max() < 23 and steps.abs().max() == 1:
            break
        more.append(name)
    return more


def time_columns(table: pd.DataFrame, time: str | None, spare: Collection[Any] = ()) -> list[Any]:
    """The columns that hold the time: those named, or the one clear choice, or none.

    Columns in `spare`, such as the one to be analysed, are not candidates.
    """
    if time is not None:
        if time.lower() == "none":
            return []
        return [find_column(table, n) for n in ([time] if time in table else time.split(","))]
    if declared := table.attrs.get("time"):
        return list(declared)
    spare = [matching_column(table.columns, name) for name in spare if name is not None]
    likely = [
        name
        for i, (name, dtype) in enumerate(table.dtypes.items())
        if name not in spare
        and (i < _FIRST_COLUMNS or dtype.kind not in "fiu" or is_named(name, PARTS["year"]))
    ]
    rows = table.head(_SAMPLE)[likely]
    clocks = [name for name in rows if _looks_like(rows[name], _CLOCK)]
    others = [name for name in rows if name not in clocks]
    named = [name for name in others if _TIME_NAME.fullmatch(str(name))]
    dates = [n for n in others if rows[n].dtype.kind == "M" or _looks_like(rows[n], DATE_OR_CLOCK)]
    parts = [] if dates else _named_parts(rows)
    if not dates and len(parts) < 3:
        dates = [n for n in others if _holds_packed_dates(rows[n], table[n])]
        unnamed = [] if dates else _unnamed_parts(rows)
        parts = [] if dates else unnamed if len(unnamed) > len(parts) else parts
    if not dates and not parts:
        dates = named[:1] or [name for name in others if _counts_time(rows[name])][:1]
    found = parts or _choose(dates, named)
    if not found or len(found) > 3 or (parts and len(parts) == 1):
        return found + (_finer_columns(rows, found) if len(found) == 4 else [])
    if ":" in str(rows[found[0]].dropna().head(30).tolist()).replace("00:00:00", ""):
        return found
    return found + (clocks[:1] or _named_clock(rows, found) or _finer_columns(rows, found))


def _named_clock(rows: pd.DataFrame, found: list[Any]) -> list[Any]:
    clock: list[Any] = []
    for pattern, most in ((PARTS["hour"] + "|time", 240000), (PARTS["minute"], 60)):
        names = [
            name
            for name in rows
            if name not in found + clock and len(str(name)) > 1 and is_named(name, pattern)
            if _within(rows[name], 0, most, whole=bool(clock))
        ]
        if not names:
            break
        clock.append(names[0])
    return clock
