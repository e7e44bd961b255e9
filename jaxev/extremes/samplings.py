"""The two ways in which a batch can be sampled, and how each yields maxima, storms and years."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.annual import first_month, needed_shares, yearly_maxima
from jaxev.extremes.buffers import Largest, positions, scatter
from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import Clock, pieces
from jaxev.extremes.exposure import (
    DAYS,
    effective_years,
    misses_a_season,
    monthly,
    season_days,
)
from jaxev.extremes.observation import Observation, observe
from jaxev.extremes.rules import Rules
from jaxev.extremes.storms import Storms
from jaxev.extremes.survey import survey
from jaxev.extremes.thresholds import sorted_quantiles
from jaxev.numerics.types import Numeric

Values = Float[np.ndarray, "sites members time"]
PerSite = Float[np.ndarray, " sites"]


class Drawn(NamedTuple):
    positions: Int[np.ndarray, "sites n"]
    threshold: PerSite
    years: PerSite
    cautions: Int[np.ndarray, " sites"]
    dropped: Bool[np.ndarray, "sites years"]


def pooled(values: Numeric) -> Numeric:
    """One row a site, member after member."""
    return values.reshape(len(values), values.shape[1] * values.shape[2])


def _rows(values: Numeric) -> Numeric:
    """One row for each member of each site."""
    return values.reshape(len(values) * values.shape[1], values.shape[2])


def _pool_places(places: Numeric, shape: tuple[int, ...]) -> Numeric:
    """Places along each member's own time, as places in its site's pooled row."""
    sites, members, times = shape
    places = places.reshape(sites, members, places.shape[1])
    return pooled(np.where(places >= 0, places + times * np.arange(members)[:, None], -1))


class Sampling:
    def quantiles(self, ordered: Numeric, quantile: float, sites: Numeric) -> PerSite:
        return sorted_quantiles(ordered, quantile)


class Independent(Sampling):
    """Values that need no declustering: yearly maxima, or extremes with no times."""

    def __init__(self, values: Values, clock: Clock | None, rules: Rules) -> None:
        valid, sites = ~np.isnan(values), len(values)
        self.independent = np.ones(sites, bool)
        self.years, self.span_years = np.full((2, sites), np.nan)
        if clock is not None:
            seconds = clock.seconds
            spans = seconds[-1 - valid[..., ::-1].argmax(2)] - seconds[valid.argmax(2)]
            spans = np.where(valid.any(2), spans, 0) / clock.calendar.year
            self.span_years = spans.max(1)
            self.years = (spans if survey(clock).skips_most_years[0] else valid.sum(2) * 1.0).sum(1)
        self.month_years = np.repeat(self.years[:, None], 12, axis=1)
        self.season = np.tile(rules.selected_months, (sites, 1))
        self.cautions, self.steps = np.zeros(sites, np.int32), np.zeros((sites, 2))

    def maxima(self, chosen: Values) -> Drawn:
        present, sites = ~np.isnan(pooled(chosen)), len(chosen)
        nothing = np.full(sites, np.nan), present.sum(1) * 1.0, self.cautions
        return Drawn(np.asarray(positions(present)), *nothing, np.zeros((sites, 0), bool))

    def storms(self, chosen: Values, threshold: PerSite, sites: Numeric) -> Numeric:
        return positions(pooled(chosen) > threshold[:, None])

    def exposure(self, places: Numeric, sites: Numeric) -> tuple[PerSite, np.ndarray]:
        return self.years[sites], self.cautions[sites]


class Series(Sampling):
    """Values along a time axis, which each site may fill in its own way."""

    @staticmethod
    def of(values: Values, clock: Clock, rules: Rules) -> "Series":
        return Series(observe(_rows(values), clock, rules), values.shape[1], clock, rules)

    def __init__(self, seen: Observation, members: int, clock: Clock, rules: Rules) -> None:
        self.seen, self.members, self.clock, self.rules = seen, members, clock, rules
        sites = len(seen.years) // members

        def by_member(x: Numeric) -> Numeric:
            return x.reshape(sites, self.members, *x.shape[1:])

        def throughout(x: Numeric) -> Numeric:
            return by_member(x | np.isinf(seen.first)).all(1)

        self.yearly, self.listed = throughout(seen.yearly), throughout(seen.listed)
        self.independent = throughout(seen.yearly | seen.events) & (not rules.decluster)
        self.years, self.by_day = by_member(seen.years).sum(1), by_member(seen.by_day).sum(1)
        self.span_years, self.steps = (
            by_member(seen.span_years).max(1),
            by_member(seen.steps).max(1),
        )
        self.wanted: Numeric = season_days(self.by_day) | self.listed[:, None]
        self.wanted &= np.repeat(rules.selected_months, DAYS // 12)
        shares = monthly(self.wanted)
        self.season = shares > 1.5 * 12 / DAYS
        self.month_years = monthly(self.by_day * self.wanted) / np.maximum(shares, 1e-12)
        self.cautions = np.bitwise_or.reduce(by_member(seen.cautions), axis=1)
        self.cautions |= Caution.PART_OF_A_YEAR.where(misses_a_season(self.by_day))

    def _for_members(self, x: Numeric) -> Numeric:
        return np.repeat(x, self.members, axis=0)

    def _largest(self, rows: Numeric, slots_at: Numeric, slots: int = 1) -> Largest:
        found = Largest.empty(len(rows), slots)
        for cut in pieces(len(rows), rows.shape[1], self.rules.piece):
            places: Numeric = np.arange(cut.start, cut.stop)[None]
            found = found.add(slots_at(self.clock.seconds[cut]), rows[:, cut], places)
        return found

    def _monthly(self, chosen: Values) -> Largest:
        calendar = self.clock.calendar
        return self._largest(
            _rows(chosen), lambda seconds: calendar.month_number(seconds)[None], calendar.months
        )

    def _times_of(self, places: Numeric, sites: Numeric) -> Numeric:
        return self.clock.seconds[places % len(self.clock.seconds)]

    def maxima(self, chosen: Values) -> Drawn:
        seen, rules, sites = self.seen, self.rules, len(chosen)
        years = yearly_maxima(
            self._monthly(chosen),
            seen.by_month,
            self._for_members(needed_shares(self.by_day, self.wanted)),
            self._for_members(first_month(self.wanted, rules.year_start)),
            np.where(seen.yearly | seen.events, 0, rules.min_coverage),
        )
        kept = np.where(years.complete, years.positions, -1)
        if self.yearly.any():
            # Two water years' maxima can share a calendar year.
            yearly = self._for_members(self.yearly)[:, None]
            own = positions(~np.isnan(_rows(chosen)) & yearly)
            kept = np.concatenate([np.where(yearly, -1, kept), own], axis=1)
        dropped = (years.seen & ~years.complete).reshape(sites, self.members, years.seen.shape[1])
        begun, ended = years.seen.cumsum(1) > 0, years.seen[:, ::-1].cumsum(1)[:, ::-1] > 0
        unlisted = (begun & ended & ~years.seen).any(1) & seen.listed & ~seen.yearly
        places = _pool_places(kept, chosen.shape)
        cautions = Caution.YEARS_DROPPED.where(dropped.any((1, 2)))
        cautions |= Caution.YEARS_UNLISTED.where(unlisted.reshape(sites, self.members).any(1))
        count = (places >= 0).sum(1) * 1.0
        return Drawn(places, np.full(sites, np.nan), count, cautions, dropped.any(1))

    def blocks(self, chosen: Values, length: float) -> Numeric:
        """The place of the largest value in each block, counted from a site's first value."""
        origins = np.where(np.isinf(self.seen.first), self.clock.seconds[0], self.seen.first)
        origins = origins[:1] if len(np.unique(origins)) == 1 else origins
        # Only blocks that hold a time get a slot, however short they are.
        numbers = (self.clock.seconds - origins[:, None]) // length
        slots = np.cumsum(np.diff(numbers, axis=1, prepend=numbers[:, :1]) > 0, axis=1)
        found = self._largest(
            _rows(chosen), lambda seconds: slots[:, np.searchsorted(self.clock.seconds, seconds)]
        )
        return _pool_places(found.positions, chosen.shape)

    def storms(self, chosen: Values, threshold: PerSite, sites: Numeric) -> Numeric:
        rows = _rows(chosen)
        separation = np.where(self.independent[sites], -1, self.rules.separation)
        levels, apart = self._for_members(threshold), self._for_members(separation)
        found = Storms.none(len(rows))
        for cut in pieces(len(rows), rows.shape[1], self.rules.piece):
            found = found.add(self.clock.seconds[cut], rows[:, cut], cut.start, levels, apart)
        return _pool_places(found.peaks.positions, chosen.shape)

    def exposure(self, places: Numeric, sites: Numeric) -> tuple[PerSite, np.ndarray]:
        plain, listed = self.years[sites], self.listed[sites]
        month = self.clock.calendar.month_number(self._times_of(places, sites)) % 12
        storms = scatter("add", np.zeros((len(places), 12)), np.where(places >= 0, month, -1), 1)
        years, uneven = effective_years(plain, self.by_day[sites], self.wanted[sites], storms)
        return np.where(listed, plain, years), Caution.UNEVEN_OUTAGES.where(uneven & ~listed)
