"""Each value's quality and censoring, from its own cell and from the columns beside it."""

import re
from collections.abc import Callable, Collection, Hashable
from functools import partial

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from jaxev.numerics.notes import Note
from jaxev.records.columns import CENSORING_ENDING, matching_column, without_units
from jaxev.records.declarations import BAD_FLAGS, BAD_WORDS, means_bad
from jaxev.records.time_finding import is_named
from jaxev.records.verdicts import FAILED, flag_as_text

# The entries of a column of censoring: the true value is under, at or over the recorded one.
UNDER = -1
EXACT = 0
OVER = 1
LONG_TOTALS = "totals over more than one step"

_GOOD_FLAGS = (0, 1, 2)
_FLAG_SCALE = range(10)
# A column with no more good flags than this is taken to be on some other scale.
_LEAST_GOOD_SHARE = 0.5
_FLAG_ENDINGS = ("_QC", " QC", "_qc_agg", "_flag", " flag", "_quality", " quality", "_qualifier")
# The names of a column that gives the quality of a whole row.
_ROW_QUALITY = r"(data[ _]?)?(quality|qual|qc|qa|flags?|qualifiers?|validity)([ _]?(flag|code))?"
_BOUND = re.compile(r"\s*(?P<sign>[<>≤≥])=?\s*(?P<number>[-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*$")
# A cell may list several flags. Each must be whole, since "more than 90% complete" is no bound.
_BETWEEN_FLAGS = re.compile(r"[,;|/]")
_UNDER = r"[<≤]=?|less[ _]?than|below[ _](the[ _])?(detection|reporting)([ _]\w+)?"
_OVER = r"[>≥]=?|(greater|more)[ _]?than"
_BAD = rf"((probably|potentially|possibly)[ _])?({BAD_WORDS})\w*([ _](data|value|qc|check|test)s?)?"
_PERIOD_OF_A_TOTAL = re.compile(
    r"period over which|days? of accumulation|accumulat\w*[ _](period|days)|^period[ _(]+days", re.I
)
# A period is long if it is over this many times the usual one, which is among the shortest.
_LONG_PERIOD = 1.5
_USUAL_PERIOD_QUANTILE = 0.1
# A flag is suspect if it is on this many of the largest values, and on under this share of all.
_LARGEST_VALUES = 3
_RARE_SHARE = 0.02
# Great floods are often estimated, and new ones are not yet approved. Neither is a fault.
_HARMLESS_FLAGS = re.compile(r"e$|.*(estimat|provisional|unchecked|good|historic|than)", re.I)


def censoring_name(column: Hashable) -> str:
    """The name of the column that holds `UNDER`, `EXACT` or `OVER` for each value of another."""
    return without_units(column) + CENSORING_ENDING


def censoring_of(table: pd.DataFrame, column: Hashable) -> Int[np.ndarray, " rows"]:
    """Whether the truth is `UNDER`, `EXACT` or `OVER` each recorded value."""
    name = censoring_name(column)
    if name not in table:
        return np.zeros(len(table), np.int8)
    return table[name].fillna(EXACT).to_numpy(np.int8)


