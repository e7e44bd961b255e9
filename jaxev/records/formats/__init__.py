"""Agencies' layouts that the general rules cannot read, one file each.

A layout is told by its content. It may leave these in its table's `attrs`: the `time` columns, and
for each column the `codes` that mean missing, the code-like values that are `real`, and any
`column_notes`, which are given only if that column is the one analysed.
"""

from collections.abc import Collection

import pandas as pd

from jaxev.records.formats import dwd, ghcn, knmi, ndbc, usgs
from jaxev.records.text import first_lines, read_delimited


def read_text(content: bytes, decimal: str | None, labels: Collection[str]) -> pd.DataFrame:
    lines = [line[:5000].decode(errors="replace").rstrip("\n") for line in first_lines(content)]
    for layout in (ghcn, knmi, usgs):
        if layout.recognises(lines):
            return layout.read(content, labels)
    return read_delimited(content, decimal, labels)


def with_conventions(table: pd.DataFrame) -> pd.DataFrame:
    """What an agency's column names imply, in whatever kind of file they were saved."""
    for layout in (dwd, knmi, ndbc):
        table = layout.amend(table)
    return table
