"""Tables that are laid out as calendars, with a column for each month or for each day."""

import re
from collections import defaultdict
from collections.abc import Collection, Hashable

import numpy as np
import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import matching_column, without_units
from jaxev.records.dates import standard_dates
from jaxev.records.long_tables import SITE_NAME
from jaxev.records.time_finding import PART_NAMES, is_named
from jaxev.records.units import common_units

# The columns of a calendar's values, each with the number of its month or its day.
Numbered = dict[Hashable, int]

_VALUE = "value"
# In English, German, Dutch, French, Spanish, Italian and Portuguese.
_MONTHS = (
    r"j[aä]n(ner|uary?|uari|v|vier|eiro)?|ene(ro)?|gen(naio)?",
    r"feb(r|ruary?|ruari|rero|braio)?|f[eé]v(r|rier|ereiro)?",
    r"mar(ch|s|zo|ço)?|m[aä]e?rz?|mrz|maart|mrt",
    r"apr(il|ile)?|avr(il)?|abr(il)?",
    r"ma[yij]o?|mei|mag(gio)?",
    r"jun(e|i|io|ho)?|juin|giu(gno)?",
    r"jul(y|i|io|ho)?|juil(let)?|lug(lio)?",
    r"aug(ust|ustus)?|ao[uû]t?|ago(sto)?",
    r"sep(t|tember|tembre|tiembre)?|set(tembre|embro)?",
    r"o[ck]t(ober|obre|ubre)?|ott(obre)?|out(ubro)?",
    r"nov(ember|embre|iembre|embro)?",
    r"de[csz](ember|embro)?|déc|d[eé]cembre|dic(iembre|embre)?",
)
_FEWEST_MONTHS = 3
_NEARLY_ALL_MONTHS = 7
_NUMBERED_NAME = re.compile(r"(?P<prefix>\D*?)(?P<number>\d{1,2})")
_MONTH_PREFIX = re.compile(r"(m|month)?[ _]?", re.I)
_FLAG_NAME = re.compile(r"flag|qc|quality|symbol", re.I)
_SUMMARY = (
    r"(mean|av(era)?ge?|median|max|min|high|low|total|sum|st\.?d|count|annual|normal|mittel)\D*"
)
# A year such as "1980/81".
_TWO_YEARS = r"(\d{4}) ?[-/] ?\d{2,4}"
_JULY = 7


def as_series(table: pd.DataFrame, wanted: Collection[str] = ()) -> pd.DataFrame:
    """A calendar's cells as rows with a "time" and a "value"; or any other table as it is.

    The calendar has a column of years, and then a column for each month; a column of days and one
    for each month; or a column of months and one for each day. Totals and the like are left out.

    Args:
        table: The rows as they were read.
        wanted: Columns to keep beside the values. Those of text or of sites are always kept.

    Raises:
        ValueError: If a value has no valid date.
    """
    year, month, day = (_column_of(table, part) for part in ("year", "month", "day"))
    if year is None or (month is not None and day is not None):
        return table
    columns = _month_columns(table) if month is None else _day_columns(table)
    if not columns or _has_flag_columns(table, columns):
        return table

    parts = [name for name in (year, month, day) if name is not None]
    rows = table[~_is_summary(table[parts])]
    years = rows[year]
    if len(parts) > 1:
        # A sheet may give the year only in the first of its rows.
        years = years.ffill()
    first_years = _first_years(years, list(columns.values()))
    first_number = next(iter(columns.values()))
    labels = _label_columns(rows.drop(columns=[*parts, *columns]), wanted)

    pieces = []
    is_dated = pd.Series(False, rows.index)
    for name, number in columns.items():
        if month is not None:
            dates = standard_dates(first_years, _month_numbers(rows[month]), number)
        else:
            days = 1 if day is None else _as_floats(rows[day])
            dates = standard_dates(first_years + (number < first_number), number, days)
        pieces.append(_dated_cells(rows, name, dates, labels))
        is_dated |= dates.notna()
    is_lost = ~is_dated & rows[list(columns)].notna().any(axis=1)
    if is_lost.any():
        raise ValueError(f"{rows.index.name} {is_lost.idxmax()} has values but no valid date")
    series = pd.concat(pieces).sort_values("time", kind="stable")
    series.attrs = _attrs_of_series(table, columns) | {"is_year_by_month": len(parts) == 1}
    return series


def _column_of(table: pd.DataFrame, part: str) -> Hashable | None:
    return next((name for name in table if is_named(name, PART_NAMES[part])), None)


def _month_number(name: Hashable) -> int | None:
    word = without_units(name).strip(". ")
    for number, spellings in enumerate(_MONTHS, start=1):
        if re.fullmatch(spellings, word, re.I):
            return number
    return None


def _month_columns(table: pd.DataFrame) -> Numbered:
    """The columns that are named for months; or else twelve that are numbered."""
    numbers = {name: _month_number(name) for name in table}
    months = {name: number for name, number in numbers.items() if number}
    if len(set(months.values())) == len(months) >= _FEWEST_MONTHS:
        _refuse_unknown_months(table, months)
        is_in_order = sum(np.diff(list(months.values())) < 0) <= 1
        # Columns may be in the order of the alphabet, and are then of one calendar year.
        return months if is_in_order else dict(sorted(months.items(), key=lambda item: item[1]))

    for prefix, columns in _numbered_columns(table).items():
        if _MONTH_PREFIX.fullmatch(prefix) and list(columns.values()) == list(range(1, 13)):
            if not prefix:
                text = "the columns 1 to 12 are taken as the months of one site"
                warn(Note.warning("numbered_months", text, "if they are sites, use jaxev grid"))
            return columns
    return {}


