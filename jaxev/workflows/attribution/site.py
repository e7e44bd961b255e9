"""Attribution at one site."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.attribution.batch import Question
from jaxev.attribution.events import QUANTITIES, Attributed
from jaxev.models.warming import LEAST_YEARS
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import collect_notes, warn
from jaxev.numerics.status import Status
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.plan import resolve
from jaxev.pipeline.results import with_limits
from jaxev.pipeline.run import with_caution_notes
from jaxev.pipeline.settings import Reading
from jaxev.pipeline.site import Site, open_site
from jaxev.records.blocks import day_of_labels
from jaxev.workflows.attribution import AttributionOptions
from jaxev.workflows.attribution.answers import answer_notes
from jaxev.workflows.attribution.climate import read_covariates, with_years, yearly_means
from jaxev.workflows.attribution.result import Attribution
from jaxev.workflows.attribution.task import (
    AttributionTask,
    YearlyExtremes,
    extraction_settings,
    no_event_value,
    require_dated,
    years_of_items,
)


def attribute_site(
    data: Any, value: Any, options: AttributionOptions, reading: Reading
) -> Attribution:
    """Attribute an event at one site, both with and without its own year in the fit.

    Raises:
        NoEstimate: If the record is too short, or the fit fails.
        ValueError: If the event or the covariates do not suit the record.
    """
    settings = extraction_settings(options)
    site = open_site(with_years(data, options.members), value, settings, reading)
    require_dated(site.outline)
    plan = resolve(settings, site.outline)
    names = options.covariate
    if options.covariates is None:
        covariates = yearly_means(site.table, names, years_of_items(plan))
    else:
        covariates = read_covariates(options.covariates, names, plan.rules.year_start)
    task = AttributionTask.of(plan, covariates, options)

    with collect_notes() as notes:
        extremes = site.draw(plan)
    warn(*with_caution_notes(notes, extremes.cautions[0]))
    yearly = task.by_year(extremes)
    if not yearly.has_value.any():
        raise _too_few_years(0)
    if np.isnan(yearly.sizes[0]):
        raise no_event_value(task.event, yearly.years[yearly.has_value])

    attributed = task.attribute(yearly, task.exclude_event)
    _require_an_estimate(attributed, task.question, yearly)
    warn(*answer_notes(attributed, task.question))
    other_way = with_limits(np.empty((0, 3)), quantity=[])
    if yearly.has_value[yearly.is_event].any():
        other_answers = task.attribute(yearly, not task.exclude_event).answers[0]
        other_way = with_limits(other_answers, quantity=QUANTITIES)

    labels = [*task.question.parameter_names, *(f"slope: {name}" for name in names)]
    return Attribution(
        answers=with_limits(attributed.answers[0], quantity=QUANTITIES),
        other_way=other_way,
        parameters=dict(zip(labels, attributed.parameters[0].tolist(), strict=True)),
        loglik=float(attributed.loglik[0]),
        record=_record(site, task, yearly),
        now=dict(zip(names, task.climate.now.tolist(), strict=True)),
        event=task.event,
        event_date=_event_date(site, task, extremes),
        size=float(yearly.sizes[0]),
        excluded=task.exclude_event,
        question=task.question,
        members=len(site.outline.layout.source),
        seed=task.question.seed,
        variable=site.outline.name,
        variable_units=plan.outline.units,
    )


def _too_few_years(count: int) -> NoEstimate:
    return NoEstimate(f"attribution needs {LEAST_YEARS} years, and there are {count}")


def _require_an_estimate(
    attributed: Attributed, question: Question, yearly: YearlyExtremes
) -> None:
    status = Status(int(attributed.status[0]))
    if status == Status.TOO_FEW:
        raise _too_few_years(attributed.n[0])
    least = min(np.nanmin(yearly.values), yearly.sizes[0])
    if status == Status.DEGENERATE and question.kind == "scale" and least <= 0:
        raise ValueError(
            f'a scaling needs values over a true zero, and one is {least:g}; use `kind="shift"`'
        )
    if status > Status.BOUNDARY:
        raise NoEstimate(f"no estimate: {status.message}")


def _record(site: Site, task: AttributionTask, yearly: YearlyExtremes) -> pd.DataFrame:
    """Return the value and the covariates of each year that has a value."""
    record = task.climate.by_year.loc[yearly.years].rename_axis("year")
    record.insert(0, site.outline.name, yearly.values[0], allow_duplicates=True)
    return record[yearly.has_value]


def _event_date(site: Site, task: AttributionTask, extremes: BlockExtremes) -> str | None:
    """Return the date of the event's value, unless its size is given or the times are labels."""
    if task.size is not None or day_of_labels(site.table.index) is not None:
        return None
    places = extremes.places[0, extremes.places[0] >= 0]
    event_place = places[task.place_years[places] == task.event][0]
    row = site.outline.layout.source.ravel()[event_place]
    return site.table.index[row].isoformat().partition("T")[0]
