"""The two ways in which a batch can be sampled, and how each yields maxima, storms and years."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxev.extremes.annual import YearlyMaxima, first_month, required_coverage, yearly_maxima
from jaxev.extremes.buffers import RunningMaxima, positions, scatter
from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import Clock, pieces
from jaxev.extremes.exposure import (
    DAYS_PER_MONTH,
    effective_years,
    misses_a_season,
    monthly_mean,
    season_days,
)
from jaxev.extremes.observation import Observation, observe
from jaxev.extremes.rules import Rules
from jaxev.extremes.storms import Storms
from jaxev.extremes.survey import survey_of_axis
from jaxev.extremes.thresholds import sorted_quantiles

Values = Float[np.ndarray, "sites members time"]
PerSite = Float[np.ndarray, " sites"]
CautionFlags = Int[np.ndarray, " sites"]
# Indices along a site's record, member after member. Any may be -1, which stands for none.
Positions = Int[np.ndarray, "sites n"]
# Which of a sampling's sites the other arguments of a call are for.
SiteIndex = slice | Int[np.ndarray, " sites"]

ALL_SITES = slice(None)
# A month is part of the season if more than this share of it is.
_LEAST_MONTH_SHARE = 1.5 / DAYS_PER_MONTH


class LocatedExtremes(NamedTuple):
    """Where each site's extremes are. The fields mean what they do in `ExtremeBatch`."""

    positions: Positions
    threshold: PerSite
    years: PerSite
    cautions: CautionFlags
    dropped: Bool[np.ndarray, "sites years"]

    @property
    def rate(self) -> PerSite:
        """The extremes a year, or NaN where no time was observed."""
        counts = (self.positions >= 0).sum(1)
        return counts / np.where(self.years > 0, self.years, np.nan)


def pool_members(
    values: Shaped[np.ndarray, "sites members time"],
) -> Shaped[np.ndarray, "sites pooled"]:
    """The values with one row for each site, member after member."""
    sites, members, times = values.shape
    return values.reshape(sites, members * times)


def _member_rows(values: Values) -> Float[np.ndarray, "rows time"]:
    """The values with one row for each member of each site."""
    sites, members, times = values.shape
    return values.reshape(sites * members, times)


def _pool_positions(indices: Int[np.ndarray, "rows n"], shape: tuple[int, ...]) -> Positions:
    """Convert each member's time indices to positions in its site's pooled row."""
    sites, members, times = shape
    indices = indices.reshape(sites, members, indices.shape[1])
    member_offsets = times * np.arange(members)[:, None]
    return pool_members(np.where(indices >= 0, indices + member_offsets, -1))


class Sampling(ABC):
    """How a batch of sites was sampled, and so how its extremes are found.

    The methods take the `eligible` values, which are NaN wherever there can be no extreme.

    Attributes:
        independent: Whether a site's values need no declustering.
        years: The observed time, summed over the members.
        span_years: The time from the first value to the last, in the longest member.
        month_years: The years for which each of January to December was observed.
        season: The months that the return levels are for.
        steps: The finest and the coarsest regular time step, in seconds.
        cautions: The `Caution` flags that apply whichever extremes are taken.
    """

    independent: Bool[np.ndarray, " sites"]
    years: PerSite
    span_years: PerSite
    month_years: Float[np.ndarray, "sites 12"]
    season: Bool[np.ndarray, "sites 12"]
    steps: Float[np.ndarray, "sites 2"]
    cautions: CautionFlags

    def quantiles(
        self, ordered: Float[np.ndarray, "sites n"], quantile: float, sites: SiteIndex
    ) -> PerSite:
        """A quantile of each site's eligible values, which are given pooled and sorted."""
        return sorted_quantiles(ordered, quantile)

    @abstractmethod
    def yearly_maxima(self, eligible: Values) -> LocatedExtremes:
        """The maximum of each complete year."""

    @abstractmethod
    def storm_peaks(self, eligible: Values, threshold: PerSite, sites: SiteIndex) -> Positions:
        """The position of the peak of each storm over the threshold."""

    @abstractmethod
    def exposure(self, peaks: Positions, sites: SiteIndex) -> tuple[PerSite, CautionFlags]:
        """The years to divide the number of these peaks by, and any cautions about them."""


