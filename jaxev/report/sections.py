"""The pieces from which a report is put together."""

import base64
import io
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import pandas as pd

from jaxev.numerics.formatting import figure
from jaxev.validation.coverage import Coverage


class Table(NamedTuple):
    headings: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, frame: pd.DataFrame, units: Any = None) -> "Table":
        def text(name: str, cell: Any) -> str:
            if name == "period":
                return f"{cell:g}"
            return (
                figure(cell)
                if isinstance(cell, float)
                else ""
                if cell == "ok"
                else str(cell).replace("_", " ")
                if name == "status"
                else str(cell)
            )

        if "status" in frame and (frame["status"] == "ok").all():
            frame = frame.drop(columns="status")
        frame = frame.dropna(axis=1, how="all")
        names = {"period": "period (years)", "maximum_37.5": "maximum, 37.5%", "status": "note"}
        rows = [
            [text(*pair) for pair in zip(frame, row, strict=True)]
            for row in frame.itertuples(index=False)
        ]
        return cls([names.get(name, str(name).replace("_", " ")) for name in frame], rows)


class Picture(NamedTuple):
    png: str
    caption: str

    @classmethod
    def of(cls, drawing: Any, caption: str) -> "Picture":
        drawing.savefig(content := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
        return cls(base64.b64encode(content.getvalue()).decode(), caption)


class Section(NamedTuple):
    title: str
    parts: Sequence[str | Table | Picture]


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
    return {name: [f"{x:.1%}" for x in share[:, 0]] for name, share in shares.items()}
