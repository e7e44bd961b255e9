"""The rows of one or several files that have a value, with an account of all the others."""

import os
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from jaxev.extremes.cautions import Caution
from jaxev.numerics.checks import require_choice
from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import find_column, matching_column, numeric_column, value_column
from jaxev.records.containers import Source, load, tables_in
from jaxev.records.datasets import checksum, is_gridded, open_dataset
from jaxev.records.declarations import FLAGGED, UNWRITTEN, flagged_rows
from jaxev.records.long_tables import SITE_NAME, rows_of_site
from jaxev.records.screening import set_aside_codes
from jaxev.records.series_files import from_dataset
from jaxev.records.time_finding import is_named
from jaxev.records.times import DATE_ORDERS, is_dated, read_times, time_columns, time_index
from jaxev.records.units import common_units


def index_by_time(
    table: pd.DataFrame, needed: Sequence[Any], time: str | None, date_order: str | None
) -> pd.DataFrame:
    """The rows with something in the `needed` columns, which come first, indexed by any times."""
    columns = time_columns(table, time, needed)
    rest = table.drop(columns=columns)
    rows, filled = (
        rest[[*needed, *rest.columns.drop(list(needed))]],
        rest[list(needed)].notna().any(axis=1),
    )
    rows = rows if filled.all() else rows[filled]
    if not columns or rows.empty:
        return rows
    times = read_times(table[columns], date_order)
    times = times if filled.all() else times[filled]
    if len(unread := times.index[times.isna()]):
        cells = " ".join(str(cell)[:80] for cell in table.loc[unread[0], columns])
        raise ValueError(
            f"{table.index.name} {unread[0]}: '{cells}' is not a time ({len(unread)} such in all)"
        )
    return rows.set_axis(time_index(times))


