"""The screening of codes and spikes, for the whole series of many sites at once."""

from collections.abc import Collection
from functools import partial

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.codes import is_code
from jaxev.numerics.row_chunks import map_row_chunks, row_counts
from jaxev.records.declarations import DEFAULT_FILL
from jaxev.records.screening import (
    CODE_SLACK,
    CODES,
    FILL_SIZE,
    LEAST_REPEATS,
    LEAST_VALUES_FOR_SPIKES,
    LONG_RECORD,
    MOST_SPIKES,
    SPIKE_GAP,
    SPIKE_GAP_IF_LONG,
    SPIKE_JUMP,
    DoubtfulCode,
    find_codes,
    find_spikes,
    may_be_far_away,
    undeclared,
)


def _site_ranges(
    values: Float[np.ndarray, "sites time"],
) -> tuple[Float[np.ndarray, " sites"], Float[np.ndarray, " sites"]]:
    """Each site's minimum and maximum. They are inf and -inf at a site with no values."""
    minimum = np.fmin.reduce(values, axis=1, initial=np.inf)
    maximum = np.fmax.reduce(values, axis=1, initial=-np.inf)
    return minimum, maximum


def _may_hold_codes(
    values: Float[np.ndarray, "sites time"], missing: Collection[float]
) -> Bool[np.ndarray, " sites"]:
    """Whether each site has a fill value, a usual code, a declared one or a far, repeated end."""
    minimum, maximum = _site_ranges(values)
    has_code = np.maximum(-minimum, maximum) >= FILL_SIZE
    codes = np.array([*CODES, *missing])
    slacks = CODE_SLACK * np.abs(codes)
    is_possible = (minimum.min(initial=np.inf) <= codes + slacks) & (
        maximum.max(initial=-np.inf) >= codes - slacks
    )
    for code, slack in zip(codes[is_possible], slacks[is_possible], strict=True):
        is_in_range = (minimum <= code + slack) & (maximum >= code - slack)
        sites = np.flatnonzero(is_in_range & ~has_code)
        if len(sites):
            has_code[sites] = is_code(values[sites], code).any(axis=1)
    counts = row_counts(~np.isnan(values))
    with np.errstate(all="ignore"):
        mean = np.nansum(values, axis=1) / counts
    for end, may_be_far in zip(
        (minimum, maximum), may_be_far_away(minimum, mean, maximum), strict=True
    ):
        repeats = row_counts(values == end[:, None])
        has_code |= may_be_far & (repeats >= LEAST_REPEATS)
    return has_code


def _may_be_lone_jump(
    values: Float[np.ndarray, "sites time"],
    extreme: Float[np.ndarray, " sites"],
    is_beyond: np.ufunc,
    counts: Int[np.ndarray, " sites"],
) -> Bool[np.ndarray, " sites"]:
    """A necessary condition for `_is_lone_jump`, which counts values so as to need no median.

    Args:
        values: The series, with NaN where missing.
        extreme: Each site's maximum, or each site's minimum.
        is_beyond: `np.greater` for maxima, or `np.less` for minima.
        counts: The number of values at each site.
    """
    peak = extreme[:, None]
    peak_time = (values == peak).argmax(axis=1, keepdims=True)
    adjacent_times = np.add(peak_time, [-1, 1]) % values.shape[1]
    steps = np.take_along_axis(values, adjacent_times, axis=1) - peak
    smaller_step = np.take_along_axis(steps, np.abs(steps).argmin(axis=1, keepdims=True), axis=1)
    # The step is large enough only if the median is beyond this level, as half the values then are.
    level = peak + smaller_step / SPIKE_JUMP
    count_beyond = row_counts(is_beyond(values, level))
    is_beside_gap = np.isnan(smaller_step[:, 0])
    return (2 * count_beyond >= counts) | is_beside_gap


def _may_hold_spikes(
    values: Float[np.ndarray, "sites time"], is_series: bool
) -> Bool[np.ndarray, " sites"]:
    """A quick test with no sorting, which is true at every site that `find_spikes` remarks on."""
    counts = row_counts(~np.isnan(values))
    is_long_series = is_series & (counts > LONG_RECORD)
    minimum, maximum = _site_ranges(values)
    whole_range = np.where(counts > 0, maximum - minimum, 0)
    # If a gap is wide enough, the values other than the spikes span no more than this.
    range_of_others = whole_range / (1 + np.where(is_long_series, SPIKE_GAP_IF_LONG, SPIKE_GAP))

    upper_side = (np.greater, minimum + range_of_others, maximum)
    lower_side = (np.less, maximum - range_of_others, minimum)
    is_suspect = np.zeros(len(values), bool)
    for is_beyond, limit, extreme in (upper_side, lower_side):
        is_suspect |= row_counts(is_beyond(values, limit[:, None])) <= MOST_SPIKES
        if is_long_series.any():
            is_suspect |= is_long_series & _may_be_lone_jump(values, extreme, is_beyond, counts)
    return is_suspect & (counts >= LEAST_VALUES_FOR_SPIKES)


def _clear_codes(
    values: Float[np.ndarray, " time"], missing: Collection[float], keep: Collection[float]
) -> Caution:
    """Replace one site's codes with NaN, in place, and return its cautions."""
    cautions = Caution(0)
    is_fill = is_code(values, DEFAULT_FILL)
    if is_fill.any():
        values[is_fill] = np.nan
        cautions |= Caution.DECLARED_BAD
    try:
        codes, remarks = find_codes(values, "", missing, keep)
    except DoubtfulCode:
        # One site must not stop a whole grid, so it is left with no values and no result.
        values[:] = np.nan
        return Caution.DOUBTFUL_CODE
    values[np.isin(values, list(codes))] = np.nan
    if undeclared(codes, missing):
        cautions |= Caution.CODES
    if remarks:
        cautions |= Caution.SPIKE
    return cautions


def screen_sites(
    values: Float[np.ndarray, "sites time"],
    is_series: bool,
    missing: Collection[float] = (),
    keep: Collection[float] = (),
) -> Int[np.ndarray, " sites"]:
    """Replace each site's codes with NaN, in place, and return the sum of its `Caution` flags.

    The rules and the arguments are those of `find_codes` and `find_spikes`. Spikes are left in.
    """
    cautions = np.zeros(len(values), np.int32)
    may_hold_codes = map_row_chunks(partial(_may_hold_codes, missing=missing), values)
    for site in np.flatnonzero(may_hold_codes):
        cautions[site] = _clear_codes(values[site], missing, keep)
    may_hold_spikes = map_row_chunks(partial(_may_hold_spikes, is_series=is_series), values)
    for site in np.flatnonzero(may_hold_spikes):
        row = values[site]
        if find_spikes(row[~np.isnan(row)], is_series, keep):
            cautions[site] |= Caution.SPIKE
    return cautions
