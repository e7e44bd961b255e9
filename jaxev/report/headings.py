"""The headings of a table's columns, with their units, for the page and the workbook alike."""

from collections.abc import Mapping
from typing import NamedTuple, Self

import pandas as pd

from jaxev.pipeline.results import LIMITS, PREDICTIVE, Results

WIDTH = "median width of the interval"
# The columns beside an estimate and its limits that hold a level.
OTHER_LEVELS = (
    PREDICTIVE,
    "median",
    "design",
    "maximum_37.5",
    "without_prior",
    "naive_lower",
    "naive_upper",
    "least",
    "most",
)
# In a table that is not one of `Results`, the columns that have the units of the data.
_IN_DATA_UNITS = (*LIMITS, *OTHER_LEVELS, WIDTH, "size", "loc", "scale", "mean")
# In such a table, the columns that may say which variable each row is of.
_ROW_LABELS = ("name", "quantity")
_HEADINGS = {"period": "period (years)", "maximum_37.5": "maximum, 37.5%", "status": "note"}

# The units of the data, for the usual columns; or units by the name of a column or of a row.
TableUnits = str | Mapping[str, str | None] | None


class Sheet(NamedTuple):
    """A table whose numbers are not yet rounded, with the units of its columns.

    Attributes:
        frame: The rows. Where they differ in their units, the column `units` gives each one's.
        units: The units of each column that has any.
    """

    frame: pd.DataFrame
    units: Mapping[str, str | None]

    @classmethod
    def listed(cls, results: Results, key: str) -> Self:
        """Return the table of a result that has this key, with the units of its variables."""
        frame = results.printed_frame(key)
        row_units = results.row_units(key)
        if row_units is not None and any(row_units):
            frame["units"] = row_units
        return cls(frame, results.column_units(key))

    @classmethod
    def of(cls, frame: pd.DataFrame, units: TableUnits = None) -> Self:
        """Return a table that was made for the report alone.

        Args:
            frame: The rows.
            units: The units of the data, which go to the usual columns such as `estimate`; or a
                mapping from the name of a column, or from a row's `name` or `quantity`, to units.
        """
        if units is None:
            return cls(frame, {})
        if isinstance(units, str):
            return cls(frame, dict.fromkeys(_IN_DATA_UNITS, units))
        for column in _ROW_LABELS:
            row_units = [units.get(label) or "" for label in frame.get(column, ())]
            if any(row_units):
                frame = frame.assign(units=row_units)
        return cls(frame, units)

    @property
    def headings(self) -> list[str]:
        """The heading of each column, such as "estimate (m)"."""
        headings = []
        for column in self.frame:
            heading = _HEADINGS.get(column, str(column).replace("_", " "))
            units = self.units.get(column)
            # The headings that are spelt out here already give their units.
            if units and column != "period":
                heading += f" ({units})"
            headings.append(heading)
        return headings
