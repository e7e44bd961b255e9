"""The positions of the sites, and the edges that join neighbours through water."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

EARTH_RADIUS_KM = 6371.0
_MESH_NEIGHBOURS = 6

Points = Float[np.ndarray, "sites 3"]
Edges = Int[np.ndarray, "edges 2"]


class Places(NamedTuple):
    """The geography of a set of sites.

    Attributes:
        points: Cartesian positions, whose last coordinate runs north.
        covariates: Properties of each site, such as its height or depth.
        edges: Pairs of sites that touch through water, or None if land separates no sites.
    """

    points: Points
    covariates: Float[np.ndarray, "sites covariates"]
    edges: Edges | None = None

    def only(self, mask: Bool[np.ndarray, " sites"]) -> "Places":
        """Select some sites, with the edges between them renumbered."""
        edges = self.edges
        if edges is not None:
            new_index = np.cumsum(mask) - 1
            both_ends_selected = mask[edges].all(1)
            edges = new_index[edges[both_ends_selected]]
        return Places(self.points[mask], self.covariates[mask], edges)


def on_sphere(longitudes: np.ndarray, latitudes: np.ndarray) -> Points:
    """Convert degrees to kilometres from the Earth's centre, where no meridian or pole is special."""
    east = np.radians(longitudes)
    north = np.radians(latitudes)
    x = np.cos(north) * np.cos(east)
    y = np.cos(north) * np.sin(east)
    z = np.sin(north)
    return EARTH_RADIUS_KM * np.stack([x, y, z], axis=-1)


def on_plane(x: np.ndarray, y: np.ndarray) -> Points:
    """Convert projected coordinates to points, with `y` as north."""
    return np.stack([x, 0 * x, y], axis=-1).astype(np.float64)


def chord(a: Float[np.ndarray, "... d"], b: Float[np.ndarray, "... d"]) -> Float[np.ndarray, "..."]:
    """Return the straight-line distance between points."""
    # A sum along so short an axis is slow, so the coordinates are taken one at a time.
    return np.sqrt(sum((a[..., axis] - b[..., axis]) ** 2 for axis in range(a.shape[-1])))


def _wraps_around(points: Float[np.ndarray, "rows columns 3"], axis: int) -> bool:
    """Whether the two ends of a grid's axis are about one step apart, as on a global grid."""
    lines = np.moveaxis(points, axis, 0)
    if len(lines) <= 3:
        return False
    gap_between_ends = np.nansum(chord(lines[0], lines[-1]))
    first_step = np.nansum(chord(lines[0], lines[1]))
    return bool(gap_between_ends <= 1.5 * first_step)


def grid_edges(
    points: Float[np.ndarray, "rows columns 3"], water: Bool[np.ndarray, "rows columns"]
) -> Edges:
    """Join each cell of a grid to its eight neighbours, and across any axis that wraps around.

    A diagonal that would pass between two cells of land is left out. Edges that end on land are
    not: `Places.only` drops those.
    """
    index = np.arange(water.size).reshape(water.shape)
    for axis in (0, 1):
        if _wraps_around(points, axis):
            index = np.concatenate([index, index.take([0], axis)], axis)

    is_water = water.ravel()
    top_left = index[:-1, :-1]
    top_right = index[:-1, 1:]
    bottom_left = index[1:, :-1]
    bottom_right = index[1:, 1:]
    falling_is_open = is_water[top_right] | is_water[bottom_left]
    rising_is_open = is_water[top_left] | is_water[bottom_right]
    return np.concatenate(
        [
            _edges_between(index[:-1], index[1:]),
            _edges_between(index[:, :-1], index[:, 1:]),
            _edges_between(top_left[falling_is_open], bottom_right[falling_is_open]),
            _edges_between(top_right[rising_is_open], bottom_left[rising_is_open]),
        ]
    )


def mesh_edges(faces: Int[np.ndarray, "faces corners"]) -> Edges:
    """Join all the corners of each face of a mesh. A face with fewer corners is padded with -1."""
    first, second = np.triu_indices(faces.shape[1], 1)
    edges = _edges_between(faces[:, first], faces[:, second])
    return edges[(edges >= 0).all(1)]


def nearest_edges(points: Points) -> Edges:
    """Join each node to its six nearest, for a mesh whose faces are not known."""
    from scipy.spatial import KDTree

    # A node's nearest point is itself.
    count = min(_MESH_NEIGHBOURS + 1, len(points))
    _, neighbours = KDTree(points).query(points, list(range(1, count + 1)))
    return _edges_between(np.arange(len(points)).repeat(count), neighbours)


def _edges_between(starts: np.ndarray, ends: np.ndarray) -> Edges:
    return np.stack([starts.ravel(), ends.ravel()], axis=1)


def spread_evenly(points: Points, count: int) -> Int[np.ndarray, " count"]:
    """Choose `count` of the points, each at the middle of an equal share of them.

    As in a k-d tree, every group of points is split along its widest coordinate, until each group
    has a quota of one. `order` keeps the points of a group together.
    """
    order = np.arange(len(points))
    sizes = np.array([len(points)])
    quotas = np.array([min(count, len(points))])
    while True:
        starts = np.cumsum(sizes) - sizes
        group = np.repeat(np.arange(len(sizes)), sizes)
        ordered = points[order]
        if quotas.max() == 1:
            break

        widths = np.maximum.reduceat(ordered, starts) - np.minimum.reduceat(ordered, starts)
        widest_axis = widths.argmax(1)
        coordinate = ordered[np.arange(len(ordered)), widest_axis[group]]
        order = order[np.lexsort((coordinate, group))]

        left_quotas = quotas // 2
        left_sizes = sizes * left_quotas // quotas
        sizes = np.stack([left_sizes, sizes - left_sizes], axis=1).ravel()
        quotas = np.stack([left_quotas, quotas - left_quotas], axis=1).ravel()
        sizes = sizes[quotas > 0]
        quotas = quotas[quotas > 0]

    centroids = np.add.reduceat(ordered, starts) / sizes[:, None]
    central_first = np.lexsort((chord(ordered, centroids[group]), group))
    return order[central_first[starts]]
