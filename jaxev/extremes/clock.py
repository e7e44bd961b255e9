"""Times as seconds, with the months of whatever calendar they follow."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

DAY = 86400.0
SECONDS_PER_YEAR = 365.25 * DAY
_PIECE_VALUES = 2**17


class Calendar(NamedTuple):
    """The start of each month in seconds, from a January a year before the record to a year after.

    `year` is the mean length of a year: that of a model is one turn of its own calendar.
    """

    edges: Float[AnyArray, " edges"]
    first_year: int
    year: float

    @classmethod
    def around(cls, edges: Numeric, first_year: int, year: float) -> "Calendar":
        """From the edges of the record's own whole years."""
        months = np.arange(1, 13) * year / 12
        padded: Numeric = np.concatenate([edges[0] - months[::-1], edges, edges[-1] + months])
        return cls(padded, first_year - 1, year)

    @classmethod
    def plain(cls, seconds: Float[np.ndarray, " time"]) -> "Calendar":
        """Equal months from the first time on, for times whose dates are not known."""
        months = 12 * (int(np.ptp(seconds) // SECONDS_PER_YEAR) + 1)
        edges = seconds[0] + np.arange(months + 1) * SECONDS_PER_YEAR / 12
        return cls.around(edges, 1, SECONDS_PER_YEAR)

    @property
    def months(self) -> int:
        return len(self.edges) - 1

    def month_number(self, seconds: Numeric) -> Int[AnyArray, "..."]:
        """Counted from the first January, which is 0."""
        return namespace(self, seconds).searchsorted(self.edges, seconds, side="right") - 1

    def in_months(self, seconds: Numeric) -> Float[AnyArray, "..."]:
        """`month_number`, and the share of that month that has gone by."""
        xp = namespace(self, seconds)
        return xp.interp(seconds, self.edges, xp.arange(len(self.edges), dtype=self.edges.dtype))


class Clock(NamedTuple):
    """Rising times."""

    seconds: Float[AnyArray, " time"]
    calendar: Calendar


def pieces(rows: int, times: int, length: int | None = None) -> Iterator[slice]:
    """Cuts along time, short enough that a kernel's scratch arrays stay small."""
    step = length or max(1024, _PIECE_VALUES // max(rows, 1))
    return (slice(first, min(first + step, times)) for first in range(0, times, step))
