"""Small patches of sites, each estimated from its surroundings: all those near, and fewer further out.

Every patch costs the same, so a map's cost is linear in its sites. Land enters as further
coordinates, the detours that it forces, which keeps every covariance positive definite.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.spatial.places import Places, Points, chord, spread
from jaxev.spatial.waterways import LANDMARKS, far_detours, graph_of, near_detours

OWN, NEAR, GIVEN = 64, 96, 192
_USUAL_OWN, _WINDOW, _FROM_A_LEVEL = 40, 256, 96
# Each level keeps a quarter of the sites of the one before.
_LEVELS, _LEAST_IN_A_LEVEL = 5, 12


class Patches(NamedTuple):
    """A patch's `given` sites start with its `own`, and then the nearest. Both are padded with -1."""

    own: Int[np.ndarray, "patches own"]
    given: Int[np.ndarray, "patches given"]
    detours: Float[np.ndarray, "patches given landmarks"]
    owner: Int[np.ndarray, " sites"]
    own_detours: Float[np.ndarray, "sites landmarks"]
    seeds: Int[np.ndarray, " patches"]


def basins_of(places: Places) -> Int[np.ndarray, " sites"]:
    from scipy.sparse.csgraph import connected_components

    if places.edges is None:
        return np.zeros(len(places.points), int)
    return connected_components(graph_of(places.points, places.edges), directed=False)[1]


def kept_apart(points: Points, basins: np.ndarray) -> tuple[np.ndarray, float]:
    """Points with a further coordinate, and a distance that only those of one basin are within."""
    reach = 2 * float(np.linalg.norm(np.ptp(points, axis=0))) or 1.0
    return np.column_stack([points, 2 * reach * basins]), reach


def nearest(points: np.ndarray, among: np.ndarray, at: Any, count: int, reach: float) -> np.ndarray:
    """Those of the sites `among` that are nearest to each site `at`, padded with -1."""
    from scipy.spatial import KDTree

    ranks = list(range(1, count + 1))
    found = KDTree(points[among]).query(points[at], ranks, distance_upper_bound=reach, workers=-1)
    return np.append(among, -1)[found[1]]


def grouped(labels: np.ndarray, width: int) -> tuple[Int[np.ndarray, "rows width"], np.ndarray]:
    """Rows of the items that share a label, in their order and padded with -1; and each one's row."""
    order = np.argsort(labels, kind="stable")
    place = (np.arange(len(order)) - np.searchsorted(labels[order], labels[order])) % width
    row = np.empty(len(order), int)
    row[order] = np.cumsum(place == 0) - 1
    rows = np.full((row.max() + 1, width), -1)
    rows[row[order], place] = order
    return rows, row


def _divide(points: np.ndarray, basins: np.ndarray, graph: Any) -> tuple[np.ndarray, np.ndarray]:
    """Each patch's sites, from its seed outwards through water; and each site's patch."""
    from scipy.sparse.csgraph import dijkstra
    from scipy.spatial import KDTree

    seeds = spread(points[:, :3], -(-len(points) // _USUAL_OWN))
    names, firsts = np.unique(basins, return_index=True)
    seeds = np.union1d(seeds, firsts[~np.isin(names, basins[seeds])])
    for _ in range(4):
        if graph is None:
            far, source = KDTree(points[seeds]).query(points)
        else:
            far, _, source = dijkstra(graph, indices=seeds, return_predecessors=True, min_only=True)
        outwards = np.argsort(far, kind="stable")
        rows, row = grouped(source[outwards], OWN)
        own = np.where(rows >= 0, outwards[rows], -1)
        if len(own) == len(np.unique(source)):
            break
        seeds = np.union1d(seeds, own[:, 0])
    return own, row[np.argsort(outwards)]


def _candidates(
    points: np.ndarray, usable: np.ndarray, own: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray]:
    """The sites that each patch might use, once each; and the spacing that each site stands for."""
    level, spacing = np.flatnonzero(usable), np.ones(len(points))
    found = [np.where(usable[own], own, -1), nearest(points, level, own[:, 0], _WINDOW, reach)]
    for _ in range(_LEVELS):
        if len(level) < 4 * _LEAST_IN_A_LEVEL:
            break
        level = level[spread(points[level, :3], len(level) // 4)]
        spacing[level] *= 2
        found.append(nearest(points, level, own[:, 0], _FROM_A_LEVEL, reach))
    sites = np.sort(np.hstack(found).astype(np.int32), axis=1)
    return np.where(np.diff(sites, axis=1, prepend=-1) > 0, sites, -1), spacing


def _choose(distances: np.ndarray, spacing: np.ndarray) -> np.ndarray:
    near = np.argsort(distances, axis=-1, kind="stable")[..., :NEAR]
    score = distances / spacing
    np.put_along_axis(score, near, np.arange(-NEAR, 0), -1)
    return np.argsort(score, axis=-1, kind="stable")[..., :GIVEN]


def make_patches(places: Places, usable: Bool[np.ndarray, " sites"]) -> Patches:
    """`usable` marks the sites that have an estimate."""
    points, edges, basins = places.points, places.edges, basins_of(places)
    graph = None if edges is None else graph_of(points, edges)
    apart, reach = kept_apart(points, basins)
    own, owner = _divide(apart, basins, graph)
    seeds, (sites, spacing) = own[:, 0], _candidates(apart, usable, own, reach)
    given, detours = np.empty((len(own), GIVEN), int), np.zeros((len(own), GIVEN, LANDMARKS))
    own_detours, far, ashore = np.zeros((len(points), LANDMARKS)), 0.0 * sites, 0 * seeds > 0
    if edges is not None and graph is not None:
        far = far_detours(points, edges, owner, seeds, sites)
        windows = nearest(apart, np.arange(len(points)), seeds, _WINDOW, reach)
        # Only a cell with all its eight neighbours is sure to be in open water.
        ashore = (np.diff(graph.indptr)[windows] != 8).any(1)
    for i, row in enumerate(sites):
        straight = np.where(row >= 0, chord(points[row], points[seeds[i]]), np.inf)
        ways = far[i, :, None].repeat(LANDMARKS, 1)
        if ashore[i]:
            mine = own[i, own[i] >= 0]
            window = np.union1d(windows[i, windows[i] >= 0], mine)
            found = near_detours(points, graph, window, mine)
            # A way that leaves the window is at least out to its edge and back.
            least = 2 * chord(points[window], points[seeds[i]]).max()
            own_detours[mine] = np.minimum(found[np.searchsorted(window, mine)], least)
            place = np.minimum(np.searchsorted(window, row), len(window) - 1)
            inside = window[place] == row
            found, outside = found[place[inside]], np.maximum(ways[inside], least)
            ways[inside] = np.where(np.isfinite(found), found, outside)
        is_own = (owner[row] == i) & (row >= 0)
        ways[is_own] = own_detours[row[is_own]]
        distances = np.where(is_own, -1, straight + ways[:, 0])
        chosen = _choose(distances, spacing[row])
        known = np.isfinite(distances[chosen])
        given[i] = np.where(known, row[chosen], -1)
        detours[i] = np.where(known[:, None], np.minimum(ways[chosen], reach), 0)
    return Patches(own, given, detours, owner, own_detours, seeds)
