"""Whatever a user holds of one site, as a table of numbers indexed by any times."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.intervals.curves import is_time
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.settings import Reading, Settings
from jaxev.pipeline.terms import companion_columns
from jaxev.records.columns import find_column, valid_rows
from jaxev.records.long_tables import check_one_site
from jaxev.records.rows import Reader
from jaxev.records.screening import find_spikes, set_aside_codes
from jaxev.records.series import without_undated
from jaxev.records.series_files import from_dataset
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated, with_times
from jaxev.records.units import in_degrees, merged_units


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
    table, column = valid_rows(_with_any_times(data, value, settings), value)
    if is_dated(table.index):
        table = without_undated(table)
    units = _units_of(table, column, reading)
    if needs_screening(table, reading):
        table = _screened(table, column, settings, reading)
    if settings.direction is not None:
        name = find_column(table, settings.direction)
        table[name] = in_degrees(table[name], units.get(name))
        units[name] = "degrees"
    table.attrs["units"] = units
    return table, column


def needs_screening(table: pd.DataFrame, reading: Reading) -> bool:
    """Whether a table may still hold codes: it is not from a reader, or there are more to look for."""
    provenance = table.attrs.get("reading")
    return provenance is None or bool(reading.missing)


def _from_xarray(data: Any, value: Any, members: str | None) -> tuple[pd.DataFrame, Any]:
    if not hasattr(data, "data_vars"):
        value = data.name or "value"
        data = data.to_dataset(name=value)
    reader = Reader(value=value, members=members)
    table = reader.join([reader.tidy(from_dataset(data, value, members=members))])
    return table, table.columns[0]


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
    values = table[column].to_numpy(np.float64)
    timeline = None
    if is_dated(table.index):
        timeline = Timeline.of_dates(table.index)
        values = values[timeline.order]
    check_one_site(table, timeline, [column, settings.members])
    warn(*notes, *find_spikes(values, timeline is not None, reading.keep))
    return table
