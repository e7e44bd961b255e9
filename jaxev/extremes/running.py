"""Running means and totals, over records with gaps and changing steps."""

import numpy as np
from jaxtyping import Float

from jaxev.extremes.survey import distinct_patterns

# A window counts if this much of it was observed.
LEAST_SHARE = 0.9
_NEIGHBOURS, _GAP_IN_STEPS, _SLACK_IN_STEPS = 3, 1.5, 0.25


def _steps(seconds: Float[np.ndarray, " time"]) -> Float[np.ndarray, " time"]:
    """The time that each value stands for: that since the last one, unless a gap lies between."""
    since = np.diff(seconds, prepend=-np.inf)
    padded = np.pad(since[1:], (_NEIGHBOURS + 1, _NEIGHBOURS), constant_values=since.min())
    least = np.lib.stride_tricks.sliding_window_view(padded, _NEIGHBOURS).min(1)
    usual = np.maximum(least[: len(since)], least[_NEIGHBOURS + 1 :])
    return np.where(since <= _GAP_IN_STEPS * usual, since, usual)


def _sums(x: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """From each start to its own place. Adding afresh keeps a run of zeros exactly zero."""
    if np.mean(np.arange(len(starts)) - starts) < 64:
        bounds = np.column_stack([starts, np.arange(1, len(starts) + 1)]).ravel()[:-1]
        return np.add.reduceat(x, bounds, axis=-1)[..., ::2]
    so_far = np.cumsum(np.concatenate([0 * x[..., :1], x], axis=-1), axis=-1)
    return so_far[..., 1:] - so_far[..., starts]


def running(
    values: Float[np.ndarray, "rows time"],
    seconds: Float[np.ndarray, " time"],
    window: float,
    total: bool,
) -> Float[np.ndarray, "rows time"]:
    """Over the window that ends at each value; NaN unless it is whole steps, and nearly all seen."""
    found, (patterns, of_row) = np.full(values.shape, np.nan), distinct_patterns(~np.isnan(values))
    for i, seen in enumerate(patterns):
        if seen.sum() < 2:
            continue
        cells, times = np.ix_(of_row == i, seen), seconds[seen]
        steps = _steps(times)
        starts = np.searchsorted(times, times - window + steps / 2).clip(0, np.arange(len(times)))
        observed = _sums(steps, starts)
        count = window / steps
        fits = (count > 1 - _SLACK_IN_STEPS) & (
            (np.abs(count - count.round()) < _SLACK_IN_STEPS)
            | (np.abs(observed - window) < _SLACK_IN_STEPS * steps)
        )
        sums = _sums(values[cells] * (1 if total else steps), starts) / (1 if total else observed)
        found[cells] = np.where(fits & (observed >= LEAST_SHARE * window), sums, np.nan)
    return found
