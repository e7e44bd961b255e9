"""The one pass that most values of a hindcast get, on the devices, a piece of time at a time.

It marks the few values that could be extremes, and keeps what screening needs to know of the rest.
A long piece is cut into blocks of time, which are sifted side by side and then joined. So a few
sites with a long record fill a device as well as many sites do.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt16, UInt32

from jaxev.extremes.codes import is_code
from jaxev.extremes.tally import Tally
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Flag

TIMES_PER_WORD = 32
# No more times than this are taken one after another.
_BLOCK_LENGTH = 512


class Marks(NamedTuple):
    """What the sieve found in one piece. Bits are packed 32 times to a word, the first highest.

    Attributes:
        valid: A bit for whether each time has a value.
        kept: A bit for whether that value could be an extreme.
        coded: Whether each missing-value code occurs at each site.
    """

    valid: UInt32[AnyArray, "sites words"]
    kept: UInt32[AnyArray, "sites words"]
    coded: Bool[AnyArray, "sites codes"]


# During the scan, the marks hold only the latest word of each site, and the codes lead.
_ScanState = tuple[Tally, Marks]
_Words = UInt32[Array, " sites"]


def without_codes(
    values: Float[AnyArray, "..."], codes: Float[AnyArray, " codes"]
) -> Float[AnyArray, "..."]:
    """The values, with NaN in place of the missing-value codes."""
    for code in codes:
        values = namespace(values).where(is_code(values, code), np.nan, values)
    return values


def sift(
    sign: int,
    by_month: bool,
    tally: Tally,
    piece: Float[Array, "time sites"],
    floor: Float[Array, " sites"],
    codes: Float[Array, " codes"],
    chosen: Bool[Array, " time"],
    opens_month: Bool[Array, " time"],
) -> tuple[Tally, Marks]:
    """Mark the values of one piece that could be extremes, and add all of them to the tally.

    Args:
        sign: 1 for maxima, and -1 for minima.
        by_month: Keep each value that exceeds all earlier ones of its month and its block, as
            yearly maxima need. Otherwise keep each that exceeds `floor`.
        tally: The statistics of the earlier pieces.
        piece: The values. The number of times is a power of two, and at least 32.
        floor: The level to exceed, as an upper tail.
        codes: The values that stand for missing.
        chosen: Whether each time may hold an extreme.
        opens_month: Whether each time is the first of its month.
    """
    sift_block = partial(_sift_block, sign, by_month, floor, codes)
    times, sites = piece.shape
    if times <= _BLOCK_LENGTH:
        return sift_block(tally, piece, chosen, opens_month)

    blocks = [x.reshape(-1, _BLOCK_LENGTH, *x.shape[1:]) for x in (piece, chosen, opens_month)]
    empty = Tally.empty(sites, piece.dtype)
    tallies, marks = jax.vmap(partial(sift_block, empty))(*blocks)
    tally, _ = jax.lax.scan(lambda so_far, later: (so_far.join(later), None), tally, tallies)
    return tally, Marks(
        valid=marks.valid.swapaxes(0, 1).reshape(sites, -1),
        kept=marks.kept.swapaxes(0, 1).reshape(sites, -1),
        coded=marks.coded.any(axis=0),
    )


def _sift_block(
    sign: int,
    by_month: bool,
    floor: Float[Array, " sites"],
    codes: Float[Array, " codes"],
    tally: Tally,
    block: Float[Array, "time sites"],
    chosen: Bool[Array, " time"],
    opens_month: Bool[Array, " time"],
) -> tuple[Tally, Marks]:
    """`sift`, one time after another."""

    def sift_time(state: _ScanState, inputs: tuple[Array, Flag, Flag]) -> tuple[_ScanState, None]:
        tally, marks = state
        raw, is_eligible, is_new_month = inputs
        value = without_codes(raw, codes)
        level = jnp.where(is_new_month, -jnp.inf, tally.month_top) if by_month else floor
        is_candidate = is_eligible & (sign * value > level)
        tally = tally.add(value)
        if by_month:
            tally = tally._replace(month_top=jnp.where(is_candidate, sign * value, level))
        # Doubling shifts a word by one bit, so 32 times push out all that it held before.
        marks = Marks(
            valid=2 * marks.valid + ~jnp.isnan(value),
            kept=2 * marks.kept + is_candidate,
            coded=marks.coded | is_code(raw[None], codes[:, None]),
        )
        return (tally, marks), None

    def sift_word(
        state: _ScanState, inputs: tuple[Array, Array, Array]
    ) -> tuple[_ScanState, tuple[_Words, _Words]]:
        state, _ = jax.lax.scan(sift_time, state, inputs)
        _, marks = state
        return state, (marks.valid, marks.kept)

    def group_by_word(by_time: Array) -> Array:
        return by_time.reshape(-1, TIMES_PER_WORD, *by_time.shape[1:])

    sites = block.shape[1]
    no_bits = np.zeros(sites, np.uint32)
    start = (tally, Marks(no_bits, no_bits, np.zeros((len(codes), sites), bool)))
    inputs = jax.tree.map(group_by_word, (block, chosen, opens_month))
    (tally, marks), (valid, kept) = jax.lax.scan(sift_word, start, inputs)
    return tally, Marks(valid.T, kept.T, marks.coded.T)


def gather_kept(
    sign: int,
    kept: UInt32[Array, "sites words"],
    piece: Float[Array, "time sites"],
    first: Int[Array, ""],
) -> tuple[UInt16[Array, " n"], Float[Array, " n"]]:
    """List some of a piece's marked values, in order of site and then of time.

    The list has as many entries as `kept` has words, so one call is enough unless over 1 in 32
    values are marked. Entries past the last marked value mean nothing.

    Args:
        sign: 1 for maxima, and -1 for minima.
        kept: The marks of `sift`.
        piece: The values.
        first: The number of marked values to pass over.

    Returns:
        Each entry's time index in the piece, and its value as an upper tail.
    """
    words = kept.ravel()
    counts = jax.lax.population_count(words).astype(jnp.int32)
    ends = jnp.cumsum(counts, dtype=jnp.int32) - first
    # An entry's word is the first that does not end at or before it.
    words_ending = jnp.zeros_like(counts).at[jnp.maximum(ends, 0)].add(1, mode="drop")
    word = jnp.minimum(jnp.cumsum(words_ending, dtype=jnp.int32), len(words) - 1)

    rank_in_word = jnp.arange(len(words), dtype=jnp.int32) - _at(ends - counts, word)
    bit = _place_of_set_bit(_at(words, word), rank_in_word)
    words_per_site = np.int32(kept.shape[1])
    site = jax.lax.div(word, words_per_site)
    offset = TIMES_PER_WORD * jax.lax.rem(word, words_per_site) + bit
    return offset.astype(jnp.uint16), sign * _at(piece.ravel(), offset * len(kept) + site)


def _at(items: Array, indices: Int[Array, " n"]) -> Array:
    """The items at indices that are known to be in range."""
    return items.at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)


def _place_of_set_bit(words: UInt32[Array, " n"], rank: Int[Array, " n"]) -> Int[Array, " n"]:
    """How far from the highest bit each word's set bit of this rank is, by bisection."""
    place = jnp.zeros_like(rank)
    for width in (16, 8, 4, 2, 1):
        leading_count = jax.lax.population_count(words >> (32 - width)).astype(rank.dtype)
        lies_beyond = rank >= leading_count
        rank = jax.lax.select(lies_beyond, rank - leading_count, rank)
        place = jax.lax.select(lies_beyond, place + width, place)
        words = jax.lax.select(lies_beyond, words << width, words)
    return place
