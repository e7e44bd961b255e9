"""A result's sites as places: their positions, their covariates, and the land between them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxev.numerics.notes import warn
from jaxev.records.columns import list_columns
from jaxev.records.positions import describe_sites, find_axis, find_faces, lined_up, read_sites
from jaxev.spatial.places import Places, grid_edges, mesh_edges, nearest_edges, on_plane, on_sphere

FACES = "mesh_faces"
MOST_SITES, MOST_COVARIATES = 2_000_000, 8
_MESH_DIM = r".*(node|vert|cell|elem|face|mesh|seapoint).*|ncol|values"
Covariates = str | Sequence[str] | Mapping[str, Any]


def _on_sites(name: str, given: Any, result: Any, dims: Sequence[str]) -> Any:
    if hasattr(given, "dims"):
        return lined_up(name, given, result)
    shape = tuple(result.sizes[dim] for dim in dims)
    if np.shape(given) != shape:
        raise ValueError(
            f"{name} has shape {np.shape(given)}; expected {shape}, along {list(dims)}"
        )
    return tuple(dims), np.asarray(given)


def with_places(
    result: Any, dims: Sequence[str], sites: Any, covariates: Covariates, faces: Any, land: Any
) -> tuple[Any, list[str]]:
    """The result with all that is said of its sites; and the names of the covariates."""
    names = [covariates] if isinstance(covariates, str) else list(covariates)
    if clash := set(names) & set(result.data_vars):
        raise ValueError(f"the site covariate {clash.pop()!r} has the name of a result; rename it")
    if sites is not None:
        result = describe_sites(result, sites := read_sites(sites), dims, names)
    if isinstance(covariates, Mapping):
        result = result.assign_coords(
            {k: _on_sites(k, x, result, dims) for k, x in covariates.items()}
        )
    if lacking := [name for name in names if name not in result.coords]:
        known = [*result.coords, *(() if sites is None else sites)]
        raise ValueError(
            f"no site covariate {lacking[0]!r}; the choices are {list_columns(known)}, "
            "or those of a file given with --sites"
        )
    if land is not None:
        result = result.assign(land=_on_sites("land", land, result, dims))
    x = find_axis(result, "east")[0]
    if faces is None and x is not None and x.ndim == 1:
        faces = find_faces(sites, x.size)
    if faces is not None:
        result = result.assign({FACES: (("mesh_face", "mesh_corner"), np.asarray(faces, np.int32))})
    return result, names


def _points(x: np.ndarray, y: np.ndarray, geographic: bool) -> np.ndarray:
    if not geographic:
        return on_plane(x, y)
    for name, values, most in (("latitude", y, 90), ("longitude", x, 720)):
        if len(wrong := values[(np.abs(values) > most + 1e-4) & (np.abs(values) < 1e30)]):
            raise ValueError(
                f"{wrong[0]:g} is no {name}; are the columns swapped? Name projected coordinates x and y"
            )
    return on_sphere(*np.where(np.abs([x, y]) < 1e30, [x, y], np.nan))


@dataclass(frozen=True)
class Layout:
    """`dims` are those of space. `places` is flat along them, and includes the land."""

    dims: tuple[str, ...]
    shape: tuple[int, ...]
    places: Places
    axes: tuple[Any, Any]
    geographic: bool
    kind: str

    @classmethod
    def of(cls, result: Any, sites: Sequence[str], covariates: Sequence[str]) -> "Layout":
        import xarray as xr

        (x, east), (y, north) = find_axis(result, "east"), find_axis(result, "north")
        if x is None or y is None:
            x, y = _without_positions(result, sites, x if y is None else y)
            east = north = False
        dims = tuple(dim for dim in sites if dim in (*x.dims, *y.dims))
        if not 0 < len(dims) < 3:
            raise ValueError(f"positions must lie along one or two dimensions, not {list(dims)}")
        sizes = {dim: result.sizes[dim] for dim in dims}
        if (count := int(np.prod(list(sizes.values())))) > MOST_SITES:
            raise ValueError(f"{count:,} sites are beyond smoothing's limit of {MOST_SITES:,}")
        if len(covariates) > MOST_COVARIATES:
            raise ValueError(f"smoothing takes at most {MOST_COVARIATES} site covariates")

        def flat(field: xr.DataArray) -> np.ndarray:
            if set(field.dims) - set(dims) or field.dtype.kind not in "fiub":
                raise ValueError(
                    f"{field.name} must be one number for each site, along {list(dims)}"
                )
            return field.variable.set_dims(sizes).values.ravel().astype(np.float64)

        table = np.array([flat(result[name]) for name in covariates]).reshape(-1, count).T
        places = Places(_points(flat(x), flat(y), east and north), table)
        is_mesh = FACES in result or "land" in result or re.fullmatch(_MESH_DIM, dims[0], re.I)
        kind = "grid" if len(dims) == 2 else "mesh" if is_mesh else "stations"
        return cls(dims, tuple(sizes.values()), places, (x.name, y.name), east and north, kind)

    @property
    def is_known(self) -> np.ndarray:
        return np.isfinite(np.hstack(self.places[:2])).all(1)

    def linked(self, water: np.ndarray, faces: Any) -> Places:
        """The places that are `water`, with their edges."""
        points, edges = self.places.points, None
        if self.kind == "grid":
            edges = grid_edges(points.reshape(*self.shape, 3), water.reshape(self.shape))
        elif faces is not None:
            if faces.max() >= len(points):
                raise ValueError(
                    f"faces name node {faces.max()}, but count from 0 to {len(points) - 1}"
                )
            edges = mesh_edges(faces.values)
        elif self.kind == "mesh":
            known = np.flatnonzero(self.is_known)
            edges = known[nearest_edges(points[known])]
        return self.places._replace(edges=edges).only(water)

    def other_places(self, given: Any, covariates: Sequence[str]) -> tuple[Places, Any]:
        """From a Dataset's coordinates; and a DataArray with their dimensions."""
        import xarray as xr

        given = given.set_coords(list(given.data_vars))
        (x, east), (y, north) = find_axis(given, "east"), find_axis(given, "north")
        if x is None or y is None or (east and north) != self.geographic:
            raise ValueError(f"the places need the columns {self.axes[0]} and {self.axes[1]}")
        if lacking := [name for name in covariates if name not in given.coords]:
            raise ValueError(f"the places need the covariate {lacking[0]!r}, which the map uses")
        fields = xr.broadcast(y, x, *(given[name] for name in covariates))
        y, x, *rest = (field.values.ravel().astype(np.float64) for field in fields)
        if not 0 < len(x) <= MOST_SITES:
            raise ValueError(f"expected from 1 to {MOST_SITES:,} places, not {len(x):,}")
        return Places(_points(x, y, self.geographic), np.reshape(rest, (-1, len(x))).T), fields[0]


def _without_positions(result: Any, sites: Sequence[str], axis: Any) -> tuple[Any, Any]:
    if axis is not None and axis.dims == tuple(sites):
        return axis, (0 * axis).rename("y")
    numeric = [dim for dim in sites if result[dim].dtype.kind in "fiu"]
    if len(sites) != 2 or len(numeric) != 2:
        raise ValueError(
            "smoothing needs the sites' positions: give coordinates or columns named lon and lat, "
            "or x and y, or a table of them with --sites"
        )
    if not all(re.fullmatch(r"[xyij]|lat\w*|lon\w*", dim, re.I) for dim in sites):
        warn(f"there are no positions, so {sites[0]} and {sites[1]} are taken as the axes of a map")
    return result[sites[1]], result[sites[0]]
