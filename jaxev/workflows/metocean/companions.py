"""Which companions are wave periods or directions, and what is wrong with their values."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.extremes.cautions import Caution
from jaxev.metocean.short_term import steepness
from jaxev.metocean.storms import Series
from jaxev.numerics.notes import Note, warn
from jaxev.records.conversion import (
    can_convert,
    convert,
    is_time_or_frequency,
    parse_units,
    same_units,
)
from jaxev.records.quantities import WAVE_HEIGHT, WAVE_PERIOD, WIND_SPEED

# No single wave is steeper than this without breaking, let alone a whole sea.
STEEPEST = 1 / 7
_CALM = 0.1  # metres
# The frequencies of waves are all under this, in hertz, and their periods in seconds over it.
_HIGHEST_FREQUENCY = 1.0
# A real record has a few faulty periods. Winds or surges taken as periods have far more.
_SHARE_OF_FAULTS = 0.001
_SHARE_OF_FAULTS_UNDER_A_KNOWN_NAME = 0.1
_DEGREES_TRUE = ("degt", "degrees_t", "degree_t")


class PeriodFaults(NamedTuple):
    """Where the periods of some sea states are amiss.

    Attributes:
        not_positive: The period is zero or less. A flat calm has no period, and is no fault.
        steep: The sea is steeper than can be.
        too_long: The period is longer than any sea's.
    """

    not_positive: Bool[np.ndarray, "sites time"]
    steep: Bool[np.ndarray, "sites time"]
    too_long: Bool[np.ndarray, "sites time"]

    @classmethod
    def of(cls, heights: Series, periods: Series, units: str | None = None) -> Self:
        """Find the faults. Steepness is judged only if the heights' `units` may be metres."""
        is_calm = (periods == 0) & (heights < _CALM)
        not_positive = (periods <= 0) & ~is_calm & ~np.isnan(heights)
        with np.errstate(all="ignore"):
            is_steep = (periods > 0) & (steepness(heights, periods) > STEEPEST)
        return cls(not_positive, is_steep & may_be_metres(units), periods > WAVE_PERIOD.most)


def may_be_metres(units: str | None) -> bool:
    """Tell whether some units are metres, or are not known."""
    return not units or same_units(units, "m")


def is_period(name: str, units: str | None = None) -> bool:
    """Tell whether a variable's name or units are those of a wave period."""
    is_called_so = WAVE_PERIOD.is_called(name) or "period" in name.lower()
    if parse_units(units) is None:
        return is_called_so
    # A duration in hours, such as a storm's, is no wave period unless its name says so.
    return same_units(units, "s") or (can_convert(units, "s") and is_called_so)


def refuse_a_direction(name: str, units: str | None) -> None:
    """Raise a ValueError if a companion's units are those of a bearing."""
    if str(units).lower().startswith(_DEGREES_TRUE):
        raise ValueError(
            f"{name} is a direction, which has no extremes; leave it out, or make it the "
            "direction of jaxev joint at one site"
        )


def without_impossible_periods(periods: Series, are_of_waves: bool) -> Series:
    """Return the periods, with NaN for any that is not positive, or that is too long for a sea.

    Other periods, such as a vessel's roll, may be of any length.
    """
    longest = WAVE_PERIOD.most if are_of_waves else np.inf
    return np.where((periods > 0) & (periods <= longest), periods, np.nan)


def check_units_of_a_period(name: str, units: str | None) -> None:
    """Give a note if `in_seconds` will convert a period that has these units.

    Raises:
        ValueError: If they are known, and are of neither time nor frequency.
    """
    if not need_converting(units):
        return
    if not is_time_or_frequency(units):
        raise ValueError(f"{name} is in {units}, so it is not a wave period")
    warn(Note.info("periods_converted", f"{name} is in {units}, and is taken as periods in s"))


def in_seconds(periods: Series, units: str | None) -> Series:
    """Return wave periods in seconds, from any unit of time or from frequencies."""
    if can_convert(units, "s"):
        return convert(periods, units, "s")
    if can_convert(units, "Hz"):
        frequencies = convert(periods, units, "Hz")
    elif can_convert(units, "rad/s"):
        frequencies = convert(periods, units, "rad/s") / (2 * np.pi)
    else:
        return periods
    # A frequency of zero marks a calm, which has no period.
    return 1 / np.where(frequencies == 0, np.nan, frequencies)


def need_converting(units: str | None) -> bool:
    """Tell whether `in_seconds` changes periods that have these units."""
    return parse_units(units) is not None and not same_units(units, "s")


def are_not_seconds(periods: Series) -> Bool[np.ndarray, " sites"]:
    """Tell at which sites too many periods are too short or too long for them to be in seconds."""
    count = np.count_nonzero(periods > 0, axis=1)
    short_count = np.count_nonzero((periods > 0) & (periods < _HIGHEST_FREQUENCY), axis=1)
    long_count = np.count_nonzero(periods > WAVE_PERIOD.most, axis=1)
    return (2 * short_count > count) | (long_count > _SHARE_OF_FAULTS_UNDER_A_KNOWN_NAME * count)


def steepness_notes(
    heights: Float[np.ndarray, " time"],
    periods: Float[np.ndarray, " time"],
    is_steep: Bool[np.ndarray, " time"],
    name: str,
    labels: pd.Index,
) -> list[Note]:
    """Return a note on one site's impossibly steep sea states, if it has any."""
    if not is_steep.any():
        return []
    places = np.flatnonzero(is_steep)
    worst = places[np.argmax(steepness(heights[places], periods[places]))]
    text = (
        f"{len(places):,} sea states are impossibly steep, beyond 1 in 7, and are kept; check "
        f"them: the worst is {heights[worst]:g} m with {name} {periods[worst]:g} s, "
        f"at {labels[worst]}"
    )
    return [Caution.BAD_PERIODS.saying(text)]


def are_height_and_period(
    names: tuple[str, str], units: Mapping[str, Any], heights: Series, periods: Series
) -> bool:
    """Tell whether two variables are a wave height and its period.

    That is judged by their units and names; or where those say nothing, by whether such seas could
    exist.
    """
    height_name, period_name = names
    if not _may_be_heights(height_name, units.get(height_name), heights):
        return False
    return _may_be_periods(period_name, units.get(period_name), periods, heights)


def _may_be_heights(name: str, units: str | None, values: Series) -> bool:
    if units and not can_convert(units, "m"):
        return False
    if WAVE_HEIGHT.is_called(name):
        return True
    if WIND_SPEED.is_called(name) or is_period(name):
        return False
    return bool(np.mean(values < 0) < _SHARE_OF_FAULTS)


def _may_be_periods(name: str, units: str | None, values: Series, heights: Series) -> bool:
    if units:
        return same_units(units, "s")
    if WIND_SPEED.is_called(name) or WAVE_HEIGHT.is_called(name):
        return False
    faults = PeriodFaults.of(heights, values)
    is_impossible = faults.not_positive | faults.too_long
    if is_period(name):
        # "tp" is also precipitation, and "ts" a temperature.
        return bool(is_impossible.mean() < _SHARE_OF_FAULTS_UNDER_A_KNOWN_NAME)
    return bool((is_impossible | faults.steep).mean() < _SHARE_OF_FAULTS)
