"""What each site's record observed: its kind of sampling, and its time by season."""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import Calendar, Clock
from jaxev.extremes.exposure import Stretches, is_patchy, outages_in_a_list
from jaxev.extremes.rules import Rules
from jaxev.extremes.survey import Survey, distinct_patterns, survey
from jaxev.extremes.thresholds import is_cut_off_below

RowMask = Bool[np.ndarray, " rows"]
_Tree = TypeVar("_Tree")


class Observation(NamedTuple):
    """How a record was observed, with one row for each member of each site.

    Attributes:
        yearly: Whether it has one value a year.
        events: Whether it is a list of independent events.
        listed: Whether it lists only the times at which something happened, so that those between
            count as observed and quiet. Yearly values and events do.
        first: The time of the first value in seconds, or infinity if there is none.
        years: The observed time.
        span_years: The time from the first value to the last.
        by_day: The years for which each day of the year is observed.
        by_month: The share of each of the calendar's months that is observed.
        steps: The finest and the coarsest regular time step, in seconds.
        cautions: The sum of the `Caution` flags that apply.
    """

    yearly: RowMask
    events: RowMask
    listed: RowMask
    first: Float[np.ndarray, " rows"]
    years: Float[np.ndarray, " rows"]
    span_years: Float[np.ndarray, " rows"]
    by_day: Float[np.ndarray, "rows 360"]
    by_month: Float[np.ndarray, "rows months"]
    steps: Float[np.ndarray, "rows 2"]
    cautions: Int[np.ndarray, " rows"]


def observe(values: Float[np.ndarray, "rows time"], clock: Clock, rules: Rules) -> Observation:
    """Work out how each row was observed, from its times and its missing values."""

    def lists_high_values(rows: RowMask) -> RowMask:
        return is_cut_off_below(values[rows])

    patterns, pattern_of_row = distinct_patterns(~np.isnan(values))
    return observe_patterns(patterns, pattern_of_row, clock, rules, lists_high_values)


def observe_patterns(
    patterns: Bool[np.ndarray, "patterns time"],
    pattern_of_row: Int[np.ndarray, " rows"],
    clock: Clock,
    rules: Rules,
    lists_high_values: Callable[[RowMask], RowMask | bool],
) -> Observation:
    """Work out how each row was observed, doing the work once for each pattern of missing values.

    Args:
        patterns: Whether each time has a value, in each distinct pattern.
        pattern_of_row: The pattern that each row has.
        clock: The times.
        rules: The rules of extraction.
        lists_high_values: Tells, for the rows that a mask selects, whether only high values seem to
            be listed. That decides what a patchy record's gaps mean, unless the rules say.
    """
    surveys = survey(clock, patterns, rules.separation, rules.piece)
    patchy = is_patchy(surveys, clock.calendar) & ~surveys.is_event_list & ~surveys.is_yearly
    guessed = patchy[pattern_of_row] & (rules.unlisted is None)
    gaps_are_quiet = np.full(len(pattern_of_row), rules.unlisted == "quiet")
    gaps_are_quiet[guessed] = lists_high_values(guessed)

    # A case is a pattern together with one meaning of its gaps.
    cases, case_of_row = np.unique(2 * pattern_of_row + gaps_are_quiet, return_inverse=True)
    pattern_of_case = cases // 2
    case_is_quiet = cases % 2 == 1
    by_case = _observe_surveys(
        _select_rows(surveys, pattern_of_case), case_is_quiet, clock.calendar, rules
    )
    observation = _select_rows(by_case, case_of_row)

    cautions = (
        observation.cautions
        | Caution.UNLISTED_QUIET.where(guessed & gaps_are_quiet)
        | Caution.UNLISTED_MISSING.where(guessed & ~gaps_are_quiet)
    )
    return observation._replace(cautions=cautions)


def _observe_surveys(
    surveys: Survey, gaps_are_quiet: RowMask, calendar: Calendar, rules: Rules
) -> Observation:
    yearly = surveys.is_yearly
    events = surveys.is_event_list & (rules.unlisted != "missing")
    listed = yearly | events | gaps_are_quiet
    long_lulls = outages_in_a_list(surveys, calendar.year) & (listed & ~yearly)[:, None]
    outages = np.where(listed[:, None], long_lulls, surveys.is_gap)
    stretches = Stretches.between(surveys, outages)

    each_value_is_a_year = yearly & ~surveys.skips_most_years
    value_counts = surveys.by_month.sum(1)
    years = np.where(each_value_is_a_year, value_counts, stretches.seconds / calendar.year)
    cautions = (
        Caution.STEP_CHANGES.where(_step_changes(surveys) & ~listed)
        | Caution.EVENTS.where(events)
        | Caution.LONG_LULL.where(long_lulls.any(1) & rules.peaks)
    )
    return Observation(
        yearly=yearly,
        events=events,
        listed=listed,
        first=surveys.first,
        years=years,
        span_years=surveys.span / calendar.year,
        by_day=stretches.by_day(calendar),
        by_month=stretches.extended(surveys.usual_step).by_month(calendar),
        steps=surveys.step_range,
        cautions=cautions,
    )


def _step_changes(surveys: Survey) -> RowMask:
    """Whether the time step changes by enough to affect the peaks."""
    finest, coarsest = surveys.step_range.T
    # Half-hourly and hourly values catch the same peaks, so under two hours a doubling is allowed.
    largest_ratio = np.where(coarsest > 7000, 1.9, 2.5)
    return coarsest > largest_ratio * finest


def _select_rows(tree: _Tree, rows: Int[np.ndarray, " rows"]) -> _Tree:
    return jax.tree.map(lambda leaf: leaf[rows], tree)
