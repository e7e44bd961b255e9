"""Stating the quality of values in words, in a column such as `hs_QC` beside `hs (m)`.

A cell there that starts with "failed" sets its value aside, and one that contains "greater than"
or "less than" makes its value a limit. Any other cell, and an empty one, means a good value.
"""

from collections.abc import Hashable

import pandas as pd

from jaxev.numerics.notes import Note
from jaxev.records.cells import FLAG_LETTERS
from jaxev.records.columns import matching_column, without_units
from jaxev.records.declarations import BAD_FLAGS

FAILED = "failed"
GREATER_THAN = "greater than"
LESS_THAN = "less than"

_USUAL_BAD_FLAGS = {flag: f"{FAILED}: flag {flag}" for flag in BAD_FLAGS}
# The other letter, T, marks a value that was interpolated, and that is used.
_BAD_LETTERS = {"M": f"{FAILED}: improbable value", "N": f"{FAILED}: null value"}
_LETTERED = rf"[-+]?\d*\.?\d+[{FLAG_LETTERS}]"
# Among numbers as large as this, "1.2M" may be millions.
_NEAR_MILLIONS = 1e5


def flag_as_text(flag: object) -> str:
    """A flag as a legend or a user spells it, though a gap in its column has made it a float."""
    if isinstance(flag, float):
        return f"{flag:g}"
    return str(flag).strip()


def quality_column(table: pd.DataFrame, column: Hashable) -> Hashable:
    """The name that the column with the quality of `column` has, or would have."""
    name = f"{without_units(column)}_QC"
    return matching_column(table.columns, name) or name


def state_quality(table: pd.DataFrame, column: Hashable, where: pd.Series, verdict: str) -> None:
    """Give some of a column's values a verdict, in place. A value that has failed stays so."""
    if not where.any():
        return
    name = quality_column(table, column)
    verdicts = table.get(name, pd.Series(pd.NA, table.index, "string"))
    if verdicts.dtype.kind in "fiu":
        verdicts = verdicts.map(_USUAL_BAD_FLAGS)
    verdicts = verdicts.astype("string")
    has_failed = verdicts.str.startswith(FAILED, na=False)
    table[name] = verdicts.mask(where & ~has_failed, verdict)


def add_note(table: pd.DataFrame, column: Hashable, note: Note) -> None:
    """Leave a note with a table, to be given if `column` is the one analysed."""
    notes = table.attrs.setdefault("column_notes", {})
    notes.setdefault(column, []).append(note.to_dict())


def split_flag_letters(table: pd.DataFrame, column: Hashable) -> None:
    """Turn cells such as "2.05M" into numbers and verdicts, in place.

    A cell with any other letter is left, to be reported as not being a number.
    """
    cells = table[column]
    # A column of numbers with words among them has this type, and one of text has another.
    if cells.dtype != object:
        return
    numbers = pd.to_numeric(cells, errors="coerce")
    if numbers.max() >= _NEAR_MILLIONS or numbers.isna().all():
        return
    words = cells.where(numbers.isna()).astype("string")
    is_lettered = words.str.fullmatch(_LETTERED, na=False)
    if not is_lettered.any():
        return

    for letter, verdict in _BAD_LETTERS.items():
        state_quality(table, column, is_lettered & words.str.endswith(letter, na=False), verdict)
    cells = cells.copy()
    cells[is_lettered] = words[is_lettered].str[:-1].to_numpy(float)
    table[column] = cells.infer_objects()
