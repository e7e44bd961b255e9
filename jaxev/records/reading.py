"""Files, as they were delivered, joined into one record."""

import os
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxev.numerics.checks import require_choice
from jaxev.numerics.status import JaxevWarning
from jaxev.records.containers import Source, load, numbered, tables_in
from jaxev.records.datasets import checksum, is_gridded, open_dataset, pick_variable
from jaxev.records.exposure import is_event_list, steps_between
from jaxev.records.screening import find_codes, find_spikes
from jaxev.records.series import find_column, numeric_column, valid_rows, value_column
from jaxev.records.timeline import find_time
from jaxev.records.times import DATE_ORDERS, read_times, time_columns

# NDBC renamed these columns in 2007.
_NDBC_NAMES = {"WD": "WDIR", "BAR": "PRES"}
_LEAST_GAP = 48 * 3600


def read_table(source: Source, decimal: str | None = None) -> pd.DataFrame:
    """The one table in a file."""
    tables = list(tables_in(load(source).content, None, decimal))
    if len(tables) > 1:
        raise ValueError(f"the archive holds {len(tables)} tables, where one is expected")
    return tables[0]


def _from_dataset(source: Source, value: Any, time: str | None) -> pd.DataFrame:
    """A one-site NetCDF file or Zarr store, with every variable along its time axis."""
    with open_dataset(source) as dataset:
        series = [
            name
            for name, x in dataset.data_vars.items()
            if x.size > 1 and not name.endswith("_bnds")
        ]
        data = pick_variable(
            dataset[series], value if isinstance(value, str) else next(iter(series), None)
        )
        dim, times = find_time(data, time)
        if data.size > len(times):
            raise ValueError(
                f"{data.name} has {data.size // len(times)} sites; use jaxev grid or jaxev pool"
            )
        if times.dtype == object:
            raise ValueError(
                "the times are on a model calendar; jaxev grid reads those, for one site too"
            )
        columns = {
            str(name): dataset[name].values.ravel()
            for name in series
            if dataset[name].sizes.get(dim) == dataset[name].size
        }
    dated = times.dtype.kind == "M" or dim.lower() == "year"
    return numbered(pd.DataFrame(({"time": times} if dated else {}) | columns))


def index_by_time(
    table: pd.DataFrame, needed: Sequence[Any], time: str | None, date_order: str | None
) -> pd.DataFrame:
    """The rows with something in the `needed` columns, which come first, indexed by any times."""
    columns = time_columns(table, time)
    rest = table.drop(columns=columns)
    rows = rest[[*needed, *rest.columns.drop(list(needed))]].dropna(subset=list(needed), how="all")
    if not columns or rows.empty:
        return rows
    times = read_times(table[columns], date_order)[rows.index]
    if len(unread := times.index[times.isna()]):
        cells = " ".join(str(cell) for cell in table.loc[unread[0], columns])
        raise ValueError(
            f"{table.index.name} {unread[0]}: '{cells}' is not a time ({len(unread)} such in all)"
        )
    return rows.set_axis(pd.DatetimeIndex(times, name="time"))


def _tidy(
    table: pd.DataFrame, value: Any, time: str | None, date_order: str | None
) -> pd.DataFrame:
    if {"WSPD", "WVHT"} <= set(table):
        table = table.rename(columns=_NDBC_NAMES)
        value = _NDBC_NAMES.get(value.upper(), value) if isinstance(value, str) else value
    # Times that are to be ignored are still no candidates for the value.
    rest = table.drop(
        columns=time_columns(table, None if time == "none" and value is None else time)
    )
    if value is not None and not isinstance(value, str):
        return index_by_time(table, [find_column(rest, name) for name in value], time, date_order)
    column = value_column(rest, value)
    table[column] = numeric_column(table, column)
    return index_by_time(table, [column], time, date_order)


def set_aside_codes(
    record: pd.DataFrame,
    columns: list[Any],
    missing: Collection[float],
    keep: Collection[float],
    notes: list[str],
) -> dict[str, int]:
    counts: dict[str, int] = {}
    for name in columns:
        values = pd.to_numeric(record[name], errors="coerce").to_numpy(np.float64)
        codes, remarks = find_codes(values, name, missing, keep)
        record[name] = record[name].mask(np.isin(values, list(codes)))
        counts |= {f"{code:g} in {name}": count for code, count in codes.items()}
        guessed = [code for code in codes if not np.isclose(code, list(missing)).any()]
        notes += remarks + [
            f"{code:g} in {name!r} is taken as a code for missing ({codes[code]:,} "
            f"times); if it is real, use --keep={code:g}"
            for code in guessed
        ]
    return counts


def _merge_repeats(record: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, int]:
    """One row for each time: of those that differ, the one with the largest value."""
    if record.index.is_monotonic_increasing and record.index.is_unique:
        return record, 0
    values = record.iloc[:, 0].to_numpy(np.float64)
    record = record.iloc[np.lexsort((-values, record.index.to_numpy()))]
    repeated = record.index.duplicated()
    if not repeated.any():
        return record, 0
    differs = repeated & (record.iloc[:, 0].diff() != 0).to_numpy()
    times = record.index[~repeated]
    if differs.any() and (times.day_of_year == 1).all():
        raise ValueError(
            "some years have several values; for independent peaks use --time none and --years"
        )
    if is_event_list((times - times[0]).total_seconds().to_numpy()):
        repeated, differs = repeated & ~differs, differs & False
    if repeated.any():
        note = f"{repeated.sum():,} repeated times are merged"
        notes.append(
            note
            + (
                f"; {differs.sum():,} had different values, and the largest is kept"
                if differs.any()
                else ""
            )
        )
    return record[~repeated], int(repeated.sum())


