"""The division of a map into small patches, each of which is estimated from its surroundings.

A patch is conditioned on a fixed number of sites: all those near it, and ever fewer further out.
Every patch thus costs the same, and a map's cost is linear in its sites. Land enters as further
coordinates, the detours that it forces, which keeps every covariance positive definite.
"""

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.spatial.neighbours import NeighbourSearch
from jaxev.spatial.places import Places, Points, chord, spread_evenly
from jaxev.spatial.waterways import LANDMARKS, far_detours, label_basins, near_detours, water_graph

if TYPE_CHECKING:
    from scipy.sparse import csr_array

MAX_MEMBERS = 64
CONDITIONING_SITES = 192
# This many of the conditioning sites are simply the nearest, and the rest thin out with distance.
NEAR_SITES = 96

_TYPICAL_MEMBERS = 40
_DIVISION_ROUNDS = 4
# The number of sites around a patch's seed, among which detours are measured site by site.
_WINDOW_SITES = 256
# Far sites come from ever coarser levels. Each keeps a quarter of the sites of the one before.
_LEVELS = 5
_MIN_LEVEL_SITES = 12
_CANDIDATES_PER_LEVEL = 96


class Patches(NamedTuple):
    """The patches of a map. Rows of sites are padded with -1.

    Attributes:
        members: The sites that each patch estimates, from its seed outwards.
        conditioning: The usable sites that inform each patch: its members first, then the nearest
            others, then the far ones.
        conditioning_detours: The detours to those sites from the patch's landmarks.
        patch_of_site: The patch of which each site is a member.
        member_detours: The detours to each site from the landmarks of its own patch.
        seeds: The site from which each patch was grown.
    """

    members: Int[np.ndarray, "patches members"]
    conditioning: Int[np.ndarray, "patches conditioning"]
    conditioning_detours: Float[np.ndarray, "patches conditioning landmarks"]
    patch_of_site: Int[np.ndarray, " sites"]
    member_detours: Float[np.ndarray, "sites landmarks"]
    seeds: Int[np.ndarray, " patches"]


def grouped(
    labels: Int[np.ndarray, " items"], width: int
) -> tuple[Int[np.ndarray, "rows width"], Int[np.ndarray, " items"]]:
    """Arrange items in rows that share a label. A label with over `width` items takes several rows.

    Returns:
        The rows of the items' indices, in their original order and padded with -1; and the row of
        each item.
    """
    order = np.argsort(labels, kind="stable")
    sorted_labels = labels[order]
    rank_in_label = np.arange(len(order)) - np.searchsorted(sorted_labels, sorted_labels)
    column = rank_in_label % width
    row_of_item = np.empty(len(order), int)
    row_of_item[order] = np.cumsum(column == 0) - 1
    rows = np.full((row_of_item.max() + 1, width), -1)
    rows[row_of_item[order], column] = order
    return rows, row_of_item


def make_patches(places: Places, usable: Bool[np.ndarray, " sites"]) -> Patches:
    """Divide all the sites into patches, and choose for each the `usable` sites that inform it."""
    points = places.points
    basins = label_basins(places)
    search = NeighbourSearch.within_basins(points, basins)
    graph = None
    if places.edges is not None:
        graph = water_graph(points, places.edges)

    members, patch_of_site = _divide(search, basins, graph)
    seeds = members[:, 0]
    candidates, spacing = _candidate_sites(search, usable, members)

    coarse_detours = np.zeros(candidates.shape)
    is_coastal = np.zeros(len(seeds), bool)
    if places.edges is not None and graph is not None:
        coarse_detours = far_detours(points, places.edges, patch_of_site, seeds, candidates)
        windows = search.nearest(seeds, among=np.arange(len(points)), count=_WINDOW_SITES)
        # Only a cell with all its eight neighbours is sure to be in open water.
        neighbour_counts = np.diff(graph.indptr)
        is_coastal = (neighbour_counts[windows] != 8).any(1)

    conditioning = np.empty((len(seeds), CONDITIONING_SITES), int)
    conditioning_detours = np.zeros((len(seeds), CONDITIONING_SITES, LANDMARKS))
    member_detours = np.zeros((len(points), LANDMARKS))
    for patch, sites in enumerate(candidates):
        detours = coarse_detours[patch, :, None].repeat(LANDMARKS, 1)
        if is_coastal[patch]:
            patch_members = _unpadded(members[patch])
            member_detours[patch_members], detours = _coastal_detours(
                points, graph, _unpadded(windows[patch]), patch_members, sites, detours
            )
        is_member = (patch_of_site[sites] == patch) & (sites >= 0)
        detours[is_member] = member_detours[sites[is_member]]

        straight = np.where(sites >= 0, chord(points[sites], points[seeds[patch]]), np.inf)
        # A negative distance puts the members first. The first landmark is the seed.
        distances = np.where(is_member, -1, straight + detours[:, 0])
        chosen = _choose_conditioning(distances, spacing[sites])
        is_reachable = np.isfinite(distances[chosen])
        conditioning[patch] = np.where(is_reachable, sites[chosen], -1)
        bounded_detours = np.minimum(detours[chosen], search.radius)
        conditioning_detours[patch] = np.where(is_reachable[:, None], bounded_detours, 0)

    return Patches(
        members, conditioning, conditioning_detours, patch_of_site, member_detours, seeds
    )


