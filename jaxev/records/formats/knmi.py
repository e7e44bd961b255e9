"""The Dutch KNMI's station files: a long legend, and then the names behind a comment mark."""

import re
from collections.abc import Collection

import pandas as pd

from jaxev.records.text import read_delimited

_NAMES = r"(?m)^#? *STN *, *YYYYMMDD *,"
# In these, -1 is a trace: under half of the last digit.
_TRACES = ("RH", "RHX", "SQ")


def recognises(lines: list[str]) -> bool:
    return any(re.match(_NAMES, line) for line in lines)


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    names = next(re.finditer(_NAMES.encode(), content))
    legend = b"\n" * content.count(b"\n", 0, names.start())
    return read_delimited(legend + content[names.start() :].lstrip(b"# "), ".", labels)


def amend(table: pd.DataFrame) -> pd.DataFrame:
    if "STN" in table and "YYYYMMDD" in table:
        for name in table.columns.intersection(_TRACES):
            table[name] = table[name].mask(table[name] == -1, 0)
    return table
