"""The sites of a regional analysis: from their records, or from a table of their L-moments."""

from collections.abc import Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxev.extremes.cautions import caution_notes
from jaxev.numerics.notes import warn
from jaxev.pipeline.extraction import draw_extremes
from jaxev.pipeline.grid.source import Grid
from jaxev.pipeline.grid.tasks import Task, resolve_for_grid, sites_per_block
from jaxev.pipeline.grid.tiles import Tiling
from jaxev.pipeline.options import derive
from jaxev.pipeline.run import block_notes
from jaxev.pipeline.settings import Reading, Settings
from jaxev.records.columns import matching_column, numeric_column
from jaxev.spatial.regions.members import YearlyMaxima, are_in_order, site_ratios
from jaxev.workflows.regional import RegionalOptions
from jaxev.workflows.regional.bare_arrays import check_rows_are_sites, with_a_column_a_site

MOST_SITES = 100_000
MOST_YEARS = 5000
RATIOS = ["t", "t3", "t4"]
# The columns of a table of L-moments, each with the names that it may have in a user's.
_MOMENT_NAMES = {
    "n": ("n", "years"),
    "mean": ("mean", "l_1", "l1"),
    "t": ("t", "l_cv", "l-cv", "lcv", "t_2", "t2", "tau2"),
    "l2": ("l_2", "l2", "l-scale"),
    "t3": ("t_3", "t3", "tau3", "l-skewness"),
    "t4": ("t_4", "t4", "tau4", "l-kurtosis"),
}
# A record this short may be in order of size by chance.
_TOO_SHORT_FOR_ORDER = 3


class RegionalSites(NamedTuple):
    """What is known of each site. Both tables are indexed by the sites' names.

    Attributes:
        moments: Each one's `n`, `mean` and `RATIOS`.
        maxima: Its maxima with a column for each year, or None if their years are not known.
        descriptions: Whatever else the data say of it, such as its position.
        variable: The name of the variable, if it has one.
        units: Its units, where the data declare them.
        records: Its maxima even if their years are not known, or None for a table of L-moments.
    """

    moments: pd.DataFrame
    maxima: YearlyMaxima | None
    descriptions: pd.DataFrame
    variable: str = ""
    units: str | None = None
    records: YearlyMaxima | None = None


def sites_in(data: Any, options: RegionalOptions, reading: Reading) -> RegionalSites:
    """Return the sites in a `Grid`, or in any of the data in memory that `jaxev.regional` takes."""
    if isinstance(data, Grid):
        sites = _from_grid(data, options)
    elif hasattr(data, "dims"):
        sites = _from_grid(Grid.of(data, reading), options)
    elif isinstance(data, pd.DataFrame):
        sites = _from_table(data, options, reading)
    elif isinstance(data, Mapping):
        records = {str(name): pd.Series(np.asarray(data[name], float)) for name in data}
        table = pd.DataFrame(records)
        sites = _from_maxima(table.to_numpy().T, table.columns, reading)._replace(maxima=None)
    elif np.ndim(data) == 2:
        maxima = np.ma.filled(np.ma.asarray(data, np.float64), np.nan)
        sites = _from_maxima(maxima, np.arange(len(maxima)), reading)
        # A region for each row settles which way round the array is.
        if hasattr(data, "shape") and np.ndim(options.regions) != 1:
            check_rows_are_sites(maxima)
    else:
        raise ValueError(
            "expected yearly maxima with a column for each site, an array with a row for each, a "
            "DataArray, a file, or a table with the columns n, mean, t, t_3 and t_4"
        )

    names = sites.moments.index
    _require_size(len(names), int(sites.moments["n"].max()))
    if not names.is_unique:
        raise ValueError(f"two sites have the name {names[names.duplicated()][0]!r}")
    return sites


def moment_columns(table: pd.DataFrame) -> dict[str, Hashable] | None:
    """Return the column of a table that holds each L-moment, or None if it lacks any of them.

    The spread may be given as the L-CV `t`, or as the L-scale `l2`.
    """
    columns = {}
    for moment, names in _MOMENT_NAMES.items():
        matches = [matching_column(table.columns, name) for name in names]
        present = [column for column in matches if column is not None]
        if present:
            columns[moment] = present[0]
    if "t" in columns:
        columns.pop("l2", None)
    has_spread = "t" in columns or "l2" in columns
    if not has_spread or not {"n", "mean", "t3", "t4"} <= set(columns):
        return None
    return columns


def _require_size(site_count: int, year_count: int) -> None:
    if site_count > MOST_SITES or year_count > MOST_YEARS:
        raise ValueError(
            f"a regional analysis takes up to {MOST_SITES:,} sites of up to {MOST_YEARS:,} years, "
            f"not {site_count:,} of {year_count:,}; for a large grid, smooth the maps of jaxev grid"
        )


