"""Which of a table's columns hold the time. Their content decides, with their names as a guide."""

import calendar
import re
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from jaxev.numerics.notes import collect_notes
from jaxev.records.columns import find_column, list_columns, matching_column, without_units
from jaxev.records.dates import from_packed, from_short_packed, time_of_day
from jaxev.records.heading import DATE_OR_CLOCK

Names = list[Hashable]

# The usual names of each part of a time, in several languages.
PART_NAMES = {
    "year": r"y(ear|r|y|yyy)?|ccyy|(water|model)[ _]?year|wy|jahr|jaar|ann[eé]e|a[nñ]n?o",
    "month": r"m(onth|m|o|on|th)?|monat|maand|mois|mes",
    "day": r"d(ay|d|y|a)?|tag|dag|jour|d[ií]a",
    "hour": r"h(our|h|r|hmm|rmn)?|stunde|uur|heure|hora",
    "minute": r"m(inute|m|n|in|i)?",
    "second": r"s(econd|s|ec)?",
}
# An hour may have its minutes packed after it, as in 1830.
_LARGEST_PART = {"year": 9999, "month": 12, "day": 31, "hour": 2400, "minute": 60, "second": 61}
_LARGEST_HHMMSS = 240000
_LARGEST_DDHHMM = 312400
_DAY_OF_YEAR = r"d(ay|d)?|doy|ddd|[jy]day|day[ _]?of[ _]?year|julian([ _]?day)?"
_MONTH_NUMBERS = {calendar.month_abbr[month].lower(): month for month in range(1, 13)}
_TIME_NAME = re.compile(r"(date|time|datetime|timestamp|datum|date.time)(\W.*|_utc)?", re.I)
_END_NAME = re.compile(r"(^|[\W_])(end|ende|stop|to|until|bis)($|[\W_])", re.I)
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.I)
_PREVIEW_ROWS = 2000
# In a table of many stations, only so many of the numeric columns are searched.
_MAX_NUMERIC_COLUMNS = 60


def time_columns(table: pd.DataFrame, time: str | None, spare: Collection[Hashable] = ()) -> Names:
    """The columns that hold the time, from the coarsest part to the finest.

    Args:
        table: The rows as they were read.
        time: The user's choice: a column, several with commas between, or "none". By default the
            columns are those that the file's layout declares, or else the one clear choice.
        spare: Columns that are not candidates, such as the one to be analysed.

    Returns:
        Their names, or an empty list if the table has no times.
    """
    if time is not None:
        if time.lower() == "none":
            return []
        names = [time] if time in table else time.split(",")
        return [find_column(table, name) for name in names]
    if declared := table.attrs.get("time"):
        return list(declared)

    preview = table.head(_PREVIEW_ROWS)[_candidates(table, spare)]
    clocks = [name for name in preview if _mostly_matches(preview[name], _CLOCK)]
    columns, is_year_alone = _date_columns(table, preview, clocks)
    if not columns or is_year_alone:
        return columns
    return columns + _time_of_day_columns(preview, columns, clocks)


def is_named(name: Hashable, pattern: str) -> bool:
    """Whether a name matches a pattern, in any letter case, without its units or a comment mark."""
    return bool(re.fullmatch(pattern, without_units(name).strip("#"), re.I))


def part_as_numbers(column: pd.Series) -> pd.Series:
    """A part of a time as floats, from the names of months too; NaN for anything else."""
    numbers = pd.to_numeric(column, errors="coerce").astype(np.float64)
    if column.dtype.kind in "fiu" or numbers.notna().any():
        return numbers
    abbreviations = column.astype("string").str[:3].str.lower()
    return abbreviations.map(_MONTH_NUMBERS).astype(np.float64)


def _candidates(table: pd.DataFrame, spare: Collection[Hashable]) -> Names:
    """The columns that are worth searching for times."""
    excluded = [matching_column(table.columns, name) for name in spare if name is not None]
    candidates = []
    for position, (name, dtype) in enumerate(table.dtypes.items()):
        if name in excluded:
            continue
        is_late_and_numeric = position >= _MAX_NUMERIC_COLUMNS and dtype.kind in "fiu"
        if not is_late_and_numeric or is_named(name, PART_NAMES["year"]):
            candidates.append(name)
    return candidates


def _date_columns(table: pd.DataFrame, preview: pd.DataFrame, clocks: Names) -> tuple[Names, bool]:
    """The columns of the date, by the surest evidence there is; and whether they give only years."""
    names = [name for name in preview if name not in clocks]
    named_as_time = [name for name in names if _TIME_NAME.fullmatch(str(name))]

    written = [name for name in names if _holds_written_dates(preview[name])]
    if written:
        return [_choose_among(written, named_as_time)], False

    parts = _named_parts(preview)
    if len(parts) >= 3:
        return parts, False

    packed = [name for name in names if _holds_packed_dates(preview[name], table[name])]
    if packed:
        return [_choose_among(packed, named_as_time)], False

    unnamed_parts = _unnamed_parts(preview)
    if len(unnamed_parts) > len(parts):
        parts = unnamed_parts
    if parts:
        return parts, len(parts) == 1

    if named_as_time:
        return named_as_time[:1], False
    counting = [name for name in names if _counts_time(preview[name])]
    return counting[:1], False


