"""How a record is sampled: its steps and its gaps, learnt a piece at a time."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.buffers import positions, scatter, take
from jaxev.extremes.clock import DAY, Calendar, Clock, pieces
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

# A long step is no gap if, of the _NEIGHBOURS steps on one side, _ALIKE are nearly as long.
_NEIGHBOURS, _ALIKE, _GAP_IN_STEPS = 7, 6, 1.5
# Steps longer than this observe nothing between them, unless most of the record's are so long.
_SPARSE = 45 * DAY
_STEP_CLASSES = 64  # two to each doubling, from one second
_LEAST_SHARE_OF_TIME = 0.05


class Tallies(NamedTuple):
    """Counts of the steps between values: all, and those of each kind."""

    steps: Int[AnyArray, " rows"]
    like_the_last: Int[AnyArray, " rows"]
    one_day: Int[AnyArray, " rows"]
    days: Int[AnyArray, " rows"]
    sparse: Int[AnyArray, " rows"]
    half_years: Int[AnyArray, " rows"]
    years: Int[AnyArray, " rows"]


class Gaps(NamedTuple):
    """In order, padded with infinity. `rhythmic` is 1 for a sparse step among others like it."""

    start: Float[AnyArray, "rows gaps"]
    end: Float[AnyArray, "rows gaps"]
    rhythmic: Float[AnyArray, "rows gaps"]


class Survey(NamedTuple):
    """A step is judged once its later neighbours have come, so `finish` must follow the last piece."""

    recent: Float[AnyArray, "rows recent"]
    first: Float[AnyArray, " rows"]
    last: Float[AnyArray, " rows"]
    by_month: Int[AnyArray, "rows months"]
    tallies: Tallies
    steady_steps: Float[AnyArray, "rows classes"]
    steady_time: Float[AnyArray, "rows classes"]
    gaps: Gaps
    gap_counts: Int[AnyArray, " rows"]

    @classmethod
    def empty(cls, rows: int, calendar: Calendar, capacity: int = 1) -> "Survey":
        def full(fill: float, *width: int) -> Numeric:
            return np.full((rows, *width), fill)

        return cls(
            full(np.nan, 2 * _NEIGHBOURS + 1),
            full(np.inf),
            full(-np.inf),
            full(0, calendar.months),
            Tallies(*(full(0) for _ in Tallies._fields)),
            full(0.0, _STEP_CLASSES),
            full(0.0, _STEP_CLASSES),
            Gaps(*(full(np.inf, capacity) for _ in Gaps._fields)),
            full(0),
        )

    def add(self, clock: Clock, valid: Bool[AnyArray, "rows time"], separation: float) -> "Survey":
        xp, at = namespace(self, clock, valid), positions(valid)
        times = take(clock.seconds[None], at)
        months = take(clock.calendar.month_number(clock.seconds)[None], at, -1)
        seen = self._replace(
            first=xp.fmin(self.first, times[:, 0]),
            last=xp.maximum(self.last, xp.where(at >= 0, times, -np.inf).max(1)),
            by_month=scatter("add", self.by_month, months, 1),
        )
        return seen._judge(times, valid.sum(1), separation)

    def finish(self, separation: float) -> "Survey":
        rows = len(self.first)
        nothing = np.full((rows, _NEIGHBOURS), np.nan)
        return self._judge(nothing, np.full(rows, _NEIGHBOURS), separation)

    def _judge(self, new: Numeric, counts: Numeric, separation: float) -> "Survey":
        """Each new time settles the step that lies `_NEIGHBOURS` steps before it."""
        xp, width, k = namespace(self, new), new.shape[1], _NEIGHBOURS
        times = xp.concatenate([self.recent, new], axis=1)
        steps = xp.diff(times, axis=1)
        steps = xp.where(steps > 0, steps, np.nan)
        own = xp.where(np.arange(width) < counts[:, None], steps[:, k : k + width], np.nan)
        like_last, like_next = (
            xp.abs(steps[:, k + shift : k + shift + width] - own) <= 0.12 * own for shift in (-1, 1)
        )
        kinds = (
            own > 0,
            like_last,
            xp.abs(own - DAY) <= 3600,
            own >= DAY - 3600,
            own > _SPARSE,
            own > 182 * DAY,
            own > 700 * DAY,
        )
        steady = like_last & like_next
        classes = xp.round(2 * xp.log2(xp.where(steady, own, 1))).clip(0, _STEP_CLASSES - 1)
        classes = xp.where(steady, classes.astype(int), -1)
        judged = self._replace(
            recent=take(times, counts[:, None] + np.arange(2 * k + 1)),
            tallies=Tallies(*(n + x.sum(1) for n, x in zip(self.tallies, kinds, strict=True))),
            steady_steps=scatter("add", self.steady_steps, classes, 1),
            steady_time=scatter("add", self.steady_time, classes, own),
        )
        long = positions(own > separation)
        return judged._add_gaps(times, steps, xp.where(long >= 0, long + k, -1))

    def _add_gaps(self, times: Numeric, steps: Numeric, at: Numeric) -> "Survey":
        xp, length = namespace(self, times), take(steps, at)
        sides, known = [], 0
        for side in (-1, 1):
            alike = 0
            for distance in range(1, _NEIGHBOURS + 1):
                neighbour = take(steps, at + side * distance)
                alike, known = (
                    alike + (_GAP_IN_STEPS * neighbour >= length),
                    known + (neighbour > 0),
                )
            sides.append(alike)
        in_a_short_record = (known < _NEIGHBOURS) & (2 * (sides[0] + sides[1]) >= known)
        rhythmic = (xp.maximum(*sides) >= _ALIKE) | in_a_short_record
        is_gap = (at >= 0) & (~rhythmic | (length > _SPARSE))
        slots = xp.where(is_gap, self.gap_counts[:, None] + xp.cumsum(is_gap, axis=1) - 1, -1)
        found = take(times, at), take(times, at + 1), rhythmic
        gaps = (scatter("min", x, slots, y, np.inf) for x, y in zip(self.gaps, found, strict=True))
        return self._replace(gaps=Gaps(*gaps), gap_counts=self.gap_counts + is_gap.sum(1))

    def _mostly(self, count: Numeric) -> Bool[AnyArray, " rows"]:
        return 2 * count > self.tallies.steps

    @property
    def span(self) -> Float[AnyArray, " rows"]:
        """Seconds from the first value to the last."""
        return namespace(self).maximum(self.last - self.first, 0)

    @property
    def is_yearly(self) -> Bool[AnyArray, " rows"]:
        """One value a year, for some month in which a year starts, but for a few strays."""
        xp = namespace(self)
        so_far = xp.cumsum(self.by_month, axis=1).reshape(
            len(self.first), self.by_month.shape[1] // 12, 12
        )
        strays = xp.maximum(xp.diff(so_far, axis=1) - 1, 0).sum(1).min(1)
        return self._mostly(self.tallies.half_years) & (strays <= 0.1 * self.by_month.sum(1))

    @property
    def skips_most_years(self) -> Bool[AnyArray, " rows"]:
        return self._mostly(self.tallies.years)

    @property
    def is_event_list(self) -> Bool[AnyArray, " rows"]:
        """Days apart and irregular, as storm peaks are, and seldom on days that follow each other."""
        count = self.tallies
        irregular = self._mostly(count.days) & ~self._mostly(count.like_the_last)
        return (
            (count.steps >= 4) & irregular & (count.one_day < 0.15 * count.steps) & ~self.is_yearly
        )

    @property
    def is_gap(self) -> Bool[AnyArray, "rows gaps"]:
        usual = (self.gaps.rhythmic == 1) & self._mostly(self.tallies.sparse)[:, None]
        return (self.gaps.start < np.inf) & ~usual

    @property
    def usual_step(self) -> Float[AnyArray, " rows"]:
        """The commonest of the steps that come three in a row; 0 where none do."""
        commonest = self.steady_steps.argmax(1)[:, None]
        return take(self._mean_steps, commonest)[:, 0]

    @property
    def step_range(self) -> Float[AnyArray, "rows 2"]:
        """The finest and the coarsest step that the record keeps to for a while."""
        xp, share = namespace(self), _LEAST_SHARE_OF_TIME
        kept = self.steady_time > share * self.steady_time.sum(1, keepdims=True)
        coarsest = xp.where(kept, self._mean_steps, 0).max(1, keepdims=True)
        return xp.stack([xp.where(kept, self._mean_steps, coarsest).min(1), coarsest[:, 0]], axis=1)

    @property
    def _mean_steps(self) -> Float[AnyArray, "rows classes"]:
        return self.steady_time / namespace(self).maximum(self.steady_steps, 1)


def survey(
    clock: Clock, valid: Numeric | None = None, separation: float = np.inf, piece: int | None = None
) -> Survey:
    """The survey of a whole record; by default of its time axis, as if no value were missing."""
    valid = np.ones((1, len(clock.seconds)), bool) if valid is None else valid
    found = Survey.empty(len(valid), clock.calendar)
    for cut in pieces(len(valid), valid.shape[1], piece):
        found = found.add(clock._replace(seconds=clock.seconds[cut]), valid[:, cut], separation)
    return found.finish(separation)


def distinct_patterns(valid: Bool[np.ndarray, "sites time"]) -> tuple[np.ndarray, np.ndarray]:
    """The patterns of missing values, of which a grid has few, and the one that each site has."""
    firsts, of_site = distinct_rows(np.packbits(valid, axis=1))
    return valid[firsts], of_site


def distinct_rows(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first comes, and which of them each row is."""
    numbers: dict[bytes, int] = {}
    keys = (row.tobytes() for row in np.ascontiguousarray(rows))
    of_row = np.array([numbers.setdefault(key, len(numbers)) for key in keys], int)
    return np.unique(of_row, return_index=True)[1], of_row
