"""The time in which a record's events could have been observed.

A rate is a count over that time. Gaps shorten it, but a season does not: thirty summers are
thirty years. Seasons are resolved to a "day", which here is a thirtieth of a month.
"""

from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxev.extremes.buffers import scatter
from jaxev.extremes.clock import Calendar
from jaxev.extremes.survey import Survey
from jaxev.numerics.arrays import AnyArray, namespace

DAYS_PER_MONTH = 30
DAYS_PER_YEAR = 12 * DAYS_PER_MONTH

# An off season is a run of at least this many days...
_OFF_SEASON_DAYS = 15
# ...each observed under this share as often as the best observed day...
_OFF_SEASON_SHARE = 0.1
# ...in a record that has this many years of that day.
_LEAST_SEASONS = 1.5
# In a list of events, a lull of over a year and of this many mean lulls is an outage.
_OUTAGE_IN_LULLS = 15
# The plain count of years stands unless accounting for the seasons moves it by more than this,
# which is less than the sampling error of the rate in most records.
_LEAST_ADJUSTMENT = 0.05
_TINY = 1e-12


class Exposure(NamedTuple):
    """How long each site was observed.

    Attributes:
        years: What a count of extremes is divided by to give their rate.
        span_years: The time from the first value to the last.
        by_month: The years for which each of January to December was observed.
        season: The months that the return levels are for.
    """

    years: Float[AnyArray, " *batch"]
    span_years: Float[AnyArray, " *batch"]
    by_month: Float[AnyArray, "*batch 12"]
    season: Bool[AnyArray, "*batch 12"]


class Stretches(NamedTuple):
    """The unbroken stretches of observation in each row.

    Attributes:
        ends: The times at which they start, and then those at which they stop, in seconds.
        signs: -1 at a start, 1 at a stop, and 0 on the padding.
    """

    ends: Float[AnyArray, "rows ends"]
    signs: Float[AnyArray, "rows ends"]

    @classmethod
    def between(cls, survey: Survey, gaps: Bool[AnyArray, "rows gaps"]) -> Self:
        """The stretches that remain when the survey's gaps marked by `gaps` are cut out."""
        xp = namespace(survey)
        has_values = (survey.first <= survey.last)[:, None]
        present = xp.concatenate([has_values, gaps], axis=1) * 1.0
        signs = xp.concatenate([-present, present], axis=1)
        starts = [survey.first[:, None], survey.gaps.end]
        stops = [survey.last[:, None], survey.gaps.start]
        ends = xp.concatenate(starts + stops, axis=1)
        return cls(xp.where(signs != 0, ends, 0), signs)

    @property
    def seconds(self) -> Float[AnyArray, " rows"]:
        """The total length of the stretches."""
        starts, stops = namespace(self).split(self.ends, 2, axis=1)
        return (stops - starts).sum(1)

    @property
    def number(self) -> Int[AnyArray, " rows"]:
        """The number of stretches."""
        return (self.signs > 0).sum(1)

    def extended(self, seconds: Float[AnyArray, " rows"]) -> Self:
        """The stretches, each longer by `seconds`, since its last value also stands for a step."""
        is_stop = self.signs > 0
        return self._replace(ends=self.ends + is_stop * seconds[:, None])

    def by_month(self, calendar: Calendar) -> Float[AnyArray, "rows months"]:
        """The share of each of the calendar's months that is observed."""
        ends_in_months = calendar.in_months(self.ends)
        return self._coverage(ends_in_months, calendar.months).clip(0, 1)

    def by_day(self, calendar: Calendar) -> Float[AnyArray, "rows 360"]:
        """The years for which each day of the year is observed."""
        ends_in_days = calendar.in_months(self.ends) * DAYS_PER_MONTH
        return self._coverage(ends_in_days, DAYS_PER_YEAR).round(9)

    def _coverage(
        self, ends: Float[AnyArray, "rows ends"], cells: int
    ) -> Float[AnyArray, "rows cells"]:
        """How many times the stretches cover each cell of a cycle, with `ends` in units of a cell.

        A stretch is the time up to its stop less that up to its start. The time up to an end covers
        every cell once for each whole cycle, then the cells before its own, then part of its own.
        """
        xp = namespace(self)
        zeros = np.zeros((len(ends), cells))
        cycles, phase = xp.divmod(ends, cells)
        cell = xp.minimum(phase.astype(int), cells - 1)
        whole_cycles = (self.signs * cycles).sum(1, keepdims=True)
        partial_cells = scatter("add", zeros, cell, self.signs * (phase - cell))
        # The signs sum to zero, so those beyond a cell are the negative of those up to it.
        whole_cells = -xp.cumsum(scatter("add", zeros, cell, self.signs), axis=1)
        return whole_cycles + partial_cells + whole_cells


