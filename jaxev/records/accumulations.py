"""Running totals, which are told by their values and turned into the amount in each step."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.extremes.clock import DAY, Calendar
from jaxev.numerics.formatting import duration
from jaxev.numerics.notes import Note, warn
from jaxev.records.descriptions import Column, ValueKind

Rows = Float[np.ndarray, "rows time"]
Seconds = Float[np.ndarray, " time"]
# The seconds from one start of a total to the next; or a calendar, for a start in each month.
Cycle = float | Calendar

OVERLAPPING = "extra reports within a step"
_HOUR = 3600.0
# A logger's times may be off by this many seconds.
_JITTER = 30.0
_DIGITS_BELOW_THE_NOISE = 7
# The times after which models and gauges start their totals again, from the longest down.
_CYCLES = (DAY, 12 * _HOUR, 6 * _HOUR, 3 * _HOUR, 2 * _HOUR, _HOUR)
# A step longer than this many usual ones holds a gap.
_GAP_IN_STEPS = 1.5
# Packing makes a total waver, by less than this share of its larger changes.
_NOISE_SHARE = 2e-3
# A cycle shows in this many falls, of which this share come at its start.
_LEAST_FALLS = 12
_SHARE_AT_THE_START = 0.97
# Sunshine at coarse steps also falls at only one time of day, but not with so many steps in it.
_LEAST_STEPS_TO_BE_SURE = 8
# From one wet step to the next, amounts rise about as often as they fall. A running total has this
# many such rises, and under this share as many falls.
_LEAST_RISES = 50
_MOST_FALLS_PER_RISE = 1 / 3
_FALLS_PER_RISE_OF_AMOUNTS = 0.7
# A record is cut into this many parts, in case only some of them are running totals.
_PARTS = 6
_TIMES_IN_A_STRETCH = 30_000
# A few negative values are faults. More are of a quantity that has a sign.
_MOST_NEGATIVE = 0.01
# After a restart, a total is usually under this share of what it was.
_DEEP_FALL = 0.25
# If so many restarts, and this share of all, only just show as a fall, then others do not show.
_LEAST_SHALLOW_RESTARTS = 3
_SHARE_OF_SHALLOW_RESTARTS = 0.01
# A gauge's total also falls as its water evaporates, but to no less than this share in a step.
_LEAST_LEFT_BY_EVAPORATION = 0.95
# Extra reports overlap if this share of so many are no larger than the next regular one.
_LEAST_EXTRA_REPORTS = 20
_SHARE_WITHIN_THE_NEXT = 0.95
# A station changes the minute of its regular report so seldom that it is found for each such span.
_SPAN_OF_ONE_ROUTINE = 30 * DAY


class Accumulation(NamedTuple):
    """How a running total starts again.

    Attributes:
        step: The record's usual step, in seconds.
        cycle: When it starts again, or None if that is at no set time.
        end: The time of the last value of any one cycle, on the record's own clock. For months it
            is counted from the start of the next.
        starts_from_zero: Whether it does so, and not from what is left in a gauge that is emptied.
        noise: The size of a change that may be due to packing alone.
        hides_restarts: Whether it seems at times to start again with no fall to show it.
    """

    step: float
    cycle: Cycle | None = None
    end: float = 0.0
    starts_from_zero: bool = True
    noise: float = 0.0
    hides_restarts: bool = False

    def amounts(self, totals: Rows, seconds: Seconds) -> Rows:
        """The amount in each step. It is NaN where the total before it is missing."""
        totals = np.where(totals < -self.noise, np.nan, totals)
        before = np.where(_follows_a_step(seconds, self.step), np.roll(totals, 1, axis=-1), np.nan)
        if self.cycle is None:
            is_first = totals < np.minimum(_LEAST_LEFT_BY_EVAPORATION * before, before - self.noise)
        else:
            is_first = self._starts_a_cycle(seconds, self.cycle)
        first_amounts = totals if self.starts_from_zero else np.nan
        amounts = np.maximum(np.where(is_first, first_amounts, totals - before), 0)
        # Subtraction leaves noise in the last digits, which would part values that are tied.
        scale = 10.0 ** self._decimals(totals)
        return (np.rint(amounts * scale) / scale).astype(amounts.dtype)

    def _decimals(self, totals: Rows) -> Float[np.ndarray, "rows 1"]:
        """Enough decimal places for any amount, and too few for the error of a subtraction."""
        most = _DIGITS_BELOW_THE_NOISE - int(np.log10(self.noise or 1))
        # Totals that were stored in single precision have its error, whatever their type is now.
        single = totals.astype(np.float32)
        were_single = ((single == totals) | np.isnan(totals)).all(-1, keepdims=True)
        largest = np.fmax.reduce(single, axis=-1, keepdims=True, initial=0)
        within_single = np.floor(-np.log10(2 * np.spacing(largest).astype(np.float64)))
        return np.where(were_single, np.fmin(np.fmax(within_single, 0), most), most)

    def _starts_a_cycle(self, seconds: Seconds, cycle: Cycle) -> Bool[np.ndarray, " time"]:
        """Whether each value is the first of its cycle, and covers no more than a step."""
        since_an_end = seconds - self.end - _JITTER
        if isinstance(cycle, Calendar):
            cycle_number = cycle.month_number(since_an_end)
            time_in_cycle = since_an_end - cycle.edges[cycle_number]
        else:
            cycle_number, time_in_cycle = np.divmod(since_an_end, cycle)
        is_new_cycle = np.diff(cycle_number, prepend=np.nan) != 0
        return is_new_cycle & (time_in_cycle < _GAP_IN_STEPS * self.step)

    def describe(self) -> str:
        """What the values are, in words."""
        if self.cycle is None:
            return "running totals"
        if isinstance(self.cycle, Calendar):
            return "running totals that start again every month"
        return f"running totals that start again every {duration(self.cycle)}"


def _follows_a_step(seconds: Seconds, step: float) -> Bool[np.ndarray, " time"]:
    """Whether each time comes straight after the one before."""
    steps = np.diff(seconds, prepend=-np.inf)
    return (steps > 0) & (steps <= _GAP_IN_STEPS * step)


def _usual_step(seconds: Seconds) -> float | None:
    steps = np.diff(seconds)
    steps = steps[steps > 0]
    if not len(steps):
        return None
    step = float(np.quantile(steps, 0.5, method="lower"))
    if step > 10 * _JITTER:
        return round(step / 60) * 60.0
    return step


class _Changes(NamedTuple):
    """Each pair of successive values in some rows, with the time of the earlier one."""

    before: Float[np.ndarray, " pairs"]
    after: Float[np.ndarray, " pairs"]
    seconds: Float[np.ndarray, " pairs"]
    noise: float

    @classmethod
    def of(cls, values: Rows, seconds: Seconds, step: float) -> "_Changes":
        changes = np.diff(values, axis=-1)
        is_pair = _follows_a_step(seconds, step)[1:] & np.isfinite(changes)
        sizes = np.abs(changes[is_pair & (changes != 0)])
        noise = _NOISE_SHARE * float(np.quantile(sizes, 0.9)) if len(sizes) else 0.0
        times = np.broadcast_to(seconds[:-1], changes.shape)
        return cls(values[:, :-1][is_pair], values[:, 1:][is_pair], times[is_pair], noise)

    @property
    def is_fall(self) -> Bool[np.ndarray, " pairs"]:
        return self.after < self.before - self.noise

    @property
    def is_rise(self) -> Bool[np.ndarray, " pairs"]:
        return self.after > self.before + self.noise

    def end_of(self, cycle: Cycle) -> float | None:
        """The time in each cycle after which a total starts again, if it falls then and only then."""
        is_fall = self.is_fall
        if is_fall.sum() < _LEAST_FALLS:
            return None
        phases = _phases(self.seconds, cycle)
        distinct, counts = np.unique(phases[is_fall], return_counts=True)
        if counts.max() < _SHARE_AT_THE_START * counts.sum():
            return None
        end = float(distinct[counts.argmax()])
        # Amounts that are shared out evenly over a longer step also fall only then; but they rise
        # only then too.
        if (self.is_rise & (phases != end)).sum() < is_fall.sum() / 4:
            return None
        # A total that starts again each month also falls at only one hour, but on few of its days.
        could_fall = (phases == end) & (self.before > self.noise)
        if is_fall[could_fall].mean() < 0.5:
            return None
        return end

    @property
    def falls_per_rise(self) -> float:
        """Among pairs of wet steps, the falls for each rise; or NaN if there are too few to say."""
        is_wet = (self.before > self.noise) & (self.after > self.noise)
        rise_count = np.count_nonzero(self.is_rise & is_wet)
        if rise_count < _LEAST_RISES:
            return np.nan
        return float(np.count_nonzero(self.is_fall & is_wet) / rise_count)

    def seldom_fall(self) -> bool:
        """Whether they rise far more often than they fall, and then fall to almost nothing."""
        is_fall = self.is_fall
        is_deep = self.after[is_fall] < _DEEP_FALL * self.before[is_fall]
        return bool(
            self.falls_per_rise < _MOST_FALLS_PER_RISE and 2 * is_deep.sum() >= is_fall.sum()
        )

    @property
    def is_restart(self) -> Bool[np.ndarray, " pairs"]:
        return self.is_fall & (self.after < _LEAST_LEFT_BY_EVAPORATION * self.before)

    def have_shallow_restarts(self) -> bool:
        """Whether the first total after a restart is often over half of the one before it."""
        count = np.count_nonzero(self.is_restart & (2 * self.after > self.before))
        least = max(_LEAST_SHALLOW_RESTARTS, _SHARE_OF_SHALLOW_RESTARTS * self.is_restart.sum())
        return bool(count >= least)

    def restart_from_zero(self) -> bool:
        """Whether the first total after a restart is usually no more than one step's amount."""
        is_restart = self.is_restart
        if not is_restart.any() or not self.is_rise.any():
            return True
        rises = (self.after - self.before)[self.is_rise]
        return bool(np.median(self.after[is_restart]) <= np.quantile(rises, 0.9))


