"""Agencies' layouts that the general rules cannot read, one file each.

A layout is known from a file's content. Its module has `recognises` and `read` if the text needs
a parser of its own, and `amend` if the column names imply conventions. It may leave these in its
table's `attrs`:

    time: The names of the time columns.
    units: The units of each column.
    titles: The legend's description of each column.
    codes: For each column, the numbers that mean a missing value.
    real: For each column, the numbers that look like such codes and are not.
    renamed: The present name of each column that once had another.
    column_notes: For each column, the notes to give if it is the one analysed.

It states the quality of values in words, in a column such as `hs_QC`: see `records/verdicts.py`.
"""

from collections.abc import Collection

import pandas as pd

from jaxev.records.formats import (
    dwd,
    eccc,
    ghcn,
    ghcn_csv,
    knmi,
    ndbc,
    nrfa,
    usgs,
    usgs_api,
    usgs_peaks,
)
from jaxev.records.text import first_lines, read_delimited


def read_text(content: bytes, decimal: str | None, labels: Collection[str]) -> pd.DataFrame:
    """The table in a text file, by its agency's layout or else by the general rules."""
    lines = [line[:5000].decode(errors="replace").rstrip("\n") for line in first_lines(content)]
    for layout in (ghcn, ghcn_csv, knmi, nrfa, usgs):
        if layout.recognises(lines):
            return layout.read(content, labels)
    return read_delimited(content, decimal, labels)


def with_conventions(table: pd.DataFrame) -> pd.DataFrame:
    """Apply what an agency's column names imply, in whatever kind of file they were saved."""
    for layout in (dwd, eccc, ghcn_csv, knmi, ndbc, usgs, usgs_api, usgs_peaks):
        table = layout.amend(table)
    return table
