"""The years of some records: the extreme of each, and which of them a split fits."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxev.extremes.annual import first_month
from jaxev.extremes.cautions import Caution, caution_notes
from jaxev.extremes.exposure import DAYS_PER_MONTH
from jaxev.numerics.notes import Note, warn
from jaxev.pipeline.extraction import BlockExtremes, draw_extremes, joined_rows
from jaxev.pipeline.grid.tasks import Task, sites_per_block
from jaxev.pipeline.outline import Block
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.run import block_notes
from jaxev.records.blocks import block_years

MOST_YEARS = 20_000
MOST_SITE_YEARS = 1_000_000


@dataclass(frozen=True, eq=False)
class YearlyExtremes:
    """Each site's yearly extremes. Years are numbered in order of time, and shared by the sites.

    Each member of an ensemble has years of its own.

    Attributes:
        values: The extremes as an upper tail, padded with NaN.
        years: The number of each one's year, which means nothing on the padding.
        year_of_item: The number of the year of each item of the data, in the data's own order.
        is_listed: Whether a site's record lists only events, so that a gap in it counts as quiet.
    """

    values: Float[np.ndarray, "sites n"]
    years: Int[np.ndarray, "sites n"]
    year_of_item: Int[np.ndarray, " items"]
    is_listed: Bool[np.ndarray, " sites"]

    @cached_property
    def year_count(self) -> int:
        """The number of years that the sites span together."""
        return int(self.year_of_item.max()) + 1

    @property
    def is_present(self) -> Bool[np.ndarray, "sites n"]:
        """False on the padding."""
        return ~np.isnan(self.values)

    def take(self, sites: Bool[np.ndarray, " sites"]) -> "YearlyExtremes":
        """Return those of some of the sites."""
        return YearlyExtremes(
            self.values[sites], self.years[sites], self.year_of_item, self.is_listed[sites]
        )

    def only_in(self, is_kept: Bool[np.ndarray, " years"]) -> "YearlyExtremes":
        """Return those of some of the years."""
        return replace(self, values=np.where(is_kept[self.years], self.values, np.nan))

    def fitted_years(
        self, order: Int[np.ndarray, " years"], fit_years: int
    ) -> Bool[np.ndarray, "sites years"]:
        """Return the years that each site fits: its first `fit_years` observed ones in an order.

        A calendar year can hold the peaks of two water years. It is never cut in two.
        """
        turn_of_year = np.argsort(order)
        turns = np.where(self.is_present, turn_of_year[self.years], self.year_count)
        last_turn = np.sort(turns, axis=1)[:, fit_years - 1]
        sites, items = np.nonzero(turns <= last_turn[:, None])
        is_fitted = np.zeros((len(self.values), self.year_count), bool)
        is_fitted[sites, self.years[sites, items]] = True
        return is_fitted

    def held_out(self, is_fitted: Bool[np.ndarray, "sites years"]) -> Bool[np.ndarray, "sites n"]:
        """Return which extremes lie outside the years that are fitted."""
        return self.is_present & ~np.take_along_axis(is_fitted, self.years, axis=1)


def site_groups(plan: Plan, site_count: int) -> list[slice]:
    """Return the groups of sites that are worked on together, so that memory stays bounded."""
    step = sites_per_block(Task(plan))
    return [slice(first, first + step) for first in range(0, site_count, step)]


def draw_yearly_extremes(plan: Plan, block: Block) -> YearlyExtremes:
    """Draw the yearly extremes of the whole records, by a plan for yearly maxima.

    Raises:
        ValueError: If there are too many years.
    """
    groups = []
    with block_notes(plan) as notes:
        for sites in site_groups(plan, len(block)):
            groups.append(replace(draw_extremes(plan, block.take(sites)), series=None))
    cautions = np.concatenate([extremes.cautions for extremes in groups])
    warn(*notes)
    if not plan.is_one_site:
        warn(*caution_notes(cautions))
    has_infinity = np.concatenate([extremes.has_infinity for extremes in groups])
    if has_infinity.any():
        text = "the record holds an infinite value, so none of its years is used"
        warn(Note.warning("infinite_values", text).at(has_infinity))

    year_of_place = _year_of_each_place(plan, groups)
    _require_size(len(block), int(year_of_place.max()) + 1)
    item_of_place = plan.outline.layout.source.ravel()
    year_of_item = np.zeros(block.values.shape[1], int)
    year_of_item[item_of_place[item_of_place >= 0]] = year_of_place[item_of_place >= 0]

    values = joined_rows([extremes.values for extremes in groups], np.nan)
    places = joined_rows([extremes.places for extremes in groups], -1)
    is_listed = (cautions & int(Caution.EVENTS | Caution.UNLISTED_QUIET)) > 0
    is_listed |= plan.rules.unlisted == "quiet" or plan.outline.may_be_maxima
    upper_tail = plan.orientation.values(values)
    return YearlyExtremes(upper_tail, year_of_place[places], year_of_item, is_listed)


def _require_size(site_count: int, year_count: int) -> None:
    if year_count > MOST_YEARS or site_count * year_count > MOST_SITE_YEARS:
        raise ValueError(
            f"a validation takes up to {MOST_YEARS:,} years and {MOST_SITE_YEARS:,} site-years, "
            f"not {site_count:,} sites of {year_count:,} years; pick some of the sites or years"
        )


def _year_of_each_place(plan: Plan, groups: list[BlockExtremes]) -> Int[np.ndarray, " places"]:
    """Number the years of the plan's layout by time, and then by member."""
    layout = plan.outline.layout
    member_count, time_count = layout.source.shape
    if layout.timeline is None or layout.is_yearly:
        years = np.searchsorted(layout.starts, np.arange(time_count), side="right")
    else:
        years = block_years(layout.timeline, _year_start(plan, groups))
    labels = (years * member_count + np.arange(member_count)[:, None]).ravel()
    return np.unique(labels, return_inverse=True)[1]


def _year_start(plan: Plan, groups: list[BlockExtremes]) -> int:
    """Return the month in which a year starts, which keeps a season across the New Year whole."""
    in_season = np.zeros(12, bool)
    for extremes in groups:
        has_extremes = (extremes.places >= 0).any(1)
        in_season |= extremes.in_season[has_extremes].any(0)
    days = np.repeat(in_season, DAYS_PER_MONTH)[None]
    return int(first_month(days, plan.rules.year_start)[0]) + 1
