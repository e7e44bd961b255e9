"""Where the sites are, and which of them touch through water."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

EARTH_RADIUS_KM = 6371.0
Points = Float[np.ndarray, "sites 3"]
Edges = Int[np.ndarray, "edges 2"]


class Places(NamedTuple):
    """The last axis of `points` runs north. With no `edges`, nothing stands between two sites."""

    points: Points
    covariates: Float[np.ndarray, "sites covariates"]
    edges: Edges | None = None

    def only(self, kept: Bool[np.ndarray, " sites"]) -> "Places":
        edges = self.edges
        if edges is not None:
            edges = (np.cumsum(kept) - 1)[edges[kept[edges].all(1)]]
        return Places(self.points[kept], self.covariates[kept], edges)


def on_sphere(longitudes: Any, latitudes: Any) -> Points:
    """In kilometres from the centre of the Earth, so that neither date line nor pole is special."""
    east, north = np.radians(longitudes), np.radians(latitudes)
    parts = np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
    return EARTH_RADIUS_KM * np.stack(parts, axis=-1)


def on_plane(x: Any, y: Any) -> Points:
    return np.stack([x, 0 * x, y], axis=-1).astype(np.float64)


def chord(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.sqrt(((a - b) ** 2).sum(-1))


def grid_edges(
    points: Float[np.ndarray, "rows columns 3"], water: Bool[np.ndarray, "rows columns"]
) -> Edges:
    """Each cell to its eight neighbours, round any axis whose ends meet, and never between two capes."""
    number = np.arange(water.size).reshape(water.shape)
    for axis in (0, 1):
        along = np.moveaxis(points, axis, 0)
        if len(along) > 3:
            gap, step = chord(along[0], along[-1]), chord(along[0], along[1])
            if np.nansum(gap) <= 1.5 * np.nansum(step):
                number = np.concatenate([number, number.take([0], axis)], axis)
    wet = water.ravel()
    a, b, c, d = number[:-1, :-1], number[:-1, 1:], number[1:, :-1], number[1:, 1:]
    pairs = [(number[:-1], number[1:]), (number[:, :-1], number[:, 1:])]
    for start, end, passable in ((a, d, wet[b] | wet[c]), (b, c, wet[a] | wet[d])):
        pairs.append((start[passable], end[passable]))
    return np.concatenate([np.stack([x.ravel(), y.ravel()], axis=1) for x, y in pairs])


def mesh_edges(faces: Int[np.ndarray, "faces corners"]) -> Edges:
    """Between the corners of each face. A face with fewer corners is padded with -1."""
    first, second = np.triu_indices(faces.shape[1], 1)
    edges = np.stack([faces[:, first].ravel(), faces[:, second].ravel()], axis=1)
    return edges[(edges >= 0).all(1)]


def nearest_edges(points: Points) -> Edges:
    """For a mesh whose faces are not known: each node to its six nearest."""
    from scipy.spatial import KDTree

    near = KDTree(points).query(points, list(range(1, min(7, len(points)) + 1)))[1]
    return np.stack([np.arange(len(points)).repeat(near.shape[1]), near.ravel()], axis=1)


def spread(points: np.ndarray, count: int) -> Int[np.ndarray, " count"]:
    """That many of the points, each at the middle of an equal share of them."""
    order, sizes = np.arange(len(points)), np.array([len(points)])
    quotas = np.array([min(count, len(points))])
    while True:
        starts, group = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(sizes)), sizes)
        x = points[order]
        if quotas.max() == 1:
            middle = np.add.reduceat(x, starts) / sizes[:, None]
            return order[np.lexsort((chord(x, middle[group]), group))[starts]]
        widest = (np.maximum.reduceat(x, starts) - np.minimum.reduceat(x, starts)).argmax(1)
        order = order[np.lexsort((x[np.arange(len(x)), widest[group]], group))]
        left = sizes * (quotas // 2) // quotas
        sizes = np.stack([left, sizes - left], axis=1).ravel()
        quotas = np.stack([quotas // 2, quotas - quotas // 2], axis=1).ravel()
        sizes, quotas = sizes[quotas > 0], quotas[quotas > 0]
