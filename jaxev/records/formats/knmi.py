"""The Dutch KNMI's station files: a long legend, and then the names behind a comment mark."""

import re
from collections.abc import Collection

import pandas as pd

from jaxev.records.legends import declare, descriptions, units_in
from jaxev.records.text import read_delimited

_NAMES = r"(?m)^#? *STN *, *YYYYMMDD *,"
# In these columns, -1 is a trace: under half of the last digit.
_COLUMNS_WITH_TRACES = ("RH", "RHX", "SQ")


def recognises(lines: list[str]) -> bool:
    """Whether any of a file's first lines has KNMI's column names."""
    return any(re.match(_NAMES, line) for line in lines)


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    """The table under the legend, with the units and the titles that the legend gives."""
    names_start = next(re.finditer(_NAMES.encode(), content)).start()
    # Blank lines stand in for the legend, so that errors give the file's line numbers.
    blank_legend = b"\n" * content.count(b"\n", 0, names_start)
    table = read_delimited(blank_legend + content[names_start:].lstrip(b"# "), ".", labels)

    legend = content[:names_start].decode().splitlines()
    for name, description in descriptions(legend, table.columns).items():
        # Where there are two languages, English is the second.
        title = description.rpartition(" / ")[2]
        declare(table, name, title, units_in(title) or units_in(description))
    return table


def amend(table: pd.DataFrame) -> pd.DataFrame:
    """Take a KNMI table's traces of rain and sunshine as zero."""
    if "STN" in table and "YYYYMMDD" in table:
        for name in table.columns.intersection(_COLUMNS_WITH_TRACES):
            table[name] = table[name].mask(table[name] == -1, 0)
    return table
