"""Rounded, doubtful and censored values, as distances from each recorded value to its bounds."""

import numpy as np

from jaxev.numerics.checks import require, require_broadcast
from jaxev.numerics.orientation import Orientation
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import Numeric

Grouped = tuple[Numeric, Numeric, Numeric]  # values, distances below, distances above


def _refuse(bad: Numeric, lower: Numeric, upper: Numeric, problem: str) -> None:
    if not is_traced(bad) and bad.any():
        first = tuple(np.argwhere(bad)[0].tolist())
        position = first[0] if len(first) == 1 else first
        raise ValueError(
            f"the interval ({lower[first]:g}, {upper[first]:g}) at {position} {problem}"
        )


def central_values(lower: Numeric, upper: Numeric) -> Numeric:
    """The middle of each interval, or its one finite end."""
    xp = namespace(lower, upper)
    low, high = xp.where(xp.isinf(lower), upper, lower), xp.where(xp.isinf(upper), lower, upper)
    return xp.where(xp.isinf(low), np.nan, low / 2 + xp.where(xp.isinf(high), 0, high) / 2)


def read_bounds(values: Numeric, delta: Numeric, lower: Numeric, upper: Numeric) -> Grouped:
    """The values with their distances to the bounds, which are None for exact data."""
    xp = namespace(values, delta, lower, upper)
    if (lower is None) != (upper is None) or (lower is not None and delta is not None):
        raise ValueError("give either delta, or both lower and upper")
    if values is None and lower is None:
        raise ValueError("values is None; give values, or lower and upper")
    if delta is not None:
        require_broadcast("delta", delta, values.shape)
        delta = xp.where(xp.isnan(values), 0, delta)
        require(
            delta, lambda d: np.isfinite(d) & (d >= 0), "delta must be zero or more, and finite"
        )
        return values, delta, delta
    if lower is None:
        return values, None, None
    shape = max(lower.shape, upper.shape, key=len) if values is None else values.shape
    require_broadcast("lower", lower, shape)
    require_broadcast("upper", upper, shape)
    lower, upper = xp.broadcast_to(lower, shape), xp.broadcast_to(upper, shape)
    _refuse(lower > upper, lower, upper, "has its lower bound above its upper bound")
    known = ~(xp.isnan(lower) & xp.isnan(upper)) if values is None else ~xp.isnan(values)
    missing = known & (xp.isnan(lower) | xp.isnan(upper))
    _refuse(missing, lower, upper, "lacks a bound; an infinite bound marks a censored value")
    _refuse(known & xp.isinf(lower) & xp.isinf(upper), lower, upper, "has no finite bound")
    values = central_values(lower, upper) if values is None else values
    _refuse((values < lower) | (values > upper), lower, upper, "does not hold its own value")
    return values, values - lower, upper - values


def lift_over(
    threshold: Numeric, values: Numeric, below: Numeric, above: Numeric, minima: bool
) -> Grouped:
    """Bounded values are all exceedances, so one whose interval straddles the threshold stays."""
    xp, threshold = namespace(threshold, values), threshold[..., None]
    lower, upper = values - below, values + above
    shown = Orientation(minima).limits(lower, upper)
    side = "over" if minima else "under"
    _refuse(upper <= threshold, *shown, f"lies wholly {side} the threshold; leave it out")
    reach = xp.where(xp.isinf(upper), 1e-3 * xp.maximum(abs(threshold), 1), upper - threshold)
    shift = xp.where(values <= threshold, threshold + reach / 2 - values, 0)
    return values + shift, below + shift, above - shift
