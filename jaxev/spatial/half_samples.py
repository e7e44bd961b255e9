"""Half-samples of whole years, kept at one bit each, to show how two sites' errors are correlated.

Each half-sample takes the same years at every site. A site's bit says whether an estimate rises or
falls in it. Errors with correlation r differ in a share arccos(r) / pi of their bits.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.numerics.row_chunks import map_row_chunks

# As many as survive a reader that turns whole numbers into floats.
BITS = 52
_HADAMARD_ORDER = 64
# Scores are scaled by this and rounded, so that their sums do not depend on how sites are batched.
_SCORE_RESOLUTION = 1024
# BLAS shares a product with more multiplications between threads, which stall on busy cores.
_LARGEST_PRODUCT = 2**18
# Single precision holds every whole number up to this.
_EXACT_IN_SINGLE = 2**24

PerExtreme = Float[np.ndarray, "sites n"]
PerYear = Float[np.ndarray, "sites years"]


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
    bits_of_chunk = partial(_bits_of_chunk, year_count=count, peaks=peaks)
    return map_row_chunks(bits_of_chunk, extremes, blocks, width=count)


def _bits_of_chunk(
    extremes: PerExtreme, blocks: Int[np.ndarray, "sites n"], year_count: int, peaks: bool
) -> Int[np.ndarray, "sites 3"]:
    present = ~np.isnan(extremes)
    if not present.any():
        return np.zeros((len(extremes), 3), np.int64)
    with np.errstate(all="ignore"):
        scores = _orthonormal_scores(extremes, present, peaks)

    sum_by_year = _yearly_summation(present, blocks, year_count)
    is_observed = sum_by_year(present) > 0
    if peaks:
        # A year with no storm counts as observed, if it lies within the record.
        has_begun = is_observed.cumsum(1) > 0
        has_not_ended = is_observed[:, ::-1].cumsum(1)[:, ::-1] > 0
        is_observed = has_begun & has_not_ended
    # The scores have a mean square of 1, so no sum of centred ones can be larger than this.
    largest_sum = 2 * (_SCORE_RESOLUTION + 1) * extremes.shape[1] * year_count
    dtype = np.float32 if largest_sum < _EXACT_IN_SINGLE else np.float64
    is_observed = is_observed.astype(dtype)
    observed_years = is_observed.sum(1, keepdims=True)

    words = []
    for score in scores:
        score *= _SCORE_RESOLUTION
        totals = sum_by_year(np.rint(score, out=score)).astype(dtype)
        # Multiplied through by the number of years, so that centring keeps whole numbers.
        centred = observed_years * totals
        centred -= is_observed * totals.sum(1, keepdims=True)
        words.append(_rises_as_bits(centred))
    return np.stack(words, axis=1)


def _rises_as_bits(scores: PerYear) -> Int[np.ndarray, " sites"]:
    """Return a word with a bit for each half-sample, set if it has the larger sum of scores."""
    site_count, year_count = scores.shape
    signs = _half_sample_signs(year_count).astype(scores.dtype)
    sites_per_product = max(1, _LARGEST_PRODUCT // signs.size)
    padded = np.zeros((year_count, site_count + -site_count % sites_per_product), scores.dtype)
    padded[:, :site_count] = scores.T
    groups = padded.reshape(year_count, -1, sites_per_product).transpose(1, 2, 0)
    estimate_rises = groups @ signs > 0
    return np.packbits(estimate_rises, bitorder="little").view("<i8")[:site_count]


def _yearly_summation(
    present: Bool[np.ndarray, "sites n"], blocks: Int[np.ndarray, "sites n"], year_count: int
) -> Callable[[np.ndarray], PerYear]:
    """Return the function that sums values by year. They must be zero on the padding."""
    site_count, width = present.shape
    if width == year_count and ((blocks == np.arange(width)) | ~present).all():
        # Each column is a year already, as for complete yearly maxima.
        return np.asarray
    site_years = (year_count * np.arange(site_count)[:, None] + blocks * present).ravel()

    def sum_by_year(values: np.ndarray) -> PerYear:
        sums = np.bincount(site_years, values.ravel(), site_count * year_count)
        return sums.reshape(site_count, year_count)

    return sum_by_year


@lru_cache(8)
def _half_sample_signs(year_count: int) -> Float[np.ndarray, "years 64"]:
    """Return 1 where a half-sample takes a year, and -1 where it does not.

    They come from Hadamard matrices, and so are as nearly orthogonal as their count allows.
    Columns of zeros follow them, to fill a word of 64 bits.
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
    signs = np.concatenate(shuffled)[:year_count].astype(np.float64)
    return np.pad(signs, ((0, 0), (0, 64 - BITS)))


