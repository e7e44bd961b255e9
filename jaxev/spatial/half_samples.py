"""Half-samples of whole years, kept at one bit each, to show how two sites' errors are correlated.

Each half-sample takes the same years at every site. A site's bit says whether an estimate rises or
falls in it. Errors with correlation r differ in a share arccos(r) / pi of their bits.
"""

import math
from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

# As many as survive a reader that turns whole numbers into floats.
BITS = 52
_HADAMARD_ORDER = 64
# Scores are scaled by this and rounded, so that their sums do not depend on how sites are batched.
_SCORE_RESOLUTION = 1024
# As many values as stay in the processor's cache.
_VALUES_PER_CHUNK = 2**14

PerExtreme = Float[np.ndarray, "sites n"]


def half_sample_bits(
    extremes: PerExtreme, blocks: Int[np.ndarray, "sites n"], count: int, peaks: bool
) -> Int[np.ndarray, "sites 3"]:
    """Return each site's bits for its location (or, for peaks, its rate), its scale and its shape.

    Nothing is refitted: to first order, an estimate moves with the sum of its likelihood scores.
    Ranks would not do in place of the values, as they hide the size of a storm that neighbours
    share.

    Args:
        extremes: Of an upper tail, padded with NaN.
        blocks: The year of each extreme, counted from 0.
        count: The number of years.
        peaks: Whether the extremes are peaks over a threshold, and not yearly maxima.
    """
    sites_per_chunk = max(1, _VALUES_PER_CHUNK // max(extremes.shape[1], count))
    chunks = []
    for first in range(0, max(len(extremes), 1), sites_per_chunk):
        rows = slice(first, first + sites_per_chunk)
        chunks.append(_bits_of_chunk(extremes[rows], blocks[rows], count, peaks))
    return np.concatenate(chunks)


def _bits_of_chunk(
    extremes: PerExtreme, blocks: Int[np.ndarray, "sites n"], year_count: int, peaks: bool
) -> Int[np.ndarray, "sites 3"]:
    present = ~np.isnan(extremes)
    if not present.any():
        return np.zeros((len(extremes), 3), np.int64)
    with np.errstate(all="ignore"):
        scores = _orthonormal_scores(extremes, peaks)

    site, _ = np.nonzero(present)
    site_year = site * year_count + blocks[present]

    def sum_by_year(weights: np.ndarray | None) -> np.ndarray:
        return np.bincount(site_year, weights, len(extremes) * year_count).reshape(-1, year_count)

    is_observed = sum_by_year(None) > 0
    if peaks:
        # A year with no storm counts as observed, if it lies within the record.
        has_begun = is_observed.cumsum(1) > 0
        has_not_ended = is_observed[:, ::-1].cumsum(1)[:, ::-1] > 0
        is_observed = has_begun & has_not_ended
    observed_years = is_observed.sum(1, keepdims=True)

    signs = _half_sample_signs(year_count)
    bit_values = 2.0 ** np.arange(BITS)
    words = []
    for score in scores:
        totals = sum_by_year(np.rint(_SCORE_RESOLUTION * score[present]))
        # Multiplied through by the number of years, so that centring keeps whole numbers.
        centred = observed_years * totals - is_observed * totals.sum(1, keepdims=True)
        estimate_rises = centred @ signs > 0
        words.append((estimate_rises @ bit_values).astype(np.int64))
    return np.stack(words, axis=1)


@lru_cache(8)
def _half_sample_signs(year_count: int) -> Float[np.ndarray, "years bits"]:
    """Return 1 where a half-sample takes a year, and -1 where it does not.

    They come from Hadamard matrices, and so are as nearly orthogonal as their count allows.
    """
    from scipy.linalg import hadamard

    rng = np.random.default_rng(0)
    matrix = hadamard(_HADAMARD_ORDER)
    shuffled = []
    for _ in range(math.ceil(year_count / _HADAMARD_ORDER)):
        rows = rng.permutation(_HADAMARD_ORDER)
        columns = rng.permutation(_HADAMARD_ORDER)[:BITS]
        flips = rng.choice([-1, 1], (_HADAMARD_ORDER, 1))
        shuffled.append(matrix[rows][:, columns] * flips)
    return np.concatenate(shuffled)[:year_count].astype(np.float64)


def _orthonormal_scores(extremes: PerExtreme, peaks: bool) -> list[PerExtreme]:
    """Return the three likelihood scores at a shape of zero, made orthonormal by Gram-Schmidt.

    The basis starts with the constant, which for peaks is itself the score of the rate.
    """
    present = ~np.isnan(extremes)
    n = present.sum(1)
    t = _reduced_variates(extremes, peaks)
    is_missing = np.isnan(t)
    if peaks:
        scores = [t, t * t]
    else:
        loc_score = 1 - np.exp(-t)
        scores = [loc_score, t * loc_score, t * (t * loc_score / 2 - 1)]

    def mean_product(a: PerExtreme, b: PerExtreme) -> Float[np.ndarray, " sites"]:
        return np.einsum("ij,ij->i", a, b) / n

    basis = [1.0 * present]
    for score in scores:
        score[is_missing] = 0
        for earlier in basis:
            score -= earlier * mean_product(score, earlier)[:, None]
        norm = np.sqrt(mean_product(score, score))
        basis.append(score * np.where(norm > 1e-6, 1 / norm, 0)[:, None])
    return basis[-3:]


def _reduced_variates(extremes: PerExtreme, peaks: bool) -> PerExtreme:
    """Transform maxima to nearly standard Gumbel variates, or peaks to unit exponential ones.

    The fit is a quick one by L-moments, with its shape held to a moderate range.
    """
    from scipy.special import gamma

    ordered = np.nan_to_num(np.sort(extremes, axis=1))
    n = (~np.isnan(extremes)).sum(1)[:, None]
    rank = np.arange(extremes.shape[1])
    b1_weights = rank / (n - 1)
    b2_weights = b1_weights * (rank - 1) / (n - 2)
    l1 = ordered.sum(1, keepdims=True) / n
    l2 = ((2 * b1_weights - 1) * ordered).sum(1, keepdims=True) / n
    l3 = ((6 * (b2_weights - b1_weights) + 1) * ordered).sum(1, keepdims=True) / n
    t3 = l3 / l2

    bound = np.log(n) + 2.5
    if peaks:
        xi = _moderate_shape((3 * t3 - 1) / (1 + t3))
        z = (extremes - l1) / (l2 * (1 - xi) * (2 - xi)) + 1 / (1 - xi)
        lower_bound = 0
    else:
        # The GEV's shape is nearly linear in its L-skewness.
        xi = _moderate_shape(1.55 * (t3 - 0.17))
        z = (extremes - l1) / l2 * (2**xi - 1) * gamma(1 - xi) / xi + (gamma(1 - xi) - 1) / xi
        lower_bound = -np.log(bound)
    t = np.log1p(np.maximum(xi * z, -0.999)) / xi
    return np.clip(t, lower_bound, bound)


def _moderate_shape(xi: np.ndarray) -> np.ndarray:
    """Clip a shape, and move it off zero so that it can be a divisor."""
    return np.clip(xi, -0.4, 0.5) + 1e-7
