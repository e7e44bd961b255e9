"""How a record is sampled: its steps and its gaps, learnt a piece at a time.

A step is the time from one value to the next, skipping any that are missing.
"""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxev.extremes.buffers import positions, scatter, take
from jaxev.extremes.clock import DAY, Calendar, Clock, pieces
from jaxev.numerics.arrays import AnyArray, namespace

# A long step is no gap if, of this many steps on one side of it...
_NEIGHBOURS = 7
# ...this many are nearly as long...
_LEAST_SIMILAR = 6
# ...which is to say that it exceeds them by at most this factor.
_GAP_IN_STEPS = 1.5
# Steps longer than this observe nothing between them, unless most of the record's are so long.
_SPARSE_STEP = 45 * DAY
# Steps that differ by at most this share are equal, as calendar months are.
_STEP_TOLERANCE = 0.12
# Regular steps are binned by length, two bins to each doubling, from one second.
_STEP_BINS = 64
# A bin is in the `step_range` if it holds over this share of the time in regular steps.
_LEAST_SHARE_OF_TIME = 0.05
_HOUR = 3600


class StepCounts(NamedTuple):
    """The number of steps in each row: in all, and of each kind."""

    steps: Int[AnyArray, " rows"]
    equal_to_previous: Int[AnyArray, " rows"]
    one_day: Int[AnyArray, " rows"]
    a_day_or_more: Int[AnyArray, " rows"]
    sparse: Int[AnyArray, " rows"]
    over_half_a_year: Int[AnyArray, " rows"]
    skipping_a_year: Int[AnyArray, " rows"]

    def add(
        self, steps: Float[AnyArray, "rows n"], equal_to_previous: Bool[AnyArray, "rows n"]
    ) -> "StepCounts":
        """The counts with some more steps, which are in seconds and padded with NaN."""
        return StepCounts(
            steps=self.steps + (steps > 0).sum(1),
            equal_to_previous=self.equal_to_previous + equal_to_previous.sum(1),
            one_day=self.one_day + (abs(steps - DAY) <= _HOUR).sum(1),
            a_day_or_more=self.a_day_or_more + (steps >= DAY - _HOUR).sum(1),
            sparse=self.sparse + (steps > _SPARSE_STEP).sum(1),
            over_half_a_year=self.over_half_a_year + (steps > 182 * DAY).sum(1),
            skipping_a_year=self.skipping_a_year + (steps > 700 * DAY).sum(1),
        )


class RecordGaps(NamedTuple):
    """The steps that may be gaps, in order of time and padded with infinity.

    Attributes:
        start: The time of the value before each, in seconds.
        end: The time of the value after it.
        rhythmic: 1 for a sparse step among others like it, and otherwise 0.
    """

    start: Float[AnyArray, "rows gaps"]
    end: Float[AnyArray, "rows gaps"]
    rhythmic: Float[AnyArray, "rows gaps"]


