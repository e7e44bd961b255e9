"""A model with covariates, from extremes to levels: the same arrays for one site and for a grid."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.cautions import Caution
from jaxev.extremes.clock import Clock
from jaxev.extremes.survey import survey
from jaxev.extremes.thresholds import DEFAULT_QUANTILE
from jaxev.intervals.curves import Curves, is_time
from jaxev.intervals.registry import AnyInterval, NoInterval
from jaxev.intervals.result import Interval
from jaxev.intervals.sectors import sector_interval
from jaxev.models.background import Background, drift_of, span_of
from jaxev.models.base import At
from jaxev.models.regression import Regression
from jaxev.models.sectors import Sector, direction_sectors, months
from jaxev.models.terms import Linear
from jaxev.numerics.orientation import Orientation
from jaxev.records.timeline import Timeline
from jaxev.workflows.settings import Settings
from jaxev.workflows.specification import LOCAL_QUANTILE, Specification

Series = Float[np.ndarray, "sites items"]
# Storms are found over a low level, so that calm sectors have peaks from which to set a threshold.
STORM_QUANTILE = 0.9


def years_of(timeline: Timeline, peaks: bool) -> Float[np.ndarray, " time"]:
    """The covariate "year". A yearly maximum stands for its whole year, whenever it fell."""
    return timeline.decimal_year if peaks else timeline.year.astype(float)


class Drift(NamedTuple):
    """A record's covariates that are not periodic, and the slopes by which its threshold follows them.

    `slopes` are in the values' own sign. Where the rate is not `known`, the record is only a list.
    """

    specification: Specification
    lines: Mapping[str, Float[np.ndarray, " items"]]
    slopes: dict[str, Float[np.ndarray, " sites"]]
    known: bool

    @classmethod
    def of(
        cls,
        found: Specification,
        values: Series,
        lines: Mapping[str, np.ndarray],
        clock: Clock | None,
        fixed: bool,
    ) -> "Drift":
        """With a `fixed` threshold there are no slopes, and the model alone follows the covariates."""
        settings, model = found.settings, found.model
        known = clock is not None and (
            all(map(is_time, lines)) or not survey(clock).is_event_list[0]
        )
        if not isinstance(model, Regression) or not model.uses_threshold or fixed:
            return cls(found, lines, {}, known)
        if not known and model.quantile is None and settings.quantile is None:
            model = model._replace(quantile=LOCAL_QUANTILE)
        terms = dict(model.completed([*found.periodic, *lines], known).terms)
        moved = {
            name: x
            for name, x in lines.items()
            if "loc" in terms and Linear(name) in terms["loc"].terms()
        }
        sign = Orientation(settings.minima).sign
        slopes = drift_of(sign * values, moved, settings.quantile or DEFAULT_QUANTILE)
        found = found._replace(model=model)
        return cls(found, lines, {name: sign * x for name, x in slopes.items()}, known)

    @property
    def storm_quantile(self) -> float | None:
        settings, local = (
            self.specification.settings,
            getattr(self.specification.model, "quantile", None),
        )
        return (
            STORM_QUANTILE
            if local and settings.threshold is None and settings.quantile is None
            else None
        )

    def offset(self, covariates: Mapping[str, np.ndarray]) -> Any:
        """What is taken off the values at these covariates, with shape (sites, n)."""
        return sum(
            x[:, None] * np.nan_to_num(covariates[name] - np.mean(span_of(self.lines[name])))
            for name, x in self.slopes.items()
        )

    def background(self, values: Series, cautions: Any, month_years: Any) -> Background:
        seen, spans = {}, {name: span_of(x) for name, x in self.lines.items()}
        listed = np.asarray(cautions) & int(Caution.EVENTS | Caution.UNLISTED_QUIET) > 0
        for name, x in self.lines.items():
            seen[name] = np.where(np.isnan(values), np.nan, x)
            if is_time(name) and listed.any():
                # Such a record was watched all the time, and not only when it has a row.
                first, last = (f.reduce(seen[name][listed], 1) for f in (np.fmin, np.fmax))
                seen[name][listed] = np.linspace(first, last, values.shape[1]).T
        peaks = self.specification.model.uses_threshold
        return Background(
            seen if self.known or not peaks else None, month_years, self.slopes, spans
        )


def sector_groups(found: Specification) -> dict[str, list[Sector]]:
    groups = (
        {"sectors": direction_sectors(found.settings.sectors)}
        if "direction" in found.periodic
        else {}
    )
    return groups | ({"months": months()} if "season" in found.periodic else {})


def _interval_and_options(
    name: str, settings: Settings
) -> tuple[AnyInterval | None, dict[str, Any]]:
    method = NoInterval() if name == "none" else settings.interval
    return method, {"level": settings.level, "seed": settings.seed, "resamples": settings.resamples}


def levels_at(
    fit: Estimate, asked: Specification, periods: np.ndarray, at: At, sectors: list[Sector]
) -> Interval:
    """Return levels and their limits, with shape (..., sectors, periods)."""
    method, options = _interval_and_options(asked.interval, asked.settings)
    return sector_interval(fit, periods, sectors, at, method, **options)


def curves_at(fit: Estimate, interval: str, settings: Settings, at: At) -> Curves:
    """Return those of `levels_at`, over all sectors."""
    method, options = _interval_and_options(interval, settings)
    return Curves.of(fit, method, at=at, **options)


def one_site(background: Background) -> Background:
    """From a batch of one."""
    return background._replace(
        covariates=background.covariates
        and {name: x[0] for name, x in background.covariates.items()},
        drift={name: x[0] for name, x in (background.drift or {}).items()},
    )