def _phases(seconds: Seconds, cycle: Cycle) -> Seconds:
    """Each time's place in its cycle, to the minute. For months it is from the nearest start."""
    if isinstance(cycle, Calendar):
        nearest_start = cycle.edges[cycle.month_number(seconds + cycle.year / 24)]
        return ((seconds - nearest_start) / 60).round() * 60
    return (seconds / 60).round() * 60 % cycle


def _long_cycles(changes: _Changes, step: float, calendar: Calendar) -> list[Cycle]:
    """The month, and the commonest time between restarts if that is over a day, as a week is."""
    steps_between = np.round(np.diff(np.unique(changes.seconds[changes.is_restart])) / step)
    if not len(steps_between):
        return []
    commonest = step * float(pd.Series(steps_between).mode().min())
    if commonest > max(DAY, step):
        return [calendar, commonest]
    return [calendar]


def _pattern_in(
    values: Rows, seconds: Seconds, step: float, calendar: Calendar, is_known: bool
) -> Accumulation | None:
    """How the values accumulate; or None if that neither shows nor `is_known`."""
    changes = _Changes.of(values, seconds, step)
    negative_count = np.count_nonzero(changes.after < -changes.noise)
    if not is_known and negative_count > _MOST_NEGATIVE * len(changes.after):
        return None
    for cycle in _CYCLES:
        step_count = cycle / step
        if step_count > _GAP_IN_STEPS and abs(step_count - round(step_count)) * step < _JITTER:
            end = changes.end_of(cycle)
            if end is not None:
                return Accumulation(step, cycle, end, noise=changes.noise)
    from_zero = changes.restart_from_zero()
    for long_cycle in _long_cycles(changes, step, calendar):
        end = changes.end_of(long_cycle)
        if end is not None:
            return Accumulation(step, long_cycle, end, from_zero, changes.noise)
    if not (is_known or changes.seldom_fall()):
        return None
    hides_restarts = from_zero and changes.have_shallow_restarts()
    return Accumulation(
        step, starts_from_zero=from_zero, noise=changes.noise, hides_restarts=hides_restarts
    )