def outages_in_a_list(survey: Survey, year: float) -> Bool[AnyArray, "rows gaps"]:
    """Where only events are listed, the lulls that are too long to be calm weather."""
    xp = namespace(survey)
    present = survey.gaps.start < np.inf
    lengths = xp.where(present, survey.gaps.end, 0) - xp.where(present, survey.gaps.start, 0)
    mean_step = survey.span / xp.maximum(survey.tallies.steps, 1)
    mean_gap = lengths.sum(1) / xp.maximum(present.sum(1), 1)
    mean_lull = xp.where(survey.is_event_list, mean_step, mean_gap)
    return lengths > xp.maximum(year, _OUTAGE_IN_LULLS * mean_lull)[:, None]


def is_patchy(survey: Survey, calendar: Calendar) -> Bool[AnyArray, " rows"]:
    """Whether a record breaks several times a year, and loses over a tenth of its time that way.

    A list of wet days does. The length of such a record depends on what its gaps are taken to mean.
    """
    xp = namespace(survey)
    stretches = Stretches.between(survey, survey.is_gap)
    by_day = stretches.by_day(calendar)
    years = by_day.max(1)
    in_season = season_days(by_day)
    seconds_in_season = years * in_season.mean(1) * calendar.year
    seconds_if_unbroken = xp.where(in_season.all(1), survey.span, seconds_in_season)
    breaks_often = (stretches.number > 10) & (stretches.number > 2.5 * years)
    return breaks_often & (stretches.seconds < 0.9 * seconds_if_unbroken)


def _seldom_observed(by_day: Float[AnyArray, "rows 360"]) -> Bool[AnyArray, "rows 360"]:
    return by_day < _OFF_SEASON_SHARE * by_day.max(1, keepdims=True)


def _has_long_run(days: Bool[AnyArray, "rows 360"]) -> Bool[AnyArray, " rows"]:
    """Whether `_OFF_SEASON_DAYS` in a row are marked, in a year that wraps round."""
    xp = namespace(days)
    wrapped = xp.concatenate([days, days[:, :_OFF_SEASON_DAYS]], axis=1)
    cumulative = xp.cumsum(wrapped, axis=1)
    in_window = cumulative[:, _OFF_SEASON_DAYS:] - cumulative[:, :-_OFF_SEASON_DAYS]
    return (in_window == _OFF_SEASON_DAYS).any(1)


def season_days(by_day: Float[AnyArray, "rows 360"]) -> Bool[AnyArray, "rows 360"]:
    """The days of the year that a record is of: all, unless it omits a season year after year."""
    seldom = _seldom_observed(by_day)
    is_seasonal = _has_long_run(seldom) & (by_day.max(1) >= _LEAST_SEASONS)
    return ~(seldom & is_seasonal[:, None])


def misses_a_season(by_day: Float[AnyArray, "rows 360"]) -> Bool[AnyArray, " rows"]:
    """Whether a record omits part of the year, and is too short to show that it is seasonal."""
    return _has_long_run(_seldom_observed(by_day)) & (by_day.max(1) < _LEAST_SEASONS)


def monthly_mean(daily: Shaped[AnyArray, "rows 360"]) -> Float[AnyArray, "rows 12"]:
    """The mean over each month of a quantity that is given for each day."""
    return daily.reshape(len(daily), 12, DAYS_PER_MONTH).mean(2)


def effective_years(
    observed_years: Float[AnyArray, " rows"],
    by_day: Float[AnyArray, "rows 360"],
    in_season: Bool[AnyArray, "rows 360"],
    storms_by_month: Float[AnyArray, "rows 12"],
) -> tuple[Float[AnyArray, " rows"], Bool[AnyArray, " rows"]]:
    """The years to divide the storms by, and whether uneven outages have changed them.

    The yearly rate is the sum of each month's storms over that month's years. That is noisy, so it
    is used only where it differs from the plain rate by over two standard errors.
    """
    xp = namespace(observed_years, by_day, storms_by_month)
    plain_years = xp.where(season_days(by_day).all(1), observed_years, by_day.max(1))

    season_share = monthly_mean(in_season)
    month_exposure = monthly_mean(by_day * in_season)
    total_exposure = month_exposure.sum(1)
    mean_years = total_exposure / xp.maximum(season_share.sum(1), _TINY)
    # A storm counts for more in a month that was observed for fewer years than the mean.
    weights = mean_years[:, None] * season_share / xp.maximum(month_exposure, _TINY)
    weights = xp.where(month_exposure > 0, weights, 1)

    storm_count = xp.maximum(storms_by_month.sum(1), 1)
    rate_change = (storms_by_month * (weights - 1)).sum(1) / storm_count
    squared_deviations = (month_exposure * (weights - 1) ** 2).sum(1)
    null_variance = squared_deviations / xp.maximum(total_exposure, _TINY) / storm_count
    is_significant = rate_change**2 > 4 * null_variance
    adjusted_years = xp.where(is_significant, mean_years / (1 + rate_change), mean_years)

    is_material = xp.abs(adjusted_years - plain_years) > _LEAST_ADJUSTMENT * plain_years
    uneven = is_material & ~misses_a_season(by_day) & (total_exposure > 0)
    return xp.where(uneven, adjusted_years, plain_years), uneven
