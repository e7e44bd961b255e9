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
    limits: Limits, centre: Numeric, estimate: Estimate, bound: Bound, level: float
) -> Limits:
    """Add the quantity's range over the rate's own interval, in quadrature, to each limit's reach.

    All are of the upper tail. The lower limit of a level stops at the threshold, and a quantity that
    does not depend on the rate keeps its limits.
    """
    sample = estimate.sample
    xp = namespace(limits, centre)
    own_axes = (1,) * (np.ndim(centre) - np.ndim(sample.n))
    threshold = xp.reshape(sample.threshold, np.shape(sample.n) + own_axes)
    is_level = bound.quantity.is_level
    at_point = evaluate_bound(estimate, bound)

    def move_at(score: float) -> Numeric:
        years = sample.years / mean_over_count(sample.n, score)
        moved = evaluate_bound(estimate.with_sample(sample._replace(years=years)), bound)
        return (xp.where(xp.isnan(moved), threshold, moved) if is_level else moved) - at_point

    score = NormalDist().inv_cdf((1 + level) / 2)
    down, up = move_at(-score), move_at(score)
    if is_level:
        lower = xp.maximum(centre - xp.hypot(limits.lower - centre, down), threshold)
        return limits._replace(lower=lower, upper=centre + xp.hypot(limits.upper - centre, up))
    down, up = xp.minimum(down, up), xp.maximum(down, up)
    lower = centre - xp.hypot(limits.lower - centre, down)
    # A rate or a period is in proportion to the count, so near zero the two add as logarithms.
    is_positive = (limits.lower >= 0) & (at_point + down > 0) & (centre > 0)
    logs = xp.log(xp.where(is_positive, limits.lower / centre, 1)), xp.log1p(down / at_point)
    lower = xp.where(is_positive, centre * xp.exp(-xp.hypot(*logs)), lower)
    upper = centre + xp.hypot(limits.upper - centre, up)
    return limits._replace(
        lower=xp.where(down < 0, lower, limits.lower), upper=xp.where(up > 0, upper, limits.upper)
    )
