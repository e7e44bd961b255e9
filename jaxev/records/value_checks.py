"""Checking what is declared of one site's columns against their values, and settling what they are."""

from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.survey import is_yearly
from jaxev.numerics.notes import Note, warn
from jaxev.records.accumulations import (
    OVERLAPPING,
    find_accumulation,
    overlapping_reports,
    refuse_accumulations,
    stretches_of,
)
from jaxev.records.columns import matching_column
from jaxev.records.descriptions import Column, ValueKind
from jaxev.records.quality import OVER, censoring_of, limits_in, notes_on_unknown_flags
from jaxev.records.quantities import WAVE_HEIGHT, WAVE_PERIOD
from jaxev.records.screening import find_spikes, is_any_code
from jaxev.records.shifts import rescaling_factors, shifts_in_extremes, shifts_in_series
from jaxev.records.symptoms import (
    notes_on_a_ceiling,
    notes_on_a_stuck_sensor,
    notes_on_rain,
    notes_on_thousands,
)
from jaxev.records.timeline import Timeline

NO_TOTAL_BEFORE = "with no total before them"
# If more of a companion's values than this are impossible, its units are at fault and not they.
_MOST_STRAYS = 0.05
# Packing and interpolation put a value a little under zero, by up to this share of the largest.
_SLACK_UNDER_ZERO = 0.02
# The median period of any sea lies between these, in seconds.
_USUAL_PERIODS = (2, 20)


class Statements(NamedTuple):
    """What the user says of the values. `jaxev.read_record` describes each of these options."""

    values_are: str | None = None
    rescale: Sequence[str] = ()
    keep: Collection[float] = ()
    members: str | None = None
    minima: bool = False


def settle_values(
    table: pd.DataFrame, column: Hashable, timeline: Timeline | None, statements: Statements
) -> tuple[pd.DataFrame, Counter[str]]:
    """Make a column's values mean what an analysis takes them to, and note what looks amiss.

    Args:
        table: The rows that have a value. It is not changed.
        column: The column that is analysed.
        timeline: The rows' times, if they have any.
        statements: What the user says.

    Returns:
        The table, with the amount in each step in place of any running total; and the number of
        rows that were set aside, by reason.
    """
    table = table.copy(deep=False)
    if statements.rescale:
        factors = rescaling_factors(statements.rescale, timeline)
        assert timeline is not None
        table[column] = table[column] * timeline.in_own_order(factors)
    _record_kind(table, column, statements.values_are)
    aside: Counter[str] = Counter()
    if Column.in_table(table, column).may_be_amounts:
        aside = _settle_amounts(table, column, timeline, statements.members)
    if aside.total():
        has_value = table[column].notna().to_numpy()
        table = table[has_value]
        timeline = Timeline.of_dates(table.index) if len(table) else None
    if len(table):
        warn(*_doubts(table, column, timeline, statements))
    return table, aside


def _record_kind(table: pd.DataFrame, column: Hashable, values_are: str | None) -> None:
    """Put in a table's description what its values are, unless they are differenced already."""
    described = dict(table.attrs.get("described", {}))
    attributes = dict(described.get(column, {}))
    if values_are is None or "made_from" in attributes:
        return
    ValueKind.named(values_are)  # It refuses an unknown kind.
    described[column] = attributes | {"values_are": values_are}
    table.attrs["described"] = described


def _order_by_member(
    table: pd.DataFrame, timeline: Timeline, members: str | None
) -> Int[np.ndarray, " rows"]:
    """Positions along the timeline that take the runs of an ensemble one after another."""
    member_column = None if members is None else matching_column(table.columns, members)
    if member_column is None:
        return np.arange(len(table))
    member, _ = pd.factorize(table[member_column])
    return np.argsort(member[timeline.order], kind="stable")


def _settle_amounts(
    table: pd.DataFrame, column: Hashable, timeline: Timeline | None, members: str | None
) -> Counter[str]:
    """Clear overlapping reports and difference a running total, in place; and count the losses."""
    description = Column.in_table(table, column)
    if timeline is None or is_yearly(timeline.clock):
        refuse_accumulations(description)
        return Counter()
    rows = timeline.order
    seconds = timeline.seconds
    if members is not None:
        by_member = _order_by_member(table, timeline, members)
        rows = rows[by_member]
        seconds = seconds[by_member]
    values = table[column].to_numpy(np.float64)[rows]

    lost: Counter[str] = Counter()
    is_extra = overlapping_reports(values, seconds)
    if is_extra.any():
        lost[OVERLAPPING] = int(is_extra.sum())
        text = (
            f"{is_extra.sum():,} reports of {description.name!r} come between the regular ones, "
            "and are part of the next regular amount, so they are set aside"
        )
        warn(Note.info("overlapping_reports", text))
        rows = rows[~is_extra]
        seconds = seconds[~is_extra]
        values = values[~is_extra]

    searched = stretches_of(len(values))
    accumulation = find_accumulation(
        description, values[None, searched], seconds[searched], timeline.calendar
    )
    if accumulation is not None:
        values = accumulation.amounts(values[None], seconds)[0]
        _record_kind(table, column, ValueKind.AMOUNT.value)
        table.attrs["described"][column]["made_from"] = accumulation.describe()
        lost[NO_TOTAL_BEFORE] = int(np.isnan(values).sum())
        if lost[NO_TOTAL_BEFORE] > _MOST_STRAYS * len(values):
            text = f"{lost[NO_TOTAL_BEFORE]:,} running totals have none one step before them"
            warn(Note.warning("totals_set_aside", f"{text}, and are set aside"))
    if lost:
        settled = np.full(len(table), np.nan)
        settled[rows] = values
        table[column] = settled
    return lost


