"""The sites of each region, and the statistics of their records that need no simulation."""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.kernels.l_moments import sample_ratios

_MAX_SITES_OF_INFLUENCE = 64
_MIN_SITES_FOR_DISCORDANCY = 5
_DISCORDANCY_SIGNIFICANCE = 0.1
_MAX_CRITICAL_DISCORDANCY = 3
_MAX_CORRELATION = 0.99

# The indices of each region's sites, padded with -1.
Members = Int[np.ndarray, "regions members"]
# Each site's maxima, with NaN for a missing year.
YearlyMaxima = Float[np.ndarray, "sites years"]


class Regions(NamedTuple):
    """A batch of regions, padded to one size with sites that have no record.

    Attributes:
        seen: Whether each site was observed in each year.
        ratios: Each site's L-CV, L-skewness and L-kurtosis.
    """

    seen: Bool[np.ndarray, "regions members years"]
    ratios: Float[np.ndarray, "regions members 3"]

    @classmethod
    def of(
        cls,
        members: Members,
        seen: Bool[np.ndarray, "sites years"],
        ratios: Float[np.ndarray, "sites 3"],
    ) -> Self:
        """Gather each region's members from the arrays of all the sites."""
        present = members[..., None] >= 0
        return cls(seen[members] & present, np.where(present, ratios[members], 0))

    def take(self, rows: np.ndarray) -> "Regions":
        """Select some of the regions."""
        return Regions(self.seen[rows], self.ratios[rows])

    @property
    def n(self) -> Int[np.ndarray, "regions members"]:
        """The length of each site's record."""
        return self.seen.sum(-1)

    @property
    def weights(self) -> Float[np.ndarray, "regions members"]:
        """Each site's share of its region's station-years."""
        return self.n / self.n.sum(1, keepdims=True)

    @property
    def mean(self) -> Float[np.ndarray, "regions 3"]:
        """The regional L-moment ratios: the sites', weighted by the lengths of their records."""
        return np.einsum("rs,rsk->rk", self.weights, self.ratios)


def site_ratios(
    values: YearlyMaxima,
) -> tuple[Float[np.ndarray, " sites"], Float[np.ndarray, "sites 3"]]:
    """Return each site's mean, and its L-CV, L-skewness and L-kurtosis."""
    statistics = sample_ratios(values)
    return statistics[:, 0], statistics[:, 1:]


def are_in_order(values: YearlyMaxima) -> bool:
    """Whether most of the records were sorted by size, which loses their years."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(values, axis=1)
    never_falls = ~(steps < 0).any(1)
    never_rises = ~(steps > 0).any(1)
    return bool((never_falls | never_rises).mean() > 0.5)


def discordancy(
    regions: Regions,
) -> tuple[Float[np.ndarray, "regions members"], Float[np.ndarray, " regions"]]:
    """Return each site's discordancy D, and each region's critical value for it.

    Of N sites, one whose ratios deviate by u from their plain mean has D = N u' A^-1 u / 3, where
    A is the sum of u u' (Hosking and Wallis 1997). Both results are NaN if N is under 5.
    """
    from scipy.special import fdtri

    present = regions.n[..., None] > 0
    count = present.sum(1, keepdims=True)
    deviations = present * (regions.ratios - regions.ratios.sum(1, keepdims=True) / count)
    inverse_scatter = np.linalg.pinv(deviations.mT @ deviations, hermitian=True)
    d = count[..., 0] / 3 * ((deviations @ inverse_scatter) * deviations).sum(2)

    has_enough_sites = count.ravel() >= _MIN_SITES_FOR_DISCORDANCY
    d[~has_enough_sites] = np.nan
    sites = np.where(has_enough_sites, count.ravel(), np.nan)
    f_quantile = fdtri(3, sites - 4, 1 - _DISCORDANCY_SIGNIFICANCE / sites)
    critical = (sites - 1) * f_quantile / (sites - 4 + 3 * f_quantile)
    return d, np.minimum(critical, _MAX_CRITICAL_DISCORDANCY)


def regions_of_influence(
    attributes: Float[np.ndarray, "sites k"], n: Int[np.ndarray, " sites"], station_years: float
) -> Members:
    """Give each site a region of itself, first, and the sites most like it (Burn 1990).

    A region has at least two sites, and grows until their `n` years add up to `station_years`.
    """
    from scipy.spatial import KDTree

    count = min(_MAX_SITES_OF_INFLUENCE, len(n))
    _, nearest = KDTree(attributes).query(attributes, list(range(1, count + 1)))
    # Among sites with equal attributes, a site need not come first in its own list, or at all.
    itself = np.arange(len(n))[:, None]
    itself_last = np.argsort(nearest == itself, axis=1, kind="stable")
    others = np.take_along_axis(nearest, itself_last, 1)[:, :-1]
    members = np.hstack([itself, others])

    years_before = n[members].cumsum(1) - n[members]
    is_needed = years_before < station_years
    is_needed[:, :2] = True
    width = is_needed.sum(1).max()
    return np.where(is_needed, members, -1)[:, :width]


def correlation(values: YearlyMaxima, members: Members) -> Float[np.ndarray, " regions"]:
    """Estimate for each region the one correlation of a Gaussian copula between its sites.

    Storms tie the tails more closely than the bulk. So it is the larger of two estimates: from the
    normal scores, and from their squares, whose correlation is the square of the scores'.
    """
    from scipy.special import ndtri
    from scipy.stats import rankdata

    observed = ~np.isnan(values)
    ranks = rankdata(values, axis=1, nan_policy="omit")
    normal_scores = ndtri((ranks - 0.5) / observed.sum(1, keepdims=True))

    present = members[..., None] >= 0
    sites_by_year = (observed[members] & present).sum(1)
    pair_count = np.maximum((sites_by_year * (sites_by_year - 1)).sum(1), 1)

    def mean_correlation(scores: Float[np.ndarray, "sites years"]) -> np.ndarray:
        centred = scores - np.nanmean(scores, 1, keepdims=True)
        deviation = np.maximum(np.nanstd(centred, 1, keepdims=True), 1e-9)
        standard = np.nan_to_num(centred / deviation)[members] * present
        # The square of a sum over sites, less the sum of squares, leaves the products of pairs.
        products = (standard.sum(1) ** 2).sum(1) - (standard**2).sum((1, 2))
        return products / pair_count

    from_bulk = mean_correlation(normal_scores)
    from_tails = np.sqrt(np.maximum(mean_correlation(normal_scores * normal_scores), 0))
    return np.clip(np.maximum(from_bulk, from_tails), 0, _MAX_CORRELATION)
