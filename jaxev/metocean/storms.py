"""Storms in padded series: their peaks, their sea states, and a division of the whole record."""

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.buffers import positions, take
from jaxev.extremes.storms import Storms

Series = Float[np.ndarray, "sites time"]
Places = Int[np.ndarray, "sites n"]

_LONGEST_STEP = 86_400  # seconds
_STEPS_IN_MEDIAN = 25


def peak_places(
    seconds: np.ndarray | None, values: Series, floor: np.ndarray, separation: float
) -> Places:
    """Return the positions of the peaks of storms over each site's floor, padded with -1.

    Storms are over `separation` seconds apart. With no times, each value is a storm of its own.
    """
    if seconds is None:
        return np.asarray(positions(values > floor[:, None]))
    separations = np.full(len(values), separation)
    storms = Storms.none(len(values)).add(seconds, values, 0, floor, separations)
    return np.asarray(storms.peaks.positions)


def state_places(
    seconds: np.ndarray | None, values: Series, floor: np.ndarray, separation: float
) -> tuple[Places, Places]:
    """Return the positions of all values over each site's floor, and the number of each one's storm."""
    places = np.asarray(positions(values > floor[:, None]))
    if seconds is None:
        return places, np.broadcast_to(np.arange(places.shape[1]), places.shape)
    gaps = np.diff(take(seconds[None], places), axis=1, prepend=np.nan)
    return places, np.cumsum(gaps > separation, axis=1)


def durations(seconds: np.ndarray, values: Series, places: Places) -> Float[np.ndarray, "sites n"]:
    """Return the seconds that each of some values stands for; or zero, for padding.

    That is the record's usual step nearby, or the time until the next value if that is shorter.
    """
    from scipy.ndimage import median_filter

    lengths = np.zeros(places.shape)
    for site, (site_values, site_places) in enumerate(zip(values, places, strict=True)):
        observed = np.flatnonzero(~np.isnan(site_values))
        if len(observed) < 2:
            continue
        gaps = np.diff(seconds[observed], append=np.inf)
        usual_steps = median_filter(np.minimum(gaps, _LONGEST_STEP), _STEPS_IN_MEDIAN)
        steps = np.minimum(gaps, usual_steps)
        lengths[site] = np.where(site_places >= 0, steps[np.searchsorted(observed, site_places)], 0)
    return lengths


def between_lulls(
    seconds: np.ndarray | None, values: Float[np.ndarray, " n"], separation: float
) -> Int[np.ndarray, " n"]:
    """Divide a whole record into storms, and return the number of each value's storm.

    A storm starts after a gap, or at a value that is the least within `separation` seconds of it.
    """
    from scipy.ndimage import minimum_filter1d

    if seconds is None or len(values) < 2:
        return np.arange(len(values))
    gaps = np.diff(seconds, prepend=seconds[0])
    half_window = max(int(separation / np.median(gaps[1:])), 1)
    lulls = np.flatnonzero(values == minimum_filter1d(values, 2 * half_window + 1))
    # Of tied lulls that lie close together, only the first counts.
    lulls = lulls[np.diff(lulls, prepend=0) > half_window]
    starts_storm = gaps > separation
    starts_storm[lulls] = True
    return np.cumsum(starts_storm)
