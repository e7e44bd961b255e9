"""`resolve`: from settings and a record's outline to a `Plan`, once for a run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxev.extremes.rules import Rules
from jaxev.extremes.survey import survey
from jaxev.intervals.curves import is_time
from jaxev.methods.automatic import AS_GIVEN
from jaxev.models.base import Model
from jaxev.models.regression import Regression
from jaxev.models.sectors import Sector, direction_sectors, months
from jaxev.models.terms import Linear
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.orientation import Orientation
from jaxev.pipeline.options import derive, unwatched
from jaxev.pipeline.outline import Outline
from jaxev.pipeline.periods import read_periods
from jaxev.pipeline.questions import Questions
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.specification import LOCAL_QUANTILE, Specification, specify
from jaxev.pipeline.windows import Window
from jaxev.records.blocks import block_years
from jaxev.records.selection import read_months
from jaxev.records.series import as_seconds
from jaxev.records.timeline import Timeline

# Under a local threshold, storms are found over this low quantile of the series, so that calm
# sectors have peaks from which to set theirs.
_STORM_QUANTILE = 0.9
# More values than this with no times are more likely a series than yearly maxima.
_MOST_YEARS = 2000


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be done to every site of a record. It holds objects in place of options.

    Attributes:
        settings: The settings, for a result to record and to describe. No fit reads them.
        outline: What is known of the record. Its `column` describes any window's values.
        specification: The model, the method and the interval.
        orientation: Whether the upper or the lower tail is analysed.
        seed: The seed of anything random.
        window: The running window whose means or totals are analysed, if any.
        rules: How the extremes are drawn.
        threshold: The threshold, if one number is given for all sites.
        chooses_threshold: Whether each site's threshold is chosen from its data.
        sector_half_width: The half width in degrees of the sector that is selected, if one is.
        censor_below: A level under which values are censored, or "auto" for each site's own.
        delta: The rounding of every value, if one number is given and no bounds hold it.
        covariates: The covariates that all sites share, at each place of the layout.
        drifting: The covariates that the threshold follows in a straight line.
        rate_is_known: Whether the covariates are known when there is no storm, so that the rate
            of storms can vary with them.
        periods: The return periods in years.
        periods_are_default: Whether nobody asked for these periods.
        gives_predictive: Whether each level has its predictive one beside it.
        at: The values of the covariates for which levels are given. Others range over the record.
        groups: The sectors that get levels of their own, by "sector" and "month".
        questions: What is asked beside the levels.
        dtype: The precision in which the extremes are fitted.
        is_one_site: Whether the record has only one site. Its estimate then has no batch axis, and
            its notes give its details.
    """

    settings: Settings
    outline: Outline
    specification: Specification
    orientation: Orientation
    seed: int
    window: Window | None
    rules: Rules
    threshold: float | None
    chooses_threshold: bool
    sector_half_width: float | None
    censor_below: float | str | None
    delta: float | None
    covariates: Mapping[str, Float[np.ndarray, " places"]]
    drifting: tuple[str, ...]
    rate_is_known: bool
    periods: Float[np.ndarray, " periods"]
    periods_are_default: bool
    gives_predictive: bool
    at: Mapping[str, float]
    groups: Mapping[str, list[Sector]]
    questions: Questions
    dtype: type
    is_one_site: bool

    @property
    def model(self) -> Model:
        """The model that is fitted."""
        return self.specification.model

    @property
    def lines(self) -> dict[str, Float[np.ndarray, " places"]]:
        """The covariates that are not periodic."""
        return {name: self.covariates[name] for name in self.specification.covariates.lines}

    @cached_property
    def year_numbers(self) -> Int[np.ndarray, " places"]:
        """For each place of the layout, a number for its member's year; with no times, its own."""
        layout = self.outline.layout
        members, times = layout.source.shape
        if layout.timeline is None:
            return np.arange(members * times)
        years = block_years(layout.timeline, self.rules.year_start)
        years = years - years.min()
        first_of_each_member = np.arange(members)[:, None] * (years.max() + 1)
        return (first_of_each_member + years).ravel()


