"""What the answers of an attribution mean, and what must be said beside them."""

import numpy as np

from jaxev.attribution.batch import Question
from jaxev.attribution.events import QUANTITIES, Attributed
from jaxev.numerics.notes import Note
from jaxev.numerics.status import Status
from jaxev.pipeline.meanings import Meaning, in_data_units, meaning_of

# Up to this share of the draws lies beyond a 95% limit, and so does not bear on it.
_NOTABLE_SHARE = 0.025


def answer_meanings(question: Question) -> dict[str, Meaning]:
    """Return the name and the meaning of each of `Attributed.answers`, row after row."""
    change = in_data_units("change in intensity")
    if question.kind == "scale":
        change = Meaning("change in intensity", units="%")
    period = Meaning("return period of the event in its own climate", units="years")
    ratio = Meaning("probability ratio")
    meanings = {}
    for name, meaning in zip(QUANTITIES, (period, ratio, change), strict=True):
        meanings[name] = meaning
        meanings[f"{name}_lower"] = meaning.limit("lower")
        meanings[f"{name}_upper"] = meaning.limit("upper")
    return meanings


def parameter_meanings(question: Question, covariates: list[str]) -> dict[str, Meaning]:
    """Return the name and the meaning of each of `Attributed.parameters`."""
    meanings = {name: meaning_of(name) for name in question.parameter_names}
    if question.model == "lognormal":
        meanings["loc"] = Meaning("mean of the logarithms")
        meanings["scale"] = Meaning("standard deviation of the logarithms")
    for number, covariate in enumerate(covariates, start=1):
        title = f"change in the location for each unit of {covariate}"
        meanings[f"slope_{number}"] = Meaning(title)
    return meanings


def answer_notes(attributed: Attributed, question: Question) -> list[Note]:
    """Return what a reader must be told of the answers at a lone site that has an estimate."""
    notes = []
    if attributed.status[0] == Status.BOUNDARY:
        text = f"{Status.BOUNDARY.message}, so trust the interval more than the estimate"
        notes.append(Note.warning(Status.BOUNDARY.label, text))

    (period, period_lower, _), (ratio, _, _), _ = attributed.answers[0]
    impossible_if_cooler, impossible_in_both = attributed.shares[0]
    if period == np.inf:
        text = (
            "the event lies beyond the fitted bound even in its own climate, "
            "so the ratio has no estimate"
        )
        notes.append(Note.serious("event_beyond_bound", text))
    elif ratio == np.inf:
        text = "the event lies beyond the cooler climate's fitted bound, so the ratio is infinite"
        notes.append(Note.warning("ratio_infinite", text))
    elif impossible_if_cooler > _NOTABLE_SHARE:
        text = (
            f"in {impossible_if_cooler:.0%} of the draws the event is impossible "
            "in the cooler climate"
        )
        notes.append(Note.warning("impossible_if_cooler", text))
    if impossible_in_both > _NOTABLE_SHARE:
        text = (
            f"in {impossible_in_both:.0%} of the draws the event is impossible in both climates; "
            "the ratio leaves those out"
        )
        notes.append(Note.warning("impossible_in_both_climates", text))
    if question.interval != "none" and np.isnan(period_lower):
        text = "too few draws were usable for an interval"
        notes.append(Note.serious("too_few_draws", text, "try the other `interval=`"))
    return notes
