"""Telling missing-value codes and spikes from real extremes."""

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.sieve import is_code
from jaxev.numerics.notes import Note
from jaxev.records.declarations import DEFAULT_FILL

matches = is_code  # its released name

# From 99 to ten nines, each with up to three more after the point.
_NINES = [float(f"{'9' * whole}.{'9' * places}") for whole in range(2, 11) for places in range(4)]
_NEGATIVE_CODES = np.negative([*_NINES, 9, 9.9, 9.99, 888, 8888, 32767, 32768])
# The values that archives commonly write for "missing", with the limits of 16-bit integers.
CODES = np.array([*_NINES, *_NEGATIVE_CODES, 32767, 65535])
_SMALLEST_CODE_SIZE = 9
# No measurement is this large, but NetCDF's fill value and its like are.
FILL_SIZE = 1e19
# A relative distance from a code that takes in all that `is_code` accepts, for quick first tests.
CODE_SLACK = 1e-6

# A record with more values than this has shown most of its range, so less is needed to stand out.
LONG_RECORD = 500
# A code this many whole ranges away from the rest of the record is no measurement.
_RANGES_AWAY = 4.0
_RANGES_AWAY_IF_LONG = 1.0

# A code is piled up if it is `_PILE_RATIO` times as common as all the values in its neighbourhood,
# which extends by this share of its size on each side.
NEIGHBOURHOOD = 0.1
_PILE_RATIO = 3
# Inside the record's range, a smaller pile than this may be chance.
LEAST_PILE = 5

# Among fewer values than this, a wide gap may be chance.
LEAST_VALUES_FOR_SPIKES = 10
# Like spikes hide each other, so the gap is sought under each of this many of the largest values.
_MOST_SPIKES = 3
# A spike is above the other values by more than this many times their range.
SPIKE_GAP = 3
SPIKE_GAP_IF_LONG = 0.75
# A series is smooth if its lag-1 autocorrelation is over this. A peak of such a series is a spike
# if over `SPIKE_JUMP` of its height above the median is gained in one step and lost in the next.
SMOOTH_CORRELATION = 0.9
SPIKE_JUMP = 0.6


class DoubtfulCode(ValueError):
    """A value may be a code or may be real, and the result depends on which."""


class Screened(NamedTuple):
    """The missing-value codes of a record.

    Attributes:
        codes: The count of each code that is to be set aside.
        remarks: Notes on values that look like codes, but are taken as real.
    """

    codes: dict[float, int]
    remarks: list[Note]


def is_any_code(
    values: Float[np.ndarray, "..."], codes: Iterable[float]
) -> Bool[np.ndarray, "..."]:
    """Whether each value is one of the codes, to single precision."""
    is_match = np.zeros(values.shape, bool)
    for code in codes:
        is_match |= is_code(values, code)
    return is_match


def is_piled_up(
    count: Int[np.ndarray, "..."] | int, neighbour_count: Int[np.ndarray, "..."] | int
) -> Bool[np.ndarray, "..."] | bool:
    """Whether a code occurs far more often than the values in its `NEIGHBOURHOOD`."""
    return count >= _PILE_RATIO * (neighbour_count + 1)


def _as_option(value: float) -> str:
    """A value with enough digits that, given as `missing=` or `keep=`, it matches itself."""
    short = f"{value:g}"
    if is_code(np.float64(value), float(short)):
        return short
    # Eight digits are always within the tolerance of `is_code`.
    return f"{value:.8g}"


def _remedy(value: float) -> str:
    """The advice on how to settle whether a value is real."""
    option = _as_option(value)
    return f"use `missing=[{option}]` to set it aside, or `keep=[{option}]` if it is real"


def _looks_like_code(ordered: Float[np.ndarray, " n"]) -> Bool[np.ndarray, " n"]:
    """Whether each of some values in rising order is a fill value or one of the usual `CODES`."""
    is_suspect = np.abs(ordered) >= FILL_SIZE
    large_positions = np.flatnonzero(np.abs(ordered) >= _SMALLEST_CODE_SIZE)
    large_values = ordered[large_positions]
    for code in CODES:
        slack = CODE_SLACK * abs(code)
        start, stop = np.searchsorted(large_values, [code - slack, code + slack])
        nearby = large_positions[start:stop]
        is_suspect[nearby] |= is_code(ordered[nearby], code)
    return is_suspect


