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


def widen_for_rate(
    limits: Limits, centre: Numeric, estimate: Estimate, bound: Bound, level: float
) -> Limits:
    """Widen limits that took the rate of peaks as known.

    The quantity is evaluated at both ends of the rate's interval, and each change is added in
    quadrature to the distance from `centre` to a limit. All values are of the upper tail. The lower
    limit of a level stops at the threshold, and a quantity that does not depend on the rate keeps
    its limits.
    """
    sample = estimate.sample
    xp = namespace(limits, centre)
    quantity_axes = np.ndim(centre) - np.ndim(sample.n)
    threshold = xp.reshape(sample.threshold, np.shape(sample.n) + (1,) * quantity_axes)
    is_level = bound.quantity.is_level
    point_value = evaluate_bound(estimate, bound)

    def change_at(score: float) -> Numeric:
        """The change in the quantity when the rate moves to its quantile at a normal score."""
        years = sample.years / mean_over_count(sample.n, score)
        value = evaluate_bound(estimate.with_sample(sample._replace(years=years)), bound)
        if is_level:
            value = xp.where(xp.isnan(value), threshold, value)
        return value - point_value

    score = NormalDist().inv_cdf((1 + level) / 2)
    at_low_rate = change_at(-score)
    at_high_rate = change_at(score)
    if is_level:
        lower = centre - xp.hypot(limits.lower - centre, at_low_rate)
        upper = centre + xp.hypot(limits.upper - centre, at_high_rate)
        return limits._replace(lower=xp.maximum(lower, threshold), upper=upper)

    # Any other quantity may rise or fall with the rate.
    fall = xp.minimum(at_low_rate, at_high_rate)
    rise = xp.maximum(at_low_rate, at_high_rate)
    lower = centre - xp.hypot(limits.lower - centre, fall)
    upper = centre + xp.hypot(limits.upper - centre, rise)

    # A rate or a period is in proportion to the count, so near zero the two add as logarithms.
    is_positive = (limits.lower >= 0) & (point_value + fall > 0) & (centre > 0)
    log_distance = xp.log(xp.where(is_positive, limits.lower / centre, 1))
    log_fall = xp.log1p(fall / point_value)
    lower = xp.where(is_positive, centre * xp.exp(-xp.hypot(log_distance, log_fall)), lower)

    return limits._replace(
        lower=xp.where(fall < 0, lower, limits.lower),
        upper=xp.where(rise > 0, upper, limits.upper),
    )
