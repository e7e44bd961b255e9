"""Telling missing-value codes and spikes from real extremes."""

from collections.abc import Collection, Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.codes import is_code
from jaxev.numerics.notes import Note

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

# Any other number is a code if it comes this often, far from this many distinct measurements.
LEAST_REPEATS = 3
_LEAST_DISTINCT = 20
_LONGEST_SHARED_TOTAL = 7
# A lone negative number is far away if its size is over this share of the largest value.
_LEAST_NEGATIVE_SHARE = 0.1

# The largest values of a long record are sought above the largest of a sample of this size.
_VALUES_SAMPLED = 100_000

# Among fewer values than this, a wide gap may be chance.
LEAST_VALUES_FOR_SPIKES = 10
# Like spikes hide each other, so the gap is sought under each of this many of the largest values.
MOST_SPIKES = 3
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
        # Among whole numbers, -9 would otherwise have no neighbours at all.
        is_near = np.abs(self.distinct - code) <= max(NEIGHBOURHOOD * abs(code), 1)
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


def _is_repeated_far_away(
    distinct: Float[np.ndarray, " n"], counts: Int[np.ndarray, " n"], end: int
) -> bool:
    """Whether the least (`end` 0) or the largest (-1) value is repeated, far from all the others.

    This finds a code that was converted with the data, such as -9999 in new units.
    """
    if len(distinct) <= _LEAST_DISTINCT or not LEAST_REPEATS <= counts[end] < counts.sum() / 2:
        return False
    others = _Measurements(np.delete(distinct, end), np.delete(counts, end))
    # In a series that is filled forward every value is repeated, the real extremes too.
    if counts[end] < LEAST_REPEATS * others.counts[end]:
        return False
    code = distinct[end]
    if code == 0 and others.counts.sum() <= LONG_RECORD:
        # Among yearly extremes, zeros are dry years.
        return False
    mean = np.average(others.distinct, weights=others.counts)
    if code < 0 <= others.distinct[0]:
        # A small negative number may stand for a trace, or for no rain.
        return -code > max(mean, _LEAST_NEGATIVE_SHARE * others.distinct[-1])
    return others.rule_out(code)


def _may_be_real(values: Float[np.ndarray, " n"], far_value: float) -> bool:
    """Whether a value that is repeated far from the rest may yet be the record's true extreme.

    A river may run dry, and one storm's total may be shared out over a few successive days.
    """
    if far_value <= 0:
        return far_value == 0
    positions = np.flatnonzero(values == far_value)
    return len(positions) <= _LONGEST_SHARED_TOTAL and bool((np.diff(positions) == 1).all())


def _note_of_a_possible_code(code: float, name: object) -> Note:
    text = f"{code:g} is the most extreme value of {name!r}, and may be a code"
    return Caution.SPIKE.saying(text, f"it is kept: {_remedy(code)}")


def may_be_far_away(
    minimum: Float[np.ndarray, " sites"],
    mean: Float[np.ndarray, " sites"],
    maximum: Float[np.ndarray, " sites"],
) -> tuple[Bool[np.ndarray, " sites"], Bool[np.ndarray, " sites"]]:
    """Quick tests of each site's minimum and maximum, which `_is_repeated_far_away` implies."""
    # A site that is empty or has an infinite value gives NaN here, and is dealt with elsewhere.
    with np.errstate(invalid="ignore"):
        is_low_the_farther = mean - minimum > maximum - mean
    is_well_under_zero = -minimum > np.maximum(mean, _LEAST_NEGATIVE_SHARE * maximum)
    return is_low_the_farther | is_well_under_zero, ~is_low_the_farther


def _count_by_value(
    distinct: Float[np.ndarray, " n"], counts: Int[np.ndarray, " n"]
) -> dict[float, int]:
    return dict(zip(distinct.tolist(), counts.tolist(), strict=True))