class _Measurements(NamedTuple):
    """The values of a record that are not in doubt, against which a possible code is judged.

    Attributes:
        distinct: The distinct values, in rising order.
        counts: How often each occurs.
    """

    distinct: Float[np.ndarray, " n"]
    counts: Int[np.ndarray, " n"]

    def distance_outside(self, code: float) -> float:
        """How far a code lies outside the range of the measurements. It is negative inside."""
        if not len(self.distinct):
            return np.inf
        return max(code - self.distinct[-1], self.distinct[0] - code)

    def count_near(self, code: float) -> int:
        """The number of measurements in a code's `NEIGHBOURHOOD`."""
        is_near = np.abs(self.distinct - code) <= NEIGHBOURHOOD * abs(code)
        return self.counts[is_near].sum()

    def rule_out(self, code: float) -> bool:
        """Whether a code cannot be a measurement, by its sign or its distance from these."""
        if not len(self.distinct):
            return True
        if code < 0 <= self.distinct[0]:
            return True
        ranges_away = _RANGES_AWAY
        if self.counts.sum() > LONG_RECORD:
            ranges_away = _RANGES_AWAY_IF_LONG
        return self.distance_outside(code) > ranges_away * np.ptp(self.distinct)


def _count_by_value(
    distinct: Float[np.ndarray, " n"], counts: Int[np.ndarray, " n"]
) -> dict[float, int]:
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def find_codes(
    values: Float[np.ndarray, " n"],
    name: object,
    missing: Collection[float],
    keep: Collection[float],
) -> Screened:
    """Find the missing-value codes among a record's values.

    One of the usual `CODES` counts only where the rest of the record shows that it is not real.

    Args:
        values: The record's values, in any order.
        name: The name of their column, for messages.
        missing: The values that the user declares to be codes.
        keep: The values that the user declares to be real.

    Raises:
        DoubtfulCode: If a usual code is piled up inside the range of the other values.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    is_declared = is_any_code(distinct, missing)
    is_suspect = _looks_like_code(distinct) & ~is_declared & ~is_any_code(distinct, keep)
    is_measured = ~is_suspect & ~is_declared
    measurements = _Measurements(distinct[is_measured], counts[is_measured])

    codes = _count_by_value(distinct[is_declared], counts[is_declared])
    remarks = []
    for code, count in _count_by_value(distinct[is_suspect], counts[is_suspect]).items():
        is_outside = measurements.distance_outside(code) > 0
        is_piled = is_piled_up(count, measurements.count_near(code))
        if measurements.rule_out(code) or (is_outside and is_piled):
            codes[code] = count
        elif is_piled and count >= LEAST_PILE:
            raise DoubtfulCode(
                f"column {name!r}: {code:g} comes {count} times, "
                "far more than the values around it, "
                f"and may be a code for missing; {_remedy(code)}"
            )
        elif is_outside:
            text = f"{code:g} is the most extreme value of {name!r}, and may be a code"
            remarks.append(Caution.SPIKE.saying(text, f"it is kept: {_remedy(code)}"))
    return Screened(codes, remarks)


def _is_lone_jump(series: Float[np.ndarray, " time"]) -> bool:
    """Whether a smooth series reaches its maximum by one jump up, and leaves it by one jump down."""
    autocorrelation = np.corrcoef(series[1:], series[:-1])[0, 1]
    if not autocorrelation > SMOOTH_CORRELATION:
        return False
    peak = int(series.argmax())
    adjacent = [time for time in (peak - 1, peak + 1) if 0 <= time < len(series)]
    jump = series[peak] - series[adjacent].max()
    height = series[peak] - np.median(series)
    return jump > max(SPIKE_JUMP * height, series.std())


def _maximum_is_spike(values: Float[np.ndarray, " n"], is_long_series: bool) -> bool:
    """Whether the largest value stands apart from the others in size or, in a series, in time."""
    top_count = _MOST_SPIKES + 1
    largest = np.sort(np.partition(values, -top_count)[-top_count:])[::-1]
    gaps = -np.diff(largest)
    widest = int(gaps.argmax())
    range_below = largest[widest + 1] - values.min()
    if not range_below > 0:
        return False
    if is_long_series:
        return gaps[widest] > SPIKE_GAP_IF_LONG * range_below or _is_lone_jump(values)
    return gaps[widest] > SPIKE_GAP * range_below


def find_spikes(
    values: Float[np.ndarray, " n"], is_series: bool, keep: Collection[float]
) -> list[Note]:
    """A note on the largest value of a record if it may be a spike, and likewise on the least.

    Args:
        values: The record's values, with no NaN.
        is_series: Whether they are successive in time, so that a lone jump is suspect too.
        keep: The values that the user declares to be real.
    """
    if len(values) < LEAST_VALUES_FOR_SPIKES:
        return []
    is_long_series = is_series and len(values) > LONG_RECORD
    remarks = []
    for sign in (1, -1):
        upper_tail = sign * values
        if not _maximum_is_spike(upper_tail, is_long_series):
            continue
        position = upper_tail.argmax()
        if is_any_code(values[[position]], keep).any():
            continue
        spike = float(values[position])
        text = f"{spike:g} stands far apart from the other values, and may be a spike"
        remarks.append(Caution.SPIKE.saying(text, f"it is kept: {_remedy(spike)}"))
    return remarks


def _undeclared(codes: Iterable[float], missing: Collection[float]) -> list[float]:
    """The codes that were inferred from the record, and not declared by the user."""
    return [code for code in codes if not np.isclose(code, list(missing)).any()]


def set_aside_codes(
    record: pd.DataFrame,
    columns: Iterable[Hashable],
    missing: Collection[float],
    keep: Collection[float],
    notes: list[Note],
) -> dict[str, int]:
    """Replace the missing-value codes in some columns with NaN, in place.

    Args:
        record: The table. Its `attrs["real"]` may list further values to keep, by column.
        columns: The columns to screen.
        missing: The values that the user declares to be codes.
        keep: The values that the user declares to be real.
        notes: The list to which notes on inferred and possible codes are added.

    Returns:
        The count of each code, under a key such as "-999 in hs".
    """
    counts: dict[str, int] = {}
    for name in columns:
        values = pd.to_numeric(record[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
        real_values = record.attrs.get("real", {}).get(name, ())
        codes, remarks = find_codes(values, name, missing, [*keep, *real_values])
        if codes:
            record[name] = record[name].mask(np.isin(values, list(codes)))
        for code, count in codes.items():
            counts[f"{code:g} in {name}"] = count
        notes.extend(remarks)
        for code in _undeclared(codes, missing):
            text = f"{code:g} in {name!r} is taken as a code for missing ({codes[code]:,} times)"
            remedy = f"if it is real, use `keep=[{_as_option(code)}]`"
            notes.append(Caution.CODES.saying(text, remedy))
    return counts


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
    """Whether each site has a fill value, a usual code or a declared one."""
    minimum, maximum = _site_ranges(values)
    has_code = np.maximum(-minimum, maximum) >= FILL_SIZE
    for code in (*CODES, *missing):
        slack = CODE_SLACK * abs(code)
        is_in_range = (minimum <= code + slack) & (maximum >= code - slack)
        sites = np.flatnonzero(is_in_range & ~has_code)
        if len(sites):
            has_code[sites] = is_code(values[sites], code).any(axis=1)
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
    count_beyond = np.count_nonzero(is_beyond(values, level), axis=1)
    is_beside_gap = np.isnan(smaller_step[:, 0])
    return (2 * count_beyond >= counts) | is_beside_gap


def _may_hold_spikes(
    values: Float[np.ndarray, "sites time"], is_series: bool
) -> Bool[np.ndarray, " sites"]:
    """A quick test with no sorting, which is true at every site that `find_spikes` remarks on."""
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    is_long_series = is_series & (counts > LONG_RECORD)
    minimum, maximum = _site_ranges(values)
    whole_range = np.where(counts > 0, maximum - minimum, 0)
    # If a gap is wide enough, the values other than the spikes span no more than this.
    range_of_others = whole_range / (1 + np.where(is_long_series, SPIKE_GAP_IF_LONG, SPIKE_GAP))

    upper_side = (np.greater, minimum + range_of_others, maximum)
    lower_side = (np.less, maximum - range_of_others, minimum)
    is_suspect = np.zeros(len(values), bool)
    for is_beyond, limit, extreme in (upper_side, lower_side):
        is_suspect |= np.count_nonzero(is_beyond(values, limit[:, None]), axis=1) <= _MOST_SPIKES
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
    if _undeclared(codes, missing):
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
    for site in np.flatnonzero(_may_hold_codes(values, missing)):
        cautions[site] = _clear_codes(values[site], missing, keep)
    for site in np.flatnonzero(_may_hold_spikes(values, is_series)):
        row = values[site]
        if find_spikes(row[~np.isnan(row)], is_series, keep):
            cautions[site] |= Caution.SPIKE
    return cautions
