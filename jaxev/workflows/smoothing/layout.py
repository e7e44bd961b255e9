"""A result's sites as places: their positions, their covariates, and the land between them."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
from jaxtyping import Bool, Float
from numpy.typing import ArrayLike

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import list_columns
from jaxev.records.positions import describe_sites, find_axis, find_faces, lined_up, read_sites
from jaxev.spatial.places import (
    Places,
    Points,
    grid_edges,
    mesh_edges,
    nearest_edges,
    on_plane,
    on_sphere,
)

if TYPE_CHECKING:
    import xarray as xr

FACES = "mesh_faces"
MOST_SITES = 2_000_000
MOST_COVARIATES = 8
NO_POSITIONS = "no_positions"
_MESH_DIM = re.compile(r".*(node|vert|cell|elem|face|mesh|seapoint).*|ncol|values", re.I)
_MAP_AXIS = re.compile(r"[xyij]|lat\w*|lon\w*", re.I)
# A position of this size is a file's code for a missing one.
_FILL = 1e30
_ROUNDING_OF_DEGREES = 1e-4

Covariates = str | Sequence[str] | Mapping[str, ArrayLike]


def with_places(
    result: "xr.Dataset",
    dims: Sequence[str],
    sites: Any,
    covariates: Covariates,
    faces: ArrayLike | None = None,
    land: ArrayLike | None = None,
) -> tuple["xr.Dataset", list[str]]:
    """Add to a result all that is said of its sites. The arguments are those of `smooth_grid`.

    Returns:
        The result, and the names of the coordinates that are covariates.
    """
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    for name in names:
        if name in result.data_vars:
            raise ValueError(f"the site covariate {name!r} has the name of a result; rename it")
    if sites is not None:
        sites = read_sites(sites)
        result = describe_sites(result, sites, dims, names)
    if isinstance(covariates, Mapping):
        for name, values in covariates.items():
            result = result.assign_coords({name: _on_sites(name, values, result, dims)})
    for name in names:
        if name not in result.coords:
            choices = [*result.coords, *(() if sites is None else sites)]
            raise ValueError(
                f"no site covariate {name!r}; the choices are {list_columns(choices)}, "
                "or those of a file given with `sites=`"
            )
    if land is not None:
        result = result.assign(land=_on_sites("land", land, result, dims))
    east, _ = find_axis(result, "east")
    if faces is None and east is not None and east.ndim == 1:
        faces = find_faces(sites, east.size)
    if faces is not None:
        result = result.assign({FACES: (("mesh_face", "mesh_corner"), np.asarray(faces, np.int32))})
    return result, names


def _on_sites(name: str, values: Any, result: "xr.Dataset", dims: Sequence[str]) -> Any:
    """An array with one value a site, in a form that xarray can assign to the result."""
    if hasattr(values, "dims"):
        return lined_up(name, values, result)
    shape = tuple(result.sizes[dim] for dim in dims)
    if np.shape(values) != shape:
        raise ValueError(
            f"{name} has shape {np.shape(values)}; expected {shape}, along {list(dims)}"
        )
    return tuple(dims), np.asarray(values)


def as_points(
    east: Float[np.ndarray, " places"], north: Float[np.ndarray, " places"], is_geographic: bool
) -> Points:
    """Convert longitudes and latitudes, or x and y, to Cartesian positions."""
    if not is_geographic:
        return on_plane(east, north)
    east = np.where(np.abs(east) < _FILL, east, np.nan)
    north = np.where(np.abs(north) < _FILL, north, np.nan)
    for name, degrees, most in (("latitude", north, 90), ("longitude", east, 720)):
        impossible = degrees[np.abs(degrees) > most + _ROUNDING_OF_DEGREES]
        if len(impossible):
            raise ValueError(
                f"{impossible[0]:g} is no {name}; are the columns swapped? "
                "Name projected coordinates x and y"
            )
    return on_sphere(east, north)


def is_complete(places: Places) -> Bool[np.ndarray, " places"]:
    """Whether each place has a position and all its covariates."""
    return np.isfinite(places.points).all(1) & np.isfinite(places.covariates).all(1)


@dataclass(frozen=True)
class SiteLayout:
    """Where a result's sites are.

    Attributes:
        dims: The dimensions of space.
        shape: Their lengths.
        places: Every site, on land too, flat along those dimensions.
        axes: The names of the coordinates that run east and north.
        is_geographic: Whether those are longitudes and latitudes.
        kind: Whether the sites are the cells of a grid, the nodes of a mesh or scattered stations.
    """

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    places: Places
    axes: tuple[str, str]
    is_geographic: bool
    kind: Literal["grid", "mesh", "stations"]

    @classmethod
    def of(cls, result: "xr.Dataset", site_dims: Sequence[str], covariates: Sequence[str]) -> Self:
        """Find the layout from a result's coordinates.

        Raises:
            ValueError: If there are no positions, or too many sites or covariates.
        """
        east, north, is_geographic = _positions(result, site_dims)
        dims = tuple(dim for dim in site_dims if dim in (*east.dims, *north.dims))
        if len(dims) not in (1, 2):
            raise ValueError(f"positions must lie along one or two dimensions, not {list(dims)}")
        sizes = {dim: result.sizes[dim] for dim in dims}
        count = math.prod(sizes.values())
        if count > MOST_SITES:
            raise ValueError(f"{count:,} sites are beyond smoothing's limit of {MOST_SITES:,}")
        if len(covariates) > MOST_COVARIATES:
            raise ValueError(f"smoothing takes at most {MOST_COVARIATES} site covariates")

        columns = [_one_a_site(result[name], sizes) for name in covariates]
        points = as_points(_one_a_site(east, sizes), _one_a_site(north, sizes), is_geographic)
        return cls(
            dims=dims,
            shape=tuple(sizes.values()),
            places=Places(points, np.reshape(columns, (-1, count)).T),
            axes=(str(east.name), str(north.name)),
            is_geographic=is_geographic,
            kind=_kind_of(result, dims),
        )

    def linked(self, is_water: Bool[np.ndarray, " sites"], faces: "xr.DataArray | None") -> Places:
        """The places that are in the water, with the edges that join them."""
        points = self.places.points
        edges = None
        if self.kind == "grid":
            edges = grid_edges(points.reshape(*self.shape, 3), is_water.reshape(self.shape))
        elif faces is not None:
            last_node = int(faces.max())
            if last_node >= len(points):
                raise ValueError(
                    f"faces name node {last_node}, but count from 0 to {len(points) - 1}"
                )
            edges = mesh_edges(faces.values)
        elif self.kind == "mesh":
            nodes = np.flatnonzero(is_complete(self.places))
            edges = nodes[nearest_edges(points[nodes])]
        return self.places._replace(edges=edges).only(is_water)


def _kind_of(result: "xr.Dataset", dims: Sequence[str]) -> Literal["grid", "mesh", "stations"]:
    if len(dims) == 2:
        return "grid"
    if FACES in result or "land" in result or _MESH_DIM.fullmatch(dims[0]):
        return "mesh"
    return "stations"


def _one_a_site(array: "xr.DataArray", sizes: Mapping[str, int]) -> Float[np.ndarray, " sites"]:
    if set(array.dims) - set(sizes) or array.dtype.kind not in "fiub":
        raise ValueError(f"{array.name} must be one number for each site, along {list(sizes)}")
    return array.variable.set_dims(sizes).values.ravel().astype(np.float64)


def _positions(
    result: "xr.Dataset", site_dims: Sequence[str]
) -> tuple["xr.DataArray", "xr.DataArray", bool]:
    """The coordinates that run east and north, and whether they are geographic."""
    east, is_longitude = find_axis(result, "east")
    north, is_latitude = find_axis(result, "north")
    if east is not None and north is not None:
        return east, north, is_longitude and is_latitude

    only_axis = east if north is None else north
    if only_axis is not None and only_axis.dims == tuple(site_dims):
        return only_axis, (0 * only_axis).rename("y"), False

    if len(site_dims) != 2 or any(result[dim].dtype.kind not in "fiu" for dim in site_dims):
        raise ValueError(
            "smoothing needs the sites' positions: give coordinates or columns named lon and lat, "
            "or x and y, or a table of them with `sites=`"
        )
    rows, columns = site_dims
    if not all(_MAP_AXIS.fullmatch(dim) for dim in site_dims):
        text = f"there are no positions, so {rows} and {columns} are taken as the axes of a map"
        warn(Note.warning(NO_POSITIONS, text))
    return result[columns], result[rows], False
