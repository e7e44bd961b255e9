"""Times as seconds, with the months of whatever calendar they follow."""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxev.numerics.arrays import AnyArray, namespace

DAY = 86400.0
SECONDS_PER_YEAR = 365.25 * DAY
_VALUES_PER_PIECE = 2**17
_SHORTEST_PIECE = 1024


class Calendar(NamedTuple):
    """The months of a record, with a spare year on each side so that a year can start in any.

    Attributes:
        edges: The start of each month in seconds, from a January on, and the end of the last.
        first_year: The number of the year that `edges` starts with.
        year: The mean length of a year in seconds, which is 360 days in some climate models.
    """

    edges: Float[AnyArray, " edges"]
    first_year: int
    year: float

    @classmethod
    def around(cls, edges: Float[np.ndarray, " edges"], first_year: int, year: float) -> Self:
        """Add the spare years to the month edges of a record's whole years."""
        offsets = np.arange(1, 13) * year / 12
        year_before = edges[0] - offsets[::-1]
        year_after = edges[-1] + offsets
        return cls(np.concatenate([year_before, edges, year_after]), first_year - 1, year)

    @classmethod
    def plain(cls, seconds: Float[np.ndarray, " time"]) -> Self:
        """Equal months from the first time on, for times whose dates are not known."""
        years = int(np.ptp(seconds) // SECONDS_PER_YEAR) + 1
        edges = seconds[0] + np.arange(12 * years + 1) * SECONDS_PER_YEAR / 12
        return cls.around(edges, 1, SECONDS_PER_YEAR)

    @property
    def months(self) -> int:
        """The number of months, spare years included."""
        return len(self.edges) - 1

    def month_number(self, seconds: Float[AnyArray, "..."]) -> Int[AnyArray, "..."]:
        """The month of each time, counted from the first January, which is 0."""
        return namespace(self, seconds).searchsorted(self.edges, seconds, side="right") - 1

    def in_months(self, seconds: Float[AnyArray, "..."]) -> Float[AnyArray, "..."]:
        """Each time's `month_number`, plus the share of that month that has gone by."""
        xp = namespace(self, seconds)
        month_numbers = xp.arange(len(self.edges), dtype=self.edges.dtype)
        return xp.interp(seconds, self.edges, month_numbers)


class Clock(NamedTuple):
    """A record's time axis: its times in seconds, in rising order, and their calendar."""

    seconds: Float[AnyArray, " time"]
    calendar: Calendar


def pieces(rows: int, times: int, length: int | None = None) -> Iterator[slice]:
    """Slices along time, by default short enough that a kernel's scratch arrays stay small."""
    if not length:
        length = max(_SHORTEST_PIECE, _VALUES_PER_PIECE // max(rows, 1))
    for start in range(0, times, length):
        yield slice(start, min(start + length, times))
