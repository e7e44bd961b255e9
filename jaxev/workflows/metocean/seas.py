"""Sea states of one site or of many, as plain arrays, and the checks on their periods."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool

from jaxev.extremes.buffers import take
from jaxev.extremes.survey import survey
from jaxev.extremes.thresholds import row_quantiles
from jaxev.metocean.short_term import steepness
from jaxev.metocean.storms import Series, peak_places
from jaxev.records.arrangement import Arrangement
from jaxev.records.series import SECONDS_PER_YEAR, as_seconds
from jaxev.records.time_finding import is_named
from jaxev.records.units import plain_units
from jaxev.pipeline.doubts import WAVE_HEIGHTS, WINDS
from jaxev.workflows.extraction import AUTO_QUANTILE
from jaxev.workflows.preparation import select
from jaxev.pipeline.settings import Settings

# No single wave is steeper than this without breaking, let alone a whole sea.
STEEPEST = 1 / 7
_CALM = 0.1
_LONGEST_PERIOD = 30.0
# A real record has a few faulty periods. Winds or surges taken as periods have far more.
_SHARE_OF_FAULTS = 0.001
_SHARE_OF_FAULTS_UNDER_A_KNOWN_NAME = 0.1
_LENGTHS = ("m", "cm", "mm", "ft")
_PERIODS = r"v?t(z|p|e|s|m|pk|mean|peak|m?_?[-m]?[01][0-2]?)|[ad]pd|mwp|pp1d|mp[12]|.*period.*"


def is_period(name: Any, units: Any = None) -> bool:
    return str(units).lower() in ("s", "sec", "seconds") or is_named(name, _PERIODS)


def _may_be_heights(name: Any, units: Any, values: np.ndarray) -> bool:
    if units and plain_units(units) not in _LENGTHS:
        return False
    if is_named(name, WAVE_HEIGHTS):
        return True
    if is_named(name, WINDS) or is_period(name):
        return False
    return bool(np.mean(values < 0) < _SHARE_OF_FAULTS)


def _may_be_periods(name: Any, units: Any, values: np.ndarray, heights: np.ndarray) -> bool:
    if units:
        return plain_units(units) == "s"
    if is_named(name, WINDS) or is_named(name, WAVE_HEIGHTS):
        return False
    faults = PeriodFaults.of(heights, values)
    impossible = faults.not_positive | (values > _LONGEST_PERIOD)
    if is_period(name):
        # "tp" is also precipitation, and "ts" a temperature.
        return bool(impossible.mean() < _SHARE_OF_FAULTS_UNDER_A_KNOWN_NAME)
    return bool((impossible | faults.steep).mean() < _SHARE_OF_FAULTS)


def are_height_and_period(
    names: tuple[Any, Any], units: Mapping[Any, Any], heights: np.ndarray, periods: np.ndarray
) -> bool:
    """By their units and names; or where those say nothing, by whether such seas could exist."""
    height, period = names
    if not _may_be_heights(height, units.get(height), heights):
        return False
    return _may_be_periods(period, units.get(period), periods, heights)


def is_independent(layout: Arrangement) -> bool:
    """Whether the rows are a list of storms, and not a series."""
    clock = layout.distinct_clock
    return clock is None or layout.is_yearly or bool(survey(clock).is_event_list[0])


class PeriodFaults(NamedTuple):
    """A flat calm has no period, and is no fault."""

    calm: Bool[np.ndarray, "sites time"]
    not_positive: Bool[np.ndarray, "sites time"]
    steep: Bool[np.ndarray, "sites time"]

    @classmethod
    def of(cls, heights: Series, periods: Series) -> "PeriodFaults":
        calm = (periods == 0) & (heights < _CALM)
        with np.errstate(all="ignore"):
            steep = (periods > 0) & (steepness(heights, periods) > STEEPEST)
        return cls(calm, (periods <= 0) & ~calm & ~np.isnan(heights), steep)


class Seas(NamedTuple):
    """Runs of an ensemble follow each other, a year apart. Independent rows have no `seconds`."""

    seconds: np.ndarray | None
    values: Series
    others: dict[str, Series]
    threshold: np.ndarray
    years: np.ndarray
    separation: float

    @classmethod
    def of(
        cls,
        layout: Arrangement,
        settings: Settings,
        values: Series,
        others: dict[str, Series],
        threshold: np.ndarray,
        years: np.ndarray,
    ) -> "Seas":
        """From arrays as the layout lays them out."""
        seconds, members, timeline = None, len(layout.source), layout.timeline
        if timeline is not None:
            tiled = timeline._replace(seconds=np.tile(timeline.seconds, members))
            where = select(settings, tiled, values, None).where
            values = values if where is None else np.where(where, values, np.nan)
            starts = np.arange(members)[:, None] * (timeline.seconds[-1] + SECONDS_PER_YEAR)
            seconds = None if is_independent(layout) else (starts + timeline.seconds).ravel()
        return cls(seconds, values, others, threshold, years, as_seconds(settings.separation))

    def storm_table(self) -> tuple[np.ndarray, np.ndarray]:
        """Every variable at each storm's peak, with shape (sites, storms, variables); and its place.

        The storms reach well under the threshold, since the model needs the body of each margin.
        """
        floor = np.full(len(self.values), -np.inf)
        if self.seconds is not None:
            floor = np.minimum(row_quantiles(self.values, AUTO_QUANTILE), self.threshold)
        places = peak_places(self.seconds, self.values, floor, self.separation)
        return np.stack([take(x, places) for x in (self.values, *self.others.values())], -1), places

    def years_of(self, table: np.ndarray) -> np.ndarray:
        """Less the share of the storms that lack a value, which are taken as missing at random."""
        seen = ~np.isnan(table)
        return self.years * seen.all(-1).sum(-1) / np.maximum(seen[..., 0].sum(-1), 1)