def resolve(settings: Settings, outline: Outline, dtype: type = np.float64) -> Plan:
    """Settle all that does not depend on a record's values.

    An option is read here only where it has an effect, so that watched settings can tell which
    had none.

    Args:
        settings: The settings.
        outline: What is known of the record.
        dtype: The precision in which to fit.

    Raises:
        ValueError: If the settings do not suit each other or the record.
    """
    if outline.is_drawn:
        settings = _with_the_tail_that_was_drawn(settings, outline)
    specification = _specify(settings, outline)
    of_peaks = specification.model.uses_threshold
    if not outline.is_dated and not outline.is_drawn:
        _check_undated(unwatched(settings), outline, of_peaks)

    covariates = _covariates(specification, outline)
    rate_is_known = _rate_is_known(specification, outline)
    is_fixed = outline.has_thresholds or settings.given_threshold is not None
    drifting: tuple[str, ...] = ()
    if isinstance(specification.model, Regression) and of_peaks and not is_fixed:
        specification, drifting = _with_a_moving_threshold(specification, settings, rate_is_known)

    window = None if outline.is_drawn else Window.of(settings)
    if window is not None:
        window.check(outline.layout)
        window, column = window.over_column(outline)
        outline = replace(outline, column=column)
    plan = Plan(
        settings=unwatched(settings),
        outline=outline,
        specification=specification,
        orientation=Orientation(settings.minima),
        seed=settings.seed,
        window=window,
        rules=_rules(settings, specification, outline, window),
        threshold=settings.given_threshold,
        chooses_threshold=settings.threshold == "auto",
        sector_half_width=_sector_half_width(settings, outline),
        censor_below=settings.censor_below,
        delta=None if outline.is_censored else rounding_of(settings),
        covariates=covariates,
        drifting=drifting,
        rate_is_known=rate_is_known,
        periods=read_periods(settings.periods, specification.model),
        periods_are_default=settings.periods is None,
        gives_predictive=settings.predictive,
        at=_covariate_values(settings, specification, covariates),
        groups=_groups(settings, specification),
        questions=Questions.of(settings),
        dtype=dtype,
        is_one_site=outline.site_count == 1,
    )
    if plan.chooses_threshold and not plan.is_one_site:
        warn_if_taken_as_given(plan, "each threshold is")
    return plan


def warn_if_taken_as_given(plan: Plan, threshold_is: str) -> None:
    """Say so if the intervals ignore that the threshold was chosen from the data."""
    if not plan.specification.interval.method.needs_candidates:
        text = f"{threshold_is} chosen from the data; {AS_GIVEN}"
        warn(Note.warning("threshold_taken_as_given", text))


def rounding_of(settings: Settings) -> float | None:
    """The option `delta`, unless it is unset or names a column."""
    try:
        return float(settings.delta)  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return None


def year_covariate(timeline: Timeline, of_peaks: bool) -> Float[np.ndarray, " items"]:
    """The year of each item. A yearly maximum stands for its whole year, whenever it fell."""
    years = timeline.decimal_year if of_peaks else timeline.year.astype(float)
    return timeline.in_own_order(years)


def _with_the_tail_that_was_drawn(settings: Settings, outline: Outline) -> Settings:
    if settings.minima and not outline.is_of_minima:
        raise ValueError(
            "these extremes are of the upper tail, so they take no `minima=True`; "
            "pass the record that they came from"
        )
    return derive(Settings, settings, minima=outline.is_of_minima)


def _specify(settings: Settings, outline: Outline) -> Specification:
    if outline.is_drawn:
        if settings.threshold is not None or settings.quantile is not None:
            raise ValueError(
                "these extremes have their threshold already; pass their values to set another"
            )
    elif outline.has_thresholds:
        if settings.threshold is not None:
            raise ValueError("give a threshold or a map of them, not both")
        # A number stands in for the map while the model is chosen and checked.
        settings = derive(Settings, settings, threshold=0.0)
    return specify(settings, outline.may_be_maxima or outline.is_year_by_month, outline.is_censored)


def _check_undated(settings: Settings, outline: Outline, of_peaks: bool) -> None:
    """Values with no times are yearly maxima or peaks, but thousands are more likely a series."""
    if of_peaks:
        if settings.years is None:
            raise ValueError(
                "the data have no times, so give the length of the record with `years=`"
            )
        return
    count = outline.item_count
    if count >= _MOST_YEARS and not outline.is_said_undated:
        if settings.model is None or outline.is_persistent:
            raise ValueError(
                f"no times were found, and {count:,} values look more like a series than like "
                "yearly maxima; give their times (`time=`, or a DatetimeIndex); for peaks with no "
                "times give `threshold=` and `years=`; if they are maxima, say so with "
                '`time="none"`, or call jaxev.fit'
            )
        text = f"with no times, all {count:,} values are taken as yearly maxima"
        warn(Note.warning("taken_as_maxima", text))
    elif settings.model is None:
        text = "with no times, the values are taken as yearly maxima"
        warn(Note.warning("taken_as_maxima", text, "peaks need `threshold=` and `years=`"))


