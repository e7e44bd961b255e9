"""A series of which only the high values were kept, with a bit for whether each time had one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from jaxev.extremes.buffers import RunningMaxima, take
from jaxev.extremes.clock import Clock
from jaxev.extremes.observation import observe_patterns
from jaxev.extremes.rules import Rules
from jaxev.extremes.samplings import (
    PerSite,
    Positions,
    SeriesSampling,
    SiteIndex,
    Values,
    pool_members,
)
from jaxev.extremes.storms import peaks_of_candidates
from jaxev.extremes.survey import distinct_rows
from jaxev.extremes.thresholds import sorted_quantiles


class Candidates(NamedTuple):
    """The values that the sieve kept, in order of time.

    Attributes:
        values: For peaks, each eligible value over `floor`. For yearly maxima, each value that
            exceeded all earlier ones of its month. They are padded with NaN.
        places: Their time indices, padded with -1.
        floor: The level at or under which values were discarded.
        valid: Whether each time of the whole record had a value, eight times to a byte.
    """

    values: Float[np.ndarray, "sites n"]
    places: Int[np.ndarray, "sites n"]
    floor: PerSite
    valid: UInt8[np.ndarray, "sites bytes"]


class SiftedSampling(SeriesSampling):
    """A series that is known only by its candidates, so that positions count along those.

    Attributes:
        needs_whole_series: The sites whose result depends on values that were discarded. Each
            method adds those that it cannot answer for, so read it after the extraction.
    """

    def __init__(self, candidates: Candidates, clock: Clock, rules: Rules) -> None:
        self.candidates = candidates
        self.needs_whole_series = np.zeros(len(candidates.values), bool)

        first_sites, pattern_of_site = distinct_rows(candidates.valid)
        bits = np.unpackbits(candidates.valid[first_sites], axis=1, count=len(clock.seconds))
        patterns = bits.view(bool)
        in_season = rules.selected_months[clock.calendar.month_number(clock.seconds) % 12]
        self.value_counts = np.count_nonzero(patterns & in_season, axis=1)[pattern_of_site]

        observation = observe_patterns(patterns, pattern_of_site, clock, rules, self._defer)
        super().__init__(observation, 1, clock, rules)
        has_values = np.isfinite(observation.first)
        self.needs_whole_series |= (observation.yearly | observation.events) & has_values

    def _defer(self, sites: Bool[np.ndarray, " sites"]) -> bool:
        """Stand in for the test of whether only high values are listed, which needs them all."""
        self.needs_whole_series |= sites
        return False

    def _monthly_maxima(self, eligible: Values) -> RunningMaxima:
        calendar = self.clock.calendar
        places = self.candidates.places
        months = np.where(places >= 0, calendar.month_number(self.clock.seconds)[places], -1)
        columns = np.arange(eligible.shape[2])[None]
        maxima = RunningMaxima.empty(len(eligible), calendar.months)
        return maxima.add(months, pool_members(eligible), columns)

    def quantiles(
        self, ordered: Float[np.ndarray, "sites n"], quantile: float, sites: SiteIndex
    ) -> PerSite:
        """The quantile of each site's whole series, or NaN where it is among the discarded."""
        value_counts = self.value_counts[sites]
        discarded = value_counts - (~np.isnan(ordered)).sum(1)
        level = sorted_quantiles(ordered, quantile, discarded)
        self.needs_whole_series[sites] |= np.isnan(level) & (value_counts > 0)
        return level

    def storm_peaks(self, eligible: Values, threshold: PerSite, sites: SiteIndex) -> Positions:
        """The position of each storm's peak among the candidates."""
        self.needs_whole_series[sites] |= threshold < self.candidates.floor[sites]
        places = self.candidates.places[sites]
        separation = self.rules.separation
        return peaks_of_candidates(
            eligible[:, 0], places, self.clock.seconds, threshold, separation
        )

    def _times_of(self, peaks: Positions, sites: SiteIndex) -> Float[np.ndarray, "sites n"]:
        return self.clock.seconds[take(self.candidates.places[sites], peaks, 0)]