def _orthonormal_scores(
    extremes: PerExtreme, present: Bool[np.ndarray, "sites n"], peaks: bool
) -> list[PerExtreme]:
    """Return the three likelihood scores at a shape of zero, made orthonormal by Gram-Schmidt.

    The basis starts with the constant, which for peaks is itself the score of the rate.
    """
    constant = 1.0 * present
    n = constant.sum(1)
    t = _reduced_variates(extremes, n[:, None], peaks)
    # Every score is then zero on the padding.
    t[np.isnan(t)] = 0
    if peaks:
        scores = [t, t * t]
    else:
        loc_score = 1 - np.exp(-t)
        scale_score = t * loc_score
        scores = [loc_score, scale_score, t * (scale_score / 2 - 1)]

    basis = [constant]
    for score in scores:
        for earlier in basis:
            score -= earlier * (_row_products(score, earlier) / n)[:, None]
        norm = np.sqrt(_row_products(score, score) / n)
        score *= np.where(norm > 1e-6, 1 / norm, 0)[:, None]
        basis.append(score)
    return basis[-3:]


def _row_products(first: PerExtreme, second: PerExtreme) -> Float[np.ndarray, " sites"]:
    return np.einsum("ij,ij->i", first, second)


def _reduced_variates(
    extremes: PerExtreme, n: Float[np.ndarray, "sites 1"], peaks: bool
) -> PerExtreme:
    """Transform maxima to nearly standard Gumbel variates, or peaks to unit exponential ones.

    The fit is a quick one by L-moments, with its shape held to a moderate range.
    """
    from scipy.special import gamma

    ordered = np.sort(extremes, axis=1)
    ordered[np.isnan(ordered)] = 0
    rank = np.arange(extremes.shape[1], dtype=np.float64)
    # The probability-weighted moments.
    b0 = ordered.sum(1, keepdims=True) / n
    b1 = np.einsum("ij,j->i", ordered, rank)[:, None] / (n * (n - 1))
    b2 = np.einsum("ij,j->i", ordered, rank * (rank - 1))[:, None] / (n * (n - 1) * (n - 2))
    l1 = b0
    l2 = 2 * b1 - b0
    l3 = 6 * (b2 - b1) + b0
    t3 = l3 / l2

    bound = np.log(n) + 2.5
    if peaks:
        xi = _moderate_shape((3 * t3 - 1) / (1 + t3))
        scale = l2 * (1 - xi) * (2 - xi)
        standard_mean = 1 / (1 - xi)
        lower_bound = 0
    else:
        # The GEV's shape is nearly linear in its L-skewness.
        xi = _moderate_shape(1.55 * (t3 - 0.17))
        moment = gamma(1 - xi)
        scale = l2 * xi / ((2**xi - 1) * moment)
        standard_mean = (moment - 1) / xi
        lower_bound = -np.log(bound)
    # This is log(1 + xi z) / xi for the standardised values z. It is quicker in place.
    t = extremes - l1
    t *= xi / scale
    t += xi * standard_mean
    np.log1p(t.clip(-0.999, np.inf, out=t), out=t)
    t *= 1 / xi
    np.maximum(t, lower_bound, out=t)
    return np.minimum(t, bound, out=t)


def _moderate_shape(xi: np.ndarray) -> np.ndarray:
    """Clip a shape, and move it off zero so that it can be a divisor."""
    return np.clip(xi, -0.4, 0.5) + 1e-7
