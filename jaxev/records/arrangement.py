"""Values along any axis, laid out as the kernels take them: by member, and in order of time."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from jaxev.extremes.buffers import maxima_positions
from jaxev.extremes.clock import Clock
from jaxev.extremes.survey import is_yearly, survey
from jaxev.numerics.notes import Note
from jaxev.records.timeline import Timeline

MAX_CELLS = 2**28
SEVERAL_RECORDS_REMEDY = (
    'for runs of an ensemble use `members="NAME"`; for a table of several sites, use '
    'jaxev grid with `site="COLUMN"`, or pick one with `site="COLUMN=NAME"`'
)
# Files that overlap differ at fewer of their times than this; separate records differ at more.
_SHARE_OF_SEPARATE_RECORDS = 0.3


class RepeatedYears(ValueError):
    """A record of yearly extremes has different values for one year."""


class Merged(NamedTuple):
    """Values with one left at each time.

    Attributes:
        values: The values, with NaN in place of each repeat.
        repeats: The number of repeats that were removed.
        different: How many of those differed from the value that stayed.
    """

    values: Float[np.ndarray, "sites members time"]
    repeats: int = 0
    different: int = 0

    @property
    def is_several_records(self) -> bool:
        """Whether too many repeats differ to have come from overlapping files of one record."""
        if not self.different:
            return False
        remaining = int(np.count_nonzero(~np.isnan(self.values)))
        return self.different >= _SHARE_OF_SEPARATE_RECORDS * remaining

    def several_records_note(self, reason: str = "") -> Note:
        """The note that these values are of several records, and so cannot be analysed as one."""
        return Note.serious(
            "several_records",
            f"{self.different:,} values repeat a time with another value{reason}, so these seem "
            "to be several records",
            SEVERAL_RECORDS_REMEDY,
        )

    def objection(self) -> str:
        """The `several_records_note` as the message of an error."""
        return self.several_records_note().message

    @property
    def notes(self) -> list[Note]:
        """A note of the repeated times, if there were any."""
        if not self.repeats:
            return []
        text = f"{self.repeats:,} repeated times are merged"
        if not self.different:
            return [Note.info("repeated_times", text)]
        text += f"; {self.different:,} had different values, and the most extreme is kept"
        if self.is_several_records:
            return [Note.serious("repeated_times", text, SEVERAL_RECORDS_REMEDY)]
        return [Note.warning("repeated_times", text)]


def earlier_occurrences(*keys: Shaped[np.ndarray, " items"]) -> Int[np.ndarray, " items"]:
    """For each item, how many before it have the same keys."""
    return pd.Series(keys[0]).groupby(list(keys), sort=False).cumcount().to_numpy()


class Arrangement(NamedTuple):
    """Where each item of the data's axis goes in an array of members by time.

    Attributes:
        source: Each cell's position on the data's axis, or -1 where a member lacks that time.
        timeline: The time of each column, which may repeat; or None if the data have no times.
    """

    source: Int[np.ndarray, "members time"]
    timeline: Timeline | None

    @classmethod
    def of(
        cls,
        timeline: Timeline | None,
        count: int,
        members: Shaped[np.ndarray, " items"] | None = None,
    ) -> "Arrangement":
        """Arrange `count` items by their times, and by any labels of their ensemble members."""
        if timeline is None:
            return cls(np.arange(count)[None], None)
        if members is None:
            return cls(timeline.order[None], timeline)

        member, names = pd.factorize(np.asarray(members)[timeline.order])
        if (member < 0).any():
            raise ValueError(f"{(member < 0).sum():,} values have no member")
        # Each time gets as many columns as the member that repeats it most often needs.
        repeat = earlier_occurrences(member, timeline.seconds)
        time_number = np.cumsum(np.diff(timeline.seconds, prepend=0) > 0)
        column_key = time_number * (repeat.max() + 1) + repeat
        _, first_items, column = np.unique(column_key, return_index=True, return_inverse=True)
        if len(names) * len(first_items) > MAX_CELLS:
            raise ValueError(
                f"{len(names):,} members at {len(first_items):,} times are beyond the limit of "
                f"{MAX_CELLS:,} cells; do the members share their times?"
            )
        source = np.full((len(names), len(first_items)), -1)
        source[member, column] = timeline.order
        shared_timeline = timeline._replace(
            order=timeline.order[first_items], seconds=timeline.seconds[first_items]
        )
        return cls(source, shared_timeline)

    @property
    def clock(self) -> Clock | None:
        """The time of each column, as the kernels take it."""
        if self.timeline is None:
            return None
        return self.timeline.clock

    @property
    def starts(self) -> Int[np.ndarray, " distinct"]:
        """The first column of each distinct time."""
        if self.timeline is None:
            return np.arange(self.source.shape[1])
        return np.flatnonzero(np.diff(self.timeline.seconds, prepend=-1) > 0)

    @property
    def distinct_clock(self) -> Clock | None:
        """The clock with each time only once."""
        clock = self.clock
        if clock is None:
            return None
        return clock._replace(seconds=clock.seconds[self.starts])

    @property
    def is_yearly(self) -> bool:
        """Whether the times are about a year apart, as those of ready-made maxima are."""
        clock = self.distinct_clock
        return clock is not None and is_yearly(clock)

    @property
    def restarts(self) -> bool:
        """Whether the data's axis runs through its times more than once."""
        positions = self.source[0]
        is_repeat = np.ones(len(positions), bool)
        is_repeat[self.starts] = False
        if not is_repeat.any():
            return False
        rows_since_same_time = np.diff(positions)[is_repeat[1:]]
        return bool(np.mean(rows_since_same_time > 1) > 0.5)

    def lay_out(
        self, x: Shaped[np.ndarray, "sites items"], fill: float | bool = np.nan
    ) -> Shaped[np.ndarray, "sites members time"]:
        """Arrange each site's items, with `fill` in the empty cells. The result may be a view."""
        is_arranged = self.source.size == x.shape[1] and (np.diff(self.source.ravel()) == 1).all()
        if is_arranged:
            return x.reshape(len(x), *self.source.shape)
        arranged = np.take(x, self.source, axis=1)
        if self.source.min() < 0:
            return np.where(self.source >= 0, arranged, fill)
        return arranged

    def merge(self, values: Float[np.ndarray, "sites members time"]) -> Merged:
        """Keep the largest of a repeated time's values. In a list of events, keep all that differ.

        Raises:
            ValueError: If the times are yearly, and a year has different values.
        """
        starts = self.starts
        width = values.shape[2]
        if len(starts) == width or not values.size:
            return Merged(values)
        clock = self.distinct_clock
        assert clock is not None

        rows = values.reshape(-1, width)
        columns_per_time = np.diff(starts, append=width)
        column_of_largest = np.repeat(maxima_positions(rows, starts), columns_per_time, axis=1)
        largest = np.take_along_axis(rows, column_of_largest, axis=1)
        is_repeat = ~np.isnan(rows) & (column_of_largest != np.arange(width))
        differs = is_repeat & ~np.isclose(rows, largest, rtol=1e-6, atol=0)
        different_count = int(differs.sum())

        if different_count and self.is_yearly:
            assert self.timeline is not None
            year = self.timeline.year[np.nonzero(differs)[1][0]]
            raise RepeatedYears(
                f"some years have several values, such as {year}; {SEVERAL_RECORDS_REMEDY}; "
                'for independent peaks use `time="none"` and `years=`; '
                'and for maxima with a mistyped year, mend it or use `time="none"`'
            )
        if different_count and survey(clock).is_event_list[0]:
            row, column = np.nonzero(differs)
            is_copy = earlier_occurrences(row, column_of_largest[differs], rows[differs]) > 0
            is_repeat[row, column] = is_copy
            different_count = 0
        merged = np.where(is_repeat, np.nan, rows).reshape(values.shape)
        return Merged(merged, repeats=int(is_repeat.sum()), different=different_count)