class Survey(NamedTuple):
    """The steps and gaps of each row, from the pieces of the record so far.

    A step is classified once its later neighbours have come, so `finish` must follow the last
    piece. A regular step is one that equals both the step before it and the step after.

    Attributes:
        recent: The times of the latest values, in seconds, for the steps not yet classified.
        first: The time of the first value, or infinity if there is none.
        last: The time of the last value, or minus infinity.
        by_month: The number of values in each of the calendar's months.
        tallies: The number of steps of each kind.
        regular_steps: The number of regular steps in each bin of length.
        regular_seconds: Their total length.
        gaps: The steps that may be gaps. `is_gap` tells which are.
        gap_counts: The number of those.
    """

    recent: Float[AnyArray, "rows recent"]
    first: Float[AnyArray, " rows"]
    last: Float[AnyArray, " rows"]
    by_month: Int[AnyArray, "rows months"]
    tallies: StepCounts
    regular_steps: Float[AnyArray, "rows bins"]
    regular_seconds: Float[AnyArray, "rows bins"]
    gaps: RecordGaps
    gap_counts: Int[AnyArray, " rows"]

    @classmethod
    def empty(cls, rows: int, calendar: Calendar, capacity: int = 1) -> Self:
        """The state before any value. Under `jit` it can hold only `capacity` gaps a row."""
        return cls(
            recent=np.full((rows, 2 * _NEIGHBOURS + 1), np.nan),
            first=np.full(rows, np.inf),
            last=np.full(rows, -np.inf),
            by_month=np.zeros((rows, calendar.months), int),
            tallies=StepCounts._make(np.zeros(rows, int) for _ in StepCounts._fields),
            regular_steps=np.zeros((rows, _STEP_BINS)),
            regular_seconds=np.zeros((rows, _STEP_BINS)),
            gaps=RecordGaps._make(np.full((rows, capacity), np.inf) for _ in RecordGaps._fields),
            gap_counts=np.zeros(rows, int),
        )

    def add(self, clock: Clock, valid: Bool[AnyArray, "rows time"], separation: float) -> Self:
        """The state after one more piece. No step of up to `separation` seconds is a gap."""
        xp = namespace(self, clock, valid)
        columns = positions(valid)
        times = take(clock.seconds[None], columns)
        months = take(clock.calendar.month_number(clock.seconds)[None], columns, -1)
        updated = self._replace(
            first=xp.fmin(self.first, times[:, 0]),
            last=xp.maximum(self.last, xp.where(columns >= 0, times, -np.inf).max(1)),
            by_month=scatter("add", self.by_month, months, 1),
        )
        return updated._classify_steps(times, valid.sum(1), separation)

    def finish(self, separation: float) -> Self:
        """The final state, in which the last steps are classified without later neighbours."""
        rows = len(self.first)
        no_times = np.full((rows, _NEIGHBOURS), np.nan)
        return self._classify_steps(no_times, np.full(rows, _NEIGHBOURS), separation)

    def _classify_steps(
        self,
        new_times: Float[AnyArray, "rows n"],
        new_counts: Int[AnyArray, " rows"],
        separation: float,
    ) -> Self:
        """For each new time, classify the step that lies `_NEIGHBOURS` steps before it."""
        xp = namespace(self, new_times)
        width = new_times.shape[1]
        times = xp.concatenate([self.recent, new_times], axis=1)
        steps = xp.diff(times, axis=1)
        steps = xp.where(steps > 0, steps, np.nan)

        def steps_from(column: int) -> Float[AnyArray, "rows n"]:
            return steps[:, column : column + width]

        is_due = np.arange(width) < new_counts[:, None]
        current = xp.where(is_due, steps_from(_NEIGHBOURS), np.nan)
        tolerance = _STEP_TOLERANCE * current
        equal_to_previous = xp.abs(steps_from(_NEIGHBOURS - 1) - current) <= tolerance
        equal_to_next = xp.abs(steps_from(_NEIGHBOURS + 1) - current) <= tolerance
        is_regular = equal_to_previous & equal_to_next
        bins = xp.round(2 * xp.log2(xp.where(is_regular, current, 1))).clip(0, _STEP_BINS - 1)
        bins = xp.where(is_regular, bins.astype(int), -1)
        updated = self._replace(
            recent=take(times, new_counts[:, None] + np.arange(2 * _NEIGHBOURS + 1)),
            tallies=self.tallies.add(current, equal_to_previous),
            regular_steps=scatter("add", self.regular_steps, bins, 1),
            regular_seconds=scatter("add", self.regular_seconds, bins, current),
        )

        long_steps = positions(current > separation)
        long_steps = xp.where(long_steps >= 0, long_steps + _NEIGHBOURS, -1)
        return updated._add_gaps(times, steps, long_steps)

    def _add_gaps(
        self,
        times: Float[AnyArray, "rows times"],
        steps: Float[AnyArray, "rows steps"],
        long_steps: Int[AnyArray, "rows n"],
    ) -> Self:
        """Append those of the steps at the columns `long_steps` that may be gaps."""
        xp = namespace(self, times)
        rhythmic = _is_rhythmic(steps, long_steps)
        is_sparse = take(steps, long_steps) > _SPARSE_STEP
        may_be_gap = (long_steps >= 0) & (~rhythmic | is_sparse)
        slots = self.gap_counts[:, None] + xp.cumsum(may_be_gap, axis=1) - 1
        slots = xp.where(may_be_gap, slots, -1)
        # An unused slot holds infinity, so the minimum simply writes to it.
        gaps = RecordGaps(
            start=scatter("min", self.gaps.start, slots, take(times, long_steps), np.inf),
            end=scatter("min", self.gaps.end, slots, take(times, long_steps + 1), np.inf),
            rhythmic=scatter("min", self.gaps.rhythmic, slots, rhythmic, np.inf),
        )
        return self._replace(gaps=gaps, gap_counts=self.gap_counts + may_be_gap.sum(1))

    def _is_most_steps(self, count: Int[AnyArray, " rows"]) -> Bool[AnyArray, " rows"]:
        return 2 * count > self.tallies.steps

    @property
    def span(self) -> Float[AnyArray, " rows"]:
        """The seconds from the first value to the last."""
        return namespace(self).maximum(self.last - self.first, 0)

    @property
    def is_yearly(self) -> Bool[AnyArray, " rows"]:
        """Whether a row has one value a year, but for a few, for a year that starts in some month."""
        xp = namespace(self)
        rows, months = self.by_month.shape
        cumulative = xp.cumsum(self.by_month, axis=1).reshape(rows, months // 12, 12)
        # The last axis is the month with which the year ends.
        values_per_year = xp.diff(cumulative, axis=1)
        surplus = xp.maximum(values_per_year - 1, 0).sum(1).min(1)
        has_few_surplus = surplus <= 0.1 * self.by_month.sum(1)
        return self._is_most_steps(self.tallies.over_half_a_year) & has_few_surplus

    @property
    def skips_most_years(self) -> Bool[AnyArray, " rows"]:
        """Whether most values are about two years or more after the one before."""
        return self._is_most_steps(self.tallies.skipping_a_year)

    @property
    def is_event_list(self) -> Bool[AnyArray, " rows"]:
        """Whether the values are days apart, irregular and seldom on successive days, like storms."""
        counts = self.tallies
        days_apart = self._is_most_steps(counts.a_day_or_more)
        irregular = ~self._is_most_steps(counts.equal_to_previous)
        seldom_successive = counts.one_day < 0.15 * counts.steps
        return (counts.steps >= 4) & days_apart & irregular & seldom_successive & ~self.is_yearly

    @property
    def is_gap(self) -> Bool[AnyArray, "rows gaps"]:
        """Which of `gaps` went unobserved: all but the usual steps of a sparse record."""
        is_sparse_record = self._is_most_steps(self.tallies.sparse)
        is_usual_step = (self.gaps.rhythmic == 1) & is_sparse_record[:, None]
        return (self.gaps.start < np.inf) & ~is_usual_step

    @property
    def usual_step(self) -> Float[AnyArray, " rows"]:
        """The commonest regular step in seconds, or 0 where there is none."""
        commonest_bin = self.regular_steps.argmax(1)[:, None]
        return take(self._mean_steps, commonest_bin)[:, 0]

    @property
    def step_range(self) -> Float[AnyArray, "rows 2"]:
        """The finest and the coarsest regular step that lasts for a while, in seconds."""
        xp = namespace(self)
        total_seconds = self.regular_seconds.sum(1, keepdims=True)
        is_lasting = self.regular_seconds > _LEAST_SHARE_OF_TIME * total_seconds
        coarsest = xp.where(is_lasting, self._mean_steps, 0).max(1)
        finest = xp.where(is_lasting, self._mean_steps, coarsest[:, None]).min(1)
        return xp.stack([finest, coarsest], axis=1)

    @property
    def _mean_steps(self) -> Float[AnyArray, "rows bins"]:
        return self.regular_seconds / namespace(self).maximum(self.regular_steps, 1)


def _is_rhythmic(
    steps: Float[AnyArray, "rows steps"], columns: Int[AnyArray, "rows n"]
) -> Bool[AnyArray, "rows n"]:
    """Whether each step at these columns has neighbours about as long, as in a coarse record."""
    xp = namespace(steps, columns)
    length = take(steps, columns)
    similar_before = similar_after = neighbour_count = xp.zeros_like(columns)
    for distance in range(1, _NEIGHBOURS + 1):
        before = take(steps, columns - distance)
        after = take(steps, columns + distance)
        similar_before = similar_before + (_GAP_IN_STEPS * before >= length)
        similar_after = similar_after + (_GAP_IN_STEPS * after >= length)
        neighbour_count = neighbour_count + (before > 0) + (after > 0)
    on_one_side = xp.maximum(similar_before, similar_after) >= _LEAST_SIMILAR
    is_short_record = neighbour_count < _NEIGHBOURS
    half_are_similar = 2 * (similar_before + similar_after) >= neighbour_count
    return on_one_side | (is_short_record & half_are_similar)


def survey(
    clock: Clock,
    valid: Bool[np.ndarray, "rows time"] | None = None,
    separation: float = np.inf,
    piece: int | None = None,
) -> Survey:
    """Survey a whole record.

    Args:
        clock: The record's times.
        valid: Whether each row has a value at each time. By default there is one row, with all.
        separation: The longest step, in seconds, that is never a gap.
        piece: The number of times to take at once.
    """
    if valid is None:
        valid = np.ones((1, len(clock.seconds)), bool)
    rows, times = valid.shape
    state = Survey.empty(rows, clock.calendar)
    for part in pieces(rows, times, piece):
        state = state.add(clock._replace(seconds=clock.seconds[part]), valid[:, part], separation)
    return state.finish(separation)


def distinct_patterns(
    valid: Bool[np.ndarray, "sites time"],
) -> tuple[Bool[np.ndarray, "patterns time"], Int[np.ndarray, " sites"]]:
    """The patterns of missing values, of which a grid has few, and the one that each site has."""
    first_sites, pattern_of_site = distinct_rows(np.packbits(valid, axis=1))
    return valid[first_sites], pattern_of_site


def distinct_rows(
    rows: Shaped[np.ndarray, "rows n"],
) -> tuple[Int[np.ndarray, " distinct"], Int[np.ndarray, " rows"]]:
    """The index at which each distinct row first comes, and which of those each row equals."""
    label_of_content: dict[bytes, int] = {}
    labels = np.empty(len(rows), int)
    for index, row in enumerate(np.ascontiguousarray(rows)):
        labels[index] = label_of_content.setdefault(row.tobytes(), len(label_of_content))
    _, first_indices = np.unique(labels, return_index=True)
    return first_indices, labels


def is_yearly(clock: Clock) -> bool:
    """Whether a time axis has one time a year, so that the values on it are yearly maxima."""
    if len(clock.seconds) > clock.calendar.months:
        return False
    return bool(survey_of_axis(clock).is_yearly[0])


def survey_of_axis(clock: Clock) -> Survey:
    """`survey(clock)` for a short time axis. It is remembered, as each block of a grid asks for it."""
    edges, first_year, year = clock.calendar
    return _survey_of_axis(tuple(clock.seconds.tolist()), tuple(edges.tolist()), first_year, year)


@lru_cache(maxsize=4)
def _survey_of_axis(
    seconds: tuple[float, ...], edges: tuple[float, ...], first_year: int, year: float
) -> Survey:
    return survey(Clock(np.array(seconds), Calendar(np.array(edges), first_year, year)))
