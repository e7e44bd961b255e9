"""The rows of one or several files that have a value, with an account of all the others."""

import os
import re
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import pandas as pd

from jaxev.extremes.cautions import Caution
from jaxev.numerics.checks import require_choice
from jaxev.numerics.notes import Note, Severity, warn
from jaxev.records.columns import (
    find_column,
    list_columns,
    matching_column,
    numeric_column,
    value_column,
)
from jaxev.records.containers import Source, load, tables_in
from jaxev.records.datasets import checksum, is_gridded, warn_of_table_options
from jaxev.records.declarations import FLAGGED, UNWRITTEN
from jaxev.records.descriptions import Column, descriptions_of
from jaxev.records.long_tables import SITE_NAME, rows_of_site
from jaxev.records.quality import (
    LONG_TOTALS,
    flagged_rows,
    limits_in,
    long_totals,
    read_censoring,
    reasons_for_failure,
)
from jaxev.records.row_labels import apply_row_labels
from jaxev.records.screening import set_aside_codes
from jaxev.records.series_files import from_dataset
from jaxev.records.time_finding import is_named
from jaxev.records.times import DATE_ORDERS, is_dated, read_times, time_columns, time_index
from jaxev.records.units import common_units
from jaxev.records.variable_files import dataset_tables, tidy_files

if TYPE_CHECKING:
    import xarray as xr

# If more of the rows than this are declared bad, that deserves a second look.
_MOST_SET_ASIDE_QUIETLY = 0.2
_OTHER_SITES = "of other sites"
# Companions with these names are taken from the times, and are not columns.
_TIME_COMPANIONS = ("year", "time")
_MAX_CHARACTERS_QUOTED = 80
_MOST_REASONS_LISTED = 4


def index_by_time(
    table: pd.DataFrame, needed: Sequence[Hashable], time: str | None, date_order: str | None
) -> pd.DataFrame:
    """Index by time the rows that have something in the needed columns.

    Args:
        table: The rows as they were read.
        needed: The columns of which a row must fill at least one.
        time: The column of times, several with commas between, "none", or None to find them.
        date_order: One of `DATE_ORDERS`, or None to infer it.

    Returns:
        Those rows, with the needed columns first and without the columns of time. A table that
        has no times keeps its index.

    Raises:
        ValueError: If the time of one of those rows cannot be read.
    """
    time_names = time_columns(table, time, needed)
    untimed = table.drop(columns=time_names)
    other_names = untimed.columns.drop(list(needed))
    rows = untimed[[*needed, *other_names]]
    is_filled = untimed[list(needed)].notna().any(axis=1)
    # Selecting rows copies the table, so it is done only if there are some to drop.
    has_empty_rows = not is_filled.all()
    if has_empty_rows:
        rows = rows[is_filled]
    if not time_names or rows.empty:
        return rows

    times = read_times(table[time_names], date_order)
    if has_empty_rows:
        times = times[is_filled]
    unreadable = times.index[times.isna()]
    if len(unreadable):
        cells = table.loc[unreadable[0], time_names]
        quoted = " ".join(str(cell)[:_MAX_CHARACTERS_QUOTED] for cell in cells)
        location = f"{table.index.name} {unreadable[0]}"
        raise ValueError(f"{location}: '{quoted}' is not a time ({len(unreadable)} such in all)")
    return rows.set_axis(time_index(times))


