"""A series of which only the high values were kept, with a bit for whether each time had one."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, UInt8

from jaxev.extremes.buffers import Largest, take
from jaxev.extremes.clock import Clock
from jaxev.extremes.observation import observe_patterns
from jaxev.extremes.rules import Rules
from jaxev.extremes.samplings import PerSite, Series, Values, pooled
from jaxev.extremes.storms import Storms
from jaxev.extremes.survey import distinct_rows
from jaxev.extremes.thresholds import sorted_quantiles
from jaxev.numerics.types import Numeric


class Candidates(NamedTuple):
    """In order of time and padded: every selected value over `floor`, or each month's records."""

    values: Float[np.ndarray, "sites n"]
    places: Int[np.ndarray, "sites n"]
    floor: PerSite
    valid: UInt8[np.ndarray, "sites bytes"]


class Sifted(Series):
    """Its extremes are counted along the candidates. `lacking` marks sites that they cannot settle."""

    def __init__(self, found: Candidates, clock: Clock, rules: Rules) -> None:
        self.found, self.lacking = found, np.zeros(len(found.values), bool)
        firsts, of_row = distinct_rows(found.valid)
        patterns = np.unpackbits(found.valid[firsts], axis=1, count=len(clock.seconds)).view(bool)
        selected = rules.selected_months[clock.calendar.month_number(clock.seconds) % 12]
        self.counts = np.count_nonzero(patterns & selected, axis=1)[of_row]
        seen = observe_patterns(patterns, of_row, clock, rules, self._give_up)
        super().__init__(seen, 1, clock, rules)
        self.lacking |= (seen.yearly | seen.events) & np.isfinite(seen.first)
        self.seconds = take(clock.seconds[None], found.places)

    def _give_up(self, sites: Bool[np.ndarray, " sites"]) -> bool:
        self.lacking |= sites
        return False

    def _monthly(self, chosen: Values) -> Largest:
        calendar, known = self.clock.calendar, self.found.places >= 0
        months = np.where(known, calendar.month_number(np.where(known, self.seconds, 0)), -1)
        columns: Numeric = np.arange(chosen.shape[2])[None]
        return Largest.empty(len(chosen), calendar.months).add(months, pooled(chosen), columns)

    def quantiles(self, ordered: Numeric, quantile: float, sites: Numeric) -> PerSite:
        counts = self.counts[sites]
        level = sorted_quantiles(ordered, quantile, counts - (~np.isnan(ordered)).sum(1))
        self.lacking[sites] |= np.isnan(level) & (counts > 0)
        return level

    def storms(self, chosen: Values, threshold: PerSite, sites: Numeric) -> Numeric:
        self.lacking[sites] |= threshold < self.found.floor[sites]
        apart = np.full(len(chosen), self.rules.separation)
        found = Storms.none(len(chosen)).add(self.seconds[sites], chosen[:, 0], 0, threshold, apart)
        return found.peaks.positions

    def _times_of(self, places: Numeric, sites: Numeric) -> Numeric:
        return take(self.seconds[sites], places, 0)
