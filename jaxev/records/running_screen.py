"""The screening of `screen_sites`, for a record that goes by in pieces and is not kept."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.sieve import End, Tally, is_code
from jaxev.records.screening import CODES, FILL_SIZE, LONG

Flags = Bool[np.ndarray, " sites"]
# For each code that has been met: each site's count of it, and of some of the values near it.
Piles = dict[float, Int[np.ndarray, "2 sites"]]


def _any_of(values: np.ndarray, codes: Collection[float]) -> np.ndarray:
    return np.any([is_code(values, x) for x in codes] or [np.zeros(values.shape, bool)], 0)


def count_piles(
    piles: Piles,
    piece: Float[np.ndarray, "time sites"],
    tally: Tally,
    missing: Collection[float],
    keep: Collection[float],
) -> Piles:
    """Values near a code are counted only in pieces that have it, so a pile is never understated."""
    piles, least, most = dict(piles), -tally.low.tops[0], tally.high.tops[0]
    in_reach = CODES[(least.min() <= CODES + 1) & (most.max() >= CODES - 1)]
    for code in in_reach[~_any_of(in_reach, [*missing, *keep])].tolist():
        slack = 1e-6 * abs(code)
        if not ((least <= code + slack) & (most >= code - slack)).any():
            continue
        sites = np.flatnonzero(((piece >= code - slack) & (piece <= code + slack)).any(0))
        if len(sites):
            own = piece[:, sites].astype(np.float64)
            others = [x for x in (*CODES, *missing) if abs(x - code) <= 0.11 * abs(code)]
            near = (np.abs(own - code) <= 0.1 * abs(code)) & ~_any_of(own, others)
            piles[code] = piles.get(code, np.zeros((2, piece.shape[1]), np.int32)).copy()
            piles[code][:, sites] += [is_code(own, code).sum(0), near.sum(0)]
    return piles


def may_hold_codes(tally: Tally, piles: Piles, keep: Collection[float]) -> Flags:
    """Where a code is at either end of a site's values, or piled up. Others are taken as real."""
    ends = np.stack([-tally.low.tops[0], tally.high.tops[0]]).astype(np.float64)
    found = ((_any_of(ends, CODES) & ~_any_of(ends, keep)) | (np.abs(ends) >= FILL_SIZE)).any(0)
    for count, near in piles.values():
        found |= (count >= 5) & (count >= 3 * (near + 1))
    return found & (tally.count > 0)


def has_spikes(tally: Tally, median: Float[np.ndarray, " sites"], keep: Collection[float]) -> Flags:
    """By the rules of `find_spikes`, for a series."""
    count, long = np.maximum(tally.count, 2), tally.count > LONG

    def at(end: End, other: End, sign: int) -> Flags:
        tops = np.array(end.tops, np.float64)
        step = np.argmax(-np.diff(tops, axis=0), axis=0)
        over, under = (np.take_along_axis(tops, (step + i)[None], 0)[0] for i in (0, 1))
        body = under + other.tops[0]
        alone = (over - under > np.where(long, 0.75, 3) * body) & (body > 0)
        smooth = (tally.jumps / (count - 1) < 2 * (1 - 0.9) * variance) & (body > 0)
        far = np.maximum(0.6 * (tops[0] - sign * median), np.sqrt(variance))
        alone |= long & smooth & (tops[0] - end.beside > far)
        return alone & ~_any_of(sign * tops[0], keep)

    with np.errstate(all="ignore"):
        variance = tally.squares / count - (tally.total / count) ** 2
        return (at(tally.high, tally.low, 1) | at(tally.low, tally.high, -1)) & (tally.count >= 10)
