"""Results as tables, for notebooks and for `print`."""

import itertools
from collections.abc import Iterable
from functools import partial
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxev.numerics.formatting import NEAREST, rounding_for, significant
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

if TYPE_CHECKING:
    import pandas as pd

_MAX_ROWS = 12


def text_table(frame: "pd.DataFrame", **options: Any) -> str:
    """Format a DataFrame as its `to_string` does, but with any limits rounded outwards."""
    formatters = {}
    for name, column in frame.items():
        rounding = rounding_for(name)
        is_estimate_or_limit = name == "estimate" or rounding != NEAREST
        if column.dtype.kind == "f" and is_estimate_or_limit:
            formatters[name] = partial(significant, figures=7, rounding=rounding)
    return frame.to_string(formatters=formatters, **options)


def _html_cell(item: object, heading: object) -> str:
    if isinstance(item, float | np.floating):
        return f"<td>{significant(float(item), 5, rounding_for(heading))}</td>"
    return f"<td>{escape(str(item))}</td>"


def _html_row(cells: Iterable[str]) -> str:
    return "<tr>" + "".join(cells) + "</tr>"


def html_table(
    title: str,
    headings: Iterable[object],
    rows: Iterable[Iterable[object]],
    notes: Iterable[str] = (),
) -> str:
    """Return a table as HTML, with its title above and its notes below. Limits round outwards."""
    headings = list(headings)
    header = _html_row(f"<th>{escape(str(heading))}</th>" for heading in headings)
    body = "".join(_html_row(map(_html_cell, row, headings)) for row in rows)
    footer = "".join(f"<p>{escape(note)}</p>" for note in notes)
    return f"<p>{escape(title)}</p><table>{header}{body}</table>{footer}"


def batch_table(title: str, columns: dict[str, Numeric], status: Numeric) -> str:
    """Return the first samples of a batch as HTML, each with its index and its status."""
    shape = np.shape(status)
    arrays = [np.broadcast_to(column, shape) for column in columns.values()]
    rows = []
    for index in itertools.islice(np.ndindex(shape), _MAX_ROWS):
        values = [array[index] for array in arrays]
        rows.append([*index, *values, Status(int(status[index])).label])

    notes = []
    omitted_count = np.size(status) - len(rows)
    if omitted_count > 0:
        notes.append(f"and {omitted_count:,} more")
    index_headings = [""] * len(shape)
    return html_table(title, [*index_headings, *columns, "status"], rows, notes)