def _rules(
    settings: Settings, specification: Specification, outline: Outline, window: Window | None
) -> Rules:
    of_peaks = specification.model.uses_threshold
    if outline.is_drawn:
        return Rules(peaks=of_peaks)
    fields: dict[str, Any] = {"peaks": of_peaks}
    if settings.months is not None:
        if not outline.is_dated:
            raise ValueError("`months=` needs times")
        fields["months"] = tuple(read_months(settings.months))
    if outline.is_dated and not outline.layout.is_yearly:
        # Windows that overlap are of one storm.
        overlap = window.seconds if window else 0
        fields["separation"] = max(as_seconds(settings.separation), overlap)
        fields["unlisted"] = settings.unlisted
    if outline.is_dated and not of_peaks:
        fields["year_start"] = settings.year_start
        fields["min_coverage"] = settings.min_coverage
    if outline.is_dated and settings.block is not None:
        fields["block"] = as_seconds(settings.block, "block")
    if of_peaks:
        fields["years"] = settings.years
        fields["quantile"] = settings.quantile
    has_local_threshold = getattr(specification.model, "quantile", None)
    if has_local_threshold and settings.threshold is None and settings.quantile is None:
        fields["quantile"] = _STORM_QUANTILE
        fields["candidates"] = True
    return Rules(**fields)


def _sector_half_width(settings: Settings, outline: Outline) -> float | None:
    if settings.sector_half_width is None:
        return None
    if outline.is_drawn:
        text = "no sector is selected from extremes that are drawn already"
        warn(Note.warning("option_unused", text, "pass their record to use `peak_sector=`"))
        return None
    if settings.direction is None:
        raise ValueError("`peak_sector=` needs `direction=`")
    return settings.sector_half_width


def _covariates(specification: Specification, outline: Outline) -> dict[str, np.ndarray]:
    """The covariates that all sites share, as the layout lays them out."""
    by_item = {}
    if "season" in specification.covariates.periodic:
        by_item["season"] = _season(outline)
    for name in specification.covariates.lines:
        values = _line(name, outline, specification.model.uses_threshold)
        if np.isinf(values).any():
            raise ValueError(f"the covariate {name!r} must be finite, or NaN where it is missing")
        if len(np.unique(values[~np.isnan(values)])) < 2:
            raise ValueError(f"the covariate {name!r} never changes, so it explains nothing")
        by_item[name] = values
    return {name: outline.layout.lay_out(x[None]).ravel() for name, x in by_item.items()}


def _season(outline: Outline) -> Float[np.ndarray, " items"]:
    if outline.timeline is not None:
        return year_covariate(outline.timeline, of_peaks=True) % 1
    if "season" not in outline.covariates:
        raise ValueError("`season=True` needs times, or a column 'season' that runs from 0 to 1")
    return outline.covariates["season"]


def _line(name: str, outline: Outline, of_peaks: bool) -> Float[np.ndarray, " items"]:
    if name in outline.covariates:
        return outline.covariates[name]
    if not is_time(name):
        raise ValueError(f"no covariate {name!r}; give its values, or use 'year'")
    if outline.timeline is None:
        raise ValueError("a trend in the year needs times")
    return year_covariate(outline.timeline, of_peaks)


def _rate_is_known(specification: Specification, outline: Outline) -> bool:
    clock = outline.layout.distinct_clock
    if clock is None:
        return False
    if all(map(is_time, specification.covariates.lines)):
        return True
    return not survey(clock).is_event_list[0]


def _with_a_moving_threshold(
    specification: Specification, settings: Settings, rate_is_known: bool
) -> tuple[Specification, tuple[str, ...]]:
    """The specification of a regression on peaks, and the covariates that its threshold follows."""
    model = specification.model
    assert isinstance(model, Regression)
    if not rate_is_known and model.quantile is None and settings.quantile is None:
        model = model._replace(quantile=LOCAL_QUANTILE)
    lines, periodic = specification.covariates
    terms = dict(model.completed([*periodic, *lines], rate_is_known).terms)
    drifting = []
    if "loc" in terms:
        drifting = [name for name in lines if Linear(name) in terms["loc"].terms()]
    return replace(specification, model=model), tuple(drifting)


def _covariate_values(
    settings: Settings, specification: Specification, covariates: Mapping[str, np.ndarray]
) -> dict[str, float]:
    lines = specification.covariates.lines
    if not lines:
        return {}
    if settings.at is not None and not isinstance(settings.at, str):
        return {lines[0]: settings.at}
    # Only a regression can range over the record.
    if settings.at != "last" and specification.is_regression:
        return {}
    last_values = {}
    for name in lines:
        values = covariates[name]
        last_values[name] = float(values[~np.isnan(values)][-1])
    return last_values


def _groups(settings: Settings, specification: Specification) -> dict[str, list[Sector]]:
    groups = {}
    if "direction" in specification.covariates.periodic:
        groups["sector"] = direction_sectors(settings.sectors)
    if "season" in specification.covariates.periodic:
        groups["month"] = months()
    return groups
