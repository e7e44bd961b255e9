"""The result of an attribution at one site."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from jaxev.attribution.batch import Question
from jaxev.pipeline.findings import Findings
from jaxev.pipeline.meanings import Meaning
from jaxev.pipeline.results import LIMITS, Results
from jaxev.workflows.attribution import WORKFLOW
from jaxev.workflows.attribution.answers import answer_meanings, parameter_meanings

_ANSWER = Meaning("return period, probability ratio or change in intensity")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Attribution(Findings):
    """How much more likely, and more intense, an event is than in a cooler climate.

    Attributes:
        answers: The `return_period`, `probability_ratio` and `intensity_change`, each with its
            `estimate`, `lower` and `upper`. An unbounded one is infinite. Under a scaling, the
            change is in per cent.
        other_way: The same, with the event left out of the fit if it was in, or put in if it was
            not. It has no rows if the record does not hold the event.
        parameters: `loc` and `scale` in the event's climate, any `xi`, and loc's slope in each
            covariate.
        loglik: The log-likelihood of the fit.
        record: The value and the covariates of each year.
        now: The covariates in the event's climate.
        event: The event's year.
        size: The event's size.
        excluded: Whether the event's year is left out of the fit.
        question: The model, the cooler climate and the interval.
        event_date: The date of the event's value, where it comes from a record with dates.
        members: The number of runs of an ensemble whose years are pooled.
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
    members: int = 1

    def write_into(self, results: Results) -> None:
        results.workflow = WORKFLOW.name
        results.title = "Attribution of an event"
        results.summary = self._summary()
        results.facts = self._facts()
        results.nested["other_way"] = _by_quantity(self.other_way)

        other_title = "With the event left out of the fit"
        if self.excluded:
            other_title = "With the event in the fit"
        self._add_answers(results, "answers", "The event", self.answers)
        self._add_answers(results, "other_way", other_title, self.other_way)
        self._add_as_on_a_map(results)

    def _add_answers(self, results: Results, key: str, title: str, table: pd.DataFrame) -> None:
        """Add a table of answers for programs, and the same in words for people."""
        results.add_table(key, title, table, along=["quantity"], quantity=_ANSWER, is_printed=False)
        labels = {
            "return_period": "return period (years)",
            "probability_ratio": "probability ratio",
            "intensity_change": "intensity change",
        }
        if self.question.kind == "scale":
            labels["intensity_change"] += " (%)"
        in_words = table.assign(quantity=table["quantity"].map(labels))
        results.add_table(f"{key}_in_words", title, in_words, quantity=_ANSWER, in_json=False)

    def _add_as_on_a_map(self, results: Results) -> None:
        """Add each answer and each parameter under the name that a grid gives it."""
        meanings = answer_meanings(self.question)
        meanings |= parameter_meanings(self.question, list(self.now))
        numbers = [*self.answers[list(LIMITS)].to_numpy().ravel(), *self.parameters.values()]
        for name, number in zip(meanings, numbers, strict=True):
            results.add(name, [], number, meanings[name])
        results.add("size", [], self.size)
        results.add("loglik", [], self.loglik)

    def _summary(self) -> dict[str, str]:
        question = self.question
        years = self.record.index
        data = f"{self.record.columns[0]}: {len(years)} years from {years.min()} to {years.max()}"
        if self.members > 1:
            data += f", in {self.members} members"
        covariate, now = next(iter(self.now.items()))
        parameters = ", ".join(f"{name} {value:.5g}" for name, value in self.parameters.items())
        return {
            "Data": data,
            "Event": self._describe_event(),
            "Climates": f"{covariate} {now:.4g}, against {now - abs(question.cooler):.4g}",
            "Model": f"{question.model}, {question.kind}: {parameters}",
            "Interval": f"{100 * question.level:g}% {question.interval}",
        }

    def _describe_event(self) -> str:
        text = f"{self.size:g}"
        if self.event is not None:
            text += f" in {self.event}"
        if self.event_date:
            text += f", dated {self.event_date}"
        if len(self.other_way):
            text += ", left out of the fit" if self.excluded else ", in the fit"
        return text

    def _facts(self) -> dict[str, Any]:
        question = self.question
        facts = _by_quantity(self.answers) | {
            "model": question.model,
            "kind": question.kind,
            "interval": question.interval,
            "level": question.level,
            "params": self.parameters,
            "loglik": self.loglik,
            "event": {
                "year": self.event,
                "date": self.event_date,
                "size": self.size,
                "covariates": self.now,
                "excluded": self.excluded,
            },
            # A stored result may hold it with either sign.
            "cooler": abs(question.cooler),
        }
        if self.members > 1:
            facts["members"] = self.members
        return facts


def _by_quantity(answers: pd.DataFrame) -> dict[str, Any]:
    """Return each row by its name. JSON has no infinity, so `infinite` says where one stands."""
    rows = answers.set_index("quantity").to_dict("index")
    for row in rows.values():
        row["infinite"] = [column for column, number in row.items() if number == np.inf]
    return rows
