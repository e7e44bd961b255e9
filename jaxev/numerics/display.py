"""Results as HTML tables, for notebooks."""

import itertools
from collections.abc import Iterable
from html import escape
from typing import Any

import numpy as np

from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric

_MOST_ROWS = 12


def html_table(
    title: str, headings: Iterable[Any], rows: Iterable[Iterable[Any]], notes: Iterable[str] = ()
) -> str:
    def cells(tag: str, items: Iterable[Any]) -> str:
        texts = (
            f"{x:.5g}" if isinstance(x, float | np.floating) else escape(str(x)) for x in items
        )
        return "<tr>" + "".join(f"<{tag}>{text}</{tag}>" for text in texts) + "</tr>"

    body = cells("th", headings) + "".join(cells("td", row) for row in rows)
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
