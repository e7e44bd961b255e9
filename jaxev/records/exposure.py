"""How much time a record observes, for many sites at once."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxev.records.series import SECONDS_PER_YEAR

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


def distinct_patterns(valid: Bool[np.ndarray, "sites time"]) -> tuple[np.ndarray, np.ndarray]:
    """The patterns of missing values, of which a grid has few, and the one that each site has."""
    packed = np.ascontiguousarray(np.packbits(valid, axis=1))
    _, first, of_site = np.unique(packed.view(f"V{packed.shape[1]}")[:, 0], True, True)
    return valid[first], of_site


def observed_years(
    seconds: Float[np.ndarray, " time"], valid: Bool[np.ndarray, "sites time"], separation: float
) -> Float[np.ndarray, " sites"]:
    """The sum of the steps, without gaps longer than both `separation` and 1.5 usual steps."""
    patterns, of_site = distinct_patterns(valid)
    steps = steps_between(seconds, patterns)
    return (np.where(steps.are_gaps(separation), 0, steps.lengths).sum(1) / SECONDS_PER_YEAR)[
        of_site
    ]


def is_event_list(seconds: Float[np.ndarray, " time"]) -> bool:
    """Whether times are far apart and irregular, as those of storm peaks are."""
    steps = np.diff(seconds)
    if len(steps) < 4 or (usual := np.median(steps)) < 86400:
        return False
    return bool(np.mean(np.abs(steps - usual) <= 0.12 * usual) < 0.5)
