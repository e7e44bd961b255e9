"""Reading return periods off curves of levels, on the host or under a trace."""

import numpy as np
from jaxtyping import Float

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric

_LONGEST_PERIOD = 1e9


def period_grid(rate: Numeric, count: int) -> Float[AnyArray, " count"]:
    """Return periods from just over the shortest that any sample has, to 10^9 years.

    Args:
        rate: the most peaks a year, or None for yearly extremes.
    """
    shortest = 1.0 if rate is None else 1 / rate
    shares = np.linspace(0, 1, count)
    return shortest * (1 + 0.01 ** (1 - shares) * (_LONGEST_PERIOD / shortest) ** shares)


def periods_at(
    curves: Float[AnyArray, "... k"],
    periods: Float[AnyArray, " k"],
    levels: Numeric,
    origin: Numeric = 0.0,
) -> Numeric:
    """Return where rising curves first reach each level, with shape (..., *levels.shape).

    It is NaN where there is no curve, and infinite where a curve never gets there. The periods are
    geometric beyond the `origin`, so a tail's steps are nearly geometric too, and are read as such.
    """
    xp = namespace(curves, periods, levels)
    count = len(periods)
    shape = curves.shape[:-1]
    x = xp.reshape(levels, (1,) * len(shape) + (-1,))
    highest = xp.maximum.accumulate(xp.where(xp.isnan(curves), -np.inf, curves), axis=-1)
    after = (highest[..., None, :] < x[..., None]).sum(-1)
    upper_index = xp.clip(after, 1, count - 1)
    before, low, high, beyond = (
        xp.take_along_axis(highest, xp.clip(upper_index + step, 0, count - 1), -1)
        for step in range(-2, 2)
    )
    with np.errstate(all="ignore"):
        share = _share_of_step(x, before, low, high, beyond)
    first = xp.asarray(periods)[upper_index - 1] - origin
    second = xp.asarray(periods)[upper_index] - origin
    found = origin + first ** (1 - share) * second**share
    never = xp.where(high == -np.inf, np.nan, np.inf)
    return xp.where(after == count, never, found).reshape(shape + np.shape(levels))[()]


def _share_of_step(
    x: Numeric, before: Numeric, low: Numeric, high: Numeric, beyond: Numeric
) -> Numeric:
    """How far x lies from `low` to `high`. What is not finite is masked first, for the gradient."""
    xp = namespace(x, low)
    has_step = xp.isfinite(high - low) & (high > low)
    low_end = xp.where(has_step, low, 0)
    high_end = xp.where(has_step, high, 1)
    share = xp.clip((x - low_end) / (high_end - low_end), 0, 1)
    # With no step, a level is reached at once if the curve jumps to infinity, and otherwise at its end.
    share = xp.where(has_step, share, xp.where(xp.isfinite(low) & ((high > low) | (x < low)), 0, 1))
    has_bend = has_step & xp.isfinite(beyond - before) & (beyond > high) & (low > before)
    later = xp.where(has_bend, beyond, 2) - xp.where(has_bend, high, 0)
    earlier = xp.where(has_bend, low, 1) - xp.where(has_bend, before, 0)
    bend = xp.log(later / earlier) / 2
    is_bent = has_bend & (bend != 0)
    bend = xp.where(is_bent, bend, 1)
    return xp.where(is_bent, xp.log1p(share * xp.expm1(bend)) / bend, share)
