"""Whole years resampled, at one bit a resample, to show how far the errors of two sites agree.

Each half-sample takes the same years at every site. A site's bit says whether an estimate rises or
falls in it. Errors with correlation r differ in a share arccos(r) / pi of their bits.
"""

import numpy as np
from jaxtyping import Float, Int

# As many as survive a reader that turns whole numbers into floats.
BITS = 52
# Scores are whole numbers, so that their sums do not depend on how the sites are batched.
_RESOLUTION = 1024


def _halves(blocks: int) -> Float[np.ndarray, "blocks bits"]:
    """Signs that are as nearly orthogonal as their count allows, from Hadamard matrices."""
    from scipy.linalg import hadamard

    rng, full = np.random.default_rng(0), hadamard(64)
    parts = [
        full[rng.permutation(64)][:, rng.permutation(64)[:BITS]] * rng.choice([-1, 1], (64, 1))
        for _ in range(-(-blocks // 64))
    ]
    return np.concatenate(parts)[:blocks].astype(np.float64)


def _normal_scores(extremes: Float[np.ndarray, "sites n"]) -> Float[np.ndarray, "sites n"]:
    from scipy.special import ndtri

    order, width = np.argsort(extremes, axis=1), extremes.shape[1]
    ordered, place = np.take_along_axis(extremes, order, 1), np.arange(width)
    rises = ordered[:, 1:] != ordered[:, :-1]
    edge = np.ones((len(extremes), 1), bool)
    first = np.maximum.accumulate(np.where(np.hstack([edge, rises]), place, 0), axis=1)
    last = np.where(np.hstack([rises, edge]), place, width)[:, ::-1]
    twice_rank = first + np.minimum.accumulate(last, axis=1)[:, ::-1]
    counts, of_site = np.unique((~np.isnan(extremes)).sum(1), return_inverse=True)
    table = ndtri((np.arange(2 * width) + 1) / (2 * np.maximum(counts, 1)[:, None]))
    scores = np.empty_like(extremes)
    np.put_along_axis(scores, order, table[of_site[:, None], twice_rank], 1)
    return np.where(np.isnan(extremes), np.nan, scores)


def half_sample_bits(
    extremes: Float[np.ndarray, "sites n"],
    blocks: Int[np.ndarray, "sites n"],
    count: int,
    peaks: bool,
) -> Int[np.ndarray, "sites 3"]:
    """For the location (or the rate), the scale and the shape. `blocks` numbers each value's year.

    Hermite polynomials of normal scores stand in for the estimates' influence functions. They need
    no fit, so one wild shape does not spoil them.
    """
    present = ~np.isnan(extremes)
    if not present.any():
        return np.zeros((len(extremes), 3), np.int64)
    z, site = _normal_scores(extremes)[present], np.nonzero(present)[0]
    cell, size = site * count + blocks[present], len(extremes) * count
    seen = np.bincount(cell, minlength=size).reshape(-1, count) > 0
    if peaks:
        # A year with no storm counts as seen, if it lies within the record.
        seen = (seen.cumsum(1) > 0) & (seen[:, ::-1].cumsum(1)[:, ::-1] > 0)
    years, halves, words = seen.sum(1, keepdims=True), _halves(count), []
    for score in (np.ones_like(z), z, z * z - 1) if peaks else (z, z * z - 1, z * (z * z - 3)):
        totals = np.bincount(cell, np.rint(_RESOLUTION * score), size).reshape(-1, count)
        centred = years * totals - seen * totals.sum(1, keepdims=True)
        words.append((centred @ halves > 0) @ (1 << np.arange(BITS, dtype=np.int64)))
    return np.stack(words, axis=1)
