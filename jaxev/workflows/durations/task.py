"""The intensities of a block of sites. One site is a block of one."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from jaxtyping import Bool

from jaxev.numerics.notes import Note, merge_notes
from jaxev.numerics.status import Status
from jaxev.pipeline.grid.tasks import Task
from jaxev.pipeline.meanings import Meaning, in_data_units
from jaxev.pipeline.outline import Block
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.results import Results
from jaxev.pipeline.run import FittedBlock, fit_block
from jaxev.pipeline.site_results import add_by_site
from jaxev.workflows.durations.curves import consistent
from jaxev.workflows.yearly import LEVEL_VARIABLES, notes_of_each, side_by_side

HOURS = Meaning("duration in hours")
# An estimate that is moved by more than this share of itself gets a note.
_LARGE_MOVE = 0.1
_MOVED = Note.warning(
    "durations_disagree",
    "the durations' own fits disagree, and some levels were moved by over a tenth so that the "
    "curves do not cross",
    'a prior on the shape, such as `prior="rain"`, steadies them',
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
        if (np.abs(levels[0] - fitted_levels[0]) > _LARGE_MOVE * fitted_levels[0]).any():
            notes.append(self._moved_note())

        meaning = intensity_meaning(self.rates)
        meanings = (meaning, meaning.limit("lower"), meaning.limit("upper"))
        for name, values, each in zip(LEVEL_VARIABLES.values(), levels, meanings, strict=True):
            add_by_site(results, name, values, ["period", "hours"], each)
        results.notes = merge_notes(notes)
        return results

    def _moved_note(self) -> Note:
        if self.plan.is_one_site:
            return _MOVED
        return replace(_MOVED, text=f"at some sites, {_MOVED.text}")


def intensity_meaning(rates: bool) -> Meaning:
    """Return the meaning of an intensity: a rate as the record has it, or an amount an hour."""
    meaning = in_data_units("intensity")
    if rates:
        return meaning
    return replace(meaning, per="h")


def _has_a_negative_extreme(fits: Mapping[str, FittedBlock]) -> Bool[np.ndarray, " sites"]:
    """A model's rain is often a hair under zero when it is dry, so only the extremes count."""
    return np.any([(fitted.extremes.values < 0).any(1) for fitted in fits.values()], axis=0)
