"""Tables with one row a storm and one column a site: read from a file, or matched from series."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import Caution, caution_notes
from jaxev.extremes.rules import Rules
from jaxev.numerics.notes import warn
from jaxev.numerics.precision import as_numbers
from jaxev.records.arrangement import Arrangement
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded
from jaxev.records.drawing import draw_extremes
from jaxev.records.gridded import open_fields
from jaxev.records.reading import read_table
from jaxev.records.screening import screen_sites
from jaxev.records.series import Duration, as_seconds, without_undated, year_fraction
from jaxev.records.station_tables import refuse_a_long_table, site_columns
from jaxev.records.time_axes import are_times
from jaxev.records.timeline import Timeline
from jaxev.records.times import time_columns, time_index, with_times

_LABEL = re.compile(
    r"(storm|event|id|index|number|no|name|row)s?([ _.]?(id|no|number|name))?|column 1", re.I
)


class StormTable(NamedTuple):
    """`peaks` is indexed by the time of each storm's largest value, where there are times."""

    peaks: pd.DataFrame
    years: float | None


def match_storms(
    series: pd.DataFrame,
    threshold: float,
    separation: Duration = "48h",
    unlisted: str | None = None,
) -> StormTable:
    """Each site's peak in each storm, from series with one column a site.

    A storm lasts while any site is over the threshold, with no lull longer than `separation`.
    """
    if not isinstance(series, pd.DataFrame) or (dated := with_times(series)) is None:
        raise ValueError(
            "matching storms needs a DataFrame indexed by time, with one column a site"
        )
    series = without_undated(dated.dropna(how="all"))
    if series.empty:
        raise ValueError("the series have no values")
    rules = Rules(peaks=True, separation=as_seconds(separation), unlisted=unlisted, decluster=True)
    values, timeline = as_numbers(series, "the series"), Timeline.of_dates(series.index)
    highest = pd.DataFrame({"highest": np.fmax.reduce(values, axis=1), "row": range(len(series))})
    layout = Arrangement.of(timeline, len(series))
    found = draw_extremes(
        highest,
        "highest",
        layout,
        rules,
        threshold,
        False,
        unsaid=Caution.EVENTS | Caution.PART_OF_A_YEAR,
    )
    over = highest["highest"].to_numpy()[timeline.order] > threshold
    starts = np.flatnonzero(np.diff(timeline.seconds[over], prepend=-np.inf) > rules.separation)
    peaks = np.fmax.reduceat(values[timeline.order[over]], starts) if over.any() else values[:0]
    table = pd.DataFrame(peaks, series.index[found.table["row"]], series.columns)
    table.attrs["span_years"] = found.span_years
    return StormTable(table, found.years)


def _from_grid(source: Source, value: str | None, time: str | None, **options: Any) -> pd.DataFrame:
    field = open_fields([source], value, time, **options)["values"]
    if not field.sites:
        raise ValueError(f"{source}: {field.template.name} has one site; use jaxev fit")
    labels = itertools.product(*(field.template[dim].values for dim in field.sites))
    names, dated = [" ".join(map(str, key)) for key in labels], are_times(field.times)
    values = field.load().reshape(len(names), -1).astype(np.float64)
    cautions = screen_sites(values, dated, options.get("missing", ()), options.get("keep", ()))
    warn(*caution_notes(cautions))
    index = time_index(field.times) if dated else None
    table = pd.DataFrame(values.T, index, names).dropna(axis=1, how="all")
    table.attrs["variable_units"] = field.template.attrs.get("units")
    return table


def read_sites(
    source: Source,
    value: str | None = None,
    time: str | None = None,
    *,
    sheet: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """One column a site, indexed by time if the file gives times finer than years."""
    if is_gridded(source) or options.get("site"):
        return _from_grid(source, value, time, sheet=sheet, **options)
    try:
        table = read_table(source, options.get("decimal"), sheet=sheet)
        clocks = time_columns(table, time)
        sites = [
            name
            for name in table.columns.drop(clocks)
            if not (_LABEL.fullmatch(name) and table[name].is_unique)
        ]
        refuse_a_long_table(table, sites, clocks)
        rows = site_columns(table, sites, time, **options)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    return rows.reset_index(drop=True) if clocks and not year_fraction(rows.index).any() else rows
