"""Storms in padded series: their peaks, their sea states, and a division of the whole record."""

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.buffers import positions, take
from jaxev.extremes.storms import Storms

Series = Float[np.ndarray, "sites time"]
Places = Int[np.ndarray, "sites n"]


def peak_places(
    seconds: np.ndarray | None, values: Series, floor: np.ndarray, separation: float
) -> Places:
    """With no `seconds`, each value is a storm of its own."""
    if seconds is None:
        return np.asarray(positions(values > floor[:, None]))
    apart = np.full(len(values), separation)
    return np.asarray(
        Storms.none(len(values)).add(seconds, values, 0, floor, apart).peaks.positions
    )


def state_places(
    seconds: np.ndarray | None, values: Series, floor: np.ndarray, separation: float
) -> tuple[Places, Places]:
    """Those of the values over the floor; and the number of the storm of each."""
    places = np.asarray(positions(values > floor[:, None]))
    if seconds is None:
        return places, np.broadcast_to(np.arange(places.shape[1]), places.shape)
    gaps = np.diff(take(seconds[None], places), axis=1, prepend=np.nan)
    return places, np.cumsum(gaps > separation, axis=1)


def durations(seconds: np.ndarray, values: Series, places: Places) -> Float[np.ndarray, "sites n"]:
    """The time that each of some values stands for: the usual step there, or until the next."""
    from scipy.ndimage import median_filter

    found = np.zeros(places.shape)
    for own, row, at in zip(found, values, places, strict=True):
        if len(valid := np.flatnonzero(~np.isnan(row))) > 1:
            gaps = np.diff(seconds[valid], append=np.inf)
            steps = np.minimum(gaps, median_filter(np.minimum(gaps, 86400), 25))
            own[:] = np.where(at >= 0, steps[np.searchsorted(valid, at)], 0)
    return found


def between_lulls(
    seconds: np.ndarray | None, values: Float[np.ndarray, " n"], separation: float
) -> np.ndarray:
    """The storm of every value, where one ends at a gap, or at the least value within the separation."""
    from scipy.ndimage import minimum_filter1d

    if seconds is None or len(values) < 2:
        return np.arange(len(values))
    gaps = np.diff(seconds, prepend=seconds[0])
    reach = max(int(separation / np.median(gaps[1:])), 1)
    lulls = np.flatnonzero(values == minimum_filter1d(values, 2 * reach + 1))
    starts = gaps > separation
    starts[lulls[np.diff(lulls, prepend=0) > reach]] = True
    return np.cumsum(starts)
