"""Results as tables, for notebooks and for `print`."""

import itertools
from collections.abc import Iterable
from functools import partial
from html import escape
from typing import Any

import numpy as np

from jaxev.numerics.formatting import NEAREST, rounding_for, significant
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

_MOST_ROWS = 12


def text_table(frame: Any, **options: Any) -> str:
    """A DataFrame as its `to_string` gives it, but with any limits rounded outwards."""
    formatters = {
        name: partial(significant, figures=7, rounding=rounding_for(name))
        for name, column in frame.items()
        if column.dtype.kind == "f" and (name == "estimate" or rounding_for(name) != NEAREST)
    }
    return frame.to_string(formatters=formatters, **options)


def _html_cell(item: Any, heading: Any) -> str:
    if isinstance(item, float | np.floating):
        return f"<td>{significant(float(item), 5, rounding_for(heading))}</td>"
    return f"<td>{escape(str(item))}</td>"


def html_table(
    title: str, headings: Iterable[Any], rows: Iterable[Iterable[Any]], notes: Iterable[str] = ()
) -> str:
    headings = list(headings)
    body = "<tr>" + "".join(f"<th>{escape(str(x))}</th>" for x in headings) + "</tr>"
    for row in rows:
        body += "<tr>" + "".join(map(_html_cell, row, headings)) + "</tr>"
    return f"<p>{escape(title)}</p><table>{body}</table>" + "".join(
        f"<p>{escape(note)}</p>" for note in notes
    )


def batch_table(title: str, columns: dict[str, Numeric], status: Numeric) -> str:
    """The first rows of a batch."""
    shape = np.shape(status)
    arrays = [np.broadcast_to(x, shape) for x in columns.values()]
    indices = itertools.islice(np.ndindex(shape), _MOST_ROWS)
    rows = [[*i, *(x[i] for x in arrays), Status(int(status[i])).label] for i in indices]
    more = [f"and {np.size(status) - len(rows):,} more"] if np.size(status) > len(rows) else []
    return html_table(title, [*[""] * len(shape), *columns, "status"], rows, more)
