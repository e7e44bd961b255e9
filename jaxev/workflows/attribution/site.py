"""Attribution at one site."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxev.attribution.batch import Question
from jaxev.attribution.events import QUANTITIES, Attributed
from jaxev.models.warming import LEAST_YEARS
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.notes import warn
from jaxev.numerics.status import Status
from jaxev.records.blocks import day_of_labels, year_names
from jaxev.records.times import is_dated
from jaxev.workflows.attribution.climate import (
    Climate,
    by_year,
    read_covariates,
    require_one_a_year,
    warn_of_split_years,
    with_years,
)
from jaxev.workflows.extraction import extract
from jaxev.pipeline.findings import Findings, noted, with_limits
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.site_table import site_table


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Attribution(Findings):
    """How much more likely, and more intense, an event is than in a cooler climate.

    Attributes:
        answers: the `return_period`, `probability_ratio` and `intensity_change`. An unbounded one is
            infinite. Under a scaling, the change is in per cent.
        other_way: the same, with the event left out of the fit if it was in, or put in if it was not.
        parameters: `loc` and `scale` in the event's climate, any `xi`, and loc's slope in each covariate.
        record: the value and the covariates of each year.
        event_date: the date of the event's value, where it comes from a record with dates.
    """

    answers: pd.DataFrame
    other_way: pd.DataFrame
    parameters: dict[str, float]
    loglik: float
    record: pd.DataFrame
    now: dict[str, float]
    event: int | None
    size: float
    excluded: bool
    question: Question
    event_date: str | None = None

    def describe(self) -> dict[str, str]:
        asked, (name, now), years = self.question, next(iter(self.now.items())), self.record.index
        fitted = (
            ""
            if self.event not in years
            else ", left out of the fit"
            if self.excluded
            else ", in the fit"
        )
        when = "" if self.event is None else f" in {self.event}"
        if self.event_date:
            when += f", dated {self.event_date}"
        return {
            "Data": f"{self.record.columns[0]}: {len(years)} years from {years.min()} to {years.max()}",
            "Event": f"{self.size:g}{when}{fitted}",
            "Climates": f"{name} {now:.4g}, against {now - abs(asked.cooler):.4g}",
            "Model": f"{asked.model}, {asked.kind}: "
            + ", ".join(f"{k} {x:.5g}" for k, x in self.parameters.items()),
            "Interval": f"{100 * asked.level:g}% {asked.interval}",
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        return {"answers": self.answers, "other_way": self.other_way}

    def shown(self) -> dict[str, pd.DataFrame]:
        change = "intensity change" + " (%)" * (self.question.kind == "scale")
        labels = ["return period (years)", "probability ratio", change]
        titles = "The event", f"With the event {'in' if self.excluded else 'left out of'} the fit"
        return {
            k: x.assign(quantity=labels)
            for k, x in zip(titles, self.tables().values(), strict=True)
            if len(x)
        }

    def facts(self) -> dict[str, Any]:
        def by_name(table: pd.DataFrame) -> dict[str, Any]:
            rows = table.set_index("quantity").to_dict("index")
            return {
                k: row | {"infinite": [x for x in row if row[x] == np.inf]}
                for k, row in rows.items()
            }

        asked = {
            name: getattr(self.question, name) for name in ("model", "kind", "interval", "level")
        }
        event = {
            "year": self.event,
            "date": self.event_date,
            "size": self.size,
            "covariates": self.now,
            "excluded": self.excluded,
        }
        found = {
            "params": self.parameters,
            "loglik": self.loglik,
            "event": event,
            "cooler": abs(self.question.cooler),
        }
        return by_name(self.answers) | {"other_way": by_name(self.other_way)} | asked | found


def _check(found: Attributed, question: Question, values: np.ndarray) -> None:
    if (status := Status(int(found.status[0]))) == Status.TOO_FEW:
        raise NoEstimate(f"attribution needs {LEAST_YEARS} years, and there are {found.n[0]}")
    if status == Status.DEGENERATE and question.kind == "scale" and values.min() <= 0:
        raise ValueError(
            f"a scaling needs values over a true zero, and one is {values.min():g}; use --kind shift"
        )
    if status > Status.BOUNDARY:
        raise NoEstimate(f"no estimate: {status.message}")
    (period, ratio, _), (cooler, both) = found.answers[0], found.shares[0]
    if status == Status.BOUNDARY:
        warn(f"{status.message}, so trust the interval more than the estimate")
    if period[0] == np.inf:
        warn(
            "the event lies beyond the fitted bound even in its own climate, so the ratio has no estimate"
        )
    elif ratio[0] == np.inf:
        warn("the event lies beyond the cooler climate's fitted bound, so the ratio is infinite")
    elif cooler > 0.025:
        warn(f"in {cooler:.0%} of the draws the event is impossible in the cooler climate")
    if both > 0.025:
        warn(
            f"in {both:.0%} of the draws the event is impossible in both climates; the ratio leaves those out"
        )
    if question.interval != "none" and np.isnan(period[1]):
        warn("too few draws were usable for an interval; try the other --interval")


def attribute_site(
    data: Any,
    value: Any,
    names: Sequence[str],
    covariates: Any,
    question: Question,
    settings: Settings,
    event: int | None,
    size: float | None,
    at: float | None,
    exclude_event: bool,
    missing: Collection[float],
    keep: Collection[float],
) -> Attribution:
    with noted() as notes:
        table, column = site_table(with_years(data), value, settings, missing, keep)
        if not is_dated(table.index):
            raise ValueError(
                "attribution needs the year of each value: give a column of years or times"
            )
        extremes = extract(table, column, settings)[0]
        values = extremes.values
        years = year_names(extremes.times, settings.year_start, table.index)
        require_one_a_year(np.zeros(len(years)), years)
        warn_of_split_years(table.index, event, settings.year_start)
        if covariates is None:
            yearly = by_year(table, names, year_names(table.index, settings.year_start))
        else:
            yearly = read_covariates(covariates, names, settings.year_start)
        climate = Climate.of(yearly, years, event, at, size is not None)
        event_date = None
        if size is None and day_of_labels(table.index) is None:
            event_date = extremes.times[years == event][0].isoformat()[:10]
        size, is_event = float(values[years == event][0] if size is None else size), years == event
        ways = [exclude_event, not exclude_event][: 1 + is_event.any()]
        rows = np.array([np.where(is_event & out, np.nan, values) for out in ways])
        found = question.ask(rows, np.full(len(rows), size), *climate)
        _check(found, question, np.append(values, size))
    labels = [*question.parameter_names, *(f"slope: {name}" for name in names)]
    return Attribution(
        answers=with_limits(found.answers[0], quantity=QUANTITIES),
        other_way=with_limits(found.answers[1:], quantity=QUANTITIES * (len(rows) - 1)),
        parameters=dict(zip(labels, found.parameters[0].tolist(), strict=True)),
        loglik=float(found.loglik[0]),
        record=pd.concat(
            [pd.Series(values, years, name=str(column)), yearly.loc[years]], axis=1
        ).rename_axis("year"),
        now=dict(zip(names, climate.now.tolist(), strict=True)),
        event=event,
        event_date=event_date,
        size=size,
        excluded=exclude_event,
        question=question,
        seed=question.seed,
        variable=str(column),
        variable_units=table.attrs["units"].get(column),
        warnings=notes,
    )