@dataclass(kw_only=True)
class Reader:
    """The arguments of `read_record`, and the account of one reading.

    The attributes that are not listed here are described in `read_record`.

    Attributes:
        labels: Columns that stay text, besides those of `site` and `members`.
        files: The checksum of each file that was read.
        rows: The number of rows of data in the files.
        codes: How often each missing-value code was cleared, under keys such as "99 in hs".
        coded_rows: The number of rows whose value was such a code.
        aside: The number of values that were set aside, by reason.
        failures: The reasons that the files give for values that are flagged bad.
        skipped: The number of lines that were not data, by kind.
        is_year_by_month: Whether the files are calendars with a row a year and a column a month.
    """

    value: str | Sequence[str] | None = None
    time: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    missing: Collection[float] = ()
    keep: Collection[float] = ()
    companions: Collection[str] = ()
    site: str | None = None
    members: str | None = None
    labels: Collection[str] = ()
    keep_flagged: bool = False
    bad_flag: Collection[str] = ()
    files: dict[str, str] = field(default_factory=dict)
    rows: int = 0
    codes: Counter[str] = field(default_factory=Counter)
    coded_rows: int = 0
    aside: Counter[str] = field(default_factory=Counter)
    failures: set[str] = field(default_factory=set)
    skipped: Counter[str] = field(default_factory=Counter)
    is_year_by_month: bool = False

    @property
    def is_single(self) -> bool:
        """Whether one column of values is to be read, and not a list of columns."""
        return self.value is None or isinstance(self.value, str)

    def read(self, sources: Source | Sequence[Source]) -> pd.DataFrame:
        """Read one file or several as one table, and add them to the account.

        Args:
            sources: The paths, or "-" for standard input.

        Returns:
            The rows in the files' order, indexed by any times. The value comes first, and is NaN
            where it was a missing-value code.

        Raises:
            ValueError: If an option is invalid, a file cannot be read as it is asked to be, or
                the files cannot be joined.
        """
        if self.date_order is not None:
            require_choice("date order", self.date_order, DATE_ORDERS)
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, (".", ","))
        if isinstance(sources, str | os.PathLike):
            sources = [sources]
        return self.join(tidy_files(self, sources, self._open))

    def _open(self, source: Source) -> list[pd.DataFrame]:
        """The tables in a file, whose checksum is recorded."""
        if str(source) != "-" and is_gridded(source):
            warn_of_table_options(self.sheet, self.decimal, self.date_order)
            tables = dataset_tables(self, source)
            self.files[str(source)] = self._checksum(source)
            return tables
        loaded = load(source)
        self.files[str(source)] = loaded.checksum
        return list(tables_in(loaded.content, self.sheet, self.decimal, labels=self.label_names))

    def _checksum(self, source: Source) -> str:
        return checksum(source)

    def table_of(self, dataset: "xr.Dataset", value: str | Sequence[str] | None) -> pd.DataFrame:
        """The chosen site's table from a dataset, on the axes of the variable `value`."""
        return from_dataset(dataset, value, self.time, self.site, self.members, self.keep_flagged)

    @property
    def column_companions(self) -> list[str]:
        """The companions that are columns, and are not taken from the times."""
        return [name for name in self.companions if str(name).lower() not in _TIME_COMPANIONS]

    @property
    def label_names(self) -> list[str]:
        """The names of all the columns that stay text."""
        names = list(self.labels)
        if self.members:
            names.append(self.members)
        site_column = (self.site or "").partition("=")[0]
        if site_column:
            names.append(site_column)
        return names

    def tidy(self, table: pd.DataFrame) -> pd.DataFrame:
        """Reduce one table to the chosen site's rows that have a value.

        Args:
            table: The rows as they were read. It may be changed in place.

        Returns:
            Those rows, with the value first, indexed by any times.

        Raises:
            ValueError: If the value's column is not found, or a value or a time cannot be read.
        """
        row_count = len(table)
        self.rows += row_count
        is_value_absent = (
            isinstance(self.value, str) and matching_column(table.columns, self.value) is None
        )
        if not row_count and is_value_absent:
            raise ValueError("it has no rows of data")
        self.skipped.update(table.attrs.get("skipped", {}))
        if self.site is not None and not table.attrs.get("is_from_dataset"):
            table = rows_of_site(table, self.site)
            self.aside[_OTHER_SITES] += row_count - len(table)

        value_columns = self._value_columns(table)
        if self.is_single:
            column = value_columns[0]
            read_censoring(table, column)
            table[column] = numeric_column(table, column)
            self._apply_declarations(table, column)
            apply_row_labels(table, column)
        return index_by_time(table, value_columns, self.time, self.date_order)

    def _value_columns(self, table: pd.DataFrame) -> list[Hashable]:
        if self.value is None:
            return [self._infer_value_column(table)]
        if isinstance(self.value, str):
            return [self._named_value_column(table, self.value)]
        return [find_column(table, name) for name in self.value]

    def _named_value_column(self, table: pd.DataFrame, name: str) -> Hashable:
        """The column that the user named, by its heading in the file or by its present name."""
        name = table.attrs.get("renamed", {}).get(name.upper(), name)
        if self.time is None:
            column = matching_column(table.columns, name)
            if column is not None:
                return column
        untimed = table.drop(columns=time_columns(table, self.time))
        return find_column(untimed, name)

    def _infer_value_column(self, table: pd.DataFrame) -> Hashable:
        """The only column of measurements, once the labels and the times are left out."""
        labels = [matching_column(table.columns, name) for name in self.label_names]
        # Of only two columns, one that is called "gauge" or the like may well hold the values.
        if table.shape[1] > 2:
            labels += [name for name in table if is_named(name, SITE_NAME)]
        candidates = table.drop(columns=[name for name in labels if name is not None])

        if self.time == "none":
            # Times that are to be ignored are no candidates either, unless there is nothing else.
            time_names = time_columns(candidates, None)
            if len(time_names) >= candidates.shape[1]:
                time_names = []
        else:
            time_names = time_columns(candidates, self.time)
        return value_column(candidates.drop(columns=time_names), None)

    def _apply_declarations(self, table: pd.DataFrame, column: Hashable) -> None:
        """Clear in place what the file itself says is no measurement, and pass on its notes."""
        self.aside.update(table.attrs.get("aside", {}).get(column, {}))
        column_notes = table.attrs.get("column_notes", {}).get(column, ())
        warn(*map(Note.from_dict, column_notes))
        _warn_of_namesakes(table, column)
        self._mask_declared_codes(table, column)
        if not self.keep_flagged and not table.attrs.get("is_from_dataset"):
            self._mask_flagged(table, column)
            self._mask_long_totals(table, column)

    def _mask_declared_codes(self, table: pd.DataFrame, column: Hashable) -> None:
        """Clear every column of the format's missing-value codes, and count those in `column`."""
        for name, codes in table.attrs.get("codes", {}).items():
            if name not in table:
                continue
            for code in set(codes) - set(self.keep):
                is_code = table[name].isin([code])
                if not is_code.any():
                    continue
                table[name] = table[name].mask(is_code)
                if name == column:
                    self.codes[f"{code:g} in {name}"] += int(is_code.sum())
                    self.coded_rows += int(is_code.sum())

    def _mask_flagged(self, table: pd.DataFrame, column: Hashable) -> None:
        """Clear `column` and its companions where they are flagged bad, and count the former's."""
        companion_columns = [matching_column(table.columns, name) for name in self.companions]
        for name in [column, *companion_columns]:
            if name is None:
                continue
            is_flagged = flagged_rows(table, name, self.bad_flag)
            if not is_flagged.any():
                continue
            if name == column:
                self.aside[FLAGGED] += int((is_flagged & table[name].notna()).sum())
                self.failures |= reasons_for_failure(table, name)
            table[name] = table[name].mask(is_flagged)

    def _mask_long_totals(self, table: pd.DataFrame, column: Hashable) -> None:
        """Clear the amounts that the table says were gathered over several steps, and count them."""
        is_long = long_totals(table, column)
        if is_long.any() and Column.in_table(table, column).may_be_amounts:
            self.aside[LONG_TOTALS] += int((is_long & table[column].notna()).sum())
            table[column] = table[column].mask(is_long)

    def join(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        """Join tables end to end, and clear the missing-value codes that no file declares.

        Args:
            tables: The results of `tidy`.

        Returns:
            One table, whose value and companions are named as in the first. `attrs["units"]` has
            the units of each column for which they are known.

        Raises:
            ValueError: If there are no tables, no row is of the chosen site, a companion is not
                found, or the tables differ in their calendars, their units or in having times.
        """
        if not tables:
            raise ValueError("name at least one file")
        value_name = tables[0].columns[0]
        # If all are empty, one stays to give the record its columns.
        tables = [table for table in tables if len(table)] or tables[:1]
        has_only_other_sites = not len(tables[0]) and self.aside[_OTHER_SITES] == self.rows
        if self.site is not None and has_only_other_sites:
            raise ValueError(f"no row has {self.site}")
        _require_one_calendar(tables)

        companions = self.column_companions
        record, declared_units = _concatenate(tables, value_name, companions)
        companion_columns = [find_column(record, name) for name in companions]
        units = dict(tables[0].attrs.get("units", {}))
        for name, declared in declared_units.items():
            units[name] = common_units(declared, name)

        notes: list[Note] = []
        if self.is_single:
            # A bound is no code, however often it comes.
            keep = [*self.keep, *limits_in(record, value_name)]
            counts = set_aside_codes(record, record.columns[:1], self.missing, keep, notes)
            self.codes.update(counts)
            self.coded_rows += sum(counts.values())
        counts = set_aside_codes(record, companion_columns, self.missing, self.keep, notes)
        self.codes.update(counts)
        record.attrs = {
            "units": {name: unit for name, unit in units.items() if unit and name in record},
            "described": descriptions_of(tables[0], record.columns),
        }
        if self.bad_flag and not self.aside[FLAGGED]:
            text = "`bad_flag=` has no effect, since no column of flags marks a value with it"
            notes.append(Note.warning("option_unused", text))
        self.is_year_by_month = all(table.attrs.get("is_year_by_month") for table in tables)
        warn(*notes, *self._notes_on_declared_bad(value_name))
        return record

    def _notes_on_declared_bad(self, value_name: Hashable) -> list[Note]:
        """A note for each reason for which the files had values set aside."""
        notes = []
        for reason, count in self.aside.items():
            if not count or reason == _OTHER_SITES:
                continue
            text = f"{count:,} values of {value_name!r} are {reason}, and are set aside"
            if reason == FLAGGED and self.failures:
                text += f" ({list_columns(sorted(self.failures), _MOST_REASONS_LISTED)})"
            remedy = "" if reason == UNWRITTEN else "`keep_flagged=True` keeps them"
            note = Caution.DECLARED_BAD.saying(text, remedy)
            if count > _MOST_SET_ASIDE_QUIETLY * (self.rows - self.aside[_OTHER_SITES]):
                note = replace(note, severity=Severity.WARNING)
            notes.append(note)
        return notes


def _warn_of_namesakes(table: pd.DataFrame, column: Hashable) -> None:
    """Warn if a column's heading is repeated. The repeats have been numbered, as in "hs (2)"."""
    numbered_name = re.compile(rf"{re.escape(str(column))} \(\d+\)")
    namesakes = [name for name in table if numbered_name.fullmatch(str(name))]
    if namesakes:
        text = (
            f"several columns are called {column!r}; the first is used, "
            f"and the next is {namesakes[0]!r}"
        )
        warn(Note.warning("repeated_column_name", text))


def _require_one_calendar(tables: list[pd.DataFrame]) -> None:
    """Refuse tables unless all have times on the same calendar, or none has times."""
    if len({is_dated(table.index) for table in tables}) > 1:
        raise ValueError(
            "some of the files have times and some have none, so they cannot be joined"
        )
    calendars = {getattr(table.index[0], "calendar", None) for table in tables if len(table)}
    if len(calendars) > 1:
        raise ValueError("the files have different calendars, so they cannot be joined")


def _concatenate(
    tables: list[pd.DataFrame], value_name: Hashable, companions: list[str]
) -> tuple[pd.DataFrame, dict[Hashable, list[str | None]]]:
    """The tables end to end; and the units in which each gives the value and the companions.

    The result's `attrs["real"]` has the numbers that a format declares not to be codes.
    """
    declared_units: dict[Hashable, list[str | None]] = {}
    real_numbers = {}
    renamed_tables = []
    for table in tables:
        new_names = _common_names(table, tables[0], value_name, companions)
        table_units = table.attrs.get("units", {})
        for old_name, new_name in new_names.items():
            declared_units.setdefault(new_name, []).append(table_units.get(old_name))
        real_numbers.update(table.attrs.get("real", {}))
        renamed = table.rename(columns=new_names)
        renamed.attrs = {}
        renamed_tables.append(renamed)
    record = pd.concat(renamed_tables) if len(tables) > 1 else renamed_tables[0]
    record.attrs["real"] = real_numbers
    return record, declared_units


def _common_names(
    table: pd.DataFrame, first_table: pd.DataFrame, value_name: Hashable, companions: list[str]
) -> dict[Hashable, Hashable]:
    """For a table's value and its companions, the names that they have in the joined record."""
    new_names = {table.columns[0]: value_name}
    for companion in companions:
        old_name = matching_column(table.columns, companion)
        new_name = matching_column(first_table.columns, companion)
        if old_name is not None and new_name is not None:
            new_names[old_name] = new_name
    return new_names
