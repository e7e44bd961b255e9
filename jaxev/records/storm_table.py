"""Tables with one row a storm and one column a site: read from a file, or matched from series."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.numerics.precision import as_numbers
from jaxev.records.containers import Source
from jaxev.records.datasets import is_gridded
from jaxev.records.exposure import is_event_list, observed_years
from jaxev.records.gridded import open_variable, site_columns
from jaxev.records.reading import read_table
from jaxev.records.series import (
    SECONDS_PER_YEAR,
    Duration,
    as_seconds,
    first_maxima,
)
from jaxev.records.timeline import find_time
from jaxev.records.times import time_columns

_LABEL = re.compile(
    r"(storm|event|id|index|number|no|name|row)s?([ _.]?(id|no|number|name))?|column 1", re.I
)


class StormTable(NamedTuple):
    """`peaks` is indexed by the time of each storm's largest value, where there are times."""

    peaks: pd.DataFrame
    years: float | None


def match_storms(
    series: pd.DataFrame, threshold: float, separation: Duration = "48h"
) -> StormTable:
    """Each site's peak in each storm, from series with one column a site.

    A storm lasts while any site is over the threshold, with no lull longer than `separation`.
    """
    if not isinstance(getattr(series, "index", None), pd.DatetimeIndex):
        raise ValueError(
            "matching storms needs a DataFrame indexed by time, with one column a site"
        )
    series, apart = series.dropna(how="all").sort_index(kind="stable"), as_seconds(separation)
    if series.empty:
        raise ValueError("the series have no values")
    values, seconds = (
        as_numbers(series, "the series"),
        (series.index - series.index[0]).total_seconds().to_numpy(),
    )
    highest = np.fmax.reduce(values, axis=1)
    rows = np.flatnonzero(highest > threshold)
    starts = np.flatnonzero(np.diff(seconds[rows], prepend=-np.inf) > apart)
    peaks = np.fmax.reduceat(values[rows], starts, axis=0) if len(rows) else values[:0]
    times = series.index[rows[first_maxima(highest[rows], starts)]]
    years = (
        seconds[-1] / SECONDS_PER_YEAR
        if is_event_list(seconds)
        else observed_years(seconds, ~np.isnan(highest)[None], apart)[0]
    )
    return StormTable(pd.DataFrame(peaks, times, series.columns), float(years))


def _from_grid(source: Source, value: str | None, time: str | None) -> pd.DataFrame:
    (data,) = open_variable([source], value, time)
    dim, times = find_time(data, time)
    sites = [name for name in data.dims if name != dim]
    if not sites:
        raise ValueError(f"{source}: {data.name} has one site; use jaxev fit")
    flat = data.stack(_site=sites).transpose(dim, ...)
    names = [" ".join(map(str, key)) for key in flat["_site"].values]
    index = pd.DatetimeIndex(times, name="time") if times.dtype.kind == "M" else None
    return pd.DataFrame(flat.values, index, names).dropna(axis=1, how="all")


def read_sites(
    source: Source, value: str | None = None, time: str | None = None, **options: Any
) -> pd.DataFrame:
    """One column a site, indexed by time if the file gives times finer than years."""
    if is_gridded(source):
        return _from_grid(source, value, time)
    try:
        table = read_table(source, options.get("decimal"))
        clocks = time_columns(table, time)
        sites = [
            name
            for name in table.columns.drop(clocks)
            if not (_LABEL.fullmatch(name) and table[name].is_unique)
        ]
        rows = site_columns(table, sites, time, **options)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    return rows.reset_index(drop=True) if clocks and (rows.index.day_of_year == 1).all() else rows
