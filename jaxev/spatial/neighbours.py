"""Nearest-neighbour searches that never cross from one basin to another."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxev.spatial.places import Points


class NeighbourSearch(NamedTuple):
    """Sites in a space where every basin lies far from every other.

    Attributes:
        coordinates: Each site's position, and a fourth coordinate that depends on its basin alone.
        radius: A distance within which two sites lie if and only if they share a basin.
    """

    coordinates: Float[np.ndarray, "sites 4"]
    radius: float

    @classmethod
    def within_basins(cls, points: Points, basins: Int[np.ndarray, " sites"]) -> Self:
        """Set the basins apart by more than the map's diameter."""
        diameter = float(np.linalg.norm(np.ptp(points, axis=0)))
        radius = 2 * diameter or 1.0
        return cls(np.column_stack([points, 2 * radius * basins]), radius)

    @property
    def points(self) -> Points:
        """The sites' true positions."""
        return self.coordinates[:, :3]

    def nearest(
        self, sites: Int[np.ndarray, " n"], among: Int[np.ndarray, " m"], count: int
    ) -> Int[np.ndarray, "n count"]:
        """For each of `sites`, return its nearest in `among`, in order and padded with -1."""
        from scipy.spatial import KDTree

        tree = KDTree(self.coordinates[among])
        ranks = list(range(1, count + 1))
        _, positions = tree.query(
            self.coordinates[sites], ranks, distance_upper_bound=self.radius, workers=-1
        )
        # The tree marks a missing neighbour by the position just past the end.
        return np.append(among, -1)[positions]