def _choose_among(dates: Names, named_as_time: Names) -> Hashable:
    """Of columns of dates, the one that is named as the time, or the start of a start and an end."""
    by_name = [name for name in dates if name in named_as_time]
    not_ends = [name for name in dates if not _END_NAME.search(str(name))]
    for choices in (by_name, not_ends, dates):
        if len(choices) == 1:
            return choices[0]
    raise ValueError(f"several columns hold times; choose with `time=`: {list_columns(dates)}")


def _mostly_matches(column: pd.Series, pattern: re.Pattern[str]) -> bool:
    """Whether a column is text, and most of its first cells match a pattern."""
    if column.dtype.kind in "fiuMmb":
        return False
    cells = column.dropna().head(50)
    matching = [cell for cell in cells if pattern.fullmatch(str(cell))]
    return 2 * len(matching) > len(cells)


def _mostly_within(column: pd.Series, low: float, high: float, whole: bool = True) -> bool:
    """Whether nearly all the cells are in a range, and if `whole` are whole numbers.

    One typing error must be reported by its line, and not hide the column.
    """
    if column.dtype.kind in "Mmb":
        return False
    numbers = part_as_numbers(column.dropna())
    fits = numbers.between(low, high)
    if whole:
        fits &= numbers % 1 == 0
    return len(numbers) > 0 and fits.mean() > 0.9


