"""Distances through water, on the graph of sites that touch."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxev.spatial.places import Edges, Points, chord

LANDMARKS = 4
# In open water, a path along a grid's or a mesh's edges is at most this much longer than the chord.
_CROOKED = 1.45
_ROWS_TOGETHER = 128


def graph_of(points: Points, edges: Edges) -> Any:
    from scipy.sparse import csr_array

    count = len(points)
    both = np.concatenate([edges, edges[:, ::-1]]).astype(np.int64)
    start, end = np.divmod(np.unique(both[:, 0] * count + both[:, 1]), count)
    # A length of zero would read as no edge.
    lengths = np.maximum(chord(points[start], points[end]), 1e-9)
    return csr_array((lengths, (start.astype(np.int32), end.astype(np.int32))), (count, count))


def detour(through_water: np.ndarray, straight: np.ndarray) -> np.ndarray:
    """How much land adds to the way."""
    return np.maximum(through_water - _CROOKED * straight, 0)


def far_detours(
    points: Points,
    edges: Edges,
    owner: Int[np.ndarray, " sites"],
    seeds: Int[np.ndarray, " patches"],
    sites: Int[np.ndarray, "patches n"],
) -> Float[np.ndarray, "patches n"]:
    """From each patch to its sites, by way of the patches between. Infinite where that is very far."""
    from scipy.sparse.csgraph import dijkstra

    centres, ends, touching = points[seeds], owner[sites], owner[edges]
    graph = graph_of(centres, touching[touching[:, 0] != touching[:, 1]])
    straight = np.where(sites >= 0, chord(centres[:, None], centres[ends]), 0)
    found = np.empty(sites.shape)
    for first in range(0, len(seeds), _ROWS_TOGETHER):
        rows = slice(first, first + _ROWS_TOGETHER)
        limit = 3 * straight[rows].max()
        ways = dijkstra(graph, indices=np.arange(len(seeds))[rows], limit=limit)
        found[rows] = np.take_along_axis(ways, ends[rows], 1)
    return detour(found, straight)


def near_detours(
    points: Points, graph: Any, window: Int[np.ndarray, " n"], own: Int[np.ndarray, " own"]
) -> Float[np.ndarray, "n landmarks"]:
    """From a few of a patch's `own` sites, the first among them, by ways within a sorted `window`."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import dijkstra

    rows = graph[window]
    ends = np.minimum(np.searchsorted(window, rows.indices), len(window) - 1).astype(np.int32)
    lengths = np.where(window[ends] == rows.indices, rows.data, np.inf)
    local = csr_array((lengths, ends, rows.indptr), (len(window),) * 2)
    marks, apart = [own[0]], np.full(len(own), np.inf)
    while len(marks) < LANDMARKS:
        apart = np.minimum(apart, chord(points[own], points[marks[-1]]))
        marks.append(own[apart.argmax()])
    ways = dijkstra(local, indices=np.searchsorted(window, marks)).T
    return detour(ways, chord(points[window, None], points[marks]))