class IndependentSampling(Sampling):
    """Values that need no declustering: yearly maxima, or extremes with no times."""

    def __init__(self, values: Values, clock: Clock | None, rules: Rules) -> None:
        sites = len(values)
        if clock is None:
            self.years = np.full(sites, np.nan)
            self.span_years = np.full(sites, np.nan)
        else:
            valid = ~np.isnan(values)
            member_spans = _span_years(valid, clock)
            self.span_years = member_spans.max(1)
            if survey_of_axis(clock).skips_most_years[0]:
                self.years = member_spans.sum(1)
            else:
                self.years = valid.sum((1, 2)).astype(float)
        self.independent = np.ones(sites, bool)
        self.month_years = np.repeat(self.years[:, None], 12, axis=1)
        self.season = np.tile(rules.selected_months, (sites, 1))
        self.steps = np.zeros((sites, 2))
        self.cautions = np.zeros(sites, np.int32)

    def yearly_maxima(self, eligible: Values) -> LocatedExtremes:
        sites = len(eligible)
        present = ~np.isnan(pool_members(eligible))
        return LocatedExtremes(
            positions=positions(present),
            threshold=np.full(sites, np.nan),
            years=present.sum(1).astype(float),
            cautions=self.cautions,
            dropped=np.zeros((sites, 0), bool),
        )

    def storm_peaks(self, eligible: Values, threshold: PerSite, sites: SiteIndex) -> Positions:
        return positions(pool_members(eligible) > threshold[:, None])

    def exposure(self, peaks: Positions, sites: SiteIndex) -> tuple[PerSite, CautionFlags]:
        return self.years[sites], self.cautions[sites]


def _span_years(
    valid: Bool[np.ndarray, "sites members time"], clock: Clock
) -> Float[np.ndarray, "sites members"]:
    """The years from each member's first value to its last."""
    if valid[..., 0].all() and valid[..., -1].all():
        return np.full(valid.shape[:2], np.ptp(clock.seconds) / clock.calendar.year)
    first = clock.seconds[valid.argmax(2)]
    last = clock.seconds[-1 - valid[..., ::-1].argmax(2)]
    return np.where(valid.any(2), last - first, 0) / clock.calendar.year


