"""Whatever a user holds of one site, as a table of numbers indexed by any times."""

from dataclasses import replace
from typing import Any

import pandas as pd

from jaxev.intervals.curves import is_time
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.terms import companion_columns
from jaxev.records.columns import find_column, matching_column, valid_rows
from jaxev.records.descriptions import Column, describing_attributes
from jaxev.records.directions import in_degrees, notes_on_convention
from jaxev.records.long_tables import check_one_site
from jaxev.records.quality import flagged_rows, read_censoring, taken_as_exact
from jaxev.records.rows import Reader
from jaxev.records.screening import set_aside_codes
from jaxev.records.series import without_undated
from jaxev.records.series_files import from_dataset
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated, with_times
from jaxev.records.units import merged_units
from jaxev.records.value_checks import Statements, clear_impossible_values, settle_values


def site_table(
    data: Any, value: Any, settings: Settings, reading: Reading
) -> tuple[pd.DataFrame, Any]:
    """The rows that have a value, screened as a file's are; and the name of the value's column.

    The table's `attrs["units"]` has the known units of its columns.
    """
    if hasattr(data, "dims") and (data.coords or hasattr(data, "data_vars")):
        data, value = _from_xarray(data, value, settings.members)
    elif not isinstance(data, pd.Series | pd.DataFrame):
        data = pd.Series(data)
    data = _with_bounds_read(data, value)
    table, column = valid_rows(_with_any_times(data, value, settings), value)
    if is_dated(table.index):
        table = without_undated(table)
    _warn_of_unread_quality(table, column)
    units = _units_of(table, column, reading)
    table.attrs["units"] = units
    # A Series that came from xarray carries its own attributes.
    if own_attributes := describing_attributes(table.attrs):
        table.attrs["described"] = {column: own_attributes} | table.attrs.get("described", {})
    if needs_screening(table, reading):
        table = _screened(table, column, settings, reading)
    if settings.direction is not None:
        name = find_column(table, settings.direction)
        warn(*notes_on_convention(Column.in_table(table, name)))
        table[name] = in_degrees(table[name], units.get(name))
        table.attrs["units"] = units | {name: "degrees"}
    return table, column


def needs_screening(table: pd.DataFrame, reading: Reading) -> bool:
    """Whether a table may still hold codes: it is not from a reader, or the user says more of it."""
    provenance = table.attrs.get("reading")
    return provenance is None or bool(reading.missing or reading.values_are or reading.rescale)


def _from_xarray(data: Any, value: Any, members: str | None) -> tuple[pd.DataFrame, Any]:
    if not hasattr(data, "data_vars"):
        value = data.name or "value"
        data = data.to_dataset(name=value)
    reader = Reader(value=value, members=members)
    table = reader.join([reader.tidy(from_dataset(data, value, members=members))])
    return table, table.columns[0]


def _with_bounds_read(data: pd.Series | pd.DataFrame, value: Any) -> pd.Series | pd.DataFrame:
    """The data with any cells such as "<31" as numbers, beside a column of their censoring."""
    if isinstance(data, pd.Series):
        if data.dtype.kind in "fiumM":
            return data
        value = "value" if data.name is None else data.name
        data = data.to_frame(value)
    column = None if value is None else matching_column(data.columns, value)
    if column is None or "reading" in data.attrs or not data.columns.is_unique:
        return data
    data = data.copy(deep=False)
    read_censoring(data, column)
    return data


def _warn_of_unread_quality(table: pd.DataFrame, column: Any) -> None:
    """Flags are applied by the readers of files, and censoring is lost with its column."""
    provenance = table.attrs.get("reading")
    if provenance is None:
        bad_count = flagged_rows(table, column).sum()
        if bad_count:
            text = f"{bad_count:,} values of {column!r} are flagged bad, and are kept"
            remedy = "drop those rows, or read the file with jaxev.read_record"
            warn(Note.serious("flagged_values_kept", text, remedy))
    elif "censored" in provenance and table.shape[1] == 1:
        note = taken_as_exact(sum(provenance["censored"].values()))
        warn(replace(note, remedy="pass the whole record, with its column of censoring"))


def _with_any_times(data: Any, value: Any, settings: Settings) -> Any:
    dated = with_times(data, value)
    if dated is None:
        return data
    # Peaks from several sites or runs, with their dates beside them, are no series.
    times_are_a_column = not isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex)
    is_pooled = settings.years and not settings.members and dated.index.has_duplicates
    if times_are_a_column and is_pooled:
        return data
    return dated


def _units_of(table: pd.DataFrame, column: Any, reading: Reading) -> dict[Any, str]:
    declared = table.attrs.get("units", {})
    if not isinstance(declared, dict):
        declared = {column: declared}
    return merged_units(dict.fromkeys(table) | declared, reading.units, column)


def _screened(
    table: pd.DataFrame, column: Any, settings: Settings, reading: Reading
) -> pd.DataFrame:
    names = [name for name in companion_columns(settings) if not is_time(name)]
    companions = [find_column(table, name) for name in names]
    notes: list[Note] = []
    set_aside_codes(table, [column, *companions], reading.missing, reading.keep, notes)
    table, _ = valid_rows(table, column)
    timeline = Timeline.of_dates(table.index) if is_dated(table.index) else None
    check_one_site(table, timeline, [column, settings.members])
    warn(*notes)
    statements = Statements(
        reading.values_are, reading.rescale, reading.keep, settings.members, settings.minima
    )
    table, _ = settle_values(table, column, timeline, statements)
    clear_impossible_values(table, companions, reading.keep)
    return table
