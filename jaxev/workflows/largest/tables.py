"""Each year's largest values: from series, or from a table that has a row for each year."""

from typing import Any

import numpy as np
import pandas as pd

from jaxev.extremes.largest import highest_storms
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.orientation import Orientation
from jaxev.pipeline.extraction import BlockExtremes
from jaxev.pipeline.plan import Plan
from jaxev.pipeline.settings import Reading
from jaxev.records.columns import matching_column, numeric_column
from jaxev.records.screening import set_aside_codes
from jaxev.records.times import is_dated
from jaxev.workflows.largest.fitting import Tables

# The name that a note gives to all of a table's values.
_ALL_CELLS = "the table"


def largest_in_series(plan: Plan, extremes: BlockExtremes, r: int) -> Tables:
    """Draw the r largest storms of each year, at each site of a block.

    Args:
        plan: A plan for yearly maxima, of one run of a series with times.
        extremes: The block's yearly maxima. A year that has none, such as one with too little
            data, gets no storms either.
        r: The number of storms in a year.

    Returns:
        A table for each site, with a row for each year from the record's first to its last.
    """
    timeline = plan.outline.layout.timeline
    assert timeline is not None and extremes.series is not None
    year_numbers = plan.year_numbers
    is_counted = np.zeros((len(extremes), year_numbers.max() + 1), bool)
    sites, items = np.nonzero(extremes.places >= 0)
    is_counted[sites, year_numbers[extremes.places[sites, items]]] = True

    tables = np.full((*is_counted.shape, r), np.nan)
    is_live = is_counted.any(1)
    upper_tail = plan.orientation.values(extremes.series[is_live])
    separation = plan.rules.separation
    tables[is_live] = highest_storms(upper_tail, timeline.seconds, year_numbers, r, separation)
    tables[~is_counted] = np.nan
    return tables


def largest_in_table(
    data: Any, r: int | None, orientation: Orientation, reading: Reading
) -> pd.DataFrame:
    """Sort each row of a table of years from its most extreme value, in the sign of an upper tail.

    Args:
        data: The table, or an array. A column that is named "year" labels the rows.
        r: The number of columns to return, which are padded with NaN. By default, all.
        orientation: Whether the values are the largest or the smallest.
        reading: The numbers that are codes, and those that are real.

    Raises:
        ValueError: If the rows have times, and several fall in one year.
    """
    table = pd.DataFrame(data)
    if is_dated(table.index) and not table.index.year.is_unique:
        raise ValueError("this is a series, so name its column with `value=`")
    year_column = matching_column(table.columns, "year")
    if year_column is not None:
        table = table.set_index(year_column)
    values = np.column_stack([numeric_column(table, name) for name in table])
    upper_tail = orientation.values(_without_codes(values, reading))
    falling = pd.DataFrame(-np.sort(-upper_tail, axis=1), table.index)
    return falling.reindex(columns=range(r or falling.shape[1])).dropna(how="all")


def _without_codes(values: np.ndarray, reading: Reading) -> np.ndarray:
    """The columns are screened as one, since a short column says little about what is usual."""
    cells = pd.DataFrame({_ALL_CELLS: values.ravel()})
    notes: list[Note] = []
    set_aside_codes(cells, [_ALL_CELLS], reading.missing, reading.keep, notes)
    warn(*notes)
    return cells.to_numpy().reshape(values.shape)
