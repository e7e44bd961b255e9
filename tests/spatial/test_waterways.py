"""Detours round land, against a search of the whole graph."""

import numpy as np
from scipy.sparse.csgraph import floyd_warshall

from jaxev.spatial.places import Places, grid_edges, on_plane
from jaxev.spatial.waterways import far_detours, label_basins


def test_far_detours_go_round_a_wall_and_never_into_a_lake():
    y, x = np.mgrid[:20, :20].astype(float)
    water = np.ones((20, 20), bool)
    water[:17, 10] = False
    water[3, :4] = water[:4, 3] = False
    grid = on_plane(x, y)
    places = Places(grid.reshape(-1, 3), np.zeros((400, 0)), grid_edges(grid, water))
    places = places.only(water.ravel())
    assert sorted(np.bincount(label_basins(places))) == [9, water.sum() - 9]

    sites = np.arange(water.sum())
    straight = np.linalg.norm(places.points[:, None] - places.points, axis=2)
    lengths = np.zeros_like(straight)
    lengths[tuple(places.edges.T)] = straight[tuple(places.edges.T)]
    expected = np.maximum(floyd_warshall(lengths, directed=False) - 1.45 * straight, 0)
    # As on a large map, each site has near targets and shares a few far ones with the others.
    far = np.tile(sites[::90], (len(sites), 1))
    targets = np.column_stack([np.argsort(straight)[:, :20], far, np.full(len(sites), -1)])

    detours = far_detours(places.points, places.edges, sites, sites, targets)
    np.testing.assert_allclose(
        detours[:, :-1], expected[sites[:, None], targets[:, :-1]], atol=1e-9
    )
    assert not detours[:, -1].any()
    assert np.isinf(detours).any()
    assert detours[np.isfinite(detours)].max() > 20