def _accumulate_in_part(values: Rows, seconds: Seconds, step: float) -> bool:
    """Whether some stretches or rows look like running totals, and others clearly like amounts."""
    parts = np.array_split(np.arange(len(seconds)), _PARTS)
    changes = [_Changes.of(values[:, part], seconds[part], step) for part in parts if len(part)]
    if len(values) > 1:
        changes += [_Changes.of(row[None], seconds, step) for row in values]
    has_amounts = any(part.falls_per_rise > _FALLS_PER_RISE_OF_AMOUNTS for part in changes)
    return has_amounts and any(part.seldom_fall() for part in changes)


def stretches_of(time_count: int) -> Int[np.ndarray, " searched"]:
    """The positions of enough times to show a running total, in stretches along a whole record."""
    if time_count <= _PARTS * _TIMES_IN_A_STRETCH:
        return np.arange(time_count)
    starts = np.linspace(0, time_count - _TIMES_IN_A_STRETCH, _PARTS).astype(int)
    return (starts[:, None] + np.arange(_TIMES_IN_A_STRETCH)).ravel()


def refuse_accumulations(column: Column) -> None:
    """Raise a ValueError if values that are no series are said to be running totals."""
    if column.kind is ValueKind.ACCUMULATION:
        raise ValueError('`values_are="accumulations"` needs a series with times')