def _unpadded(sites: np.ndarray) -> np.ndarray:
    return sites[sites >= 0]


def _divide(
    search: NeighbourSearch, basins: Int[np.ndarray, " sites"], graph: "csr_array | None"
) -> tuple[Int[np.ndarray, "patches members"], Int[np.ndarray, " sites"]]:
    """Give each site to the seed nearest through water. Return the members, and each site's patch."""
    from scipy.sparse.csgraph import dijkstra
    from scipy.spatial import KDTree

    seeds = spread_evenly(search.points, math.ceil(len(basins) / _TYPICAL_MEMBERS))
    basin_labels, first_sites = np.unique(basins, return_index=True)
    lacks_a_seed = ~np.isin(basin_labels, basins[seeds])
    seeds = np.union1d(seeds, first_sites[lacks_a_seed])

    for _ in range(_DIVISION_ROUNDS):
        if graph is None:
            distance, nearest_seed = KDTree(search.coordinates[seeds]).query(search.coordinates)
        else:
            distance, _, nearest_seed = dijkstra(
                graph, indices=seeds, return_predecessors=True, min_only=True
            )
        outwards = np.argsort(distance, kind="stable")
        rows, row_of_item = grouped(nearest_seed[outwards], MAX_MEMBERS)
        members = np.where(rows >= 0, outwards[rows], -1)
        if len(members) == len(np.unique(nearest_seed)):
            break
        # Some seed has more sites than fit in a patch, so each overflow gets a seed of its own.
        seeds = np.union1d(seeds, members[:, 0])
    return members, row_of_item[np.argsort(outwards)]


def _candidate_sites(
    search: NeighbourSearch,
    usable: Bool[np.ndarray, " sites"],
    members: Int[np.ndarray, "patches members"],
) -> tuple[Int[np.ndarray, "patches candidates"], Float[np.ndarray, " sites"]]:
    """Gather the sites on which each patch might be conditioned.

    Returns:
        The candidates, with -1 in place of repeats; and for each site of the map the relative
        spacing of the coarsest level that holds it.
    """
    seeds = members[:, 0]
    level = np.flatnonzero(usable)
    spacing = np.ones(len(usable))
    groups = [
        np.where(usable[members], members, -1),
        search.nearest(seeds, among=level, count=_WINDOW_SITES),
    ]
    for _ in range(_LEVELS):
        if len(level) < 4 * _MIN_LEVEL_SITES:
            break
        level = level[spread_evenly(search.points[level], len(level) // 4)]
        spacing[level] *= 2
        groups.append(search.nearest(seeds, among=level, count=_CANDIDATES_PER_LEVEL))

    candidates = np.sort(np.hstack(groups).astype(np.int32), axis=1)
    is_first_occurrence = np.diff(candidates, axis=1, prepend=-1) > 0
    return np.where(is_first_occurrence, candidates, -1), spacing


def _coastal_detours(
    points: Points,
    graph: "csr_array",
    surroundings: Int[np.ndarray, " n"],
    members: Int[np.ndarray, " members"],
    candidates: Int[np.ndarray, " candidates"],
    coarse_detours: Float[np.ndarray, "candidates landmarks"],
) -> tuple[Float[np.ndarray, "members landmarks"], Float[np.ndarray, "candidates landmarks"]]:
    """Measure detours site by site around a patch near land, to its members and its candidates.

    Candidates beyond the `surroundings` keep their coarse detours.
    """
    window = np.union1d(surroundings, members)
    window_detours = near_detours(points, graph, window, members)
    # A path that leaves the window goes at least out to its edge and back.
    out_and_back = 2 * chord(points[window], points[members[0]]).max()
    member_detours = np.minimum(window_detours[np.searchsorted(window, members)], out_and_back)

    position = np.minimum(np.searchsorted(window, candidates), len(window) - 1)
    in_window = window[position] == candidates
    by_inner_path = window_detours[position[in_window]]
    by_outer_path = np.maximum(coarse_detours[in_window], out_and_back)
    detours = coarse_detours.copy()
    detours[in_window] = np.where(np.isfinite(by_inner_path), by_inner_path, by_outer_path)
    return member_detours, detours


def _choose_conditioning(
    distances: Float[np.ndarray, " candidates"], spacing: Float[np.ndarray, " candidates"]
) -> Int[np.ndarray, " conditioning"]:
    """Take the nearest candidates, and then those nearest in units of their level's spacing."""
    nearest = np.argsort(distances, kind="stable")[:NEAR_SITES]
    priority = distances / spacing
    priority[nearest] = np.arange(-NEAR_SITES, 0)
    return np.argsort(priority, kind="stable")[:CONDITIONING_SITES]
