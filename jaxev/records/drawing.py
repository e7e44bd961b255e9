"""One site's rows through the batched extraction, and back to labelled `Extremes`."""

import dataclasses
from calendar import month_name
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Bool

from jaxev.extremes.batch import ExtremeBatch
from jaxev.extremes.cautions import Caution
from jaxev.extremes.extraction import extract
from jaxev.extremes.rules import Rules
from jaxev.numerics.formatting import duration
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.orientation import Orientation
from jaxev.records.arrangement import Arrangement
from jaxev.records.extremes import Extremes
from jaxev.records.long_tables import merge_rows
from jaxev.records.selection import name_months
from jaxev.records.series import Record
from jaxev.records.timeline import Timeline


def _dropped_years_note(batch: ExtremeBatch, timeline: Timeline, rules: Rules) -> Note:
    """The note that lists the years with too little data."""
    years = timeline.calendar.first_year + np.flatnonzero(batch.dropped[0])
    listed = ", ".join(map(str, years))
    if rules.year_start != 1:
        listed += f" (each from {month_name[rules.year_start]} of that year)"
    return Caution.YEARS_DROPPED.saying(
        f"dropped the years with under {rules.min_coverage:.0%} of their data: {listed}"
    )


def _site_note(
    caution: Caution, extremes: Extremes, batch: ExtremeBatch, layout: Arrangement, rules: Rules
) -> Note:
    """A caution's note, with this site's own months, time steps, threshold or years."""
    if caution == Caution.SEASON:
        months = name_months(extremes.season or ())
        return caution.saying(f"the levels are for the season {months}, not the whole year")
    if caution == Caution.STEP_CHANGES:
        steps = " and ".join(duration(float(step)) for step in batch.steps[0])
        return caution.saying(
            f"the time step changes between {steps}, and coarse steps lower the peaks, "
            "so the levels may be too low"
        )
    if caution == Caution.THRESHOLD_LOWERED:
        return caution.saying(
            "the default threshold would leave under one storm a year, "
            f"so it is moved to {extremes.threshold:g}"
        )
    if caution == Caution.YEARS_DROPPED and layout.timeline is not None:
        return _dropped_years_note(batch, layout.timeline, rules)
    return caution.note


def draw_extremes(
    table: pd.DataFrame,
    column: Any,
    layout: Arrangement,
    rules: Rules,
    threshold: float | None,
    minima: bool,
    where: Bool[np.ndarray, " rows"] | None = None,
    unsaid: int = 0,
) -> Extremes:
    """The extremes of a table's rows. Each caution that applies is a warning, unless `unsaid`."""
    sign = Orientation(minima).sign
    merged, objection = merge_rows(table, column, layout, minima)
    if objection is not None:
        raise ValueError(objection.message)
    if earlier_objection := table.attrs.get("reading", {}).get("objection"):
        raise ValueError(earlier_objection)
    batch = extract(
        merged.values,
        layout.clock,
        rules,
        None if threshold is None else np.array([sign * threshold], np.float64),
        None if where is None else layout.lay_out(where[None], False),
    )
    places, exposure = batch.positions[0], batch.exposure
    years, span, season = (
        float(exposure.years[0]),
        float(exposure.span_years[0]),
        exposure.season[0],
    )
    found = Extremes(
        table.iloc[layout.source.ravel()[places[places >= 0]]],
        column,
        sign * float(batch.threshold[0]) if rules.peaks else None,
        years,
        None if np.isnan(span) else span,
        minima,
        season=None if season.all() else tuple((np.flatnonzero(season) + 1).tolist()),
        month_years=None if np.isnan(span) else tuple(exposure.by_month[0].tolist()),
        members=len(layout.source),
        cautions=int(batch.cautions[0]),
    )
    said = Caution(found.cautions & ~int(unsaid))
    warn(*merged.notes, *(_site_note(caution, found, batch, layout, rules) for caution in said))
    return found


def draw_from_record(
    record: Record, rules: Rules, threshold: float | None, minima: bool
) -> Extremes:
    """A selection that is one of whole months is taken as a season."""
    timeline, where = record.timeline, None if record.selected.all() else record.selected
    unsaid = Caution.PART_OF_A_YEAR | Caution.EVENTS
    if where is not None and where.any():
        months = np.unique(timeline.month[where])
        if (np.isin(timeline.month, months) == where).all():
            rules = dataclasses.replace(rules, months=tuple(months.tolist()))
            unsaid |= Caution.SEASON
    layout = Arrangement.of(timeline, len(record.values))
    return draw_extremes(
        record.table, record.column, layout, rules, threshold, minima, where, unsaid
    )
