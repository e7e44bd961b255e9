"""Values along any axis, laid out as the kernels take them: by member, and in order of time."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Shaped

from jaxev.extremes.buffers import maxima_positions
from jaxev.extremes.clock import Clock
from jaxev.extremes.extraction import is_yearly
from jaxev.extremes.survey import survey
from jaxev.numerics.notes import Note
from jaxev.records.timeline import Timeline

MOST_CELLS = 2**28
SEVERAL_RECORDS = (
    'for runs of an ensemble use `members="NAME"`; for a table of several sites, use '
    'jaxev grid with `site="COLUMN"`, or pick one with `site="COLUMN=NAME"`'
)
# Files that overlap differ at fewer of their times than this; separate records differ at more.
_SHARE_OF_SEPARATE_RECORDS = 0.3


class Merged(NamedTuple):
    """Each time keeps one value, and its repeats are NaN. Some of those were `different`."""

    values: Float[np.ndarray, "sites members time"]
    repeats: int = 0
    different: int = 0

    @property
    def is_several_records(self) -> bool:
        kept = np.count_nonzero(~np.isnan(self.values)) if self.different else 1
        return self.different >= _SHARE_OF_SEPARATE_RECORDS * kept

    def several_records_note(self, reason: str = "") -> Note:
        """The note that these values are of several records, and so cannot be analysed as one."""
        return Note.serious(
            "several_records",
            f"{self.different:,} values repeat a time with another value{reason}, so these seem "
            "to be several records",
            SEVERAL_RECORDS,
        )

    def objection(self, reason: str = "") -> str:
        """The same, as the message of an error."""
        return self.several_records_note(reason).message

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
            return [Note.serious("repeated_times", text, SEVERAL_RECORDS)]
        return [Note.warning("repeated_times", text)]


def occurrences(*keys: np.ndarray) -> Int[np.ndarray, " items"]:
    """For each item, how many before it have the same keys."""
    return pd.Series(keys[0]).groupby(list(keys), sort=False).cumcount().to_numpy()


class Arrangement(NamedTuple):
    """`source` is each cell's place along the data's own axis, or -1. Times may repeat."""

    source: Int[np.ndarray, "members time"]
    timeline: Timeline | None

    @classmethod
    def of(cls, timeline: Timeline | None, count: int, members: Any = None) -> "Arrangement":
        """`members` labels each of the `count` items with its run."""
        if timeline is None or members is None:
            return cls((np.arange(count) if timeline is None else timeline.order)[None], timeline)
        member, names = pd.factorize(np.asarray(members)[timeline.order])
        if (member < 0).any():
            raise ValueError(f"{(member < 0).sum():,} values have no member")
        repeat = occurrences(member, timeline.seconds)
        moment = np.cumsum(np.diff(timeline.seconds, prepend=0) > 0)
        _, first, time = np.unique(moment * (repeat.max() + 1) + repeat, True, True)
        if len(names) * len(first) > MOST_CELLS:
            raise ValueError(
                f"{len(names):,} members at {len(first):,} times are beyond the limit of "
                f"{MOST_CELLS:,} cells; do the members share their times?"
            )
        source = np.full((len(names), len(first)), -1)
        source[member, time] = timeline.order
        return cls(
            source, timeline._replace(order=timeline.order[first], seconds=timeline.seconds[first])
        )

    @property
    def clock(self) -> Clock | None:
        return None if self.timeline is None else self.timeline.clock

    @property
    def starts(self) -> Int[np.ndarray, " distinct"]:
        """Where each distinct time first comes."""
        if self.timeline is None:
            return np.arange(self.source.shape[1])
        return np.flatnonzero(np.diff(self.timeline.seconds, prepend=-1) > 0)

    @property
    def distinct_clock(self) -> Clock | None:
        clock = self.clock
        return clock and clock._replace(seconds=clock.seconds[self.starts])

    @property
    def is_yearly(self) -> bool:
        return (clock := self.distinct_clock) is not None and is_yearly(clock)

    @property
    def restarts(self) -> bool:
        """Whether the data's own axis runs through its times more than once."""
        order = self.source[0]
        repeated = np.ones(len(order), bool)
        repeated[self.starts] = False
        return bool(repeated.any() and np.mean(np.diff(order)[repeated[1:]] > 1) > 0.5)

    def lay_out(
        self, x: Shaped[np.ndarray, "sites items"], fill: Any = np.nan
    ) -> Shaped[np.ndarray, "sites members time"]:
        if self.source.size == x.shape[1] and (np.diff(self.source.ravel()) == 1).all():
            return x.reshape(len(x), *self.source.shape)
        found = np.take(x, self.source, axis=1)
        return found if self.source.min() >= 0 else np.where(self.source >= 0, found, fill)

    def merge(self, values: Float[np.ndarray, "sites members time"]) -> Merged:
        """Of a repeated time's values the largest stays. Events that differ are separate events."""
        starts, times = self.starts, values.shape[2]
        if len(starts) == times or not values.size:
            return Merged(values)
        clock = self.distinct_clock
        assert clock is not None
        rows, lengths = values.reshape(-1, times), np.diff(starts, append=times)
        winners = np.repeat(maxima_positions(rows, starts), lengths, axis=1)
        repeated = ~np.isnan(rows) & (winners != np.arange(times))
        different = repeated & ~np.isclose(rows, np.take_along_axis(rows, winners, 1), 1e-6, 0)
        if different.any() and self.is_yearly:
            raise ValueError(
                f"some years have several values; {SEVERAL_RECORDS}; "
                'for independent peaks use `time="none"` and `years=`; '
                'and for maxima with a mistyped year, mend it or use `time="none"`'
            )
        if different.any() and survey(clock).is_event_list[0]:
            row, time = np.nonzero(different)
            again = occurrences(row, winners[different], rows[different]) > 0
            repeated[row, time], different = again, np.zeros(1, bool)
        merged = np.where(repeated, np.nan, rows).reshape(values.shape)
        return Merged(merged, int(repeated.sum()), int(different.sum()))