def _mostly_monotonic(keys: pd.Series) -> bool:
    """Whether the keys change several times, and nearly always in the same direction."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(np.asarray(keys, np.float64))
    changes = (steps != 0).sum()
    in_one_direction = max((steps > 0).sum(), (steps < 0).sum())
    return changes >= 4 and in_one_direction > 0.9 * changes


def _holds_written_dates(column: pd.Series) -> bool:
    return column.dtype.kind == "M" or _mostly_matches(column, DATE_OR_CLOCK)


def _holds_packed_dates(preview: pd.Series, column: pd.Series) -> bool:
    """Whether a column has dates such as 19950131.

    All of it is parsed, since a preview may lack the dates that show a calendar to be a model's.
    """
    if preview.dtype.kind not in "fiu" or not preview.max() > 1e4 or column.nunique() < 3:
        return False
    # This is only a trial, so its notes are discarded.
    with collect_notes():
        times = None
        if from_packed(preview[:20]) is not None:
            times = from_packed(column)
        if times is not None and times.dropna().iloc[0].year < 3000:
            # A few measurements of six digits could pass for months by chance.
            return preview.max() > 1e7 or column.nunique() >= 8
        if len(preview) <= 60 or not _mostly_monotonic(preview):
            return False
        return from_short_packed(column) is not None


def _counts_time(column: pd.Series) -> bool:
    """Whether a column has decimal years or Unix time, which rise evenly row by row."""
    if column.dtype.kind not in "fiu" or len(column) < 50:
        return False
    steps = column.diff()
    if not (steps[1:] > 0).all():
        return False
    usual_step = steps.median()
    is_regular = (steps - usual_step).abs().le(0.15 * usual_step).mean() > 0.8
    first = column.iloc[0]
    is_decimal_years = 1500 < first < 2500 and usual_step < 0.5
    is_unix_time = 1e8 < first < 4e9 and usual_step >= 60
    return is_regular and (is_decimal_years or is_unix_time)


def _named_parts(preview: pd.DataFrame) -> Names:
    """The columns named as year, month, day and so on, as far as they go.

    Of two that are called "mm", the first is the month.
    """
    parts: Names = []
    for part in PART_NAMES:
        names = [name for name in preview if _may_be_part(preview, name, part, parts)]
        if not names:
            break
        parts.append(names[0])
    if len(parts) != 1:
        return parts

    year = parts[0]
    days = [
        name
        for name in preview
        if is_named(name, _DAY_OF_YEAR) and _mostly_within(preview[name], 1, 367, whole=False)
    ]
    if days and preview[days[0]].max() > 31:
        return [year, days[0]]
    # A lone "y" is more likely a position or a measurement.
    if len(str(year)) == 1:
        return []
    return [year]


def _may_be_part(preview: pd.DataFrame, name: Hashable, part: str, coarser_parts: Names) -> bool:
    """Whether a column has the name and the range of one part of a time."""
    if name in coarser_parts or not is_named(name, PART_NAMES[part]):
        return False
    # Many a measurement is also named by one letter, so that needs more evidence.
    is_one_letter = len(str(name).split()[0]) == 1
    if not _mostly_within(preview[name], 0, _LARGEST_PART[part], whole=is_one_letter):
        return False
    if is_one_letter and coarser_parts:
        columns = preview.columns
        return abs(columns.get_loc(name) - columns.get_loc(coarser_parts[-1])) == 1
    return True


def _unnamed_parts(preview: pd.DataFrame) -> Names:
    """Columns side by side that count years, months and days, whatever they are called."""
    names = list(preview.columns)
    for position, name in enumerate(names):
        if not _mostly_within(preview[name], 0, 9999):
            continue
        year = part_as_numbers(preview[name])
        share_of_changes = year.diff().abs().gt(0).mean()
        if share_of_changes > 0.2:
            continue
        after = names[position + 1 : position + 3]
        before = names[max(position - 2, 0) : position]
        # Year, month, day; or day, month, year; or month, day, year.
        for pair in (after, before[::-1], before):
            if len(pair) == 2 and _are_month_and_day(year, preview[pair[0]], preview[pair[1]]):
                return [name, *pair]
        if after and _counts_through_year(year, preview[after[0]]):
            return [name, after[0]]
    return []


def _are_month_and_day(year: pd.Series, month: pd.Series, day: pd.Series) -> bool:
    """Whether two columns are in range for months and days, and put the rows in order."""
    if not (_mostly_within(month, 1, 12) and _mostly_within(day, 1, 31)):
        return False
    sort_key = (year * 13 + part_as_numbers(month)) * 32 + part_as_numbers(day)
    return day.nunique() > 2 and _mostly_monotonic(sort_key)


def _counts_through_year(year: pd.Series, column: pd.Series) -> bool:
    """Whether a column counts the months or the days of each of several four-digit years."""
    if not (year.min() > 1000 and year.nunique() > 1 and _mostly_within(column, 1, 366)):
        return False
    count = part_as_numbers(column)
    return count.nunique() > 3 and _mostly_monotonic(year * 367 + count)


def _time_of_day_columns(preview: pd.DataFrame, dates: Names, clocks: Names) -> Names:
    """The columns that add a time of day to those of the date, or minutes to their hours."""
    if len(dates) > 4:
        return []
    if len(dates) == 4:
        return _finer_columns(preview, dates)
    first_cells = str(preview[dates[0]].dropna().head(30).tolist())
    has_time_of_day = ":" in first_cells.replace("00:00:00", "")
    if has_time_of_day:
        return []
    return clocks[:1] or _named_hour_and_minute(preview, dates) or _finer_columns(preview, dates)


def _named_hour_and_minute(preview: pd.DataFrame, dates: Names) -> Names:
    """The column named as the hour or the time, and then any that is named as the minute."""

    def named(pattern: str, largest: int, whole: bool, taken: Names) -> Names:
        free = [name for name in preview if name not in taken and len(str(name)) > 1]
        return [
            name
            for name in free
            if is_named(name, pattern) and _mostly_within(preview[name], 0, largest, whole)
        ]

    hours = named(PART_NAMES["hour"] + "|time", _LARGEST_HHMMSS, whole=False, taken=dates)
    if not hours:
        return []
    minutes = named(PART_NAMES["minute"], 60, whole=True, taken=dates + hours[:1])
    return hours[:1] + minutes[:1]


def _finer_columns(preview: pd.DataFrame, coarser: Names) -> Names:
    """The next columns, as long as they tell apart rows of one time and put them in order."""
    names = list(preview.columns)
    start = max(names.index(name) for name in coarser) + 1
    finer: Names = []
    for name, largest in zip(names[start:], (_LARGEST_DDHHMM, 60, 61), strict=False):
        times = preview[coarser + finer]
        repeats_time = (times == times.shift()).all(axis=1)
        if repeats_time.mean() < 0.3 or not _mostly_within(preview[name], 0, largest):
            break
        part = part_as_numbers(preview[name])
        steps = part.diff()[repeats_time]
        if _goes_both_ways(steps):
            break
        if not finer and not _may_be_hours(part, steps):
            break
        finer.append(name)
    return finer


def _goes_both_ways(steps: pd.Series) -> bool:
    """Whether under nine in ten of the steps that are not zero have the same sign."""
    in_one_direction = max((steps > 0).mean(), (steps < 0).mean()) * len(steps)
    changes = max((steps != 0).sum(), 1)
    return in_one_direction < 0.9 * changes


def _may_be_hours(part: pd.Series, steps: pd.Series) -> bool:
    """Whether the first column after a date may be a time of day, or one packed after the day."""
    # A count from 0 or 1 to a few is of members or stations.
    if part.max() < 23 and steps.abs().max() == 1:
        return False
    return part.max() > _LARGEST_HHMMSS or time_of_day([part]).notna().all()