class SeriesSampling(Sampling):
    """Values along a time axis, which each site may fill in a different way.

    Attributes:
        observation: How each member of each site was observed.
        yearly: Whether all of a site's members have one value a year.
        listed: Whether all of them list only the times at which something happened.
        by_day: The years for which each day of the year was observed, summed over the members.
        in_season: The days of the year that the return levels are for.
    """

    def __init__(self, observation: Observation, members: int, clock: Clock, rules: Rules) -> None:
        self.observation = observation
        self.members = members
        self.clock = clock
        self.rules = rules

        self.yearly = self._in_all_members(observation.yearly)
        self.listed = self._in_all_members(observation.listed)
        is_declustered = self._in_all_members(observation.yearly | observation.events)
        self.independent = is_declustered & (not rules.decluster)
        self.years = self._by_site(observation.years).sum(1)
        self.by_day = self._by_site(observation.by_day).sum(1)
        self.span_years = self._by_site(observation.span_years).max(1)
        self.steps = self._by_site(observation.steps).max(1)

        recorded_days = season_days(self.by_day) | self.listed[:, None]
        self.in_season = recorded_days & np.repeat(rules.selected_months, DAYS_PER_MONTH)
        season_share = monthly_mean(self.in_season)
        self.season = season_share > _LEAST_MONTH_SHARE
        month_exposure = monthly_mean(self.by_day * self.in_season)
        self.month_years = month_exposure / np.maximum(season_share, 1e-12)

        self.cautions = np.bitwise_or.reduce(self._by_site(observation.cautions), axis=1)
        self.cautions |= Caution.PART_OF_A_YEAR.where(misses_a_season(self.by_day))

    @staticmethod
    def of(values: Values, clock: Clock, rules: Rules) -> "SeriesSampling":
        """The sampling of a record that is held whole."""
        observation = observe(_member_rows(values), clock, rules)
        return SeriesSampling(observation, values.shape[1], clock, rules)

    def yearly_maxima(self, eligible: Values) -> LocatedExtremes:
        observation = self.observation
        needs_no_coverage = observation.yearly | observation.events
        maxima = yearly_maxima(
            self._monthly_maxima(eligible),
            coverage=observation.by_month,
            required=self._for_members(required_coverage(self.by_day, self.in_season)),
            start_month=self._for_members(first_month(self.in_season, self.rules.year_start)),
            min_coverage=np.where(needs_no_coverage, 0, self.rules.min_coverage),
        )
        indices = np.where(maxima.complete, maxima.positions, -1)
        if self.yearly.any():
            # Two water years' maxima can share a calendar year, so yearly values are all taken.
            yearly = self._for_members(self.yearly)[:, None]
            yearly_indices = positions(~np.isnan(_member_rows(eligible)) & yearly)
            indices = np.concatenate([np.where(yearly, -1, indices), yearly_indices], axis=1)
        pooled_positions = _pool_positions(indices, eligible.shape)

        dropped = np.asarray(self._by_site(maxima.has_values & ~maxima.complete).any(1))
        unlisted = _has_empty_years(maxima) & observation.listed & ~observation.yearly
        cautions = Caution.YEARS_DROPPED.where(dropped.any(1))
        cautions |= Caution.YEARS_UNLISTED.where(self._by_site(unlisted).any(1))
        return LocatedExtremes(
            positions=pooled_positions,
            threshold=np.full(len(eligible), np.nan),
            years=(pooled_positions >= 0).sum(1).astype(float),
            cautions=cautions,
            dropped=dropped,
        )

    def block_maxima(self, eligible: Values, length: float) -> Positions:
        """The position of the maximum of each `length` seconds, from a member's first value on."""
        seconds = self.clock.seconds
        origins = np.where(np.isinf(self.observation.first), seconds[0], self.observation.first)
        if len(np.unique(origins)) == 1:
            origins = origins[:1]
        blocks = (seconds - origins[:, None]) // length
        # Only blocks that hold a time get a slot, however short they are.
        opens_block = np.diff(blocks, axis=1, prepend=blocks[:, :1]) > 0
        slots = np.cumsum(opens_block, axis=1)
        maxima = self._slot_maxima(
            eligible, lambda times: slots[:, np.searchsorted(seconds, times)]
        )
        return _pool_positions(maxima.positions, eligible.shape)

    def storm_peaks(self, eligible: Values, threshold: PerSite, sites: SiteIndex) -> Positions:
        rows = _member_rows(eligible)
        separation = np.where(self.independent[sites], -1, self.rules.separation)
        separation = self._for_members(separation)
        threshold = self._for_members(threshold)
        storms = Storms.none(len(rows))
        for piece in pieces(len(rows), rows.shape[1], self.rules.piece):
            seconds = self.clock.seconds[piece]
            storms = storms.add(seconds, rows[:, piece], piece.start, threshold, separation)
        return _pool_positions(storms.peaks.positions, eligible.shape)

    def exposure(self, peaks: Positions, sites: SiteIndex) -> tuple[PerSite, CautionFlags]:
        months = self.clock.calendar.month_number(self._times_of(peaks, sites)) % 12
        months = np.where(peaks >= 0, months, -1)
        storms_by_month = scatter("add", np.zeros((len(peaks), 12)), months, 1)
        observed_years = self.years[sites]
        years, uneven = effective_years(
            observed_years, self.by_day[sites], self.in_season[sites], storms_by_month
        )
        listed = self.listed[sites]
        cautions = Caution.UNEVEN_OUTAGES.where(uneven & ~listed)
        return np.where(listed, observed_years, years), cautions

    def _monthly_maxima(self, eligible: Values) -> RunningMaxima:
        """Each member's maximum in each of the calendar's months."""
        calendar = self.clock.calendar
        return self._slot_maxima(
            eligible, lambda times: calendar.month_number(times)[None], calendar.months
        )

    def _slot_maxima(
        self,
        eligible: Values,
        slots_at: Callable[[Float[np.ndarray, " time"]], Int[np.ndarray, "#rows time"]],
        slot_count: int = 1,
    ) -> RunningMaxima:
        """Each member's maximum in each slot, where `slots_at` gives the slots of some times."""
        rows = _member_rows(eligible)
        maxima = RunningMaxima.empty(len(rows), slot_count)
        for piece in pieces(len(rows), rows.shape[1], self.rules.piece):
            indices = np.arange(piece.start, piece.stop)[None]
            maxima = maxima.add(slots_at(self.clock.seconds[piece]), rows[:, piece], indices)
        return maxima

    def _times_of(self, peaks: Positions, sites: SiteIndex) -> Float[np.ndarray, "sites n"]:
        """The time of each peak in seconds. It means nothing on the padding."""
        return self.clock.seconds[peaks % len(self.clock.seconds)]

    def _by_site(
        self, rows: Shaped[np.ndarray, "rows ..."]
    ) -> Shaped[np.ndarray, "sites members ..."]:
        return rows.reshape(len(rows) // self.members, self.members, *rows.shape[1:])

    def _for_members(
        self, per_site: Shaped[np.ndarray, "sites ..."]
    ) -> Shaped[np.ndarray, "rows ..."]:
        return np.repeat(per_site, self.members, axis=0)

    def _in_all_members(self, condition: Bool[np.ndarray, " rows"]) -> Bool[np.ndarray, " sites"]:
        """Whether a condition holds in each of a site's members that has any value."""
        is_empty = np.isinf(self.observation.first)
        return np.all(self._by_site(condition | is_empty), axis=1)


def _has_empty_years(maxima: YearlyMaxima) -> Bool[np.ndarray, " rows"]:
    """Whether some year between a row's first value and its last has none."""
    has_values = maxima.has_values
    from_first = has_values.cumsum(1) > 0
    up_to_last = has_values[:, ::-1].cumsum(1)[:, ::-1] > 0
    return (from_first & up_to_last & ~has_values).any(1)
