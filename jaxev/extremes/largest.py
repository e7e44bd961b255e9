"""The r highest storms of each year."""

import numpy as np
from jaxtyping import Float, Int


def highest_storms(
    values: Float[np.ndarray, "sites time"],
    seconds: Float[np.ndarray, " time"],
    years: Int[np.ndarray, " time"],
    r: int,
    separation: float,
) -> Float[np.ndarray, "sites years r"]:
    """The `r` largest storm peaks of each year, in falling order and padded with NaN.

    A peak is a value with none higher within `separation` seconds (Tawn 1988). `years` numbers the
    year of each time, from 0.
    """
    window_starts = np.searchsorted(seconds, seconds - separation)
    window_stops = np.searchsorted(seconds, seconds + separation, "right")
    # The largest value has rank 0, and ties are settled in favour of the earlier value.
    falling_order = np.argsort(-values, axis=1, kind="stable")
    ranks = np.argsort(falling_order, axis=1).astype(np.int32)
    is_peak = ranks == _window_minima(ranks, window_starts, window_stops)
    peaks = np.where(is_peak, values, np.nan)

    year_starts = np.searchsorted(years, np.arange(1, years[-1] + 1))
    largest_by_year = []
    for peaks_of_year in np.split(peaks, year_starts, axis=1):
        padded = np.pad(peaks_of_year, ((0, 0), (0, r)), constant_values=np.nan)
        falling = -np.sort(-padded, axis=1)
        largest_by_year.append(falling[:, :r])
    return np.stack(largest_by_year, axis=1)


def _window_minima(
    ranks: Int[np.ndarray, "sites time"],
    starts: Int[np.ndarray, " time"],
    stops: Int[np.ndarray, " time"],
) -> Int[np.ndarray, "sites time"]:
    """The minimum of `ranks[:, start:stop]` for each time's window.

    Minima over spans of 1, 2, 4, ... times are built in turn. Two overlapping spans cover any
    window that is from one to under two spans long.
    """
    lengths = stops - starts
    minima = ranks.copy()
    span = 1
    span_minima = ranks
    while span <= lengths.max():
        windows = np.flatnonzero(lengths // span == 1)
        from_start = span_minima[:, starts[windows]]
        to_stop = span_minima[:, stops[windows] - span]
        minima[:, windows] = np.minimum(from_start, to_stop)
        span_minima = np.minimum(span_minima[:, :-span], span_minima[:, span:])
        span *= 2
    return minima
