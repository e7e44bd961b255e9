"""The intensities of a block of sites. One site is a block of one."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float

from jaxev.extremes.cautions import Caution
from jaxev.numerics.notes import Note, merge_notes
from jaxev.numerics.status import Status
from jaxev.pipeline.exceedance_table import disagreement_notes, exceedance_table
from jaxev.pipeline.exceedances import COUNT_VARIABLES, count_over_levels, counts_in
from jaxev.pipeline.grid.tasks import Task
from jaxev.pipeline.meanings import PREDICTIVE_LEVEL, Meaning, in_data_units
from jaxev.pipeline.outline import Block
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.predictive import PredictiveBasis
from jaxev.pipeline.results import Results
from jaxev.pipeline.run import FittedBlock, fit_block
from jaxev.pipeline.site_results import add_by_site
from jaxev.validation.exceedances import Counts, are_far_apart
from jaxev.workflows.durations.curves import agreeing, consistent
from jaxev.workflows.yearly import LEVEL_VARIABLES, notes_of_each, side_by_side

HOURS = Meaning("duration in hours")
# An estimate that is moved by more than this share of itself gets a note.
_LARGE_MOVE = 0.1
_MOVED = Note.warning(
    "durations_disagree",
    "the durations' own fits disagree, and some levels were moved by over a tenth so that the "
    "curves do not cross",
    'a prior on the shape, such as `prior="rain"`, steadies them; or leave out a duration '
    "with few years, which moves its neighbours too",
)
_CHECK_THE_DURATIONS = (
    "check that each duration's values are of the same kind and units, and of the same years"
)
_NEGATIVE = Note.serious(
    "negative_intensities",
    "intensities cannot be negative, so there is no estimate at a site with a negative extreme",
)


@dataclass(frozen=True, eq=False)
class DurationsTask(Task):
    """Each duration's fit, with the curves then made to agree.

    Attributes:
        plans: The plan of each duration, by its name, from the shortest up.
        hours: The length of each duration, by its name.
        rates: Whether the values are rates, and not amounts.
    """

    plans: Mapping[str, Plan]
    hours: Mapping[str, float]
    rates: bool

    @property
    def needs_every_value(self) -> bool:
        return True

    def run(self, block: Block) -> Results:
        return self.intensities({name: fit_block(plan, block) for name, plan in self.plans.items()})

    def intensities(self, fits: Mapping[str, FittedBlock]) -> Results:
        """Return the curves of the durations' fits, as levels along `period` and `hours`."""
        hours = np.array(list(self.hours.values()))
        results = side_by_side(list(fits.values()), "hours", hours.tolist(), HOURS)
        notes = notes_of_each(fits)
        fitted_levels = np.stack([results[name] for name in LEVEL_VARIABLES.values()])
        # Of shape (3, sites, periods, durations).
        fitted_levels = np.swapaxes(fitted_levels, -1, -2)
        if not self.rates:
            fitted_levels = fitted_levels / hours

        is_negative = _has_a_negative_extreme(fits)
        if is_negative.any():
            fitted_levels[:, is_negative] = np.nan
            results["status"][is_negative] = Status.DEGENERATE
            notes.append(_NEGATIVE)
        levels = consistent(fitted_levels, hours)
        answers = self._count_exceedances(fits, levels[0] if self.rates else levels[0] * hours)
        disagrees = _add_counts(results, answers)
        if self.plan.is_one_site:
            notes = _with_disagreement(notes, disagreement_notes(self.plan.periods, answers))
        was_moved = np.abs(levels[0] - fitted_levels[0]) > _LARGE_MOVE * fitted_levels[0]
        if self.plan.gives_predictive:
            was_moved |= self._make_predictive_curves(results, is_negative)
        notes += self._moved_notes(was_moved.any((1, 2)), disagrees)

        meaning = intensity_meaning(self.rates)
        meanings = (meaning, meaning.limit("lower"), meaning.limit("upper"))
        for name, values, each in zip(LEVEL_VARIABLES.values(), levels, meanings, strict=True):
            add_by_site(results, name, values, ["period", "hours"], each)
        if self.plan.gives_predictive:
            estimates = {name: fitted.estimate for name, fitted in fits.items()}
            PredictiveBasis.of_several(estimates).label_variables(results)
        results.notes = merge_notes(notes)
        return results

    def _make_predictive_curves(
        self, results: Results, is_negative: Bool[np.ndarray, " sites"]
    ) -> Bool[np.ndarray, "sites periods durations"]:
        """Turn the durations' own predictive levels into intensities that agree, and say which moved."""
        hours = results["hours"]
        levels = np.swapaxes(results[PREDICTIVE_LEVEL], -1, -2)
        if not self.rates:
            levels = levels / hours
        levels = np.where(is_negative[:, None, None], np.nan, levels)
        curves = agreeing(levels, hours)
        meaning = intensity_meaning(self.rates).predictive()
        add_by_site(results, PREDICTIVE_LEVEL, curves, ["period", "hours"], meaning)
        return np.abs(curves - levels) > _LARGE_MOVE * levels

    def _count_exceedances(
        self, fits: Mapping[str, FittedBlock], levels: Float[np.ndarray, "sites periods durations"]
    ) -> dict[str, Counts]:
        """Count each duration's own extremes over its levels, which are in the record's units."""
        answers = {}
        for place, (name, fitted) in enumerate(fits.items()):
            answers[name] = count_over_levels(
                fitted.plan, fitted.extremes, fitted.estimate, levels[..., place]
            )
        return answers

    def _moved_notes(
        self, was_moved: Bool[np.ndarray, " sites"], disagrees: Bool[np.ndarray, " sites"]
    ) -> list[Note]:
        """A prior steadies noisy shapes. It cannot mend curves that the record contradicts."""
        note = _MOVED
        if not self.plan.is_one_site:
            note = replace(note, text=f"at some sites, {note.text}")
        notes = []
        if (was_moved & ~disagrees).any():
            notes.append(note)
        if (was_moved & disagrees).any():
            notes.append(replace(note, remedy=_CHECK_THE_DURATIONS))
        return notes


