"""What each site's record observed: its kind of sampling, and its time by season."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import Clock
from jaxev.extremes.exposure import Stretches, is_patchy, outages_in_a_list
from jaxev.extremes.rules import Rules
from jaxev.extremes.survey import distinct_patterns, survey
from jaxev.extremes.thresholds import is_cut_off_below
from jaxev.numerics.types import Numeric


class Observation(NamedTuple):
    """One row for each member of each site. In a `listed` record only events have a row."""

    yearly: Bool[np.ndarray, " rows"]
    events: Bool[np.ndarray, " rows"]
    listed: Bool[np.ndarray, " rows"]
    first: Float[np.ndarray, " rows"]
    years: Float[np.ndarray, " rows"]
    span_years: Float[np.ndarray, " rows"]
    by_day: Float[np.ndarray, "rows 360"]
    by_month: Float[np.ndarray, "rows months"]
    steps: Float[np.ndarray, "rows 2"]
    cautions: Int[np.ndarray, " rows"]


def _pick(tree: Numeric, rows: np.ndarray) -> Numeric:
    return jax.tree.map(lambda x: x[rows], tree)


def observe(values: Float[np.ndarray, "rows time"], clock: Clock, rules: Rules) -> Observation:
    patterns, of_row = distinct_patterns(~np.isnan(values))
    return observe_patterns(
        patterns, of_row, clock, rules, lambda rows: is_cut_off_below(values[rows])
    )


def observe_patterns(
    patterns: Bool[np.ndarray, "patterns time"],
    of_row: Int[np.ndarray, " rows"],
    clock: Clock,
    rules: Rules,
    lists_high_values: Callable[[Bool[np.ndarray, " rows"]], Numeric],
) -> Observation:
    """The work is done once for each pattern of missing values."""
    calendar, found = clock.calendar, survey(clock, patterns, rules.separation, rules.piece)
    quiet = np.full(len(of_row), rules.unlisted == "quiet")
    patchy = is_patchy(found, calendar) & ~found.is_event_list & ~found.is_yearly
    patchy = patchy[of_row] & (rules.unlisted is None)
    quiet[patchy] = lists_high_values(patchy)

    cases, of_row = np.unique(2 * of_row + quiet, return_inverse=True)
    found = _pick(found, cases // 2)
    yearly, events = found.is_yearly, found.is_event_list & (rules.unlisted != "missing")
    listed = yearly | events | (cases % 2 == 1)
    lulls = outages_in_a_list(found, calendar.year) & (listed & ~yearly)[:, None]
    stretches = Stretches.between(found, np.where(listed[:, None], lulls, found.is_gap))
    finest, coarsest = found.step_range.T
    # Half-hourly and hourly values catch the same peaks.
    changes = coarsest > np.where(coarsest > 7000, 1.9, 2.5) * finest
    observed = Observation(
        yearly,
        events,
        listed,
        found.first,
        np.where(
            yearly & ~found.skips_most_years,
            found.by_month.sum(1),
            stretches.seconds / calendar.year,
        ),
        found.span / calendar.year,
        stretches.by_day(calendar),
        stretches.extended(found.usual_step).by_month(calendar),
        found.step_range,
        Caution.STEP_CHANGES.where(changes & ~listed)
        | Caution.EVENTS.where(events)
        | Caution.LONG_LULL.where(lulls.any(1) & rules.peaks),
    )
    observed = _pick(observed, of_row)
    guesses = Caution.UNLISTED_QUIET.where(patchy & quiet)
    guesses |= Caution.UNLISTED_MISSING.where(patchy & ~quiet)
    return observed._replace(cautions=observed.cautions | guesses)
