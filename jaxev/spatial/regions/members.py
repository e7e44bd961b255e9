"""The sites of each region, and what their records say of it."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.kernels.l_moments import sample_ratios

MOST_IN_A_GROUP = 64


class Regions(NamedTuple):
    """Each region's sites, padded with records of no length. `seen` marks the years of each."""

    seen: Bool[np.ndarray, "regions sites years"]
    ratios: Float[np.ndarray, "regions sites 3"]

    @classmethod
    def of(cls, members: np.ndarray, seen: np.ndarray, ratios: np.ndarray) -> "Regions":
        present = members[..., None] >= 0
        return cls(seen[members] & present, np.where(present, ratios[members], 0))

    @property
    def n(self) -> Int[np.ndarray, "regions sites"]:
        return self.seen.sum(-1)

    @property
    def weights(self) -> Float[np.ndarray, "regions sites"]:
        return self.n / self.n.sum(1, keepdims=True)

    @property
    def mean(self) -> Float[np.ndarray, "regions 3"]:
        return np.einsum("rs,rsk->rk", self.weights, self.ratios)


def discordancy(regions: Regions) -> tuple[Float[np.ndarray, "regions sites"], np.ndarray]:
    """Each site's D, which needs 5 sites; and each region's critical value."""
    from scipy.special import fdtri

    present = regions.n[..., None] > 0
    count = present.sum(1, keepdims=True)
    e = present * (regions.ratios - regions.ratios.sum(1, keepdims=True) / count)
    found = count[..., 0] / 3 * ((e @ np.linalg.pinv(e.mT @ e, hermitian=True)) * e).sum(2)
    sites = np.where(count >= 5, count, np.nan).ravel()
    f = fdtri(3, sites - 4, 1 - 0.1 / sites)
    return found + 0 * sites[:, None], np.minimum((sites - 1) * f / (sites - 4 + 3 * f), 3)


def regions_of_influence(
    attributes: Float[np.ndarray, "sites k"], n: np.ndarray, station_years: float
) -> Int[np.ndarray, "sites members"]:
    """Each site and then those most like it, until their records add up (Burn 1990)."""
    from scipy.spatial import KDTree

    own, count = np.arange(len(n))[:, None], min(MOST_IN_A_GROUP, len(n))
    near = KDTree(attributes).query(attributes, list(range(1, count + 1)))[1]
    others = np.take_along_axis(near, np.argsort(near == own, axis=1, kind="stable"), 1)
    near = np.hstack([own, others[:, :-1]])
    wanted = n[near].cumsum(1) - n[near] < station_years
    wanted[:, :2] = True
    return np.where(wanted, near, -1)[:, : wanted.sum(1).max()]


def correlation(values: Float[np.ndarray, "sites years"], members: np.ndarray) -> np.ndarray:
    """For each region, the one correlation between its sites that would explain their shared years.

    Storms tie the tails more closely than the bulk, so it is the larger of what the two suggest.
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    seen = ~np.isnan(values)
    z = ndtri((rankdata(values, axis=1, nan_policy="omit") - 0.5) / seen.sum(1, keepdims=True))
    found, counts = [], (seen[members] & (members[..., None] >= 0)).sum(1)
    pairs = np.maximum((counts * (counts - 1)).sum(1), 1)
    for score in (z, z * z):
        score = score - np.nanmean(score, 1, keepdims=True)
        score = np.nan_to_num(score / np.maximum(np.nanstd(score, 1, keepdims=True), 1e-9))
        score = score[members] * (members[..., None] >= 0)
        found.append(((score.sum(1) ** 2).sum(1) - (score**2).sum((1, 2))) / pairs)
    return np.clip(np.maximum(found[0], np.sqrt(np.maximum(found[1], 0))), 0, 0.99)


def are_in_order(values: Float[np.ndarray, "sites years"]) -> bool:
    """Whether the records were sorted by size, which loses their years."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values, axis=1)
    return bool((~(steps < 0).any(1) | ~(steps > 0).any(1)).mean() > 0.5)


def site_ratios(values: Float[np.ndarray, "sites years"]) -> tuple[np.ndarray, np.ndarray]:
    """Each site's mean, and its three ratios."""
    found = sample_ratios(values)
    return found[:, 0], found[:, 1:]