def _add_counts(results: Results, answers: Mapping[str, Counts]) -> Bool[np.ndarray, " sites"]:
    """Add the counts, and return the sites whose records disagree with any duration's levels.

    A duration keeps the caution of its own fit, so that moving the curves can hide nothing.
    """
    for field, name in COUNT_VARIABLES.items():
        values = np.stack([getattr(counts, field) for counts in answers.values()], axis=-1)
        add_by_site(results, name, values, ["period", "hours"])
    flag = int(Caution.RECORD_DISAGREES)
    results["cautions"][are_far_apart(list(answers.values()))] |= flag
    return (results["cautions"] & flag > 0).any(1)


def _with_disagreement(notes: list[Note], of_curves: list[Note]) -> list[Note]:
    """One site's notes. Any on the final curves replaces those on the durations' own fits."""
    code = Caution.RECORD_DISAGREES.label
    others = [note for note in notes if note.code != code]
    if of_curves:
        return [*others, *(replace(note, remedy=_CHECK_THE_DURATIONS) for note in of_curves)]
    of_own_fits = [
        note.about("before the curves were moved") for note in notes if note.code == code
    ]
    return [*others, *of_own_fits]


def exceedances_by_duration(results: Results, names: Iterable[str]) -> pd.DataFrame | None:
    """Return one site's table of exceedances, from its block of one and its durations' names."""
    answers = {}
    for place, name in enumerate(names):
        answers[name] = counts_in(results, "", (0, slice(None), place))
    return exceedance_table(results["period"], answers)


def intensity_meaning(rates: bool) -> Meaning:
    """Return the meaning of an intensity: a rate as the record has it, or an amount an hour."""
    meaning = in_data_units("intensity")
    if rates:
        return meaning
    return replace(meaning, per="h")


def _has_a_negative_extreme(fits: Mapping[str, FittedBlock]) -> Bool[np.ndarray, " sites"]:
    """A model's rain is often a hair under zero when it is dry, so only the extremes count."""
    return np.any([(fitted.extremes.values < 0).any(1) for fitted in fits.values()], axis=0)
