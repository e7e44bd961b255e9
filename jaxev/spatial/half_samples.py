"""Whole years resampled, at one bit a resample, to show how far the errors of two sites agree.

Each half-sample takes the same years at every site. A site's bit says whether an estimate rises or
falls in it. Errors with correlation r differ in a share arccos(r) / pi of their bits.
"""

from functools import lru_cache

import numpy as np
from jaxtyping import Float, Int

# As many as survive a reader that turns whole numbers into floats.
BITS = 52
# Scores are whole numbers, so that their sums do not depend on how the sites are batched.
_RESOLUTION = 1024
# As many values as stay in the processor's cache.
_TOGETHER = 2**14


@lru_cache(8)
def _halves(blocks: int) -> Float[np.ndarray, "blocks bits"]:
    """Signs that are as nearly orthogonal as their count allows, from Hadamard matrices."""
    from scipy.linalg import hadamard

    rng, full = np.random.default_rng(0), hadamard(64)
    parts = [
        full[rng.permutation(64)][:, rng.permutation(64)[:BITS]] * rng.choice([-1, 1], (64, 1))
        for _ in range(-(-blocks // 64))
    ]
    return np.concatenate(parts)[:blocks].astype(np.float64)


def _variates(extremes: Float[np.ndarray, "sites n"], peaks: bool) -> Float[np.ndarray, "sites n"]:
    """Nearly Gumbel, or for peaks exponential: from a quick fit whose shape cannot be wild."""
    from scipy.special import gamma

    ordered, n = np.nan_to_num(np.sort(extremes, axis=1)), (~np.isnan(extremes)).sum(1)[:, None]
    rank = np.arange(extremes.shape[1])
    first = rank / (n - 1)
    second, mean = first * (rank - 1) / (n - 2), ordered.sum(1, keepdims=True) / n
    spread = ((2 * first - 1) * ordered).sum(1, keepdims=True) / n
    skewness = ((6 * (second - first) + 1) * ordered).sum(1, keepdims=True) / n / spread
    xi = (3 * skewness - 1) / (1 + skewness) if peaks else 1.55 * (skewness - 0.17)
    xi = np.clip(xi, -0.4, 0.5) + 1e-7
    if peaks:
        z = (extremes - mean) / (spread * (1 - xi) * (2 - xi)) + 1 / (1 - xi)
    else:
        z = (extremes - mean) / spread * (2**xi - 1) * gamma(1 - xi) / xi + (gamma(1 - xi) - 1) / xi
    t, span = np.log1p(np.maximum(xi * z, -0.999)) / xi, np.log(n) + 2.5
    return np.clip(t, 0 if peaks else -np.log(span), span)


def _scores(extremes: Float[np.ndarray, "sites n"], peaks: bool) -> list[np.ndarray]:
    """Those of the likelihood at a shape of zero, each less its part along those before."""
    present, t = ~np.isnan(extremes), _variates(extremes, peaks)
    raw = [t, t * t] if peaks else [rest := 1 - np.exp(-t), t * rest, t * (t * rest / 2 - 1)]
    basis, n, lacking = [1.0 * present], present.sum(1), np.isnan(t)
    for score in raw:
        score[lacking] = 0
        for earlier in basis:
            score -= earlier * (np.einsum("ij,ij->i", score, earlier) / n)[:, None]
        size = np.sqrt(np.einsum("ij,ij->i", score, score) / n)
        basis.append(score * np.where(size > 1e-6, 1 / size, 0)[:, None])
    return basis[-3:]


def half_sample_bits(
    extremes: Float[np.ndarray, "sites n"],
    blocks: Int[np.ndarray, "sites n"],
    count: int,
    peaks: bool,
) -> Int[np.ndarray, "sites 3"]:
    """For the location (or the rate), the scale and the shape. `blocks` numbers each value's year.

    Each estimate moves with the sum of its scores. Ranks would not do in place of the values: they
    hide the size of a storm that neighbours share.
    """
    step = max(1, _TOGETHER // max(extremes.shape[1], count))
    rows = (slice(first, first + step) for first in range(0, max(len(extremes), 1), step))
    return np.concatenate([_bits(extremes[x], blocks[x], count, peaks) for x in rows])


def _bits(extremes: np.ndarray, blocks: np.ndarray, count: int, peaks: bool) -> np.ndarray:
    present = ~np.isnan(extremes)
    if not present.any():
        return np.zeros((len(extremes), 3), np.int64)
    with np.errstate(all="ignore"):
        scores, site = _scores(extremes, peaks), np.nonzero(present)[0]
    cell, size = site * count + blocks[present], len(extremes) * count
    seen = np.bincount(cell, minlength=size).reshape(-1, count) > 0
    if peaks:
        # A year with no storm counts as seen, if it lies within the record.
        seen = (seen.cumsum(1) > 0) & (seen[:, ::-1].cumsum(1)[:, ::-1] > 0)
    years, halves, words = seen.sum(1, keepdims=True), _halves(count), []
    for score in scores:
        totals = np.bincount(cell, np.rint(_RESOLUTION * score[present]), size).reshape(-1, count)
        centred = years * totals - seen * totals.sum(1, keepdims=True)
        words.append(((centred @ halves > 0) @ 2.0 ** np.arange(BITS)).astype(np.int64))
    return np.stack(words, axis=1)
