"""The attribution of an event in a block of sites. One site is a block of one."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.attribution.batch import Question
from jaxev.attribution.events import Attributed
from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import warn
from jaxev.numerics.status import Status
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.grid.tasks import Task
from jaxev.pipeline.options import count_as_used, derive, unwatched
from jaxev.pipeline.outline import Outline
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.results import Results
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.site_results import add_by_site, start_results
from jaxev.records.blocks import year_names
from jaxev.workflows.attribution import AttributionOptions
from jaxev.workflows.attribution.answers import answer_meanings, answer_notes, parameter_meanings
from jaxev.workflows.attribution.climate import YearlyClimate, warn_of_a_split_year

_SITES_TOGETHER = 1024


def extraction_settings(options: AttributionOptions) -> Settings:
    """Return the settings by which the yearly extremes are drawn. Their plan is never fitted."""
    # These options share their names with settings, but concern the attribution's own fit.
    names = ("covariate", "at", "interval", "level", "resamples")
    defaults = {name: getattr(Settings, name) for name in names}
    return derive(Settings, options, model="gev", **defaults)


def question_of(options: AttributionOptions) -> Question:
    """Return the options of the fit, of which `Question` refuses any that are unusable."""
    if options.interval != "none":
        count_as_used(options, "level")
    if options.interval == "bootstrap":
        count_as_used(options, "resamples")
    return Question(
        cooler=options.cooler,
        kind=options.kind,
        model=options.model,
        minima=options.minima,
        interval=options.interval,
        level=unwatched(options).level,
        resamples=unwatched(options).resamples,
        seed=options.seed,
    )


def require_dated(outline: Outline) -> None:
    """Refuse a record whose values have no years."""
    if not outline.is_dated:
        raise ValueError(
            "attribution needs the year of each value: give a column of years or times"
        )


def years_of_items(plan: Plan) -> Int[np.ndarray, " items"]:
    """Return the name of each item's year, in the data's own order."""
    timeline = plan.outline.timeline
    assert timeline is not None
    return timeline.in_own_order(year_names(timeline, plan.rules.year_start))


def no_event_value(event: int | None, years: Int[np.ndarray, " years"]) -> ValueError:
    """Return the error for an event whose size is neither given nor among these years' values."""
    return ValueError(
        f"the event's year {event} has no value in the record, which runs from {years.min()} to "
        f"{years.max()}; choose another, or give the event's size with `size=`"
    )


class YearlyExtremes(NamedTuple):
    """A block's extremes, with a column for each year of each run of the record.

    Attributes:
        values: The extremes, with NaN where a year has none.
        years: The year of each column.
        is_event: Whether a column is the event's own. No run of an ensemble holds the event.
        sizes: The size of the event at each site.
    """

    values: Float[np.ndarray, "sites columns"]
    years: Int[np.ndarray, " columns"]
    is_event: Bool[np.ndarray, " columns"]
    sizes: Float[np.ndarray, " sites"]

    @property
    def has_value(self) -> Bool[np.ndarray, " columns"]:
        """Whether any site has a value in each column."""
        return ~np.isnan(self.values).all(0)


