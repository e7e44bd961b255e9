"""What is to be done to every site of a grid, settled once from its time axis and the settings."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from jaxev.extremes.sample import least_size
from jaxev.extremes.survey import survey
from jaxev.intervals.curves import is_time
from jaxev.numerics.checks import require
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.records.arrangement import Arrangement
from jaxev.records.blocks import block_years
from jaxev.records.series import SECONDS_PER_YEAR, as_seconds
from jaxev.records.timeline import Timeline
from jaxev.workflows.extraction import check_undated, choose_family
from jaxev.workflows.metocean.further import Further
from jaxev.workflows.periods import read_periods
from jaxev.workflows.regression import years_of
from jaxev.workflows.settings import Settings
from jaxev.workflows.specification import Specification, idle_options, specify
from jaxev.workflows.windows import Window


class Context(NamedTuple):
    """What is known of the data beside their times.

    Attributes:
        members: the run to which each item belongs.
        yearly: each site has one value a year, on dates of its own.
        undated: the user has said that the items are independent extremes.
        name: the variable's, with its `units`, from which its physical range may follow.
        dtype: that in which the extremes are fitted.
    """

    members: np.ndarray | None = None
    yearly: bool = False
    undated: bool = False
    missing: Collection[float] = ()
    keep: Collection[float] = ()
    name: str | None = None
    units: str | None = None
    dtype: type = np.float64


@dataclass(frozen=True, eq=False)
class Plan:
    """`kind` is "series", "events" (independent, at known times) or "ready" (independent items).

    `layout` orders a site's items by member and time; the `timeline` is that of the result.
    """

    settings: Settings
    family: Any
    periods: np.ndarray
    timeline: Timeline | None
    kind: str
    reference: float | None  # the covariate's value at which levels are given
    layout: Arrangement
    context: Context
    specification: Specification
    covariate: np.ndarray | None
    further: Further | None = None

    @classmethod
    def of(
        cls,
        times: Any,
        settings: Settings,
        covariate: np.ndarray | None = None,
        context: Context | None = None,
    ) -> "Plan":
        context, own = context or Context(), Timeline.of(times)
        layout = Arrangement.of(own, len(times), context.members)
        clock, kind = layout.distinct_clock, "ready"
        if clock is not None and not layout.is_yearly:
            kind = "events" if context.yearly or survey(clock).is_event_list[0] else "series"
        family = choose_family(settings, kind == "ready" or context.yearly)
        asked = specify(settings, kind == "ready" or context.yearly, grid=True)
        if context.dtype is np.float32 and asked.varies:
            raise ValueError("--float32 is for models with no covariates; leave it out")
        warn(*idle_options(asked, own is not None))
        if "season" in asked.periodic and own is None:
            raise ValueError("--season needs times")
        if covariate is None and asked.lines:
            if not is_time(asked.lines[0]):
                raise ValueError(f"no covariate {asked.lines[0]!r}; give its values, or use 'year'")
            covariate = year_covariate(times, family.uses_threshold)
        periods = read_periods(settings.periods, family)
        if not family.uses_threshold:
            require(
                periods, lambda T: T > 1, "for yearly maxima a period must be longer than 1 year"
            )
        if own is None:
            check_undated(settings, family, len(times), context.undated)
        if (repeats := layout.source.shape[1] - len(layout.starts)) and kind != "events":
            warn(
                f"{repeats:,} repeated times are merged; where values differ, the most extreme is kept"
            )
        if settings.threshold == "auto" and asked.about_the_threshold:
            warn(f"each threshold is chosen from the data; {asked.about_the_threshold}")
        if window := Window.of(settings):
            window.check(layout)
        reference = _reference(settings, own, covariate)
        plan = cls(
            settings,
            family,
            periods,
            layout.timeline,
            kind,
            reference,
            layout,
            context,
            asked,
            covariate,
        )
        plan._check_length(len(times))
        return plan

    @property
    def separation(self) -> float:
        return as_seconds(self.settings.separation)

    def with_further(self, further: Further | None, templates: dict[str, Any]) -> "Plan":
        """`templates` are the DataArrays of the series that it needs."""
        if further is None:
            return self
        return replace(
            self, further=further.for_data(self.specification, self.context.units, templates)
        )

    @cached_property
    def blocks(self) -> np.ndarray:
        """For each place in the layout, the number of its member's year; with no times, its own."""
        members, times = self.layout.source.shape
        if self.timeline is None:
            return np.arange(members * times)
        years = block_years(self.timeline, self.settings.year_start)
        years = years - years.min()
        return (np.arange(members)[:, None] * (years.max() + 1) + years).ravel()

    def _check_length(self, items: int) -> None:
        held, most = f"the record holds {items} values", items
        if self.timeline is not None and self.kind != "ready":
            span = self.timeline.seconds[-1]
            held = (
                f"the record spans {span / 86400:.1f} days"
                if span < SECONDS_PER_YEAR
                else f"the record spans {span / SECONDS_PER_YEAR:.1f} years"
            )
            if not self.family.uses_threshold:
                most = len(np.unique(block_years(self.timeline, self.settings.year_start)))
            elif self.kind == "series":
                most = 1 + int(span / max(self.separation, 1))
            most = min(items, most * len(self.layout.source))
        least = least_size(family) if (family := self.specification.family) else 4
        if most < least:
            raise NoEstimate(
                f"too short to fit: {held}, which gives at most {most} of the "
                f"{least} extremes that {self.family.name} needs"
            )


def _reference(
    settings: Settings, timeline: Timeline | None, covariate: np.ndarray | None
) -> float | None:
    if covariate is None:
        return None
    require(covariate, np.isfinite, "the covariate must be finite at every time")
    if np.ptp(covariate) == 0:
        raise ValueError("the covariate never changes, so it explains nothing")
    return (
        float(covariate[-1 if timeline is None else timeline.order[-1]])
        if settings.at is None
        else settings.at
    )


def year_covariate(times: Any, peaks: bool = False) -> np.ndarray:
    """The year of each time, in the data's own order."""
    if (timeline := Timeline.of(times)) is None:
        raise ValueError("a trend in the year needs times")
    return timeline.in_own_order(years_of(timeline, peaks))
