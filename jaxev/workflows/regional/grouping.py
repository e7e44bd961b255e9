"""Which sites make up each region."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.numerics.errors import NoEstimate
from jaxev.records.columns import find_column, matching_column
from jaxev.records.positions import as_places, find_axis, read_sites, rows_for, site_numbers
from jaxev.spatial.patches import grouped
from jaxev.spatial.places import on_plane, on_sphere
from jaxev.spatial.regions.members import Members, regions_of_influence
from jaxev.workflows.regional import RegionalOptions

LEAST_YEARS = 5
YearCounts = Int[np.ndarray, " sites"]


class Grouping(NamedTuple):
    """The regions.

    Attributes:
        names: The name of each. A region of influence has that of its site.
        members: The positions of each one's sites, padded with -1.
    """

    names: list[str]
    members: Members


def group_sites(
    descriptions: pd.DataFrame, year_counts: YearCounts, options: RegionalOptions
) -> Grouping:
    """Put the sites into regions.

    Args:
        descriptions: What the data say of each site, indexed by its name.
        year_counts: The length of each site's record, or 0 for one that cannot be used.
        options: The options, of which `regions` says how.

    Raises:
        NoEstimate: If fewer than two sites can be put in a region.
    """
    if isinstance(options.regions, str) and options.sites is not None:
        descriptions = _with_site_table(descriptions, options.sites)
    if options.is_by_influence:
        return _by_influence(descriptions, year_counts, options)

    labels = _region_of_each_site(options.regions, descriptions)
    usable = np.flatnonzero((year_counts > 0) & ~pd.isna(labels))
    if len(usable) < 2:
        raise NoEstimate(f"fewer than two sites have a region and {LEAST_YEARS} varying years")
    codes, names = pd.factorize(labels[usable])
    members = grouped(codes, np.bincount(codes).max())[0]
    return Grouping(list(map(str, names)), _among_all_sites(members, usable))


def _among_all_sites(members: Members, usable: Int[np.ndarray, " usable"]) -> Members:
    """Turn positions among the usable sites into positions among them all."""
    return np.where(members >= 0, usable[members], -1)


def _with_site_table(descriptions: pd.DataFrame, source: Any) -> pd.DataFrame:
    """Add the columns of a user's table of sites, which replace any of the same name."""
    table = read_sites(source)
    if not isinstance(table, pd.DataFrame):
        table = table.to_dataframe().reset_index()
    rows = rows_for(table, descriptions.index.to_numpy())
    rows = rows[~rows.index.duplicated()].reindex(range(len(descriptions)))
    rows = rows.set_axis(descriptions.index)
    others = [name for name in descriptions if matching_column(rows.columns, name) is None]
    return rows.join(descriptions[others])


def _region_of_each_site(regions: Any, descriptions: pd.DataFrame) -> np.ndarray:
    site_count = len(descriptions)
    if regions is None:
        return np.full(site_count, "all")
    if isinstance(regions, str):
        regions = descriptions[find_column(descriptions, regions)]
    elif isinstance(regions, Mapping | pd.Series):
        regions = pd.Series(regions).rename(index=str).reindex(descriptions.index)
    elif np.shape(regions) != (site_count,):
        raise ValueError(f"regions must name one region for each of the {site_count} sites")
    return np.asarray(regions, object)


def _by_influence(
    descriptions: pd.DataFrame, year_counts: YearCounts, options: RegionalOptions
) -> Grouping:
    attributes = _attributes(descriptions, options.site_covariates)
    usable = np.flatnonzero((year_counts > 0) & np.isfinite(attributes).all(1))
    if len(usable) < 2:
        raise NoEstimate("fewer than two sites have both a record and a position")
    members = regions_of_influence(attributes[usable], year_counts[usable], options.station_years)
    return Grouping(list(descriptions.index[usable]), _among_all_sites(members, usable))


def _attributes(
    descriptions: pd.DataFrame, covariates: Sequence[str]
) -> Float[np.ndarray, "sites k"]:
    """Return coordinates in which like sites are near: standardised covariates, or positions."""
    if covariates:
        columns = [find_column(descriptions, name) for name in covariates]
        values = np.column_stack([site_numbers(descriptions, column) for column in columns])
        return values / np.maximum(np.nanstd(values, axis=0), 1e-300)
    places = as_places(descriptions, (), "site")
    east, is_geographic = find_axis(places, "east")
    north, _ = find_axis(places, "north")
    if east is None or north is None:
        raise ValueError(
            "regions of influence need the sites' positions, or `site_covariates=`; "
            "give a table of them with `sites=`"
        )
    if is_geographic:
        return on_sphere(east.values, north.values)
    return on_plane(east.values, north.values)