def _doubts(
    table: pd.DataFrame, column: Hashable, timeline: Timeline | None, statements: Statements
) -> list[Note]:
    """Notes on whatever in the values speaks against their description."""
    description = Column.in_table(table, column)
    values = table[column].to_numpy(np.float64)
    notes = notes_on_unknown_flags(table, column)
    if not statements.minima and not (censoring_of(table, column) == OVER).any():
        notes += notes_on_a_ceiling(description, values, statements.keep)
    notes += _notes_on_impossible_values(description, values, statements.keep)
    notes += notes_on_thousands(description, values)
    # A bound is as the file says, however far it lies.
    keep = [*statements.keep, *limits_in(table, column)]
    if timeline is None:
        return notes + find_spikes(values, False, keep)

    values = values[timeline.order]
    if is_yearly(timeline.clock):
        notes += shifts_in_extremes(description.name, values, timeline.year)
    else:
        notes += shifts_in_series(description.name, values, timeline)
        notes += notes_on_rain(description, values, timeline.seconds)
        notes += notes_on_a_stuck_sensor(description, values, timeline.seconds, keep)
    if statements.members is not None:
        values = values[_order_by_member(table, timeline, statements.members)]
    return notes + find_spikes(values, True, keep)


def _is_impossible(
    values: Float[np.ndarray, " rows"], least: float, most: float, keep: Collection[float]
) -> Bool[np.ndarray, " rows"]:
    # Where many values are negative, they are a component, such as "u10", or an anomaly.
    if least == 0 and np.mean(values < 0) > _MOST_STRAYS:
        least = -np.inf
    elif least == 0:
        least = -_SLACK_UNDER_ZERO * min(np.fmax.reduce(np.abs(values), initial=0), most)
    is_outside = (values < least) | (values > most)
    if not is_outside.any():
        return is_outside
    return is_outside & ~is_any_code(values, keep)


def _impossible_in_words(column: Column, strays: Float[np.ndarray, " strays"]) -> str:
    assert column.quantity is not None
    example = strays[np.abs(strays).argmax()]
    return (
        f"{len(strays):,} values of {column.name!r}, such as {example:g}, are impossible for "
        f"{column.quantity.title} in {column.units}"
    )


def _notes_on_impossible_values(
    column: Column, values: Float[np.ndarray, " rows"], keep: Collection[float]
) -> list[Note]:
    """The values that are analysed are never dropped on the strength of a name."""
    least, most = column.possible_range
    if np.isinf(least) and np.isinf(most):
        return []
    is_impossible = _is_impossible(values, least, most, keep)
    if not is_impossible.any():
        return []
    text = f"{_impossible_in_words(column, values[is_impossible])}, and are kept"
    remedy = "check the units, or set codes aside with `missing=`"
    return [Caution.DOUBTFUL_MEANING.saying(text, remedy)]


def describe_companion(table: pd.DataFrame, name: Hashable) -> Column:
    """Describe a column. A name such as "tp" with no units is a period beside a wave height."""
    column = Column.in_table(table, name)
    if column.units or not WAVE_PERIOD.is_called(name) or table[name].dtype.kind not in "fiu":
        return column
    has_waves = any(WAVE_HEIGHT.is_called(other) for other in table)
    shortest, longest = _USUAL_PERIODS
    if has_waves and table[name].notna().any() and shortest < table[name].median() < longest:
        return Column(column.name, WAVE_PERIOD.units)
    return column


def clear_impossible_values(
    table: pd.DataFrame, companions: Sequence[Hashable], keep: Collection[float]
) -> Counter[str]:
    """Replace with NaN, in place, the few values that each companion cannot have; and count them."""
    counts: Counter[str] = Counter()
    for name in companions:
        if table[name].dtype.kind not in "fiu":
            continue
        column = describe_companion(table, name)
        values = table[name].to_numpy(np.float64, na_value=np.nan)
        least, most = column.possible_range
        # A period that is not positive is refused where it is used.
        if least == 0:
            least = -np.inf
        is_impossible = _is_impossible(values, least, most, keep)
        if not is_impossible.any():
            continue
        finding = _impossible_in_words(column, values[is_impossible])
        if is_impossible.sum() > _MOST_STRAYS * np.count_nonzero(~np.isnan(values)):
            warn(Caution.DOUBTFUL_MEANING.saying(f"{finding}, and are kept", "check the units"))
            continue
        table[name] = table[name].mask(is_impossible)
        counts[f"impossible in {name}"] = int(is_impossible.sum())
        warn(Note.warning("impossible_values", f"{finding}, and are set aside"))
    return counts
