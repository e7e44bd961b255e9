"""What is known of a record before its values are read, and the blocks in which those come."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property
from typing import Self

import numpy as np
from jaxtyping import Float

from jaxev.extremes.survey import survey
from jaxev.pipeline.settings import Reading
from jaxev.records.accumulations import Accumulation
from jaxev.records.arrangement import Arrangement
from jaxev.records.descriptions import Column
from jaxev.records.timeline import Timeline


class RecordKind(Enum):
    """What a record's items are."""

    SERIES = "a series, from which the extremes must be drawn"
    EVENTS = "independent events, at known times"
    EXTREMES = "yearly extremes, or extremes with no times"


@dataclass(frozen=True, eq=False)
class Outline:
    """All that a plan needs to know of a record. Its sites share their items: times, and any runs.

    Attributes:
        layout: The order of the items, by member and by time.
        timeline: The items' times, if they have any.
        site_count: The number of sites.
        column: What the values mean.
        accumulation: How they accumulate, if they are running totals that are yet to be differenced.
        direction_units: The units of any directions that are yet to be turned into degrees.
        covariates: By name, each one's value at each item, in the data's own order.
        reading: How the data were read, which says which numbers are codes.
        is_screened: Whether the reader has dealt with codes, spikes and repeated times already.
        may_be_maxima: Whether the items may be yearly maxima, which sets the default model.
        is_year_by_month: Whether they come from a calendar of months, which is by default reduced
            to yearly maxima as well.
        has_thresholds: Whether each site comes with a threshold of its own.
        is_drawn: Whether the items are an `Extremes`, from which nothing more is to be drawn.
        is_of_minima: Whether the items are an `Extremes` of the lower tail.
        is_censored: Whether the file gives some of the extremes only by a bound.
        is_said_undated: Whether the user has said that the items have no times.
        is_persistent: Whether each value follows the last, as in a series.
    """

    layout: Arrangement
    timeline: Timeline | None
    site_count: int
    column: Column
    accumulation: Accumulation | None = None
    direction_units: str | None = None
    covariates: Mapping[str, Float[np.ndarray, " items"]] = field(default_factory=dict)
    reading: Reading = field(default_factory=Reading)
    is_screened: bool = False
    may_be_maxima: bool = False
    is_year_by_month: bool = False
    has_thresholds: bool = False
    is_drawn: bool = False
    is_of_minima: bool = False
    is_censored: bool = False
    is_said_undated: bool = False
    is_persistent: bool = False

    @property
    def name(self) -> str:
        """The name of the variable."""
        return self.column.name

    @property
    def units(self) -> str | None:
        """Its units, where they are known."""
        return self.column.units

    @property
    def item_count(self) -> int:
        """The number of items at each site."""
        return int(np.count_nonzero(self.layout.source >= 0))

    @property
    def is_dated(self) -> bool:
        """Whether the extremes are to be drawn along times."""
        return self.layout.timeline is not None

    @cached_property
    def kind(self) -> RecordKind:
        """What the items are."""
        clock = self.layout.distinct_clock
        if clock is None or self.layout.is_yearly:
            return RecordKind.EXTREMES
        if self.may_be_maxima or survey(clock).is_event_list[0]:
            return RecordKind.EVENTS
        return RecordKind.SERIES


@dataclass(frozen=True, eq=False)
class Block:
    """The data of some sites. One site is a block of one.

    Attributes:
        values: The variable, with its items in the data's own order, and NaN where missing.
        series: Other variables of that shape, by their roles, such as "direction".
        maps: Variables with one value a site, by their roles, such as "threshold".
    """

    values: Float[np.ndarray, "sites items"]
    series: Mapping[str, Float[np.ndarray, "sites items"]] = field(default_factory=dict)
    maps: Mapping[str, Float[np.ndarray, " sites"]] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.values)

    def take(self, sites: slice | np.ndarray) -> Self:
        """The block of some of its sites."""
        series = {role: values[sites] for role, values in self.series.items()}
        maps = {role: values[sites] for role, values in self.maps.items()}
        return type(self)(self.values[sites], series, maps)
