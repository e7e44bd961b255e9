"""Steps and gaps from plain seconds. Exposure itself is found by `jaxev.extremes`."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxev.extremes.clock import SECONDS_PER_YEAR, Calendar, Clock
from jaxev.extremes.exposure import Stretches
from jaxev.extremes.survey import distinct_patterns as distinct_patterns
from jaxev.extremes.survey import survey

_GAP_IN_STEPS = 1.5


class Steps(NamedTuple):
    """The seconds from each valid observation back to the one before, and each site's usual step."""

    lengths: Float[np.ndarray, "sites time"]
    usual: Float[np.ndarray, "sites 1"]

    def are_gaps(self, separation: float) -> Bool[np.ndarray, "sites time"]:
        return self.lengths > np.maximum(separation, _GAP_IN_STEPS * self.usual)


def steps_between(
    seconds: Float[np.ndarray, " time"], valid: Bool[np.ndarray, "sites time"]
) -> Steps:
    """Steps are zero at a missing value, at a repeated time and at a site's first observation."""
    latest = np.maximum.accumulate(np.where(valid, seconds, -np.inf), axis=1)
    lengths = np.zeros(valid.shape)
    np.subtract(latest[:, 1:], latest[:, :-1], out=lengths[:, 1:], where=latest[:, :-1] > -np.inf)
    count = (lengths > 0).sum(1, keepdims=True)
    median = valid.shape[1] - 1 - count // 2
    return Steps(lengths, np.take_along_axis(np.sort(lengths, axis=1), median, axis=1))


def observed_years(
    seconds: Float[np.ndarray, " time"], valid: Bool[np.ndarray, "sites time"], separation: float
) -> Float[np.ndarray, " sites"]:
    """The sum of the steps that are not gaps."""
    patterns, of_site = distinct_patterns(valid)
    found = survey(Clock(seconds, Calendar.plain(seconds)), patterns, separation)
    return np.asarray(Stretches.between(found, found.is_gap).seconds / SECONDS_PER_YEAR)[of_site]


def is_event_list(seconds: Float[np.ndarray, " time"]) -> bool:
    """Whether times are far apart and irregular, as those of storm peaks are."""
    return len(seconds) > 0 and bool(
        survey(Clock(seconds, Calendar.plain(seconds))).is_event_list[0]
    )


def gaps_between(clock: Clock, separation: float) -> Float[np.ndarray, "gaps 2"]:
    """The start and the end of each gap in a time axis. A list of events has none."""
    found = survey(clock, None, separation)
    real = found.is_gap[0] & ~found.is_event_list[0]
    return np.stack([found.gaps.start[0, real], found.gaps.end[0, real]], axis=1)