def _from_table(table: pd.DataFrame, options: RegionalOptions, reading: Reading) -> RegionalSites:
    """Return the sites of a table of L-moments, or of one with a column for each site."""
    import xarray as xr

    columns = moment_columns(table)
    if columns is not None:
        return _from_moments(table, columns)
    table = with_a_column_a_site(table)
    values = table.to_numpy()
    if not isinstance(table.index, pd.DatetimeIndex):
        return _from_maxima(values.T, table.columns, reading)
    series = xr.DataArray(values, {"time": table.index.values, "site": list(map(str, table))})
    return _from_grid(Grid.of(series, reading), options)


def _from_moments(table: pd.DataFrame, columns: Mapping[str, Hashable]) -> RegionalSites:
    names = _site_names(table, columns)
    moments = pd.DataFrame({key: numeric_column(table, column) for key, column in columns.items()})
    if "l2" in moments:
        moments.insert(2, "t", moments.pop("l2") / moments["mean"])
    if (moments["t"] > 1).any():
        raise ValueError(
            f"site {names[(moments['t'] > 1).to_numpy()][0]} has an L-CV over 1, which positive "
            f"values cannot have; if column {columns.get('t')!r} holds the L-scale, call it l_2"
        )
    is_impossible = (moments["n"] % 1 > 0) | (moments[["t3", "t4"]].abs() > 1).any(axis=1)
    if is_impossible.any():
        raise ValueError(
            f"site {names[is_impossible.to_numpy()][0]} needs a whole number n, "
            "and t_3 and t_4 between -1 and 1"
        )
    moments["n"] = moments["n"].fillna(0).astype(int)
    return RegionalSites(moments.set_axis(names), None, table.set_axis(names))


def _site_names(table: pd.DataFrame, columns: Mapping[str, Hashable]) -> pd.Index:
    """Return any index of the table; or else its first column of unique words, or of integers."""
    if not isinstance(table.index, pd.RangeIndex):
        return table.index.astype(str)
    others = [table[name] for name in table if name not in columns.values()]
    labels = [cells for cells in others if cells.dtype.kind != "f" and cells.is_unique]
    best = min(labels, key=lambda cells: cells.dtype.kind in "iu", default=table.index)
    return pd.Index(best.astype(str))


def _from_maxima(maxima: YearlyMaxima, names: Any, reading: Reading) -> RegionalSites:
    maxima = np.where(np.isin(maxima, reading.missing), np.nan, maxima)
    index = pd.Index(names).astype(str)
    has_infinity = np.isinf(maxima).any(1)
    if has_infinity.any():
        raise ValueError(f"site {index[has_infinity][0]} has an infinite value")
    year_counts = (~np.isnan(maxima)).sum(1)
    mean, ratios = site_ratios(maxima)
    moments = pd.DataFrame({"n": year_counts, "mean": mean}, index)
    moments[RATIOS] = ratios
    is_sorted = are_in_order(maxima[year_counts > _TOO_SHORT_FOR_ORDER])
    by_year = None if is_sorted else maxima
    return RegionalSites(moments, by_year, pd.DataFrame(index=index), records=maxima)


def _from_grid(grid: Grid, options: RegionalOptions) -> RegionalSites:
    if not grid.sizes:
        raise ValueError(
            "a region needs several sites; for a long table, name their column with `site=`"
        )
    _require_size(grid.outline.site_count, 0)
    places = grid.template.isel({grid.values.dim: 0}, drop=True).rename("value")
    descriptions = places.to_dataframe().drop(columns="value").reset_index()
    names = descriptions[list(grid.sizes)].astype(str).agg(" ".join, axis=1)

    sites = _from_maxima(_yearly_maxima(grid, options), names, grid.reading)
    # The rows of a long table with no times do not say which values share a year.
    if grid.reading.site and not grid.outline.is_dated:
        sites = sites._replace(maxima=None)
    return sites._replace(
        descriptions=descriptions.set_axis(names),
        variable=str(grid.template.name or ""),
        units=grid.outline.units,
    )


def _yearly_maxima(grid: Grid, options: RegionalOptions) -> YearlyMaxima:
    """Draw each site's maxima, with a column for each year in which any site has one."""
    settings = derive(Settings, options, model="gev", periods=None)
    plan = resolve_for_grid(settings, grid)
    tiles = Tiling.of(grid.shape, sites_per_block(Task(plan)), grid.shape).tiles.values()
    tables = []
    cautions = []
    first_site = 0
    for tile in tiles:
        with block_notes(plan) as notes:
            extremes = draw_extremes(plan, grid.block(tile))
        warn(*notes)
        sites, items = np.nonzero(~np.isnan(extremes.values))
        columns = {
            "site": first_site + sites,
            "year": plan.year_numbers[extremes.places[sites, items]],
            "value": extremes.values[sites, items],
        }
        tables.append(pd.DataFrame(columns))
        cautions.append(extremes.cautions)
        first_site += len(extremes)
    warn(*caution_notes(np.concatenate(cautions)))

    table = pd.concat(tables)
    # The peaks of two water years can fall in one calendar year, and both must count.
    table["repeat"] = table.groupby(["site", "year"]).cumcount()
    year_columns = table.groupby(["year", "repeat"]).ngroup().to_numpy()
    maxima = np.full((grid.outline.site_count, year_columns.max(initial=0) + 1), np.nan)
    maxima[table["site"], year_columns] = table["value"]
    return maxima
