"""Rounded, uncertain and censored values, as distances from each recorded value to its bounds."""

import numpy as np
from jaxtyping import Bool, Float

from jaxev.numerics.checks import require, require_broadcast
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import AnyArray

Values = Float[AnyArray, "*batch n"]
# The values, then their distances to the lower and the upper bounds, which exact data lack.
Grouped = tuple[Values, Values | None, Values | None]


def read_bounds(
    values: Values | None, delta: Values | None, lower: Values | None, upper: Values | None
) -> Grouped:
    """Turn either way of giving bounds into the values and their distances to the bounds.

    Args:
        values: The recorded values. If None, they are the `central_values` of the bounds.
        delta: The half-width of each value's interval.
        lower: Each value's lower bound, or -inf if it is censored below.
        upper: Each value's upper bound, or inf if it is censored above.

    Raises:
        ValueError: If the arguments conflict, or an interval is empty, has no finite bound or does
            not contain its value.
    """
    has_lower = lower is not None
    has_upper = upper is not None
    if has_lower != has_upper or (has_lower and delta is not None):
        raise ValueError("give either delta, or both lower and upper")
    if lower is not None and upper is not None:
        return _from_limits(values, lower, upper)
    if values is None:
        raise ValueError("values is None; give values, or lower and upper")
    if delta is not None:
        return _from_delta(values, delta)
    return values, None, None


def _from_delta(values: Values, delta: Values) -> Grouped:
    xp = namespace(values, delta)
    require_broadcast("delta", delta, values.shape)
    delta = xp.where(xp.isnan(values), 0, delta)
    require(delta, lambda x: np.isfinite(x) & (x >= 0), "delta must be zero or more, and finite")
    return values, delta, delta


def _from_limits(values: Values | None, lower: Values, upper: Values) -> Grouped:
    xp = namespace(values, lower, upper)
    shape = max(lower.shape, upper.shape, key=len) if values is None else values.shape
    require_broadcast("lower", lower, shape)
    require_broadcast("upper", upper, shape)
    lower = xp.broadcast_to(lower, shape)
    upper = xp.broadcast_to(upper, shape)

    _refuse_intervals(lower > upper, lower, upper, "has its lower bound above its upper bound")
    if values is None:
        present = ~(xp.isnan(lower) & xp.isnan(upper))
        values = central_values(lower, upper)
    else:
        present = ~xp.isnan(values)
    lacks_a_bound = present & (xp.isnan(lower) | xp.isnan(upper))
    _refuse_intervals(
        lacks_a_bound, lower, upper, "lacks a bound; an infinite bound marks a censored value"
    )
    unbounded = present & xp.isinf(lower) & xp.isinf(upper)
    _refuse_intervals(unbounded, lower, upper, "has no finite bound")
    outside = (values < lower) | (values > upper)
    _refuse_intervals(outside, lower, upper, "does not hold its own value")
    return values, values - lower, upper - values


def central_values(lower: Values, upper: Values) -> Values:
    """The middle of each interval, or its one finite end. It is NaN where neither is finite."""
    xp = namespace(lower, upper)
    low = xp.where(xp.isinf(lower), upper, lower)
    high = xp.where(xp.isinf(upper), lower, upper)
    middle = low / 2 + xp.where(xp.isinf(high), 0, high) / 2
    return xp.where(xp.isinf(low), np.nan, middle)


def lift_over(
    threshold: Float[AnyArray, " *batch"],
    values: Values,
    below: Values,
    above: Values,
    minima: bool,
) -> tuple[Values, Values, Values]:
    """Move each value whose interval straddles the threshold to above it, and keep its bounds.

    Values that come with bounds are all exceedances, so none may be lost to the threshold.

    Raises:
        ValueError: If an interval lies wholly under the threshold.
    """
    xp = namespace(threshold, values)
    threshold = threshold[..., None]
    lower = values - below
    upper = values + above

    limits_as_given = Orientation(minima).limits(lower, upper)
    side = "over" if minima else "under"
    _refuse_intervals(
        upper <= threshold, *limits_as_given, f"lies wholly {side} the threshold; leave it out"
    )

    small_excess = 1e-3 * xp.maximum(abs(threshold), 1)
    largest_excess = xp.where(xp.isinf(upper), small_excess, upper - threshold)
    shift = xp.where(values <= threshold, threshold + largest_excess / 2 - values, 0)
    return values + shift, below + shift, above - shift


def _refuse_intervals(
    is_bad: Bool[AnyArray, "*batch n"], lower: Values, upper: Values, problem: str
) -> None:
    """Raise for the first bad interval. Traced values cannot be checked."""
    if is_traced(is_bad) or not is_bad.any():
        return
    index = tuple(np.argwhere(is_bad)[0].tolist())
    position = index[0] if len(index) == 1 else index
    raise ValueError(f"the interval ({lower[index]:g}, {upper[index]:g}) at {position} {problem}")
