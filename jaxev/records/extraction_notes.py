"""The cautions on one site's extremes, as notes with its own months, steps, threshold or years."""

from calendar import month_name

import numpy as np

from jaxev.extremes.batch import ExtremeBatch
from jaxev.extremes.cautions import Caution
from jaxev.extremes.rules import Rules
from jaxev.numerics.formatting import duration
from jaxev.numerics.notes import Note
from jaxev.numerics.orientation import Orientation
from jaxev.records.arrangement import Arrangement
from jaxev.records.selection import name_months


def extraction_notes(
    batch: ExtremeBatch, layout: Arrangement, rules: Rules, orientation: Orientation
) -> list[Note]:
    """A note for each caution of a batch of one site."""
    cautions = Caution(int(batch.cautions[0]))
    return [_note(caution, batch, layout, rules, orientation) for caution in cautions]


def _note(
    caution: Caution,
    batch: ExtremeBatch,
    layout: Arrangement,
    rules: Rules,
    orientation: Orientation,
) -> Note:
    if caution == Caution.SEASON:
        months = name_months(np.flatnonzero(batch.exposure.season[0]) + 1)
        return caution.saying(f"the levels are for the season {months}, not the whole year")
    if caution == Caution.STEP_CHANGES:
        steps = " and ".join(duration(float(step)) for step in batch.steps[0])
        return caution.saying(
            f"the time step changes between {steps}, and coarse steps lower the peaks, "
            "so the levels may be too low"
        )
    if caution == Caution.THRESHOLD_LOWERED:
        threshold = orientation.values(float(batch.threshold[0]))
        return caution.saying(
            "the default threshold would leave under one storm a year, "
            f"so it is moved to {threshold:g}"
        )
    if caution == Caution.YEARS_DROPPED and layout.timeline is not None:
        years = layout.timeline.calendar.first_year + np.flatnonzero(batch.dropped[0])
        listed = ", ".join(map(str, years))
        if rules.year_start != 1:
            listed += f" (each from {month_name[rules.year_start]} of that year)"
        return caution.saying(
            f"dropped the years with under {rules.min_coverage:.0%} of their data: {listed}"
        )
    return caution.note
