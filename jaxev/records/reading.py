"""Files, as they were delivered, joined into one record."""

import gzip
import os
import zlib
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from jaxev.numerics.checks import require_choice
from jaxev.records.series import find_column, valid_rows
from jaxev.records.text import decode, read_delimited
from jaxev.records.times import DATE_ORDERS, read_times, time_columns

Source = str | os.PathLike[str]


def read_table(source: Source, decimal: str | None = None) -> pd.DataFrame:
    raw = Path(source).read_bytes()
    if raw.startswith(b"\x1f\x8b"):
        try:
            raw = gzip.decompress(raw)
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise ValueError(f"the gzip file is cut short or damaged ({error})") from None
    return read_delimited(decode(raw), decimal)


def index_by_time(
    table: pd.DataFrame, value: str | Sequence[str] | None, time: str | None, date_order: str | None
) -> pd.DataFrame:
    columns = time_columns(table, time)
    rest = table.drop(columns=columns)
    if value is None or isinstance(value, str):
        rows, column = valid_rows(rest, value)
        rows = rows[[column, *rows.columns.drop(column)]]
    else:
        first = [find_column(rest, name) for name in value]
        rows = rest[[*first, *rest.columns.drop(first)]].dropna(subset=first, how="all")
    if not columns:
        return rows
    times = read_times(table[columns], date_order)[rows.index]
    if len(unread := times.index[times.isna()]):
        cells = " ".join(str(cell) for cell in table.loc[unread[0], columns])
        raise ValueError(f"line {unread[0]}: '{cells}' is not a time ({len(unread)} such in all)")
    return rows.set_axis(pd.DatetimeIndex(times, name="time"))


def read_record(
    sources: Source | Sequence[Source],
    value: str | Sequence[str] | None = None,
    *,
    time: str | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """The rows that have a value, with that column first, indexed by time where there is one.

    Args:
        sources: one file or several, of delimited text, plain or gzipped.
        value: the column to analyse, where there is more than one choice; or a list, such as two
            columns of bounds, which are then left as they are.
        time: the column of times, several with commas between, or "none".
        date_order: "day-first", "month-first" or "by-sequence", where the file leaves it open.
        decimal: "." or ",", where the file leaves it open.
    """
    if date_order is not None:
        require_choice("date order", date_order, DATE_ORDERS)
    if decimal is not None:
        require_choice("decimal mark", decimal, (".", ","))
    tables = []
    for source in [sources] if isinstance(sources, str | os.PathLike) else sources:
        try:
            tables.append(index_by_time(read_table(source, decimal), value, time, date_order))
        except ValueError as error:
            raise ValueError(f"{source}: {error}") from None
    if not tables:
        raise ValueError("name at least one file")
    if len({isinstance(table.index, pd.DatetimeIndex) for table in tables}) > 1:
        raise ValueError(
            "some of the files have times and some have none, so they cannot be joined"
        )
    name = tables[0].columns[0]
    return pd.concat([table.rename(columns={table.columns[0]: name}) for table in tables])
