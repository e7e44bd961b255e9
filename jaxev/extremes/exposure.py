"""The time in which a record's events could have been seen.

A rate is a count over that time. Gaps shorten it, but a season does not: thirty summers are
thirty years.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxev.extremes.buffers import scatter
from jaxev.extremes.clock import Calendar
from jaxev.extremes.survey import Survey
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

DAYS = 360  # the parts of a year, thirty to each month
# A season leaves at least _HOLE days in a row that are seen under _OFF_SEASON as often as the rest.
_HOLE, _OFF_SEASON, _LEAST_SEASONS = 15, 0.1, 1.5
# In a list of events, a lull of over a year and of this many mean lulls is an outage.
_OUTAGE_IN_LULLS = 15
# The plain count of years stands unless accounting for the seasons moves it by more than this,
# which is less than the sampling error of the rate in most records.
_MATERIAL = 0.05


class Exposure(NamedTuple):
    """`years` is what a count is divided by. `by_month` is the years for which each month was
    observed, and `season` marks the months that the levels are for."""

    years: Float[AnyArray, " *batch"]
    span_years: Float[AnyArray, " *batch"]
    by_month: Float[AnyArray, "*batch 12"]
    season: Bool[AnyArray, "*batch 12"]


class Stretches(NamedTuple):
    """The observed stretches of each row, as their ends: `signs` is -1 at a start and 1 at a stop."""

    ends: Float[AnyArray, "rows ends"]
    signs: Float[AnyArray, "rows ends"]

    @classmethod
    def between(cls, survey: Survey, gaps: Bool[AnyArray, "rows gaps"]) -> "Stretches":
        xp, has_values = namespace(survey), (survey.first <= survey.last)[:, None]
        starts = survey.first[:, None], survey.gaps.end
        stops = survey.last[:, None], survey.gaps.start
        real = xp.concatenate([has_values, gaps], axis=1) * 1.0
        signs = xp.concatenate([-real, real], axis=1)
        return cls(xp.where(signs != 0, xp.concatenate([*starts, *stops], axis=1), 0), signs)

    @property
    def seconds(self) -> Float[AnyArray, " rows"]:
        starts, stops = namespace(self).split(self.ends, 2, axis=1)
        return (stops - starts).sum(1)

    @property
    def number(self) -> Float[AnyArray, " rows"]:
        return (self.signs > 0).sum(1)

    def extended(self, seconds: Float[AnyArray, " rows"]) -> "Stretches":
        """Each stretch's last value stands for a step of its own."""
        return self._replace(ends=self.ends + (self.signs > 0) * seconds[:, None])

    def by_month(self, calendar: Calendar) -> Float[AnyArray, "rows months"]:
        """The share of each of the calendar's months that is observed."""
        return self._cover(calendar.in_months(self.ends), calendar.months).clip(0, 1)

    def by_day(self, calendar: Calendar) -> Float[AnyArray, "rows 360"]:
        """The years for which each part of the year is observed."""
        return self._cover(calendar.in_months(self.ends) * (DAYS // 12), DAYS).round(9)

    def _cover(self, ends: Numeric, cells: int) -> Numeric:
        xp, zeros = namespace(self), np.zeros((len(ends), cells))
        turns, within = xp.divmod(ends, cells)
        cell = xp.minimum(within.astype(int), cells - 1)
        partly = scatter("add", zeros, cell, self.signs * (within - cell))
        later = -xp.cumsum(scatter("add", zeros, cell, self.signs), axis=1)
        return (self.signs * turns).sum(1, keepdims=True) + partly + later


def outages_in_a_list(survey: Survey, year: float) -> Bool[AnyArray, "rows gaps"]:
    """Where only events are listed, the lulls that are too long to be calm weather."""
    xp, real = namespace(survey), survey.gaps.start < np.inf
    lengths = xp.where(real, survey.gaps.end, 0) - xp.where(real, survey.gaps.start, 0)
    mean_lull = xp.where(
        survey.is_event_list,
        survey.span / xp.maximum(survey.tallies.steps, 1),
        lengths.sum(1) / xp.maximum(real.sum(1), 1),
    )
    return lengths > xp.maximum(year, _OUTAGE_IN_LULLS * mean_lull)[:, None]


def is_patchy(survey: Survey, calendar: Calendar) -> Bool[AnyArray, " rows"]:
    """Broken several times a year, as a list of wet days is, so that its gaps decide its length."""
    stretches = Stretches.between(survey, survey.is_gap)
    by_day = stretches.by_day(calendar)
    in_season = by_day.max(1) * season_days(by_day).mean(1) * calendar.year
    often = (stretches.number > 10) & (stretches.number > 2.5 * by_day.max(1))
    whole = namespace(survey).where(season_days(by_day).all(1), survey.span, in_season)
    return often & (stretches.seconds < 0.9 * whole)


def _seldom_seen(by_day: Numeric) -> tuple[Numeric, Numeric]:
    """The days that are hardly observed, and whether there is a long run of them."""
    xp, seldom = namespace(by_day), by_day < _OFF_SEASON * by_day.max(1, keepdims=True)
    so_far = xp.cumsum(xp.concatenate([seldom, seldom[:, :_HOLE]], axis=1), axis=1)
    return seldom, (so_far[:, _HOLE:] - so_far[:, :-_HOLE] == _HOLE).any(1)


def season_days(by_day: Float[AnyArray, "rows 360"]) -> Bool[AnyArray, "rows 360"]:
    """The part of the year that a record holds: all of it, unless it leaves one out year after year."""
    seldom, has_hole = _seldom_seen(by_day)
    return ~(seldom & (has_hole & (by_day.max(1) >= _LEAST_SEASONS))[:, None])


def misses_a_season(by_day: Float[AnyArray, "rows 360"]) -> Bool[AnyArray, " rows"]:
    """Too short to have seen the whole year, or to show that it is of one season."""
    return _seldom_seen(by_day)[1] & (by_day.max(1) < _LEAST_SEASONS)


def monthly(days: Numeric) -> Numeric:
    """The mean over each month of something given for each day."""
    return days.reshape(len(days), 12, DAYS // 12).mean(2)


def effective_years(
    observed: Float[AnyArray, " rows"],
    by_day: Float[AnyArray, "rows 360"],
    wanted: Bool[AnyArray, "rows 360"],
    storms: Float[AnyArray, "rows 12"],
) -> tuple[Float[AnyArray, " rows"], Bool[AnyArray, " rows"]]:
    """The years to divide the storms by, and whether uneven outages have changed them.

    The yearly rate is the sum of each month's storms over that month's years. That is noisy, so it
    is used only where storms and outages are seen to share their seasons.
    """
    xp, tiny = namespace(observed, by_day, storms), 1e-12
    simple = xp.where(season_days(by_day).all(1), observed, by_day.max(1))
    lengths, time = monthly(wanted), monthly(by_day * wanted)
    mean = time.sum(1) / xp.maximum(lengths.sum(1), tiny)
    weights = xp.where(time > 0, mean[:, None] * lengths / xp.maximum(time, tiny), 1)
    count = xp.maximum(storms.sum(1), 1)
    excess = (storms * (weights - 1)).sum(1) / count
    variance = (time * (weights - 1) ** 2).sum(1) / xp.maximum(time.sum(1), tiny) / count
    accounted = xp.where(excess**2 > 4 * variance, mean / (1 + excess), mean)
    uneven = (xp.abs(accounted - simple) > _MATERIAL * simple) & ~misses_a_season(by_day)
    uneven &= time.sum(1) > 0
    return xp.where(uneven, accounted, simple), uneven
