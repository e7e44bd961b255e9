"""The pieces from which a report is put together."""

import base64
import io
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxev.numerics.formatting import doubt_of, rounded, rounded_level, rounded_limits, rounding_for
from jaxev.validation.coverage import Coverage

_LIMITS = ["estimate", "lower", "upper"]
# Other columns that hold a level, and so share its row's doubt.
_LEVELS = ["median", "design", "maximum_37.5", "without_prior", "naive_lower", "naive_upper"]
_LEVELS += ["least", "most"]
WIDTH = "median width of the interval"
IN_UNITS = {*_LIMITS, *_LEVELS, WIDTH, "size", "loc", "scale", "mean", "own level", "smoothed"}
_GIVEN = {"period", "size", "risk", "hours"}
_HEADINGS = {"period": "period (years)", "maximum_37.5": "maximum, 37.5%", "status": "note"}
# For the usual columns; or by the name of a column, or of a row.
TableUnits = str | Mapping[str, str | None] | None


def _cell(name: str, cell: Any, doubt: float) -> str:
    if name == "status":
        return "" if cell == "ok" else str(cell).replace("_", " ")
    if not isinstance(cell, float):
        return str(cell)
    if name in _GIVEN:
        return f"{cell:,.10g}"
    if name in ("aic", "aic_change", "loglik"):
        return rounded(cell, 0.5)
    return rounded_level(cell, doubt if name in _LEVELS else math.nan, rounding_for(name))


def _row(cells: dict[str, Any]) -> list[str]:
    has_limits = set(_LIMITS) <= set(cells)
    ends = [float(cells[x]) for x in _LIMITS] if has_limits else []
    doubt = doubt_of(*ends) if has_limits else cells.get(WIDTH, math.nan) / 2
    found = {name: _cell(name, x, doubt) for name, x in cells.items()}
    if has_limits:
        found |= dict(zip(_LIMITS, rounded_limits(*ends), strict=True))
    if isinstance(cells.get("loc"), float) and "scale" in cells:
        found["loc"] = rounded(cells["loc"], cells["scale"] / 20)
    return list(found.values())


def with_units(frame: pd.DataFrame, units: TableUnits) -> tuple[pd.DataFrame, list[str]]:
    """The table with a column of units if its rows differ in them, and its headings."""
    by_column = dict.fromkeys(IN_UNITS, units) if isinstance(units, str) else dict(units or {})
    for label in {"name", "quantity"} & set(frame) if isinstance(units, Mapping) else ():
        if (own := frame[label].map(lambda x: by_column.get(x) or "")).any():
            frame = frame.assign(units=own)
    return frame, [
        _HEADINGS.get(name, str(name).replace("_", " "))
        + (f" ({by_column[name]})" if by_column.get(name) else "")
        for name in frame
    ]


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, frame: pd.DataFrame, units: TableUnits = None) -> "Table":
        if "status" in frame and (frame["status"] == "ok").all():
            frame = frame.drop(columns="status")
        frame, headings = with_units(frame.dropna(axis=1, how="all"), units)
        return cls(headings, [_row(cells) for cells in frame.to_dict("records")])

    @property
    def wordy(self) -> list[bool]:
        """For each column, whether it holds words, which are set to the left."""
        return [
            any(x[:1] not in "0123456789-" and x != "unbounded" for x in column)
            for column in zip(*self.rows, strict=True)
        ] or [True] * len(self.headings)


class Picture(NamedTuple):
    png: str
    caption: str

    @classmethod
    def of(cls, drawing: Any, caption: str) -> "Picture":
        drawing.savefig(content := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
        return cls(base64.b64encode(content.getvalue()).decode(), caption)


class Points(NamedTuple):
    """Short statements, each under its label."""

    points: Mapping[str, str]


class Warnings(NamedTuple):
    notes: Sequence[str]


class Caption(NamedTuple):
    """The title of the table that follows."""

    heading: str


Part = str | Table | Picture | Points | Warnings | Caption


class Section(NamedTuple):
    """One that `opens` a chapter starts a page."""

    title: str
    parts: Sequence[Part]
    opens: bool = False


def panels(count: int, columns: int, height: float = 3.0) -> tuple[Any, list[Any]]:
    """A figure as wide as the page, and its axes."""
    from matplotlib.figure import Figure

    rows = math.ceil(count / columns)
    drawing = Figure(figsize=(9, height * rows), layout="constrained")
    return drawing, [drawing.add_subplot(rows, columns, i + 1) for i in range(count)]


def coverage_columns(check: Coverage) -> dict[str, list[str]]:
    """The outcome for each method, at the first period."""
    shares = {
        "covers": check.coverage,
        "wholly below": check.below,
        "wholly above": check.above,
        "no interval": check.failed,
    }
    return {name: [f"{x:.0%}" for x in share[:, 0]] for name, share in shares.items()}