def _refuse_unknown_months(table: pd.DataFrame, months: Numbered) -> None:
    """Refuse a column that stands where a month that is otherwise absent would stand."""
    names = list(table.columns)
    for name, number in months.items():
        for offset in (-1, 1):
            position = names.index(name) + offset
            is_absent = (number + offset - 1) % 12 + 1 not in months.values()
            if not is_absent or not 0 <= position < len(names) or names[position] in months:
                continue
            neighbour = names[position]
            is_known = is_named(neighbour, "|".join([_SUMMARY, SITE_NAME, *PART_NAMES.values()]))
            if len(months) >= _NEARLY_ALL_MONTHS and not is_known:
                raise ValueError(
                    f"column {neighbour!r} stands among the months, but is not known as one; "
                    "name it in English, or pick a column with `value=`"
                )


def _day_columns(table: pd.DataFrame) -> Numbered:
    """The one run of columns such as "1" to "31", or "D01" to "D31"."""
    runs = _numbered_columns(table).values()
    of_days = [columns for columns in runs if list(columns.values()) == list(range(1, 32))]
    return of_days[0] if len(of_days) == 1 else {}


def _numbered_columns(table: pd.DataFrame) -> dict[str, Numbered]:
    """The columns whose names end in a number, by what comes before it."""
    runs: dict[str, Numbered] = defaultdict(dict)
    for name in table:
        if match := _NUMBERED_NAME.fullmatch(without_units(name)):
            runs[match["prefix"]][name] = int(match["number"])
    return runs


def _has_flag_columns(table: pd.DataFrame, columns: Numbered) -> bool:
    """Whether there are flags, which a series of the values alone would lose."""
    return any(_FLAG_NAME.search(str(name)) for name in table if name not in columns)


def _is_summary(parts: pd.DataFrame) -> pd.Series:
    """Which rows have a word such as "Mean" in the place of a part of their date."""
    words = parts.astype("string")
    return words.apply(lambda cells: cells.str.fullmatch(_SUMMARY, False, na=False)).any(axis=1)


def _as_floats(cells: pd.Series) -> pd.Series:
    return pd.to_numeric(cells, errors="coerce").astype(np.float64)


def _month_numbers(cells: pd.Series) -> pd.Series:
    by_name = cells.map({cell: _month_number(cell) for cell in cells.dropna().unique()})
    return _as_floats(cells).fillna(_as_floats(by_name))


def _first_years(years: pd.Series, numbers: list[int]) -> pd.Series:
    """The calendar year of each row's first column. The columns may run on into the next year."""
    starts = _as_floats(years.astype("string").str.extract(_TWO_YEARS, expand=False))
    plain_years = _as_floats(years)
    if plain_years.max() < 100:
        raise ValueError(f"column {years.name!r} needs years with all their digits")
    if numbers[-1] < numbers[0] and plain_years.notna().any():
        is_named_for_end = numbers[0] >= _JULY
        text = (
            "the months run over the new year, and each row is taken to "
            f"{'end' if is_named_for_end else 'start'} in the year that it names"
        )
        warn(Note.warning("year_of_row", text, 'write the years as "1980/81" to settle it'))
        plain_years -= is_named_for_end
    return plain_years.fillna(starts)


def _label_columns(others: pd.DataFrame, wanted: Collection[str]) -> list[Hashable]:
    """The columns that may tell several records apart, and those that are asked for."""
    named = [matching_column(others.columns, name) for name in wanted]
    return [
        name
        for name, dtype in others.dtypes.items()
        if name in named or is_named(name, SITE_NAME) or isinstance(dtype, pd.StringDtype)
    ]


def _dated_cells(
    rows: pd.DataFrame, name: Hashable, dates: pd.Series, labels: list[Hashable]
) -> pd.DataFrame:
    """One column of a calendar as rows of a series, each indexed by its place in the file."""
    cells = rows[name]
    if isinstance(cells.dtype, pd.StringDtype):
        cells = cells.astype(object)
    # A day such as 30 February is often filled with zero, a code or a word.
    numbers = _as_floats(cells)
    is_nines = numbers.astype(str).str.fullmatch(r"9{2,}\.(0|9+)", na=False)
    is_lost = dates.isna() & (numbers > 0) & ~is_nines
    if is_lost.any():
        raise ValueError(
            f"{rows.index.name} {is_lost.idxmax()}: '{cells[is_lost].iloc[0]}' under {name!r} "
            "has no valid date; correct the row's date, or leave the cell empty"
        )
    piece = rows[labels].assign(**{"time": dates, _VALUE: cells})[dates.notna()]
    places = [f"{line}, under {name}," for line in piece.index]
    return piece.set_axis(pd.Index(places, name=rows.index.name))


def _attrs_of_series(table: pd.DataFrame, columns: Numbered) -> dict[str, object]:
    """What the table declares of its columns, said of the one column that they become."""
    units = table.attrs.get("units", {})
    codes = table.attrs.get("codes", {})
    return {
        "time": ["time"],
        "skipped": table.attrs.get("skipped", {}),
        "units": {**units, _VALUE: common_units(map(units.get, columns), _VALUE)},
        "codes": {_VALUE: codes.get(next(iter(columns)), [])},
    }
