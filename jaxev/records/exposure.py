"""Steps and gaps from plain seconds. Exposure itself is found by `jaxev.extremes`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxev._compat.paths import released_names
from jaxev.extremes.clock import SECONDS_PER_YEAR, Calendar, Clock
from jaxev.extremes.exposure import Stretches
from jaxev.extremes.survey import distinct_patterns as distinct_patterns
from jaxev.extremes.survey import survey

_GAP_IN_STEPS = 1.5

__getattr__ = released_names(__name__)


class TimeSteps(NamedTuple):
    """The time steps of some sites, in seconds.

    Attributes:
        lengths: The time from each valid observation back to the one before.
        usual: Each site's median step.
    """

    lengths: Float[np.ndarray, "sites time"]
    usual: Float[np.ndarray, "sites 1"]

    def are_gaps(self, separation: float) -> Bool[np.ndarray, "sites time"]:
        """Which steps are longer than the separation, and well over the usual step."""
        return self.lengths > np.maximum(separation, _GAP_IN_STEPS * self.usual)


def steps_between(
    seconds: Float[np.ndarray, " time"], valid: Bool[np.ndarray, "sites time"]
) -> TimeSteps:
    """Each site's steps. They are zero at a missing value, a repeated time and the first value."""
    latest = np.maximum.accumulate(np.where(valid, seconds, -np.inf), axis=1)
    lengths = np.zeros(valid.shape)
    np.subtract(latest[:, 1:], latest[:, :-1], out=lengths[:, 1:], where=latest[:, :-1] > -np.inf)
    # The zeros sort first, so the median of the others is counted from the end.
    step_count = (lengths > 0).sum(axis=1, keepdims=True)
    median_position = valid.shape[1] - 1 - step_count // 2
    return TimeSteps(lengths, np.take_along_axis(np.sort(lengths, axis=1), median_position, axis=1))


def observed_years(
    seconds: Float[np.ndarray, " time"], valid: Bool[np.ndarray, "sites time"], separation: float
) -> Float[np.ndarray, " sites"]:
    """The years for which each site was observed: the sum of its steps that are not gaps."""
    patterns, pattern_of_site = distinct_patterns(valid)
    surveyed = survey(Clock(seconds, Calendar.plain(seconds)), patterns, separation)
    observed_seconds = Stretches.between(surveyed, surveyed.is_gap).seconds
    return np.asarray(observed_seconds / SECONDS_PER_YEAR)[pattern_of_site]


def is_event_list(seconds: Float[np.ndarray, " time"]) -> bool:
    """Whether times are far apart and irregular, as those of storm peaks are."""
    if not len(seconds):
        return False
    return bool(survey(Clock(seconds, Calendar.plain(seconds))).is_event_list[0])


def gaps_between(clock: Clock, separation: float) -> Float[np.ndarray, "gaps 2"]:
    """The start and the end of each gap in a time axis, in seconds. A list of events has none."""
    surveyed = survey(clock, None, separation)
    is_gap = surveyed.is_gap[0] & ~surveyed.is_event_list[0]
    return np.stack([surveyed.gaps.start[0, is_gap], surveyed.gaps.end[0, is_gap]], axis=1)
