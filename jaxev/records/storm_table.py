"""Tables with one row a storm and one column a site: read from a file, or matched from series."""

import itertools
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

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
from jaxev.records.series import Duration, as_seconds, without_undated, year_fraction
from jaxev.records.site_screening import screen_sites
from jaxev.records.station_tables import refuse_a_long_table, site_columns
from jaxev.records.time_axes import are_times
from jaxev.records.timeline import Timeline
from jaxev.records.times import time_columns, time_index, with_times

# The heading of a column that may number or name the storms, and so may not be a site.
_LABEL = re.compile(
    r"(storm|event|id|index|number|no|name|row)s?([ _.]?(id|no|number|name))?|column 1", re.I
)


class StormTable(NamedTuple):
    """The peak of each storm at each site.

    Attributes:
        peaks: One row a storm and one column a site. Where there are times, the index is the time
            of each storm's largest value.
        years: The observed years in which the storms occurred, if that is known.
    """

    peaks: pd.DataFrame
    years: float | None


def _peaks_by_site(
    values: Float[np.ndarray, "time sites"],
    highest: Float[np.ndarray, " time"],
    timeline: Timeline,
    threshold: float,
    separation: float,
) -> Float[np.ndarray, "storms sites"]:
    """Each site's largest value in each storm, at the times when the `highest` site exceeds."""
    exceeds = highest[timeline.order] > threshold
    if not exceeds.any():
        return values[:0]
    lulls = np.diff(timeline.seconds[exceeds], prepend=-np.inf)
    storm_starts = np.flatnonzero(lulls > separation)
    return np.fmax.reduceat(values[timeline.order[exceeds]], storm_starts)


def match_storms(
    series: pd.DataFrame,
    threshold: float,
    separation: Duration = "48h",
    unlisted: str | None = None,
) -> StormTable:
    """Find the storms that several sites share, and each site's peak in each of them.

    A storm lasts while any site is over the threshold, with no lull longer than `separation`.
    A site's peak is its largest value at the times when any site is over the threshold, and so
    may itself be under it.

    Args:
        series: A DataFrame indexed by time, in any order, with one column a site.
        threshold: The level that starts a storm at any site, in the data's units.
        separation: The longest lull inside one storm, such as "48h".
        unlisted: What the times with no row are, where that is not clear: "quiet" or "missing".

    Returns:
        The `peaks`, with one row a storm, indexed by the time of its largest value, and NaN where
        a site has no value in a storm; and the observed `years`.

    Raises:
        ValueError: If `series` is not a DataFrame of numbers with times, has no values or holds
            several records; or if `separation` is not a duration with a unit.

    Example:
        >>> import jaxev
        >>> days = pd.date_range("2000-01-01", periods=8)
        >>> heights = {"north": [1, 5, 2, 1, 1, 1, 4, 1], "south": [1, 2, 6, 1, 1, 1, 2, 1]}
        >>> jaxev.match_storms(pd.DataFrame(heights, days), threshold=3).peaks
                    north  south
        2000-01-03    5.0    6.0
        2000-01-07    4.0    2.0
    """
    dated = None
    if isinstance(series, pd.DataFrame):
        dated = with_times(series)
    if dated is None:
        raise ValueError(
            "matching storms needs a DataFrame indexed by time, with one column a site"
        )
    series = without_undated(dated.dropna(how="all"))
    if series.empty:
        raise ValueError("the series have no values")
    rules = Rules(peaks=True, separation=as_seconds(separation), unlisted=unlisted, decluster=True)
    values = as_numbers(series, "the series")
    timeline = Timeline.of_dates(series.index)

    # The storms are those of one series: the highest value over the sites at each time.
    highest = np.fmax.reduce(values, axis=1)
    storms = draw_extremes(
        pd.DataFrame({"highest": highest, "row": range(len(series))}),
        "highest",
        Arrangement.of(timeline, len(series)),
        rules,
        threshold,
        minima=False,
        unsaid=Caution.EVENTS | Caution.PART_OF_A_YEAR,
    )
    peaks = _peaks_by_site(values, highest, timeline, threshold, rules.separation)
    table = pd.DataFrame(peaks, index=series.index[storms.table["row"]], columns=series.columns)
    table.attrs["span_years"] = storms.span_years
    return StormTable(table, storms.years)


def _from_grid(source: Source, value: str | None, time: str | None, **options: Any) -> pd.DataFrame:
    """One screened column for each site with values, from a grid or a table with a `site` column."""
    field = open_fields([source], value, time, **options)["values"]
    if not field.sites:
        raise ValueError(f"{source}: {field.template.name} has one site; use jaxev fit")
    coordinates = [field.template[dim].values for dim in field.sites]
    names = [" ".join(map(str, site)) for site in itertools.product(*coordinates)]
    is_dated = are_times(field.times)
    values = field.load().reshape(len(names), -1).astype(np.float64)
    cautions = screen_sites(values, is_dated, options.get("missing", ()), options.get("keep", ()))
    warn(*caution_notes(cautions))

    index = None
    if is_dated:
        index = time_index(field.times)
    table = pd.DataFrame(values.T, index=index, columns=names).dropna(axis=1, how="all")
    table.attrs["variable_units"] = field.template.attrs.get("units")
    return table


def _labels_the_storms(table: pd.DataFrame, name: str) -> bool:
    """Whether a column numbers or names the rows, by its heading and by having no repeats."""
    return _LABEL.fullmatch(name) is not None and table[name].is_unique


def read_sites(
    source: Source,
    value: str | None = None,
    time: str | None = None,
    *,
    sheet: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Read a file as one column a site, indexed by time if it gives times finer than years.

    Args:
        source: A grid, a table with one column a site, or one with a column that names the sites.
        value: The variable or column to read, from a grid or a table that names the sites.
        time: The dimension or columns that hold the time, where that is not clear.
        sheet: The sheet of a workbook.
        **options: Those of `read_record`, such as `site`, `missing` and `keep`.
    """
    if is_gridded(source) or options.get("site"):
        return _from_grid(source, value, time, sheet=sheet, **options)
    try:
        table = read_table(source, options.get("decimal"), sheet=sheet)
        time_names = time_columns(table, time)
        other_names = table.columns.drop(time_names)
        sites = [name for name in other_names if not _labels_the_storms(table, name)]
        refuse_a_long_table(table, sites, time_names)
        rows = site_columns(table, sites, time, **options)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from None
    has_only_years = bool(time_names) and not year_fraction(rows.index).any()
    if has_only_years:
        return rows.reset_index(drop=True)
    return rows
