"""Whatever a user holds of one site, as a table of numbers indexed by any times."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import warn
from jaxev.numerics.orientation import Orientation
from jaxev.records.columns import find_column, valid_rows
from jaxev.records.long_tables import arrange_rows, check_one_site, merge_rows
from jaxev.records.rows import Reader
from jaxev.records.screening import find_spikes, set_aside_codes
from jaxev.records.series import without_undated
from jaxev.records.series_files import from_dataset
from jaxev.records.timeline import Timeline
from jaxev.records.times import is_dated, with_times
from jaxev.records.units import in_degrees, merged_units
from jaxev.workflows.settings import Settings
from jaxev.workflows.windows import Window


def _from_xarray(data: Any, value: Any | None, members: str | None) -> tuple[pd.DataFrame, Any]:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=(value := data.name or "value"))
    reader = Reader(value=value, members=members)
    table = reader.join([reader.tidy(from_dataset(data, value, members=members))])
    return table, table.columns[0]


def _with_any_times(data: Any, value: Any | None, settings: Settings) -> Any:
    if (dated := with_times(data, value)) is None:
        return data
    # Peaks from several sites or runs, with their dates beside them, are no series.
    found_by_content = not isinstance(data.index, pd.DatetimeIndex | pd.PeriodIndex)
    pooled = settings.years and not settings.members and dated.index.has_duplicates
    return data if found_by_content and pooled else dated


def _over_windows(
    table: pd.DataFrame, column: Any, window: Window, settings: Settings
) -> pd.DataFrame:
    timeline = Timeline.of_dates(table.index) if is_dated(table.index) else None
    window.check(layout := arrange_rows(table, timeline, settings.members))
    merged, objection = merge_rows(table, column, layout, settings.minima)
    if objection:
        raise ValueError(objection)
    found, caution = window.over(Orientation(settings.minima).values(merged.values), layout)
    warn(*merged.notes, *(x.message for x in Caution(int(caution[0]))))
    kept = ~np.isnan(found[0])
    table = table.iloc[layout.source[kept]].copy()
    table[column] = found[0][kept]
    return table


def site_table(
    data: Any,
    value: Any | None,
    settings: Settings,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
    screen: bool = True,
) -> tuple[pd.DataFrame, Any]:
    """The rows that have a value, screened as a file's are; and the name of the value's column."""
    if hasattr(data, "dims") and (data.coords or hasattr(data, "data_vars")):
        data, value = _from_xarray(data, value, settings.members)
    elif not isinstance(data, pd.Series | pd.DataFrame):
        data = pd.Series(data)
    table, column = valid_rows(_with_any_times(data, value, settings), value)
    table = without_undated(table) if (dated := is_dated(table.index)) else table
    units = table.attrs.get("units", {})
    units = dict(units) if isinstance(units, dict) else {column: units}
    units = merged_units(dict.fromkeys(table) | units, None, column)
    if screen and ("reading" not in table.attrs or missing):
        notes: list[str] = []
        set_aside_codes(table, [column], missing, keep, notes)
        table, _ = valid_rows(table, column)
        timeline = Timeline.of_dates(table.index) if dated else None
        check_one_site(table, timeline, [column, settings.members])
        values = table[column].to_numpy()[slice(None) if timeline is None else timeline.order]
        warn(*notes, *find_spikes(values, dated, keep))
    if screen and (window := Window.of(settings)):
        table = _over_windows(table, column, window, settings)
    if settings.direction is not None:
        name = find_column(table, settings.direction)
        table[name], units[name] = in_degrees(table[name], units.get(name)), "degrees"
    table.attrs["units"] = units
    return table, column
