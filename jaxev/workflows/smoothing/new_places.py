"""The places at which a prediction is asked for: their names, and where they lie on a map."""

import re
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import Note, warn
from jaxev.records.positions import as_places, find_axis, read_sites
from jaxev.spatial.field import SmoothField
from jaxev.spatial.places import Places
from jaxev.spatial.prior import Spots
from jaxev.workflows.smoothing.layout import MOST_SITES, SiteLayout, as_points, is_complete
from jaxev.workflows.smoothing.maps import SiteMap

if TYPE_CHECKING:
    import xarray as xr

# The headings under which even numbers are names. A DataFrame's own labels come as "index".
_NAME = re.compile(r"(.*[_ ])?(name|id|code|number)|place|site|station|point|label|index", re.I)
# In spacings of the sites: how far a place may be from the water, and how far is worth a warning.
_ASHORE = 1.5
_REMOTE = 8.0
# How far a covariate may lie outside the sites' range, as a share of that range.
_COVARIATE_MARGIN = 0.25


class Located(NamedTuple):
    """Some places on a smooth field.

    Attributes:
        has_value: Whether each place can have a value.
        spots: Those that can.
        nearest_sites: The site in the water that is nearest to each of those.
        distance: From every place to its nearest site, unless the places are the sites.
    """

    has_value: Bool[np.ndarray, " places"]
    spots: Spots
    nearest_sites: Int[np.ndarray, " spots"]
    distance: Float[np.ndarray, " places"] | None = None


def read_places(
    source: Any, layout: SiteLayout, covariates: Sequence[str]
) -> tuple[Places, "xr.DataArray"]:
    """Read the `places` of `predict_levels`.

    Returns:
        The places, flat; and an array that has their dimensions, positions and names.

    Raises:
        ValueError: If they lack a position or a covariate that the map uses.
    """
    import xarray as xr

    description = read_sites(source)
    if isinstance(description, pd.DataFrame):
        dataset = as_places(description, covariates, "place")
        names = _names_in_table(description, used=list(dataset.coords))
    else:
        dataset = description.set_coords(list(description.data_vars))
        names = _names_in_dataset(dataset)

    east, is_longitude = find_axis(dataset, "east")
    north, is_latitude = find_axis(dataset, "north")
    if east is None or north is None or (is_longitude and is_latitude) != layout.is_geographic:
        raise ValueError(f"the places need the columns {layout.axes[0]} and {layout.axes[1]}")
    for name in covariates:
        if name not in dataset.coords:
            raise ValueError(f"the places need the covariate {name!r}, which the map uses")
    arrays = xr.broadcast(north, east, *(dataset[name] for name in covariates))
    template = arrays[0]
    if not 0 < template.size <= MOST_SITES:
        raise ValueError(f"expected from 1 to {MOST_SITES:,} places, not {template.size:,}")

    y, x, *columns = (array.values.ravel().astype(np.float64) for array in arrays)
    places = Places(as_points(x, y, layout.is_geographic), np.reshape(columns, (-1, len(x))).T)
    of_places = {key: name for key, name in names.items() if set(name.dims) <= set(template.dims)}
    return places, template.assign_coords(of_places)


def _names_in_table(table: pd.DataFrame, used: list[Hashable]) -> dict[str, "xr.Variable"]:
    """The columns that name the places. The first of text, or else the first, is `place`."""
    import xarray as xr

    of_text = [column for column in table if table[column].dtype.kind not in "fiub"]
    of_numbers = [column for column in table if _NAME.fullmatch(str(column).strip())]
    columns = [column for column in dict.fromkeys([*of_text, *of_numbers]) if column not in used]
    names: dict[str, xr.Variable] = {}
    for column in columns:
        values = table[column].to_numpy()
        if column in of_text:
            values = table[column].astype(str).to_numpy(object)
        key = re.sub(r"\W", "_", str(column).strip()) if names else "place"
        while key in names:
            key += "_"
        names[key] = xr.Variable("place", values)
    return names


def _names_in_dataset(dataset: "xr.Dataset") -> dict[str, "xr.Variable"]:
    """The variables that name the places, read now, since their file may be closed later."""
    names = {}
    for key, array in dataset.coords.items():
        is_name = array.dtype.kind in "OSU" or _NAME.fullmatch(str(key))
        if is_name and array.ndim and key not in dataset.dims:
            variable = array.variable.compute()
            if array.dtype.kind == "S":
                variable = variable.copy(data=np.char.decode(variable.values, errors="replace"))
            names[str(key)] = variable.drop_encoding()
    return names


def locate_sites(site_map: SiteMap, field: SmoothField, smoothed_map: SiteMap) -> Located:
    """The sites of a map that were smoothed, as places."""
    has_value = site_map.is_water & (smoothed_map["cautions"] & Caution.NOT_SMOOTHED == 0)
    sites = np.flatnonzero(has_value[site_map.is_water])
    return Located(has_value, field.spots(sites), sites)


def locate_places(site_map: SiteMap, field: SmoothField, places: Places) -> Located:
    """Find new places on a map, and warn of any that have no value or a doubtful one.

    Raises:
        ValueError: If none of them can have a value.
    """
    is_given = is_complete(places)
    spots, nearest_sites, distance = field.place(places.only(is_given))
    is_inland = _is_nearest_to_land(site_map, places.points[is_given])
    is_inland &= distance > _ASHORE * field.spacing
    is_dry = site_map.is_dry[site_map.is_water][nearest_sites]
    is_kept = ~is_inland & ~is_dry & field.in_company[nearest_sites]

    has_value = is_given.copy()
    has_value[is_given] = is_kept
    if not has_value.any():
        raise ValueError("no place can have a value: each is on land, cut off, or lacks a number")
    if not has_value.all():
        text = f"{(~has_value).sum():,} places have no value: on land, cut off, or lacking a number"
        warn(Note.warning("places_without_value", text))
    remote_count = (distance[is_kept] > _REMOTE * field.spacing).sum()
    if remote_count:
        text = f"{remote_count:,} places lie far from every site, so their values are extrapolated"
        warn(Note.warning("places_far_from_sites", text))
    _warn_of_unseen_covariates(field, spots)

    every_distance = np.full(len(is_given), np.nan)
    every_distance[is_given] = distance
    kept_spots = Spots(*(column[is_kept] for column in spots))
    return Located(has_value, kept_spots, nearest_sites[is_kept], every_distance)


def _is_nearest_to_land(
    site_map: SiteMap, points: Float[np.ndarray, "places 3"]
) -> Bool[np.ndarray, " places"]:
    from scipy.spatial import KDTree

    site_points = site_map.layout.places.points
    cells = np.flatnonzero(np.isfinite(site_points).all(1))
    _, nearest = KDTree(site_points[cells]).query(points)
    return site_map.is_land[cells[nearest]]


def _warn_of_unseen_covariates(field: SmoothField, spots: Spots) -> None:
    seen = field.covariates[field.usable]
    margin = _COVARIATE_MARGIN * np.ptp(seen, axis=0)
    is_below = spots.covariates < seen.min(0) - margin
    is_above = spots.covariates > seen.max(0) + margin
    count = (is_below | is_above).any(1).sum()
    if count:
        text = f"{count:,} places have a covariate well outside the range of the sites"
        warn(Note.warning("covariate_beyond_sites", text))
