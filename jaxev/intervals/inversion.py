"""Reading return periods off curves of levels, on the host or under a trace."""

import numpy as np
from jaxtyping import Float

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

_LONGEST_PERIOD = 1e9


def period_grid(rate: Numeric, count: int) -> Float[AnyArray, " count"]:
    """Return periods from just over the shortest that any sample has, to 10^9 years.

    Their excesses over the shortest period are geometric.

    Args:
        rate: The largest yearly rate of peaks, or None for yearly extremes.
        count: The number of periods.
    """
    shortest = 1.0 if rate is None else 1 / rate
    fractions = np.linspace(0, 1, count)
    return shortest * (1 + 0.01 ** (1 - fractions) * (_LONGEST_PERIOD / shortest) ** fractions)


def periods_at(
    curves: Float[AnyArray, "... k"],
    periods: Float[AnyArray, " k"],
    levels: Numeric,
    origin: Numeric = 0.0,
) -> Numeric:
    """Return the periods at which rising curves first reach each level: (..., *levels.shape).

    A period is NaN where there is no curve, and infinite where a curve never reaches the level. The
    periods' excesses over `origin` are geometric, so the steps of a tail's levels are nearly
    geometric too, and are interpolated as such.
    """
    xp = namespace(curves, periods, levels)
    count = len(periods)
    batch_shape = curves.shape[:-1]
    flat_levels = xp.reshape(levels, (1,) * len(batch_shape) + (-1,))
    running_maximum = xp.maximum.accumulate(xp.where(xp.isnan(curves), -np.inf, curves), axis=-1)
    points_below = (running_maximum[..., None, :] < flat_levels[..., None]).sum(-1)
    upper_index = xp.clip(points_below, 1, count - 1)

    def curve_at(offset: int) -> Numeric:
        return xp.take_along_axis(running_maximum, xp.clip(upper_index + offset, 0, count - 1), -1)

    # The level lies between `low` and `high`, and the two outer points show how the steps grow.
    before = curve_at(-2)
    low = curve_at(-1)
    high = curve_at(0)
    after = curve_at(1)
    with np.errstate(all="ignore"):
        fraction = _fraction_of_step(flat_levels, before, low, high, after)

    shorter = xp.asarray(periods)[upper_index - 1] - origin
    longer = xp.asarray(periods)[upper_index] - origin
    interpolated = origin + shorter ** (1 - fraction) * longer**fraction
    if_never_reached = xp.where(high == -np.inf, np.nan, np.inf)
    level_periods = xp.where(points_below == count, if_never_reached, interpolated)
    return level_periods.reshape(batch_shape + np.shape(levels))[()]


def _fraction_of_step(
    level: Numeric, before: Numeric, low: Numeric, high: Numeric, after: Numeric
) -> Numeric:
    """Return how far a level lies from `low` to `high`, among four successive points of a curve.

    Values that are not finite are masked before they are used, to keep NaN out of the gradient.
    """
    xp = namespace(level, low)
    has_step = xp.isfinite(high - low) & (high > low)
    safe_low = xp.where(has_step, low, 0)
    safe_high = xp.where(has_step, high, 1)
    linear = xp.clip((level - safe_low) / (safe_high - safe_low), 0, 1)
    # With no step, a level is reached at once if the curve jumps to infinity, and otherwise at its end.
    is_reached_at_once = xp.isfinite(low) & ((high > low) | (level < low))
    linear = xp.where(has_step, linear, xp.where(is_reached_at_once, 0, 1))

    has_neighbours = has_step & xp.isfinite(after - before) & (after > high) & (low > before)
    next_step = xp.where(has_neighbours, after, 2) - xp.where(has_neighbours, high, 0)
    previous_step = xp.where(has_neighbours, low, 1) - xp.where(has_neighbours, before, 0)
    log_growth = xp.log(next_step / previous_step) / 2
    is_curved = has_neighbours & (log_growth != 0)
    log_growth = xp.where(is_curved, log_growth, 1)
    return xp.where(is_curved, xp.log1p(linear * xp.expm1(log_growth)) / log_growth, linear)
