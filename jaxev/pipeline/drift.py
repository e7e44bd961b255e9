"""A threshold that follows a trend, and the covariates over the whole of a record."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.thresholds import DEFAULT_QUANTILE
from jaxev.intervals.curves import is_time
from jaxev.models.background import Background, drift_of, span_of
from jaxev.pipeline.plan import Plan


class Drift(NamedTuple):
    """How each site's threshold follows its covariates.

    Attributes:
        slopes: For each covariate that it follows, the slope in the data's own sign.
        centres: The middle of each such covariate's span, where the threshold has not moved.
    """

    slopes: dict[str, Float[np.ndarray, " sites"]]
    centres: dict[str, float]

    @classmethod
    def of(cls, plan: Plan, series: Float[np.ndarray, "sites places"]) -> "Drift":
        """The drift of a high quantile of each series."""
        lines = {name: plan.covariates[name] for name in plan.drifting}
        if not lines:
            return cls({}, {})
        quantile = plan.rules.quantile
        if quantile is None or plan.rules.candidates:
            quantile = DEFAULT_QUANTILE
        slopes = drift_of(plan.orientation.values(series), lines, quantile)
        return cls(
            slopes={name: plan.orientation.values(slope) for name, slope in slopes.items()},
            centres={name: float(np.mean(span_of(values))) for name, values in lines.items()},
        )

    def offset(self, covariates: Mapping[str, np.ndarray]) -> Float[np.ndarray, "sites n"]:
        """How far each site's threshold has moved at these values of the covariates."""
        terms = []
        for name, slope in self.slopes.items():
            distance = np.nan_to_num(covariates[name] - self.centres[name])
            terms.append(slope[:, None] * distance)
        return sum(terms[1:], terms[0])


def background_of(
    plan: Plan,
    drift: Drift,
    series: Float[np.ndarray, "sites places"],
    cautions: Int[np.ndarray, " sites"],
    month_years: Float[np.ndarray, "sites 12"],
) -> Background:
    """What a model with covariates needs to know of the times that had no extreme."""
    lists_only_events = (cautions & int(Caution.EVENTS | Caution.UNLISTED_QUIET)) > 0
    observed = {}
    for name, values in plan.lines.items():
        observed[name] = np.where(np.isnan(series), np.nan, values)
        if is_time(name) and lists_only_events.any():
            # Such a record was watched all the time, and not only when it has a row.
            listed = observed[name][lists_only_events]
            first = np.fmin.reduce(listed, 1)
            last = np.fmax.reduce(listed, 1)
            observed[name][lists_only_events] = np.linspace(first, last, series.shape[1]).T
    is_complete = plan.rate_is_known or not plan.model.uses_threshold
    has_months = "season" in plan.specification.covariates.periodic and plan.outline.timeline
    return Background(
        covariates=observed if is_complete else None,
        month_years=month_years if has_months and np.isfinite(month_years).any() else None,
        drift=drift.slopes,
        spans={name: span_of(values) for name, values in plan.lines.items()},
    )
