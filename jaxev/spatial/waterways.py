"""Distances through water, on the graph of sites that touch.

A detour is the distance that land adds to the way between two sites. It is zero in open water.
"""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float, Int

from jaxev.spatial.places import Edges, Places, Points, chord

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# The number of a patch's sites from which detours are measured.
LANDMARKS = 4
# In open water, a path along a grid's or a mesh's edges is at most this multiple of the chord.
_OPEN_WATER_STRETCH = 1.45
_PATCHES_PER_SEARCH = 128


def water_graph(points: Points, edges: Edges) -> "csr_array":
    """Return the symmetric sparse matrix of the edges' lengths."""
    from scipy.sparse import csr_array

    count = len(points)
    both_ways = np.concatenate([edges, edges[:, ::-1]]).astype(np.int64)
    distinct_cells = np.unique(both_ways[:, 0] * count + both_ways[:, 1])
    start, end = np.divmod(distinct_cells, count)
    # A length of zero would read as no edge.
    lengths = np.maximum(chord(points[start], points[end]), 1e-9)
    return csr_array((lengths, (start.astype(np.int32), end.astype(np.int32))), (count, count))


def label_basins(places: Places) -> Int[np.ndarray, " sites"]:
    """Number each site's basin: the set of sites that it can reach through water."""
    from scipy.sparse.csgraph import connected_components

    if places.edges is None:
        return np.zeros(len(places.points), int)
    graph = water_graph(places.points, places.edges)
    _, basins = connected_components(graph, directed=False)
    return basins


def _detour(through_water: np.ndarray, straight: np.ndarray) -> np.ndarray:
    return np.maximum(through_water - _OPEN_WATER_STRETCH * straight, 0)


def far_detours(
    points: Points,
    edges: Edges,
    patch_of_site: Int[np.ndarray, " sites"],
    seeds: Int[np.ndarray, " patches"],
    targets: Int[np.ndarray, "patches n"],
) -> Float[np.ndarray, "patches n"]:
    """Return the detour from each patch to its `targets`, on the coarse graph of touching patches.

    It is infinite where the way through water is many times the straight distance.
    """
    from scipy.sparse.csgraph import dijkstra

    centres = points[seeds]
    patch_edges = patch_of_site[edges]
    crosses_a_border = patch_edges[:, 0] != patch_edges[:, 1]
    graph = water_graph(centres, patch_edges[crosses_a_border])

    target_patches = patch_of_site[targets]
    straight = np.where(targets >= 0, chord(centres[:, None], centres[target_patches]), 0)
    through_water = np.empty(targets.shape)
    patches = np.arange(len(seeds))
    for first in range(0, len(seeds), _PATCHES_PER_SEARCH):
        rows = slice(first, first + _PATCHES_PER_SEARCH)
        to_every_patch = dijkstra(graph, indices=patches[rows], limit=3 * straight[rows].max())
        through_water[rows] = np.take_along_axis(to_every_patch, target_patches[rows], 1)
    return _detour(through_water, straight)


def near_detours(
    points: Points,
    graph: "csr_array",
    window: Int[np.ndarray, " n"],
    members: Int[np.ndarray, " members"],
) -> Float[np.ndarray, "n landmarks"]:
    """Return the detours from a patch's landmarks to each site of a sorted `window` around it.

    Only paths within the window count, so a detour is infinite where there is none.
    """
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    rows = graph[window]
    ends = np.minimum(np.searchsorted(window, rows.indices), len(window) - 1).astype(np.int32)
    ends_in_window = window[ends] == rows.indices
    lengths = np.where(ends_in_window, rows.data, np.inf)
    window_graph = csr_array((lengths, ends, rows.indptr), (len(window), len(window)))

    landmarks = _choose_landmarks(points, members)
    through_water = dijkstra(window_graph, indices=np.searchsorted(window, landmarks)).T
    return _detour(through_water, chord(points[window, None], points[landmarks]))


def _choose_landmarks(points: Points, members: Int[np.ndarray, " members"]) -> list[int]:
    """Take the patch's seed, and then each time the member farthest from those already taken."""
    landmarks = [members[0]]
    to_nearest_landmark = np.full(len(members), np.inf)
    while len(landmarks) < LANDMARKS:
        to_latest = chord(points[members], points[landmarks[-1]])
        to_nearest_landmark = np.minimum(to_nearest_landmark, to_latest)
        landmarks.append(members[to_nearest_landmark.argmax()])
    return landmarks