def find_accumulation(
    column: Column, values: Rows, seconds: Seconds, calendar: Calendar
) -> Accumulation | None:
    """How a column's values accumulate, if they are to be taken as running totals; with a note.

    Args:
        column: What is declared of them.
        values: Some of the series, which share their times.
        seconds: Those times, in rising order within each run of an ensemble.
        calendar: Their months.

    Raises:
        ValueError: If they are said to be accumulations, and have too few times to be so.
    """
    step = _usual_step(seconds)
    if step is None:
        refuse_accumulations(column)
        return None
    accumulation = _to_be_differenced(column, values, seconds, step, calendar)
    if accumulation is not None and accumulation.hides_restarts:
        text = (
            f"the totals of {column.name!r} start again at no set time, which shows only where they "
            "fall; some restarts seem to be missed, so the amounts after those are too low"
        )
        warn(Note.serious("restarts_missed", text, "give the amount in each step instead"))
    return accumulation


def _to_be_differenced(
    column: Column, values: Rows, seconds: Seconds, step: float, calendar: Calendar
) -> Accumulation | None:
    """The pattern of the values, if the user's word or the values themselves leave no doubt."""
    if column.kind is ValueKind.ACCUMULATION:
        return _pattern_in(values, seconds, step, calendar, is_known=True)
    if not column.may_accumulate:
        return None
    if column.kind is ValueKind.AMOUNT and _accumulate_in_part(values, seconds, step):
        text = (
            f"the values of {column.name!r} look like running totals in part of the data, and like "
            "amounts in another, and are taken as they stand"
        )
        warn(Note.serious("may_be_accumulations", text, "bring the parts into line first"))
        return None
    accumulation = _pattern_in(values, seconds, step, calendar, is_known=False)
    if accumulation is None:
        return None

    finding = f"the values of {column.name!r} look like {accumulation.describe()}"
    cycle = accumulation.cycle
    # Other things rise through each week or month too, such as the number of the day.
    is_unmistakable = isinstance(cycle, float) and _LEAST_STEPS_TO_BE_SURE * step <= cycle <= DAY
    if column.kind is ValueKind.AMOUNT or is_unmistakable:
        text = f"{finding}, so the amount in each step of {duration(step)} is analysed"
        warn(Note.warning("accumulations", text, 'if they are not, use `values_are="amounts"`'))
        return accumulation
    remedy = 'settle it with `values_are="accumulations"`, or with `values_are="instants"`'
    warn(Note.serious("may_be_accumulations", f"{finding}, but are taken as they stand", remedy))
    return None


def overlapping_reports(
    values: Float[np.ndarray, " time"], seconds: Seconds
) -> Bool[np.ndarray, " time"]:
    """The extra reports between regular ones, if each is a part of the next regular amount.

    Airports issue such reports in bad weather. Amounts that do not overlap would be larger than
    the next one about half of the time.
    """
    none = np.zeros(len(values), bool)
    steps = np.diff(seconds)
    if len(steps) < _LEAST_EXTRA_REPORTS or (steps == steps[0]).all() or steps.min() < 0:
        return none
    step = float(pd.Series(steps[steps > 0]).mode().max())
    if not (steps % step).any():
        return none

    phases = pd.DataFrame({"span": seconds // _SPAN_OF_ONE_ROUTINE, "phase": seconds % step})
    counts = phases.groupby(["span", "phase"])["phase"].transform("size")
    # Where the routine changes within a span, both of its minutes are common.
    is_regular = (counts >= counts.groupby(phases["span"]).transform("max") / 5).to_numpy()
    regular = np.flatnonzero(is_regular)
    extra = np.flatnonzero(~is_regular[: regular[-1]])
    following = regular[np.searchsorted(regular, extra)]
    is_within_a_step = seconds[following] - seconds[extra] < step
    extra = extra[is_within_a_step]
    following = following[is_within_a_step]

    is_wet = values[extra] > 0
    is_part = values[extra[is_wet]] <= values[following[is_wet]]
    if is_wet.sum() < _LEAST_EXTRA_REPORTS or is_part.mean() < _SHARE_WITHIN_THE_NEXT:
        return none
    return ~is_regular
