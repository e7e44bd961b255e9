"""The one pass that most values of a hindcast get, on the devices, a piece of time at a time.

It marks the few values that could be extremes, and keeps what screening needs to know of the rest.
"""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt8

from jaxev.extremes.codes import is_code
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Flag

PerSite = Float[AnyArray, " sites"]

# Screening compares this many of the most extreme values on each side.
_TAIL_LENGTH = 4
_TIMES_PER_BYTE = 8


class End(NamedTuple):
    """The most extreme values so far on one side of each site's series, as an upper tail.

    Attributes:
        tops: The largest values, in falling order.
        beside: The higher of the two values that are next in time to the largest.
        is_latest: Whether the largest is the latest value, so that its successor is yet to come.
    """

    tops: tuple[PerSite, ...]
    beside: PerSite
    is_latest: Bool[AnyArray, " sites"]

    def add(self, value: PerSite, previous: PerSite) -> "End":
        """The state after one more time. Either argument is -inf where there is no such value."""
        beside = jnp.where(self.is_latest, jnp.maximum(self.beside, value), self.beside)
        is_record = value > self.tops[0]
        is_latest = jnp.where(value > -jnp.inf, is_record, self.is_latest)

        # An insertion into a sorted list, with no branches.
        tops = []
        next_higher: PerSite | float = jnp.inf
        for top in self.tops:
            tops.append(jnp.maximum(top, jnp.minimum(value, next_higher)))
            next_higher = top
        return End(tuple(tops), jnp.where(is_record, previous, beside), is_latest)


class Tally(NamedTuple):
    """Running statistics of each site's values.

    Attributes:
        count: The number of values.
        first: The first value, or NaN before there is one.
        latest: The latest value, likewise.
        total: The sum of the differences from the first value.
        squares: The sum of their squares.
        jumps: The sum of the squared differences between successive values.
        high: The largest values.
        low: The least values, negated.
        month_top: The most extreme value kept in the current month, as an upper tail.
    """

    count: Int[AnyArray, " sites"]
    first: PerSite
    latest: PerSite
    total: PerSite
    squares: PerSite
    jumps: PerSite
    high: End
    low: End
    month_top: PerSite

    @classmethod
    def empty(cls, sites: int, dtype: np.dtype) -> Self:
        """The state before any value."""
        missing = np.full(sites, np.nan, dtype)
        zero = np.zeros(sites, dtype)
        lowest = np.full(sites, -np.inf, dtype)
        end = End(tops=(lowest,) * _TAIL_LENGTH, beside=lowest, is_latest=np.zeros(sites, bool))
        return cls(
            count=np.zeros(sites, np.int32),
            first=missing,
            latest=missing,
            total=zero,
            squares=zero,
            jumps=zero,
            high=end,
            low=end,
            month_top=lowest,
        )

    def add(self, value: PerSite) -> Self:
        """The state after one more time, whose `value` is NaN where missing."""
        valid = ~jnp.isnan(value)
        first = jnp.where(jnp.isnan(self.first), value, self.first)
        deviation = _fill_nan(value - first, 0)
        jump = _fill_nan(value - self.latest, 0)
        return self._replace(
            count=self.count + valid,
            first=first,
            latest=jnp.where(valid, value, self.latest),
            total=self.total + deviation,
            squares=self.squares + deviation**2,
            jumps=self.jumps + jump**2,
            high=self.high.add(_fill_nan(value, -jnp.inf), _fill_nan(self.latest, -jnp.inf)),
            low=self.low.add(_fill_nan(-value, -jnp.inf), _fill_nan(-self.latest, -jnp.inf)),
        )


class Marks(NamedTuple):
    """What the sieve found in one piece. Bits are packed eight times to a byte, the first highest.

    Attributes:
        valid: A bit for whether each time has a value.
        kept: A bit for whether that value could be an extreme.
        coded: Whether each missing-value code occurs at each site.
    """

    valid: UInt8[AnyArray, "sites bytes"]
    kept: UInt8[AnyArray, "sites bytes"]
    coded: Bool[AnyArray, "codes sites"]


# During the scan, the marks hold only the latest byte of each site.
_ScanState = tuple[Tally, Marks]
_Bytes = UInt8[Array, " sites"]


def _fill_nan(values: PerSite, fill: float) -> PerSite:
    return jnp.where(jnp.isnan(values), fill, values)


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
    floor: PerSite,
    codes: Float[Array, " codes"],
    chosen: Bool[Array, " time"],
    opens_month: Bool[Array, " time"],
) -> tuple[Tally, Marks]:
    """Mark the values of one piece that could be extremes, and add all of them to the tally.

    Args:
        sign: 1 for maxima, and -1 for minima.
        by_month: Keep each value that exceeds all earlier ones of its month, as yearly maxima need.
            Otherwise keep each that exceeds `floor`.
        tally: The statistics of the earlier pieces.
        piece: The values, for a multiple of eight times.
        floor: The level to exceed, as an upper tail.
        codes: The values that stand for missing.
        chosen: Whether each time may hold an extreme.
        opens_month: Whether each time is the first of its month.
    """

    def sift_time(state: _ScanState, inputs: tuple[Array, Flag, Flag]) -> tuple[_ScanState, None]:
        tally, marks = state
        raw, is_eligible, is_new_month = inputs
        value = without_codes(raw, codes)
        level = jnp.where(is_new_month, -jnp.inf, tally.month_top) if by_month else floor
        is_candidate = is_eligible & (sign * value > level)
        tally = tally.add(value)
        if by_month:
            tally = tally._replace(month_top=jnp.where(is_candidate, sign * value, level))
        # Doubling shifts a byte by one bit, so eight times push out all that it held before.
        marks = Marks(
            valid=2 * marks.valid + ~jnp.isnan(value),
            kept=2 * marks.kept + is_candidate,
            coded=marks.coded | is_code(raw[None], codes[:, None]),
        )
        return (tally, marks), None

    def sift_byte(
        state: _ScanState, inputs: tuple[Array, Array, Array]
    ) -> tuple[_ScanState, tuple[_Bytes, _Bytes]]:
        state, _ = jax.lax.scan(sift_time, state, inputs)
        _, marks = state
        return state, (marks.valid, marks.kept)

    def group_by_byte(by_time: Array) -> Array:
        return by_time.reshape(-1, _TIMES_PER_BYTE, *by_time.shape[1:])

    # Both are derived from the tally, and so have its layout over the sites.
    no_bits = jnp.zeros_like(tally.count, jnp.uint8)
    no_codes = jnp.zeros((len(codes), 1), bool) & (no_bits > 0)[None]
    start = (tally, Marks(no_bits, no_bits, no_codes))
    inputs = jax.tree.map(group_by_byte, (piece, chosen, opens_month))
    (tally, marks), (valid, kept) = jax.lax.scan(sift_byte, start, inputs)
    return tally, Marks(valid.T, kept.T, marks.coded)