def _describe_times(times: pd.DatetimeIndex) -> dict[str, Any]:
    seconds = (times - times[0]).total_seconds().to_numpy()
    steps = steps_between(seconds, np.ones((1, len(seconds)), bool))
    gaps = steps.lengths[steps.are_gaps(_LEAST_GAP) & (not is_event_list(seconds))]
    found = {
        "start": times[0].isoformat(),
        "end": times[-1].isoformat(),
        "step_hours": float(steps.usual[0, 0]) / 3600,
    }
    return found | {"gaps": len(gaps), "gap_days": float(gaps.sum()) / 86400}


def read_record(
    sources: Source | Sequence[Source],
    value: str | Sequence[str] | None = None,
    *,
    time: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    companions: Collection[str] = (),
) -> pd.DataFrame:
    """The rows that have a value, with that column first, indexed by time where there is one.

    `attrs["reading"]` of the result says what was read, and what was set aside.

    Args:
        sources: one file or several: delimited text, xlsx, Parquet or one-site NetCDF, plain or in
            gzip or zip. "-" is standard input.
        value: the column to analyse, where there is more than one choice; or a list, such as two
            columns of bounds, which are then left as they are.
        time: the column of times, several with commas between, or "none".
        date_order: "day-first", "month-first" or "by-sequence", where the file leaves it open.
        decimal: "." or ",", where the file leaves it open.
        missing: numbers that mean a missing value; and `keep`, numbers that are real.
        companions: other columns to clear of missing-value codes, such as directions.
    """
    if date_order is not None:
        require_choice("date order", date_order, DATE_ORDERS)
    if decimal is not None:
        require_choice("decimal mark", decimal, (".", ","))
    tables, files, rows = [], {}, 0
    for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
        try:
            found, files[str(source)] = _open(source, value, time, sheet, decimal)
            rows += sum(map(len, found))
            tables += [_tidy(table, value, time, date_order) for table in found]
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None
    record, notes = _join(tables), list[str]()
    is_single = value is None or isinstance(value, str)
    others = [
        find_column(record, name)
        for name in companions
        if str(name).lower() not in ("year", "time")
    ]
    reading: dict[str, Any] = {"files": files, "rows": rows, "empty": rows - len(record)}
    reading["codes"] = set_aside_codes(
        record, [*record.columns[: 1 if is_single else 0], *others], missing, keep, notes
    )
    record = valid_rows(record, record.columns[0])[0] if is_single else record
    if dated := isinstance(record.index, pd.DatetimeIndex):
        record, reading["repeats"] = _merge_repeats(record, notes)
        reading |= _describe_times(record.index)
    if is_single:
        notes += find_spikes(record.iloc[:, 0].to_numpy(), dated, keep)
    for note in notes:
        warnings.warn(note, JaxevWarning, stacklevel=2)
    record.attrs["reading"] = reading | {"used": len(record), "notes": notes}
    return record


def _open(
    source: Any, value: Any, time: str | None, sheet: str | None, decimal: str | None
) -> tuple[list[pd.DataFrame], str]:
    """The tables of one source, and its SHA-256."""
    if str(source) != "-" and is_gridded(source):
        return [_from_dataset(source, value, time)], checksum(source)
    loaded = load(source)
    return list(tables_in(loaded.content, sheet, decimal)), loaded.checksum


def _join(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if not tables:
        raise ValueError("name at least one file")
    name = tables[0].columns[0]
    tables = [table for table in tables if len(table)] or tables[:1]
    if len({isinstance(table.index, pd.DatetimeIndex) for table in tables}) > 1:
        raise ValueError(
            "some of the files have times and some have none, so they cannot be joined"
        )
    return pd.concat([table.rename(columns={table.columns[0]: name}) for table in tables])


def describe_reading(reading: dict[str, Any]) -> list[str]:
    """A few lines on what was read."""
    files = len(reading["files"])
    lines = [
        f"{reading['used']:,} values from {reading['rows']:,} "
        f"rows in {files} file{'s' * (files > 1)}"
    ]
    if "start" in reading:
        hours = reading["step_hours"]
        step = (
            f"{60 * hours:g} min"
            if hours < 1
            else f"{hours:g} h"
            if hours < 48
            else f"{hours / 24:.0f} days"
        )
        gaps = (
            f"{reading['gaps']} gaps of {reading['gap_days']:,.0f} days in all"
            if reading["gaps"]
            else "no long gaps"
        )
        lines.append(f"{reading['start'][:10]} to {reading['end'][:10]}, usual step {step}, {gaps}")
    aside = {"empty": reading["empty"], "repeated": reading.get("repeats", 0)}
    aside |= {f"of {code}": count for code, count in reading["codes"].items()}
    if parts := [f"{count:,} {kind}" for kind, count in aside.items() if count]:
        lines.append(f"set aside: {', '.join(parts)}")
    return lines
