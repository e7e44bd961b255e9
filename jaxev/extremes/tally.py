"""What screening needs to know of a long record, kept as running statistics of each site."""

import itertools
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.numerics.types import AnyArray

PerSite = Float[AnyArray, " *sites"]

# Screening compares this many of the most extreme values on each side.
_TAIL_LENGTH = 4


class End(NamedTuple):
    """The most extreme values so far on one side of each site's series, as an upper tail.

    Attributes:
        tops: The largest values, in falling order.
        beside: The higher of the two values that are next in time to the largest.
        is_latest: Whether the largest is the latest value, so that its successor is yet to come.
    """

    tops: tuple[PerSite, ...]
    beside: PerSite
    is_latest: Bool[AnyArray, " *sites"]

    def add(self, value: PerSite, previous: PerSite) -> "End":
        """The state after one more time. Either argument is -inf where there is no such value."""
        beside = jnp.where(self.is_latest, jnp.maximum(self.beside, value), self.beside)
        is_record = value > self.tops[0]
        is_latest = jnp.where(value > -jnp.inf, is_record, self.is_latest)
        return End(_insert(self.tops, value), jnp.where(is_record, previous, beside), is_latest)

    def join(self, later: "End", latest: PerSite, later_first: PerSite) -> "End":
        """The state after a later stretch of the record, which was tallied on its own.

        Args:
            later: The state of that stretch.
            latest: The last value before it, or -inf if there is none.
            later_first: Its first value, likewise.
        """
        # The values on the two sides of the seam are next to each other in time.
        beside = jnp.where(self.is_latest, jnp.maximum(self.beside, later_first), self.beside)
        is_at_seam = later.tops[0] == later_first
        later_beside = jnp.where(is_at_seam, jnp.maximum(later.beside, latest), later.beside)

        has_record = later.tops[0] > self.tops[0]
        is_latest = jnp.where(later_first > -jnp.inf, has_record & later.is_latest, self.is_latest)
        tops = self.tops
        for top in later.tops:
            tops = _insert(tops, top)
        return End(tops, jnp.where(has_record, later_beside, beside), is_latest)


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
        month_top: The latest value kept in the current month, as an upper tail, or else -inf.
    """

    count: Int[AnyArray, " *sites"]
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

    def join(self, later: "Tally") -> "Tally":
        """The state after a later stretch of the record, which was tallied on its own."""
        first = jnp.where(jnp.isnan(self.first), later.first, self.first)
        # The later sums are of differences from the later stretch's own first value.
        shift = _fill_nan(later.first - first, 0)
        later_count = later.count.astype(shift.dtype)
        later_squares = later.squares + shift * (2 * later.total + later_count * shift)
        jump = _fill_nan(later.first - self.latest, 0)

        def join_ends(end: End, later_end: End, sign: int) -> End:
            latest = _fill_nan(sign * self.latest, -jnp.inf)
            return end.join(later_end, latest, _fill_nan(sign * later.first, -jnp.inf))

        return Tally(
            count=self.count + later.count,
            first=first,
            latest=jnp.where(later.count > 0, later.latest, self.latest),
            total=self.total + later.total + later_count * shift,
            squares=self.squares + later_squares,
            jumps=self.jumps + jump**2 + later.jumps,
            high=join_ends(self.high, later.high, 1),
            low=join_ends(self.low, later.low, -1),
            month_top=later.month_top,
        )


def _fill_nan(values: PerSite, fill: float) -> PerSite:
    return jnp.where(jnp.isnan(values), fill, values)


def _insert(tops: tuple[PerSite, ...], value: PerSite) -> tuple[PerSite, ...]:
    """The largest values, in falling order, after one more. None of them may be NaN."""
    # A comparison and a choice are faster than `maximum`, which must pass NaN on.
    inserted = [jnp.where(value > tops[0], value, tops[0])]
    for next_higher, top in itertools.pairwise(tops):
        displacing = jnp.where(value > next_higher, next_higher, value)
        inserted.append(jnp.where(displacing > top, displacing, top))
    return tuple(inserted)
