"""The sea states of one site or of many, as plain arrays."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxev.metocean.storms import Series
from jaxev.pipeline.extraction import BlockExtremes, PerSite, selected_months
from jaxev.pipeline.outline import Outline, RecordKind
from jaxev.pipeline.plan import Plan
from jaxev.records.series import SECONDS_PER_YEAR


class Seas(NamedTuple):
    """A main variable and its companions, at each place of a record's layout.

    Attributes:
        seconds: The time of each place, or None if each is a storm of its own. The runs of an
            ensemble follow each other, a year apart.
        values: The main variable, with NaN where it is missing or outside the selected months.
        companions: The other variables, by name.
        threshold: That of each site's GPD for the main variable.
        years: The observed length of each record, or NaN where it is not known.
        separation: The least time between storms, in seconds.
    """

    seconds: Float[np.ndarray, " time"] | None
    values: Series
    companions: Mapping[str, Series]
    threshold: PerSite
    years: PerSite
    separation: float

    @classmethod
    def of(cls, plan: Plan, extremes: BlockExtremes, companions: Mapping[str, Series]) -> Self:
        """The sea states from which some storm peaks were drawn. `companions` are laid out."""
        assert extremes.series is not None and extremes.threshold is not None
        values = extremes.series
        is_selected = selected_months(plan)
        if is_selected is not None:
            values = np.where(is_selected, values, np.nan)
        return cls(
            seconds=_seconds_of(plan.outline),
            values=values,
            companions=companions,
            threshold=extremes.threshold,
            years=extremes.years,
            separation=plan.rules.separation,
        )


def _seconds_of(outline: Outline) -> Float[np.ndarray, " time"] | None:
    timeline = outline.layout.timeline
    if timeline is None or outline.kind is not RecordKind.SERIES:
        return None
    members = np.arange(len(outline.layout.source))
    starts = members * (timeline.seconds[-1] + SECONDS_PER_YEAR)
    return (starts[:, None] + timeline.seconds).ravel()
