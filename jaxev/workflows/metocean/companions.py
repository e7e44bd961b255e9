"""Which companions are wave periods or directions, and what is wrong with their values."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.extremes.cautions import Caution
from jaxev.metocean.short_term import steepness
from jaxev.metocean.storms import Series
from jaxev.numerics.notes import Note
from jaxev.pipeline.doubts import WAVE_HEIGHTS, WINDS
from jaxev.records.time_finding import is_named
from jaxev.records.units import plain_units

# No single wave is steeper than this without breaking, let alone a whole sea.
STEEPEST = 1 / 7
_CALM = 0.1  # metres
_LONGEST_PERIOD = 30.0  # seconds
# A real record has a few faulty periods. Winds or surges taken as periods have far more.
_SHARE_OF_FAULTS = 0.001
_SHARE_OF_FAULTS_UNDER_A_KNOWN_NAME = 0.1
_LENGTHS = ("m", "cm", "mm", "ft")
_PERIODS = r"v?t(z|p|e|s|m|pk|mean|peak|m?_?[-m]?[01][0-2]?)|[ad]pd|mwp|pp1d|mp[12]|.*period.*"
_DEGREES_TRUE = ("degt", "degrees_t", "degree_t")


class PeriodFaults(NamedTuple):
    """Where the periods of some sea states are amiss.

    Attributes:
        not_positive: The period is zero or less. A flat calm has no period, and is no fault.
        steep: The sea is steeper than can be.
    """

    not_positive: Bool[np.ndarray, "sites time"]
    steep: Bool[np.ndarray, "sites time"]

    @classmethod
    def of(cls, heights: Series, periods: Series, units: str | None = None) -> Self:
        """Find the faults. Steepness is judged only if the heights' `units` may be metres."""
        is_calm = (periods == 0) & (heights < _CALM)
        not_positive = (periods <= 0) & ~is_calm & ~np.isnan(heights)
        with np.errstate(all="ignore"):
            is_steep = (periods > 0) & (steepness(heights, periods) > STEEPEST)
        return cls(not_positive, is_steep & may_be_metres(units))


def may_be_metres(units: str | None) -> bool:
    """Tell whether some units are metres, or are not known."""
    return not units or plain_units(units) == "m"


def is_period(name: str, units: str | None = None) -> bool:
    """Tell whether a variable's name or units are those of a wave period."""
    return str(units).lower() in ("s", "sec", "seconds") or is_named(name, _PERIODS)


def refuse_a_direction(name: str, units: str | None) -> None:
    """Raise a ValueError if a companion's units are those of a bearing."""
    if str(units).lower().startswith(_DEGREES_TRUE):
        raise ValueError(
            f"{name} is a direction, which has no extremes; leave it out, or make it the "
            "direction of jaxev joint at one site"
        )


def without_impossible_periods(periods: Series) -> Series:
    """Return the periods, with NaN for any that is not positive."""
    return np.where(periods > 0, periods, np.nan)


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
    if units and plain_units(units) not in _LENGTHS:
        return False
    if is_named(name, WAVE_HEIGHTS):
        return True
    if is_named(name, WINDS) or is_period(name):
        return False
    return bool(np.mean(values < 0) < _SHARE_OF_FAULTS)


def _may_be_periods(name: str, units: str | None, values: Series, heights: Series) -> bool:
    if units:
        return plain_units(units) == "s"
    if is_named(name, WINDS) or is_named(name, WAVE_HEIGHTS):
        return False
    faults = PeriodFaults.of(heights, values)
    is_impossible = faults.not_positive | (values > _LONGEST_PERIOD)
    if is_period(name):
        # "tp" is also precipitation, and "ts" a temperature.
        return bool(is_impossible.mean() < _SHARE_OF_FAULTS_UNDER_A_KNOWN_NAME)
    return bool((is_impossible | faults.steep).mean() < _SHARE_OF_FAULTS)
