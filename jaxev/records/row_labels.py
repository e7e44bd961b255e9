"""Columns that say, row by row, which units or which variable a value is of."""

from collections.abc import Hashable

import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import list_columns
from jaxev.records.conversion import can_convert, convert, same_units
from jaxev.records.time_finding import is_named

_UNITS = r"units?([ _]of[ _]measure(ment)?|[ _]?name)?|uom|einheit|eenheid|unit[eé]|unidad"
_VARIABLE = r"(param(eter)?|variable|element|quantity|determinand)([ _]?(name|code|id))?"
_PLAIN_VALUE = r"values?|result|reading|measurement|wert|waarde|valeur|valor"
_MOST_LABELS_LISTED = 5


def apply_row_labels(table: pd.DataFrame, column: Hashable) -> None:
    """Bring a column to the units that most of its rows declare, in place; and check its variable.

    Raises:
        ValueError: If the rows are in units that cannot be converted to each other.
    """
    is_measured = table[column].notna()
    for name in _labels_of(table, column, _VARIABLE):
        variables = table.loc[is_measured, name].dropna().unique()
        if len(variables) > 1:
            listed = list_columns(variables, _MOST_LABELS_LISTED)
            text = f"column {name!r} names several variables ({listed}), which are taken as one"
            warn(Note.serious("variables_joined", text, f'pick one with `site="{name}=NAME"`'))
    for name in _labels_of(table, column, _UNITS)[:1]:
        if not table.attrs.get("units", {}).get(column):
            _apply_units(table, column, table[name].where(is_measured))


def _labels_of(table: pd.DataFrame, column: Hashable, pattern: str) -> list[Hashable]:
    """The columns of words with such a name, where it is clear that they are about this column."""
    names = [
        name for name in table if is_named(name, pattern) and table[name].dtype.kind not in "fiu"
    ]
    if not names or is_named(column, _PLAIN_VALUE):
        return names
    measured = [name for name in table if table[name].dtype.kind == "f"]
    if measured == [column]:
        return names
    return [
        name for name in names if table.columns.get_loc(name) == table.columns.get_loc(column) + 1
    ]


def _apply_units(table: pd.DataFrame, column: Hashable, row_units: pd.Series) -> None:
    counts = row_units.value_counts()
    if counts.empty:
        return
    usual = str(counts.index[0])
    table.attrs["units"] = table.attrs.get("units", {}) | {column: usual}
    for units, count in counts.items():
        if same_units(units, usual):
            continue
        if not can_convert(units, usual):
            raise ValueError(
                f"column {row_units.name!r} gives {column!r} in both {usual} and {units}; pick the "
                f'rows of one with `site="{row_units.name}={usual}"`'
            )
        is_in_them = (row_units == units).fillna(False)
        table[column] = table[column].mask(is_in_them, convert(table[column], units, usual))
        text = f"{count:,} values of {column!r} are in {units}, and are converted to {usual}"
        warn(Note.info("units_converted", text))
