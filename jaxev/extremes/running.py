"""Running means and totals, over records with gaps and changing steps."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.survey import distinct_patterns

Times = Float[np.ndarray, " time"]

# A window counts if this much of it was observed.
_LEAST_COVERAGE = 0.9
# The usual step at a time is judged from this many steps on each side of it.
_NEIGHBOURS = 3
# A step longer than this many usual ones holds a gap.
_GAP_IN_STEPS = 1.5
# A window may differ from a whole number of steps by this much of one.
_SLACK_IN_STEPS = 0.25
# Windows with fewer steps than this, on average, are each summed afresh.
_SHORT_WINDOW = 64


def running(
    values: Float[np.ndarray, "rows time"],
    seconds: Times,
    window: float,
    total: bool,
    of_rates: bool = False,
) -> Float[np.ndarray, "rows time"]:
    """The total, or else the time-weighted mean, over the `window` seconds up to each value.

    It is NaN unless the window is a whole number of steps, and nearly all of it was observed.
    A total `of_rates` is their integral, over seconds.
    """
    result = np.full(values.shape, np.nan)
    patterns, pattern_of_row = distinct_patterns(~np.isnan(values))
    for pattern, valid in enumerate(patterns):
        if valid.sum() < 2:
            continue
        cells = np.ix_(pattern_of_row == pattern, valid)
        result[cells] = _running_without_nan(values[cells], seconds[valid], window, total, of_rates)
    return result


def _running_without_nan(
    values: Float[np.ndarray, "rows time"],
    seconds: Times,
    window: float,
    total: bool,
    of_rates: bool,
) -> Float[np.ndarray, "rows time"]:
    durations = _durations(seconds)
    starts = np.searchsorted(seconds, seconds - window + durations / 2)
    starts = starts.clip(0, np.arange(len(seconds)))
    observed_seconds = _window_sums(durations, starts)
    if total and of_rates:
        result = _window_sums(values * durations, starts)
    elif total:
        result = _window_sums(values, starts)
    else:
        result = _window_sums(values * durations, starts) / observed_seconds
    is_covered = observed_seconds >= _LEAST_COVERAGE * window
    usable = is_covered & _is_whole_steps(window, durations, observed_seconds)
    return np.where(usable, result, np.nan)


def _is_whole_steps(
    window: float, durations: Times, observed_seconds: Times
) -> Bool[np.ndarray, " time"]:
    """Whether each window is a multiple of its last step, or is filled by its unequal steps."""
    step_count = window / durations
    holds_a_step = step_count > 1 - _SLACK_IN_STEPS
    is_multiple = np.abs(step_count - step_count.round()) < _SLACK_IN_STEPS
    is_filled = np.abs(observed_seconds - window) < _SLACK_IN_STEPS * durations
    return holds_a_step & (is_multiple | is_filled)


def _durations(seconds: Times) -> Times:
    """The time that each value stands for: that since the last one, or after a gap the usual step."""
    steps = np.diff(seconds, prepend=-np.inf)
    padded = np.pad(steps[1:], (_NEIGHBOURS + 1, _NEIGHBOURS), constant_values=steps.min())
    shortest = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS).min(1)
    shortest_before = shortest[: len(steps)]
    shortest_after = shortest[_NEIGHBOURS + 1 :]
    usual_step = np.maximum(shortest_before, shortest_after)
    return np.where(steps <= _GAP_IN_STEPS * usual_step, steps, usual_step)


def _window_sums(
    terms: Float[np.ndarray, "... time"], starts: Int[np.ndarray, " time"]
) -> Float[np.ndarray, "... time"]:
    """The sum of the terms from `starts[i]` to `i` inclusive, for each time `i`."""
    indices = np.arange(len(starts))
    if np.mean(indices - starts) < _SHORT_WINDOW:
        # Adding afresh keeps a run of zeros exactly zero.
        bounds = np.column_stack([starts, indices + 1]).ravel()[:-1]
        return np.add.reduceat(terms, bounds, axis=-1)[..., ::2]
    zero = 0 * terms[..., :1]
    cumulative = np.cumsum(np.concatenate([zero, terms], axis=-1), axis=-1)
    return cumulative[..., 1:] - cumulative[..., starts]
