"""One site's rows through the batched extraction, and back to labelled `Extremes`."""

import dataclasses
from calendar import month_name
from collections.abc import Hashable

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
    column: Hashable,
    layout: Arrangement,
    rules: Rules,
    threshold: float | None,
    minima: bool,
    where: Bool[np.ndarray, " rows"] | None = None,
    unsaid: int = 0,
) -> Extremes:
    """The extremes of a table's rows, with a note for each caution that applies.

    Args:
        table: The rows, which all have a value.
        column: The column that holds the values.
        layout: The rows' members and times.
        rules: How to draw the extremes.
        threshold: The threshold in the data's units, or None for that of the rules.
        minima: Whether the extremes are the smallest values.
        where: Which rows may be extremes.
        unsaid: The sum of the cautions to give no note for.

    Raises:
        ValueError: If the rows hold several records.
    """
    merged, refusal = merge_rows(table, column, layout, minima)
    if refusal is not None:
        raise ValueError(refusal.message)
    # The reader has merged any repeated times, so only it could see that they were several records.
    if reader_refusal := table.attrs.get("reading", {}).get("objection"):
        raise ValueError(reader_refusal)

    sign = Orientation(minima).sign
    thresholds = None
    if threshold is not None:
        thresholds = np.array([sign * threshold], np.float64)
    selected = None
    if where is not None:
        selected = layout.lay_out(where[None], fill=False)
    batch = extract(merged.values, layout.clock, rules, thresholds, selected)
    extremes = _label_extremes(batch, table, column, layout, rules, minima)

    warn(*merged.notes)
    for caution in Caution(extremes.cautions & ~int(unsaid)):
        warn(_site_note(caution, extremes, batch, layout, rules))
    return extremes


def _label_extremes(
    batch: ExtremeBatch,
    table: pd.DataFrame,
    column: Hashable,
    layout: Arrangement,
    rules: Rules,
    minima: bool,
) -> Extremes:
    """The extremes of a batch of one site, as the rows of the table that they came from."""
    cells = batch.positions[0]
    rows = layout.source.ravel()[cells[cells >= 0]]

    threshold = None
    if rules.peaks:
        threshold = Orientation(minima).sign * float(batch.threshold[0])

    exposure = batch.exposure
    span_years = None
    month_years = None
    if not np.isnan(exposure.span_years[0]):
        span_years = float(exposure.span_years[0])
        month_years = tuple(exposure.by_month[0].tolist())
    season = None
    if not exposure.season[0].all():
        season = tuple((np.flatnonzero(exposure.season[0]) + 1).tolist())

    return Extremes(
        table=table.iloc[rows],
        column=column,
        threshold=threshold,
        years=float(exposure.years[0]),
        span_years=span_years,
        minima=minima,
        season=season,
        month_years=month_years,
        members=len(layout.source),
        cautions=int(batch.cautions[0]),
    )


def draw_from_record(
    record: Record, rules: Rules, threshold: float | None, minima: bool
) -> Extremes:
    """The extremes of a record. A selection that is one of whole months is taken as a season."""
    timeline = record.timeline
    where = None if record.selected.all() else record.selected
    unsaid = Caution.PART_OF_A_YEAR | Caution.EVENTS
    if where is not None and where.any():
        months = np.unique(timeline.month[where])
        selects_whole_months = (np.isin(timeline.month, months) == where).all()
        if selects_whole_months:
            rules = dataclasses.replace(rules, months=tuple(months.tolist()))
            unsaid |= Caution.SEASON
    layout = Arrangement.of(timeline, len(record.values))
    return draw_extremes(
        record.table, record.column, layout, rules, threshold, minima, where, unsaid
    )
