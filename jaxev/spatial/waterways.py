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
# No path is sought that is over this multiple of the longest straight distance to a target.
_MOST_STRETCH = 3
_PATCHES_PER_SEARCH = 128


def _adjacency(count: int, edges: Edges) -> "csr_array":
    """Return the sparse matrix that is true from the start of each edge to its end."""
    from scipy.sparse import csr_array

    start, end = edges.T.astype(np.int32)
    return csr_array((np.ones(len(edges), bool), (start, end)), (count, count))


def water_graph(points: Points, edges: Edges) -> "csr_array":
    """Return the symmetric sparse matrix of the edges' lengths."""
    graph = _adjacency(len(points), np.concatenate([edges, edges[:, ::-1]]))
    starts = points.repeat(np.diff(graph.indptr), axis=0)
    # A length of zero would read as no edge.
    graph.data = np.maximum(chord(starts, points[graph.indices]), 1e-9)
    return graph


def label_basins(places: Places) -> Int[np.ndarray, " sites"]:
    """Number each site's basin: the set of sites that it can reach through water."""
    from scipy.sparse.csgraph import connected_components

    if places.edges is None:
        return np.zeros(len(places.points), int)
    graph = _adjacency(len(places.points), places.edges)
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
    centres = points[seeds]
    patch_edges = patch_of_site[edges]
    crosses_a_border = patch_edges[:, 0] != patch_edges[:, 1]
    graph = water_graph(centres, patch_edges[crosses_a_border])

    is_target = targets >= 0
    origins, _ = np.nonzero(is_target)
    target_patches = patch_of_site[targets[is_target]]
    straight = chord(centres[origins], centres[target_patches])
    # Only a few patches are targets from afar, so most searches are short if they start there.
    through_water = _path_lengths(graph, target_patches, origins, straight)
    detours = np.zeros(targets.shape)
    detours[is_target] = _detour(through_water, straight)
    return detours


def _path_lengths(
    graph: "csr_array",
    starts: Int[np.ndarray, " pairs"],
    ends: Int[np.ndarray, " pairs"],
    straight: Float[np.ndarray, " pairs"],
) -> Float[np.ndarray, " pairs"]:
    """Return the length of the shortest path between each pair of nodes, which are `straight` apart.

    A search first goes as far as open water would need, and further only if that finds no path.
    """
    from scipy.sparse.csgraph import dijkstra

    reach = np.zeros(graph.shape[0])
    np.maximum.at(reach, starts, straight)
    longest_path = _MOST_STRETCH * reach.max()
    # Nodes of like reach are searched from together.
    nodes = np.argsort(reach)
    rank = np.argsort(nodes)
    search_of_pair, row_of_pair = np.divmod(rank[starts], _PATCHES_PER_SEARCH)
    ends_of_searches = np.cumsum(np.bincount(search_of_pair))
    pairs_by_search = np.split(np.argsort(search_of_pair), ends_of_searches[:-1])

    lengths = np.empty(len(starts))
    for search, pairs in enumerate(pairs_by_search):
        sources = nodes[search * _PATCHES_PER_SEARCH :][:_PATCHES_PER_SEARCH]
        rows = row_of_pair[pairs]
        paths = dijkstra(graph, indices=sources, limit=_OPEN_WATER_STRETCH * reach[sources].max())
        blocked = np.unique(rows[np.isinf(paths[rows, ends[pairs]])])
        if len(blocked):
            paths[blocked] = dijkstra(graph, indices=sources[blocked], limit=longest_path)
        lengths[pairs] = paths[rows, ends[pairs]]
    return lengths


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