@dataclass(frozen=True, eq=False)
class AttributionTask(Task):
    """The attribution of one event at each site.

    Attributes:
        question: The model, the cooler climate and the interval.
        climate: The covariates in each year of the record, and in the event's climate.
        place_years: The year of each place of the plan's layout.
        event: The event's year.
        size: The event's size, if it is given for all sites.
        exclude_event: Whether the event's year is left out of the fit.
    """

    question: Question
    climate: YearlyClimate
    place_years: Int[np.ndarray, " places"]
    event: int | None
    size: float | None
    exclude_event: bool

    @classmethod
    def of(cls, plan: Plan, covariates: pd.DataFrame, options: AttributionOptions) -> Self:
        """Settle all that does not depend on the record's values.

        Args:
            plan: The plan by which the yearly extremes are drawn.
            covariates: The covariates by year.
            options: The options.

        Raises:
            ValueError: If the event's size or its climate is not known.
        """
        layout = plan.outline.layout
        assert layout.timeline is not None
        run_count = len(layout.source)
        years_of_times = year_names(layout.timeline, plan.rules.year_start)
        years = np.unique(years_of_times)

        event = options.event
        if event is not None:
            warn_of_a_split_year(layout.timeline, event, plan.rules.year_start)
        if options.size is None and run_count > 1:
            raise ValueError("no run of an ensemble holds the event, so give its size with `size=`")
        is_in_the_record = run_count == 1 and event in years
        if options.size is None and not is_in_the_record:
            raise no_event_value(event, years)
        return cls(
            plan=plan,
            question=question_of(options),
            climate=YearlyClimate.of(covariates, years, event, options.at),
            place_years=np.tile(years_of_times, run_count),
            event=event,
            size=options.size,
            exclude_event=is_in_the_record and options.exclude_event,
        )

    @property
    def most_sites(self) -> int:
        return _SITES_TOGETHER

    def by_year(self, extremes: BlockExtremes) -> YearlyExtremes:
        """Put each extreme in the column of its year.

        Raises:
            ValueError: If a year has several extremes, or an extreme's covariates are not known.
        """
        run_count, times_a_run = self.plan.outline.layout.source.shape
        years = np.tile(self.climate.years, run_count)
        sites, items = np.nonzero(~np.isnan(extremes.values))
        places = extremes.places[sites, items]
        first_columns = places // times_a_run * len(self.climate.years)
        columns = first_columns + np.searchsorted(self.climate.years, self.place_years[places])
        values = np.full((len(extremes), len(years)), np.nan)
        values[sites, columns] = extremes.values[sites, items]
        if np.count_nonzero(~np.isnan(values)) < len(columns):
            raise ValueError(
                "attribution takes one value a year, and some years have several; try `year_start=`"
            )

        is_event = (years == self.event) & (run_count == 1)
        if self.size is None:
            sizes = values[:, is_event][:, 0]
        else:
            sizes = np.full(len(values), self.size, np.float64)
        yearly = YearlyExtremes(values, years, is_event, sizes)

        years_with_values = np.unique(years[yearly.has_value])
        self.climate.require_known(years_with_values)
        if self.plan.is_one_site and len(years_with_values) > 1:
            self.climate.require_varying(years_with_values)
        return yearly

    def attribute(self, yearly: YearlyExtremes, exclude_event: bool) -> Attributed:
        """Fit each site, with or without the event's own year, and compare the two climates."""
        values = np.where(yearly.is_event & exclude_event, np.nan, yearly.values)
        covariates = self.climate.by_year.loc[yearly.years].to_numpy(np.float64)
        # A year whose covariates are not known has no values, so any number will do for it.
        covariates = np.where(np.isnan(covariates), self.climate.now, covariates)
        return self.question.ask(values, yearly.sizes, covariates.T, self.climate.now)

    def from_extremes(self, extremes: BlockExtremes) -> Results:
        yearly = self.by_year(extremes)
        attributed = self.attribute(yearly, self.exclude_event)
        if self.plan.is_one_site and attributed.status[0] <= Status.BOUNDARY:
            warn(*answer_notes(attributed, self.question))

        results = start_results(self.plan.outline)
        covariates = list(self.climate.by_year)
        meanings = answer_meanings(self.question) | parameter_meanings(self.question, covariates)
        answers = attributed.answers.reshape(len(extremes), -1)
        estimates = np.hstack([answers, attributed.parameters])
        for name, values in zip(meanings, estimates.T, strict=True):
            add_by_site(results, name, values, meaning=meanings[name])
        add_by_site(results, "size", yearly.sizes)
        add_by_site(results, "loglik", attributed.loglik)
        add_by_site(results, "n", attributed.n, dtype=np.int64)
        is_spoilt = extremes.has_infinity | (extremes.cautions & Caution.DOUBTFUL_CODE > 0)
        add_by_site(results, "status", np.where(is_spoilt, Status.DEGENERATE, attributed.status))
        add_by_site(results, "cautions", extremes.cautions)
        return results
