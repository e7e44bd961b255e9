"""What is to be done to every site of a grid, settled once from its time axis and the settings."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from jaxev.distributions import Family
from jaxev.extremes.sample import least_size
from jaxev.extremes.survey import survey
from jaxev.extremes.thresholds import check_threshold
from jaxev.numerics.checks import require, require_level
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.records.arrangement import Arrangement
from jaxev.records.blocks import block_years
from jaxev.records.series import SECONDS_PER_YEAR, as_seconds
from jaxev.records.timeline import Timeline
from jaxev.workflows.extraction import AS_GIVEN, check_undated, choose_family
from jaxev.workflows.periods import read_periods
from jaxev.workflows.settings import Settings


class Context(NamedTuple):
    """What is known of the data beside their times.

    Attributes:
        members: the run to which each item belongs.
        yearly: each site has one value a year, on dates of its own.
        undated: the user has said that the items are independent extremes.
        name: the variable's, with its `units`, from which its physical range may follow.
    """

    members: np.ndarray | None = None
    yearly: bool = False
    undated: bool = False
    missing: Collection[float] = ()
    keep: Collection[float] = ()
    name: str | None = None
    units: str | None = None


@dataclass(frozen=True, eq=False)
class Plan:
    """`kind` is "series", "events" (independent, at known times) or "ready" (independent items).

    `layout` orders a site's items by member and time; the `timeline` is that of the result.
    """

    settings: Settings
    family: Family
    periods: np.ndarray
    timeline: Timeline | None
    kind: str
    reference: float | None  # the covariate's value at which levels are given
    layout: Arrangement
    context: Context

    @classmethod
    def of(
        cls,
        times: Any,
        settings: Settings,
        covariate: np.ndarray | None = None,
        context: Context | None = None,
    ) -> "Plan":
        require_level(settings.level)
        check_threshold(settings.threshold, settings.quantile)
        context, own = context or Context(), Timeline.of(times)
        layout = Arrangement.of(own, len(times), context.members)
        clock, kind = layout.distinct_clock, "ready"
        if clock is not None and not layout.is_yearly:
            kind = "events" if context.yearly or survey(clock).is_event_list[0] else "series"
        family = choose_family(settings, kind == "ready" or context.yearly)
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
        if settings.threshold == "auto":
            warn(f"each threshold is chosen from the data; {AS_GIVEN}")
        reference = _reference(settings, own, covariate)
        plan = cls(settings, family, periods, layout.timeline, kind, reference, layout, context)
        plan._check_options()
        plan._check_length(len(times))
        return plan

    @property
    def separation(self) -> float:
        return as_seconds(self.settings.separation)

    def _check_options(self) -> None:
        settings = self.settings
        if settings.varies_with_direction:
            raise ValueError(
                "on a grid, --direction only selects data, "
                "with --peak-sector; for sectors use jaxev fit"
            )
        for name in ("season", "local_quantile", "lower", "upper"):
            if getattr(settings, name) not in (None, False):
                raise ValueError(f"--{name.replace('_', '-')} is for one site, with jaxev fit")
        if self.reference is not None:
            plain = settings.method in (None, "mle") and settings.delta is None
            if self.family.name != "gev" or not plain or len(settings.covariate) > 1:
                raise ValueError("on a grid, a trend is in one covariate, for the model gev by mle")
            if settings.interval not in (None, "profile", "none"):
                raise ValueError(
                    f"with a trend the interval is profile or none, not {settings.interval}"
                )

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
        if most < least_size(self.family):
            raise NoEstimate(
                f"too short to fit: {held}, which gives at most {most} of the "
                f"{least_size(self.family)} extremes that {self.family.name} needs"
            )


def _reference(
    settings: Settings, timeline: Timeline | None, covariate: np.ndarray | None
) -> float | None:
    if covariate is None:
        if settings.at is not None:
            raise ValueError("--at needs a --covariate")
        return None
    require(covariate, np.isfinite, "the covariate must be finite at every time")
    if np.ptp(covariate) == 0:
        raise ValueError("the covariate never changes, so it explains nothing")
    return (
        float(covariate[-1 if timeline is None else timeline.order[-1]])
        if settings.at is None
        else settings.at
    )


def year_covariate(times: Any) -> np.ndarray:
    """The calendar year of each time, in the data's own order."""
    if (timeline := Timeline.of(times)) is None:
        raise ValueError("a trend in the year needs times")
    return timeline.year[np.argsort(timeline.order)].astype(float)
