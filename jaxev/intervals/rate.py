"""Allowing for the uncertainty in the rate of peaks, which is only a count over the years."""

from statistics import NormalDist

import numpy as np

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.levels import evaluate_bound
from jaxev.estimates.quantities import Bound
from jaxev.intervals.result import Limits
from jaxev.numerics.counts import mean_over_count
from jaxev.numerics.precision import namespace
from jaxev.numerics.types import Numeric


def widened_for_the_rate(
    limits: Limits, centre: Numeric, estimate: Estimate, levels: Bound, level: float
) -> Limits:
    """Add the level's range over the rate's own interval, in quadrature, to each limit's reach.

    All are of the upper tail. A lower limit stops at the threshold.
    """
    sample = estimate.sample
    xp = namespace(limits, centre)
    own_axes = (1,) * (np.ndim(centre) - np.ndim(sample.n))
    threshold = xp.reshape(sample.threshold, np.shape(sample.n) + own_axes)
    at_point = evaluate_bound(estimate, levels)

    def move_at(score: float) -> Numeric:
        years = sample.years / mean_over_count(sample.n, score)
        moved = evaluate_bound(estimate.with_sample(sample._replace(years=years)), levels)
        return xp.where(xp.isnan(moved), threshold, moved) - at_point

    score = NormalDist().inv_cdf((1 + level) / 2)
    lower = centre - xp.hypot(limits.lower - centre, move_at(-score))
    upper = centre + xp.hypot(limits.upper - centre, move_at(score))
    return limits._replace(lower=xp.maximum(lower, threshold), upper=upper)