def bounds_of(
    table: pd.DataFrame, column: Hashable
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """The lower and the upper bound of each value. One is infinite where the value is censored."""
    values = table[column].to_numpy(np.float64)
    censoring = censoring_of(table, column)
    lower = np.where(censoring == UNDER, -np.inf, values)
    upper = np.where(censoring == OVER, np.inf, values)
    return lower, upper


def limits_in(table: pd.DataFrame, column: Hashable) -> list[float]:
    """The least and the largest of the values that are only bounds, if there are any."""
    limits = table[column][censoring_of(table, column) != EXACT].dropna()
    if limits.empty:
        return []
    return [float(limits.min()), float(limits.max())]


def taken_as_exact(count: int) -> Note:
    """The note for an analysis that has no censored likelihood."""
    text = f'values that are "less than" or "greater than" are taken as exact ({count:,} in all)'
    return Note.serious("bounds_taken_as_exact", text, "jaxev fit allows for them, at one site")


def read_censoring(table: pd.DataFrame, column: Hashable) -> None:
    """Turn cells such as "<31" into numbers, in place, and add a column of censoring if need be.

    A column of flags may say "<", "less than" and the like as well.
    """
    censoring = np.zeros(len(table), np.int8)
    if table[column].dtype.kind not in "fiumM":
        table[column], censoring = _split_bounds(table[column])
    for flags in _flags_in_words(table, column):
        censoring[_where(flags, partial(_has_flag, _UNDER))] = UNDER
        censoring[_where(flags, partial(_has_flag, _OVER))] = OVER
    if censoring.any():
        table[censoring_name(column)] = censoring


def _split_bounds(cells: pd.Series) -> tuple[pd.Series, Int[np.ndarray, " rows"]]:
    """The cells with each bound as its number; and the censoring of each."""
    censoring = np.zeros(len(cells), np.int8)
    is_word = (pd.to_numeric(cells, errors="coerce").isna() & cells.notna()).to_numpy()
    if not is_word.any():
        return cells, censoring
    word_numbers, words = pd.factorize(cells[is_word].astype(str))
    parts = pd.Series(words).str.extract(_BOUND)
    numbers = pd.to_numeric(parts["number"], errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if np.isnan(numbers).all():
        return cells, censoring
    sides = np.where(parts["sign"].isin(["<", "≤"]), UNDER, OVER)
    # Any other word stays, to be reported with its line.
    entries = cells.to_numpy(object, copy=True)
    entries[is_word] = np.where(np.isnan(numbers), words.to_numpy(object), numbers)[word_numbers]
    censoring[is_word] = sides[word_numbers]
    return pd.Series(entries, cells.index, name=cells.name), censoring


def flag_columns(table: pd.DataFrame, column: Hashable) -> list[Hashable]:
    """The columns that give the quality of a column's values: its own, and those of whole rows."""
    names = _own_flag_columns(table, column)
    if not names:
        names = [name for name in table if name != column and is_named(name, _ROW_QUALITY)]
    repeated = table.columns[table.columns.duplicated()]
    return [name for name in names if name not in repeated]


def _own_flag_columns(table: pd.DataFrame, column: Hashable) -> list[Hashable]:
    names = [matching_column(table.columns, without_units(column) + x) for x in _FLAG_ENDINGS]
    return [name for name in dict.fromkeys(names) if name is not None]


def _flags_in_words(table: pd.DataFrame, column: Hashable) -> list[pd.Series]:
    flags = [table[name] for name in flag_columns(table, column)]
    return [cells for cells in flags if cells.dtype.kind not in "fiu"]


def _where(flags: pd.Series, holds: Callable[[str], bool]) -> Bool[np.ndarray, " rows"]:
    """Where something holds of a column of flags. Each distinct entry is tested only once."""
    flag_numbers, distinct = pd.factorize(flags)
    # An empty cell has the number -1, and so picks what is appended.
    return np.array([*(holds(flag_as_text(flag)) for flag in distinct), False])[flag_numbers]


def _has_flag(pattern: str, cell: str) -> bool:
    flags = [flag.strip(" []'\"") for flag in _BETWEEN_FLAGS.split(cell)]
    return any(re.fullmatch(pattern, flag, re.I) for flag in flags)


def flagged_rows(
    table: pd.DataFrame, column: Hashable, bad_flags: Collection[str] = ()
) -> Bool[np.ndarray, " rows"]:
    """Where the columns of flags say that a value is bad, or hold one of the user's `bad_flags`."""
    is_bad = np.zeros(len(table), bool)
    own_columns = _own_flag_columns(table, column)
    for name in flag_columns(table, column):
        flags = table[name]
        if bad_flags:
            is_bad |= _where(flags, lambda flag: flag in bad_flags)
        if flags.dtype.kind not in "fiu":
            # A column for whole rows may hold remarks, such as "levee failure downstream".
            is_bad |= _where(flags, means_bad if name in own_columns else partial(_has_flag, _BAD))
        # Numbers for a whole row are on each agency's own scale, on which 3 may well be good.
        elif name in own_columns and _is_on_the_usual_scale(flags, table[column]):
            is_bad |= flags.isin(BAD_FLAGS).to_numpy()
    return is_bad


def reasons_for_failure(table: pd.DataFrame, column: Hashable) -> set[str]:
    """What the verdicts of an agency's layout give as reasons, as in "failed: dam failure"."""
    reasons = set()
    for flags in _flags_in_words(table, column):
        for word in flags[table[column].notna()].dropna().unique():
            verdict, _, reason = str(word).partition(": ")
            if verdict == FAILED and reason:
                reasons.add(reason)
    return reasons


def _is_on_the_usual_scale(flags: pd.Series, values: pd.Series) -> bool:
    in_use = flags[values.notna()].dropna()
    good_share = in_use.isin(_GOOD_FLAGS).mean()
    return bool(in_use.isin(_FLAG_SCALE).all() and good_share > _LEAST_GOOD_SHARE)


def notes_on_unknown_flags(table: pd.DataFrame, column: Hashable) -> list[Note]:
    """A note if the largest values all carry a rare flag, whose meaning is not known."""
    notes = []
    for name in flag_columns(table, column):
        largest = table[column].reset_index(drop=True).nlargest(_LARGEST_VALUES).index
        flags = table[name].iloc[largest]
        if len(flags) < _LARGEST_VALUES or flags.hasnans or flags.nunique() > 1:
            continue
        flag = flag_as_text(flags.iloc[0])
        share = table[name].eq(flags.iloc[0]).sum() / len(table)
        is_understood = not flag or _HARMLESS_FLAGS.match(flag) or flag in "<>"
        if share < _RARE_SHARE and not is_understood:
            text = f"the largest values of {column!r} all have the rare flag {flag!r} in {name!r}"
            remedy = f'they are kept: if it marks a bad value, use `bad_flag=["{flag}"]`'
            notes.append(Note.serious("unknown_flag", text, remedy))
    return notes


def long_totals(table: pd.DataFrame, column: Hashable) -> Bool[np.ndarray, " rows"]:
    """Where a column of periods says that an amount covers longer than is usual in the record."""
    for name in table:
        if name == column or table[name].dtype.kind not in "fiu":
            continue
        if _PERIOD_OF_A_TOTAL.search(str(name)):
            periods = table[name]
            usual = periods[periods > 0].quantile(_USUAL_PERIOD_QUANTILE)
            return (periods > _LONG_PERIOD * usual).to_numpy()
    return np.zeros(len(table), bool)
