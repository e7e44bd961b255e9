"""The pieces from which a report is put together."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import pandas as pd

from jaxev.numerics.formatting import doubt_of, rounded, rounded_level, rounded_limits, rounding_for
from jaxev.pipeline.results import LIMITS, Results
from jaxev.report.canvas import Axes
from jaxev.report.headings import OTHER_LEVELS, Sheet
from jaxev.report.headings import WIDTH as WIDTH
from jaxev.report.headings import TableUnits as TableUnits
from jaxev.validation.coverage import Coverage

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# These hold what the user asked for, which is not rounded.
_GIVEN_COLUMNS = ("period", "size", "risk", "hours")
_LIKELIHOOD_COLUMNS = ("aic", "aic_change", "loglik")
# A difference in log-likelihood that is too small to matter.
_LIKELIHOOD_PRECISION = 0.5
_PAGE_WIDTH_INCHES = 9
_DOTS_PER_INCH = 130


class Table(NamedTuple):
    """A table of text, with its numbers rounded to the digits that their intervals support."""

    headings: list[str]
    rows: list[list[str]]

    @classmethod
    def listed(cls, results: Results, key: str) -> Self:
        """Return the table of a result that has this key, with the units of its variables."""
        return cls.of_sheet(Sheet.listed(results, key))

    @classmethod
    def of(cls, frame: pd.DataFrame, units: TableUnits = None) -> Self:
        """Return a table that was made for the report alone. `Sheet.of` describes `units`."""
        return cls.of_sheet(Sheet.of(frame, units))

    @classmethod
    def of_sheet(cls, sheet: Sheet) -> Self:
        """Round a sheet, and leave out its empty columns and a `status` that is always "ok"."""
        frame = sheet.frame.dropna(axis=1, how="all")
        if "status" in frame and (frame["status"] == "ok").all():
            frame = frame.drop(columns="status")
        rows = [_row_texts(cells) for cells in frame.to_dict("records")]
        return cls(Sheet(frame, sheet.units).headings, rows)

    @property
    def wordy(self) -> list[bool]:
        """For each column, whether it holds words, which are set to the left."""
        if not self.rows:
            return [True] * len(self.headings)
        columns = zip(*self.rows, strict=True)
        return [any(map(_is_a_word, column)) for column in columns]


def _is_a_word(text: str) -> bool:
    return text[:1] not in "0123456789-" and text != "unbounded"


def _row_texts(cells: Mapping[str, Any]) -> list[str]:
    uncertainty = cells.get(WIDTH, math.nan) / 2
    limit_texts = {}
    if all(column in cells for column in LIMITS):
        limits = [float(cells[column]) for column in LIMITS]
        uncertainty = doubt_of(*limits)
        limit_texts = dict(zip(LIMITS, rounded_limits(*limits), strict=True))
    texts = {column: _cell_text(column, cell, uncertainty) for column, cell in cells.items()}
    texts.update(limit_texts)
    if isinstance(cells.get("loc"), float) and "scale" in cells:
        texts["loc"] = rounded_location(cells["loc"], cells["scale"])
    return list(texts.values())


def rounded_location(loc: float, scale: float) -> str:
    """Round a location by its scale, since one that is far from zero needs more digits."""
    return rounded(loc, scale / 20)


def _cell_text(column: str, cell: Any, uncertainty: float) -> str:
    if column == "status":
        return "" if cell == "ok" else str(cell).replace("_", " ")
    if not isinstance(cell, float):
        return str(cell)
    if column in _GIVEN_COLUMNS:
        return f"{cell:,.10g}"
    if column in _LIKELIHOOD_COLUMNS:
        return rounded(cell, _LIKELIHOOD_PRECISION)
    if column in OTHER_LEVELS:
        return rounded_level(cell, uncertainty, rounding_for(column))
    return rounded_level(cell, rounding=rounding_for(column))


class Picture(NamedTuple):
    """A figure as a PNG file in base 64, which the page embeds."""

    png: str
    caption: str

    @classmethod
    def of(cls, drawing: "Figure", caption: str) -> Self:
        """Render a Matplotlib figure."""
        content = io.BytesIO()
        drawing.savefig(content, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
        return cls(base64.b64encode(content.getvalue()).decode(), caption)


class LabelledStatements(NamedTuple):
    """Short statements, each under its label."""

    points: Mapping[str, str]


class ShownNote(NamedTuple):
    """A note as a reader sees it: in one line, with no folders."""

    message: str
    is_serious: bool


class Warnings(NamedTuple):
    """A result's notes, with the serious ones first."""

    notes: Sequence[ShownNote]


class Caption(NamedTuple):
    """The title of the table that follows."""

    heading: str


# Text is a paragraph.
Part = str | Table | Picture | LabelledStatements | Warnings | Caption


class Section(NamedTuple):
    """Some parts under a heading.

    Attributes:
        title: The heading.
        parts: Its paragraphs, tables and pictures, in order.
        opens: Whether it opens a chapter, and so starts a page.
    """

    title: str
    parts: Sequence[Part]
    opens: bool = False


def panels(count: int, columns: int, height: float = 3.0) -> tuple["Figure", list[Axes]]:
    """Make a figure as wide as the page.

    Args:
        count: The number of panels.
        columns: The number of panels in a row.
        height: The height of a row, in inches.

    Returns:
        The figure, and the axes of its panels row by row.
    """
    from matplotlib.figure import Figure

    rows = math.ceil(count / columns)
    figure = Figure(figsize=(_PAGE_WIDTH_INCHES, height * rows), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def coverage_columns(check: Coverage) -> dict[str, list[str]]:
    """Return the outcome of a coverage check at its first period, with a row for each method."""
    shares = {
        "covers": check.coverage,
        "wholly below": check.below,
        "wholly above": check.above,
        "no interval": check.failed,
    }
    columns = {}
    for heading, by_method_and_period in shares.items():
        columns[heading] = [f"{share:.0%}" for share in by_method_and_period[:, 0]]
    return columns
