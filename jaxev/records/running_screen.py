"""The screening of `screen_sites`, for a record that goes by in pieces and is not kept."""

from collections.abc import Collection

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.codes import is_code
from jaxev.extremes.tally import End, Tally
from jaxev.records.screening import (
    CODE_SLACK,
    CODES,
    FILL_SIZE,
    LEAST_PILE,
    LEAST_REPEATS,
    LEAST_VALUES_FOR_SPIKES,
    LONG_RECORD,
    NEIGHBOURHOOD,
    SMOOTH_CORRELATION,
    SPIKE_GAP,
    SPIKE_GAP_IF_LONG,
    SPIKE_JUMP,
    is_any_code,
    is_piled_up,
    may_be_far_away,
)

Flags = Bool[np.ndarray, " sites"]
# For each code that has been met: each site's count of it, and of some of the values near it.
Piles = dict[float, Int[np.ndarray, "2 sites"]]
# Each site's minimum, and its maximum.
Ranges = tuple[Float[np.ndarray, " sites"], Float[np.ndarray, " sites"]]

# A little wider than a code's neighbourhood, so as to take in any other code on its very edge.
_WIDER_NEIGHBOURHOOD = 0.11


def _site_ranges(tally: Tally) -> Ranges:
    """Each site's minimum and maximum so far."""
    return -tally.low.tops[0], tally.high.tops[0]


def _count_pile(
    values: Float[np.ndarray, "time sites"], code: float, missing: Collection[float]
) -> Int[np.ndarray, "2 sites"]:
    """Each site's count of a code, and of the values near it that are not codes themselves."""
    size = abs(code)
    nearby_codes = [
        other for other in (*CODES, *missing) if abs(other - code) <= _WIDER_NEIGHBOURHOOD * size
    ]
    is_near = np.abs(values - code) <= NEIGHBOURHOOD * size
    is_neighbour = is_near & ~is_any_code(values, nearby_codes)
    return np.stack([is_code(values, code).sum(axis=0), is_neighbour.sum(axis=0)])


def count_piles(
    piles: Piles,
    piece: Float[np.ndarray, "time sites"],
    ranges: Ranges,
    missing: Collection[float],
    keep: Collection[float],
) -> Piles:
    """The counts of the usual codes and of their neighbours, after one more piece.

    A code's neighbours are counted only in pieces that have the code, so a pile may seem to stand
    out more than it does, but never less.

    Args:
        piles: The counts before this piece. They are not changed.
        piece: The values.
        ranges: Those of the record up to the end of this piece.
        missing: The values that the user declares to be codes, which need no counting.
        keep: The values that the user declares to be real, likewise.
    """
    piles = dict(piles)
    minimum, maximum = ranges
    # A rough test over all the sites at once leaves few codes to look for.
    codes = CODES[(minimum.min() <= CODES + 1) & (maximum.max() >= CODES - 1)]
    is_declared = is_any_code(codes, [*missing, *keep])
    for code in codes[~is_declared].tolist():
        slack = CODE_SLACK * abs(code)
        is_in_range = (minimum <= code + slack) & (maximum >= code - slack)
        if not is_in_range.any():
            continue
        has_code = ((piece >= code - slack) & (piece <= code + slack)).any(axis=0)
        sites = np.flatnonzero(has_code)
        if not len(sites):
            continue
        counts = np.zeros((2, piece.shape[1]), np.int32)
        counts[:, sites] = _count_pile(piece[:, sites].astype(np.float64), code, missing)
        piles[code] = piles.get(code, 0) + counts
    return piles


def may_hold_codes(tally: Tally, piles: Piles, keep: Collection[float]) -> Flags:
    """Whether each site has a code as its minimum or maximum, or piled up. Any other is real."""
    ends = np.stack(_site_ranges(tally)).astype(np.float64)
    is_usual_code = is_any_code(ends, CODES) & ~is_any_code(ends, keep)
    is_fill = np.abs(ends) >= FILL_SIZE
    is_suspect = (is_usual_code | is_fill).any(axis=0)
    mean = tally.first + tally.total / np.maximum(tally.count, 1)
    for end, may_be_far in zip(
        (tally.low, tally.high), may_be_far_away(ends[0], mean, ends[1]), strict=True
    ):
        is_suspect |= may_be_far & (end.tops[0] == end.tops[LEAST_REPEATS - 1])
    for count, neighbour_count in piles.values():
        is_suspect |= (count >= LEAST_PILE) & is_piled_up(count, neighbour_count)
    return is_suspect & (tally.count > 0)


def _is_lone_jump(tally: Tally, end: End, median: Float[np.ndarray, " sites"]) -> Flags:
    """Whether each series is smooth but for a jump to its extreme and back, as an upper tail."""
    count = np.maximum(tally.count, 2)
    variance = tally.squares / count - (tally.total / count) ** 2
    # With a lag-1 autocorrelation of r, the mean squared step is 2 (1 - r) times the variance.
    mean_squared_step = tally.jumps / (count - 1)
    is_smooth = mean_squared_step < 2 * (1 - SMOOTH_CORRELATION) * variance

    peak = np.asarray(end.tops[0], np.float64)
    least_jump = np.maximum(SPIKE_JUMP * (peak - median), np.sqrt(variance))
    return is_smooth & (peak - end.beside > least_jump)


def _extreme_is_spike(
    tally: Tally, end: End, other_end: End, median: Float[np.ndarray, " sites"]
) -> Flags:
    """Whether each site's extreme at one `end` stands apart. The median is in that end's sign."""
    largest = np.array(end.tops, np.float64)
    gaps = -np.diff(largest, axis=0)
    widest = gaps.argmax(axis=0)
    sites = np.arange(len(widest))
    # The other end is held negated, so this sum is a difference.
    range_below = largest[widest + 1, sites] + other_end.tops[0]

    is_long = tally.count > LONG_RECORD
    least_gap = np.where(is_long, SPIKE_GAP_IF_LONG, SPIKE_GAP) * range_below
    is_apart_in_size = gaps[widest, sites] > least_gap
    is_apart_in_time = is_long & _is_lone_jump(tally, end, median)
    return (is_apart_in_size | is_apart_in_time) & (range_below > 0)


def has_spikes(tally: Tally, median: Float[np.ndarray, " sites"], keep: Collection[float]) -> Flags:
    """Whether each site's maximum or minimum may be a spike, by the rules of `find_spikes`."""
    minimum, maximum = _site_ranges(tally)
    # A site with few values has infinities in its tally. It is left out at the end.
    with np.errstate(all="ignore"):
        has_high_spike = _extreme_is_spike(tally, tally.high, tally.low, median)
        has_high_spike &= ~is_any_code(maximum.astype(np.float64), keep)
        has_low_spike = _extreme_is_spike(tally, tally.low, tally.high, -median)
        has_low_spike &= ~is_any_code(minimum.astype(np.float64), keep)
    return (has_high_spike | has_low_spike) & (tally.count >= LEAST_VALUES_FOR_SPIKES)