def find_codes(
    values: Float[np.ndarray, " n"],
    name: object,
    missing: Collection[float],
    keep: Collection[float],
    usual_codes_only: bool = False,
) -> Screened:
    """Find the missing-value codes among a record's values.

    One of the usual `CODES` counts only where the rest of the record shows that it is not real.
    Any other number counts if it is repeated far outside the rest.

    Args:
        values: The record's values, in any order.
        name: The name of their column, for messages.
        missing: The values that the user declares to be codes.
        keep: The values that the user declares to be real.
        usual_codes_only: Whether any other number may well be repeated far from the rest, as in
            a table of sites.

    Raises:
        DoubtfulCode: If a usual code is piled up inside the range of the other values.
    """
    distinct, counts = np.unique(values[np.isfinite(values)], return_counts=True)
    is_declared = is_any_code(distinct, missing)
    is_suspect = _looks_like_code(distinct) & ~is_declared & ~is_any_code(distinct, keep)
    is_measured = ~is_suspect & ~is_declared
    is_far = np.zeros(len(distinct), bool)
    for end in () if usual_codes_only else (0, -1):
        if _is_repeated_far_away(distinct[is_measured], counts[is_measured], end):
            is_far[np.flatnonzero(is_measured)[end]] = True
    is_far &= ~is_any_code(distinct, keep)
    remarks = []
    for place in np.flatnonzero(is_far):
        if _may_be_real(values, distinct[place]):
            is_far[place] = False
            remarks.append(_note_of_a_possible_code(distinct[place], name))
    is_measured &= ~is_far
    measurements = _Measurements(distinct[is_measured], counts[is_measured])

    codes = _count_by_value(distinct[is_declared | is_far], counts[is_declared | is_far])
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
            remarks.append(_note_of_a_possible_code(code, name))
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


def upper_part(values: Float[np.ndarray, " n"], distinct_count: int) -> Float[np.ndarray, " m"]:
    """Values that include every occurrence of the largest so many distinct ones, with no full sort."""
    sample = np.unique(values[:: 1 + len(values) // _VALUES_SAMPLED])
    if len(sample) < distinct_count:
        return values
    return values[values >= sample[-distinct_count]]


def _maximum_is_spike(values: Float[np.ndarray, " n"], is_long_series: bool) -> bool:
    """Whether the largest value stands apart from the others in size or, in a series, in time."""
    top_count = MOST_SPIKES + 1
    largest = np.sort(upper_part(values, top_count))[::-1][:top_count]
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


def undeclared(codes: Iterable[float], missing: Collection[float]) -> list[float]:
    """The codes that were inferred from the record, and not declared by the user."""
    return [code for code in codes if not np.isclose(code, list(missing)).any()]


def set_aside_codes(
    record: pd.DataFrame,
    columns: Iterable[Hashable],
    missing: Collection[float],
    keep: Collection[float],
    notes: list[Note],
    usual_codes_only: bool = False,
) -> dict[str, int]:
    """Replace the missing-value codes in some columns with NaN, in place.

    Args:
        record: The table. Its `attrs["real"]` may list further values to keep, by column.
        columns: The columns to screen.
        missing: The values that the user declares to be codes.
        keep: The values that the user declares to be real.
        notes: The list to which notes on inferred and possible codes are added.
        usual_codes_only: As for `find_codes`.

    Returns:
        The count of each code, under a key such as "-999 in hs".
    """
    counts: dict[str, int] = {}
    for name in columns:
        values = pd.to_numeric(record[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)
        real_values = record.attrs.get("real", {}).get(name, ())
        codes, remarks = find_codes(values, name, missing, [*keep, *real_values], usual_codes_only)
        if codes:
            record[name] = record[name].mask(np.isin(values, list(codes)))
        for code, count in codes.items():
            counts[f"{code:g} in {name}"] = count
        notes.extend(remarks)
        for code in undeclared(codes, missing):
            text = f"{code:g} in {name!r} is taken as a code for missing ({codes[code]:,} times)"
            remedy = f"if it is real, use `keep=[{_as_option(code)}]`"
            notes.append(Caution.CODES.saying(text, remedy))
    return counts
