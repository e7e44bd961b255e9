"""Running means and totals."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import DAY
from jaxev.extremes.exposure import is_patchy
from jaxev.extremes.running import running
from jaxev.extremes.survey import survey
from jaxev.numerics.formatting import duration
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.outline import Outline
from jaxev.pipeline.settings import Settings
from jaxev.records.arrangement import Arrangement
from jaxev.records.conversion import convert, depth_units_of_rate, same_units
from jaxev.records.descriptions import Column, ValueKind
from jaxev.records.quantities import MOST_RAIN_IN_A_YEAR, PRECIPITATION_RATE
from jaxev.records.series import as_seconds

# A site that keeps a smaller share of its windows gets a caution.
_LEAST_SHARE_KEPT = 0.9
_HOUR = 3600
# An amount covers its own step if the two differ by less than this factor.
_SAME_INTERVAL = 1.5


class Window(NamedTuple):
    """A running window.

    Attributes:
        seconds: Its length.
        is_total: Whether it gives totals, and not means.
        depth_a_second: For totals of a rate of rain, the depth that falls in a second at a rate
            of 1. Otherwise None.
        most_mean_rate: The most that such a rate can be on average over a record.
    """

    seconds: float
    is_total: bool
    depth_a_second: float | None = None
    most_mean_rate: float = np.inf

    @classmethod
    def of(cls, settings: Settings) -> "Window | None":
        """The window that the settings ask for, if any."""
        if settings.running_mean is not None and settings.running_total is not None:
            raise ValueError("give `running_mean=` or `running_total=`, not both")
        is_total = settings.running_mean is None
        length = settings.running_total if is_total else settings.running_mean
        if length is None:
            return None
        seconds = as_seconds(length, "a running window")
        if not seconds:
            raise ValueError("a running window must be longer than zero")
        return cls(seconds, is_total)

    def over_column(self, outline: Outline) -> tuple["Window", Column]:
        """This window as it suits a record's values, and the description of what it gives."""
        column = outline.column
        if not self.is_total:
            return self, column
        is_rate_of_rain = column.quantity is PRECIPITATION_RATE
        if is_rate_of_rain and column.kind is ValueKind.AMOUNT:
            # The user knows that the units are left over from before the rates were summed.
            return self, _totals_of_a_rate(column)
        if column.is_rate_of_depth:
            totals = _totals_of_a_rate(column)
            warn(_note_on_integrating(outline, totals))
            return self._replace(
                depth_a_second=convert(1.0, column.units, f"{totals.units}/s"),
                most_mean_rate=convert(MOST_RAIN_IN_A_YEAR, "m/year", column.units),
            ), totals
        warn(*_doubts_about_totals(outline))
        # A total can lie beyond what is possible for any one value.
        return self, replace(column, is_total=True)

    def check(self, layout: Arrangement) -> None:
        """Refuse a time axis over which no such window can be formed."""
        clock = layout.distinct_clock
        if clock is None or layout.is_yearly:
            raise ValueError("running means and totals need a series with times, not its extremes")
        steps = survey(clock, separation=2 * DAY)
        if steps.is_event_list[0] or is_patchy(steps, clock.calendar)[0]:
            raise ValueError(
                "the record leaves out too many times for running means or totals; "
                "if it lists only wet or high values, add the others"
            )
        zeros = np.zeros((1, len(clock.seconds)))
        if np.isnan(running(zeros, clock.seconds, self.seconds, self.is_total)).all():
            raise ValueError(
                f"no window of {duration(self.seconds)} fits the record: it must be a whole number "
                f"of the record's steps, of {duration(float(steps.usual_step[0]))}"
            )

    def over(
        self, values: Float[np.ndarray, "sites members time"], layout: Arrangement
    ) -> tuple[Float[np.ndarray, "sites members time"], Int[np.ndarray, " sites"]]:
        """The running values, and each site's caution. Repeated times must be merged first."""
        assert layout.clock is not None
        rows = values.reshape(-1, values.shape[-1])
        of_rates = self.depth_a_second is not None
        windows = running(rows, layout.clock.seconds, self.seconds, self.is_total, of_rates)
        if self.depth_a_second is not None:
            windows *= self.depth_a_second
        windows = windows.reshape(values.shape)
        window_count = np.count_nonzero(~np.isnan(windows), axis=(1, 2))
        value_count = np.count_nonzero(~np.isnan(values), axis=(1, 2))
        cautions = Caution.WINDOWS_LOST.where(window_count < _LEAST_SHARE_KEPT * value_count)
        if self.depth_a_second is not None:
            mean_rate = np.nansum(values, axis=(1, 2)) / np.maximum(value_count, 1)
            cautions |= Caution.DOUBTFUL_MEANING.where(mean_rate > self.most_mean_rate)
        return windows, cautions


def _totals_of_a_rate(column: Column) -> Column:
    return Column(column.name, depth_units_of_rate(column.units), given_kind=ValueKind.AMOUNT)


def _usual_step(outline: Outline) -> float:
    clock = outline.layout.distinct_clock
    assert clock is not None
    return float(np.median(np.diff(clock.seconds)))


def _note_on_integrating(outline: Outline, totals: Column) -> Note:
    """Summing in xarray or pandas keeps the units, so mm/h at a daily step may well be mm."""
    column = outline.column
    step = _usual_step(outline)
    text = f"{column.name!r} is a rate in {column.units}, so its totals are in {totals.units}"
    if step > _HOUR and same_units(column.units, f"{totals.units}/h"):
        text += f", with each value taken as the mean over {duration(step)}"
        remedy = 'if they have been summed over each step already, use `values_are="amounts"`'
        return Note.warning("rates_integrated", text, remedy)
    return Note.info("rates_integrated", text)


def _doubts_about_totals(outline: Outline) -> list[Note]:
    """A note if the values are not amounts that each cover one step, and so do not add up."""
    column = outline.column
    if not column.may_be_amounts:
        text = f"the values of {column.name!r} are not amounts, so their totals depend on the step"
        remedy = 'use `running_mean=`; or if they are amounts, say so with `values_are="amounts"`'
        return [Note.warning("rates_taken_as_amounts", text, remedy)]
    if column.interval is None:
        return []
    step = _usual_step(outline)
    if 1 / _SAME_INTERVAL < column.interval / step < _SAME_INTERVAL:
        return []
    fault = "overlap, and the totals are too high"
    if column.interval < step:
        fault = "miss the time between, and the totals are too low"
    text = (
        f"each value of {column.name!r} is said to cover {duration(column.interval)}, but their step is "
        f"{duration(step)}, so they {fault}"
    )
    remedy = 'if each is the amount in one step, say so with `values_are="amounts"`'
    return [Note.serious("amounts_miss_the_step", text, remedy)]