@dataclass(kw_only=True)
class Reader:
    """The arguments of `read_record`, and the account of one reading.

    A `site` selects one site's rows; `labels` are further columns that stay text.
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
    files: dict[str, str] = field(default_factory=dict)
    rows: int = 0
    codes: Counter[str] = field(default_factory=Counter)
    aside: Counter[str] = field(default_factory=Counter)
    skipped: Counter[str] = field(default_factory=Counter)

    @property
    def is_single(self) -> bool:
        return self.value is None or isinstance(self.value, str)

    def read(self, sources: Source | Sequence[Source]) -> pd.DataFrame:
        """In the files' own order. The value comes first, and is NaN where it was a code."""
        if self.date_order is not None:
            require_choice("date order", self.date_order, DATE_ORDERS)
        if self.decimal is not None:
            require_choice("decimal mark", self.decimal, (".", ","))
        tables = []
        for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
            try:
                tables += [self.tidy(table) for table in self._open(source)]
            except ValueError as error:
                raise ValueError(f"{source}: {error}") from None
        return self.join(tables)

    def _open(self, source: Any) -> list[pd.DataFrame]:
        if str(source) != "-" and is_gridded(source):
            with open_dataset(source) as dataset:
                table = from_dataset(
                    dataset, self.value, self.time, self.site, self.members, self.keep_flagged
                )
            self.files[str(source)] = checksum(source)
            return [table]
        loaded = load(source)
        self.files[str(source)] = loaded.checksum
        return list(tables_in(loaded.content, self.sheet, self.decimal, labels=self._labels))

    @property
    def _labels(self) -> list[str]:
        return [*self.labels, *filter(None, [self.members, (self.site or "").partition("=")[0]])]

    def _needed(self, table: pd.DataFrame) -> list[Any]:
        value, renamed = self.value, table.attrs.get("renamed", {})
        if not (value is None or isinstance(value, str)):
            return [find_column(table, name) for name in value]
        if value is not None:
            value = renamed.get(value.upper(), value)
            if self.time is None and (found := matching_column(table.columns, value)) is not None:
                return [found]
            return [find_column(table.drop(columns=time_columns(table, self.time)), value)]
        labels = [matching_column(table.columns, name) for name in self._labels]
        labels += [name for name in table if is_named(name, SITE_NAME) and table.shape[1] > 2]
        rest = table.drop(columns=[name for name in labels if name is not None])
        # Times that are to be ignored are still no candidates for the value.
        clocks = time_columns(rest, None if self.time == "none" else self.time)
        return [
            value_column(
                rest.drop(
                    columns=clocks if len(clocks) < rest.shape[1] or self.time != "none" else []
                ),
                None,
            )
        ]

    def tidy(self, table: pd.DataFrame) -> pd.DataFrame:
        self.rows += (count := len(table))
        if (
            not count
            and isinstance(self.value, str)
            and matching_column(table.columns, self.value) is None
        ):
            raise ValueError("it has no rows of data")
        self.skipped.update(table.attrs.get("skipped", {}))
        if self.site is not None and not table.attrs.get("is_from_dataset"):
            table = rows_of_site(table, self.site)
            self.aside["of other sites"] += count - len(table)
        needed = self._needed(table)
        if self.is_single:
            table[column := needed[0]] = numeric_column(table, needed[0])
            self._obey(table, column)
        return index_by_time(table, needed, self.time, self.date_order)

    def _obey(self, table: pd.DataFrame, column: Any) -> None:
        """Clear what the file itself says is no measurement."""
        attrs = table.attrs
        self.aside.update(attrs.get("aside", {}).get(column, {}))
        warn(*map(Note.from_dict, attrs.get("column_notes", {}).get(column, ())))
        again = re.compile(rf"{re.escape(str(column))} \(\d+\)")
        if namesakes := [name for name in table if again.fullmatch(str(name))]:
            text = (
                f"several columns are called {column!r}; the first is used, "
                f"and the next is {namesakes[0]!r}"
            )
            warn(Note.warning("repeated_column_name", text))
        for name, codes in attrs.get("codes", {}).items():
            for code in set(codes) - set(self.keep) if name in table else ():
                if (found := table[name].isin([code])).any():
                    table[name] = table[name].mask(found)
                    self.codes[f"{code:g} in {name}"] += int(found.sum()) * (name == column)
        if self.keep_flagged or attrs.get("is_from_dataset"):
            return
        for name in [column, *(matching_column(table.columns, x) for x in self.companions)]:
            if name is not None and (bad := flagged_rows(table, name)) is not None:
                self.aside[FLAGGED] += int((bad & table[name].notna()).sum()) * (name == column)
                table[name] = table[name].mask(bad)

    def join(self, tables: list[pd.DataFrame]) -> pd.DataFrame:
        if not tables:
            raise ValueError("name at least one file")
        name = tables[0].columns[0]
        tables = [table for table in tables if len(table)] or tables[:1]
        if (
            self.site is not None
            and not len(tables[0])
            and self.aside["of other sites"] == self.rows
        ):
            raise ValueError(f"no row has {self.site}")
        if len({is_dated(table.index) for table in tables}) > 1:
            raise ValueError(
                "some of the files have times and some have none, so they cannot be joined"
            )
        if len({getattr(x, "calendar", None) for table in tables for x in table.index[:1]}) > 1:
            raise ValueError("the files have different calendars, so they cannot be joined")
        wanted = [x for x in self.companions if str(x).lower() not in ("year", "time")]
        known = tables[0].attrs.get("units", {})
        units, real = dict[Any, list[Any]](), dict[Any, Any]()
        for i, table in enumerate(tables):
            own = {table.columns[0]: name}
            for companion in wanted:
                found = [matching_column(x.columns, companion) for x in (table, tables[0])]
                own |= {} if None in found else {found[0]: found[1]}
            for theirs, ours in own.items():
                units.setdefault(ours, []).append(table.attrs.get("units", {}).get(theirs))
            real |= table.attrs.get("real", {})
            tables[i] = table.rename(columns=own)
            tables[i].attrs = {}
        record = pd.concat(tables) if len(tables) > 1 else tables[0]
        record.attrs["real"], notes = real, list[Note]()
        columns = [*record.columns[: self.is_single], *(find_column(record, x) for x in wanted)]
        known = known | {key: common_units(declared, key) for key, declared in units.items()}
        self.codes.update(set_aside_codes(record, columns, self.missing, self.keep, notes))
        record.attrs = {"units": {key: x for key, x in known.items() if x and key in record}}
        counts = {reason: n for reason, n in self.aside.items() if n and reason != "of other sites"}
        for reason, count in counts.items():
            text = f"{count:,} values of {name!r} are {reason}, and are set aside"
            remedy = "" if reason == UNWRITTEN else "`keep_flagged=True` keeps them"
            notes.append(Caution.DECLARED_BAD.saying(text, remedy))
        warn(*notes)
        return record
