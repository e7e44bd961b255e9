"""Environment and Climate Change Canada's station files, with a `... Flag` beside each column."""

import re

import pandas as pd

from jaxev.records.columns import matching_column
from jaxev.records.verdicts import FAILED, GREATER_THAN, LESS_THAN, state_quality

_FLAG = re.compile(r"(?P<column>.+)[ _]flag", re.I)
# Other agencies mean other things by the same letters, so a table must have one of these.
_OWN_COLUMNS = re.compile(
    r"climate[ _]id(entifier)?|date/time.*"
    r"|(total[ _](rain|snow|precip(itation)?)|(spd|dir) of max gust|(max|min|mean) temp)[ _]flag",
    re.I,
)
_ACCUMULATED = f"{FAILED}: accumulated over several days"
_VERDICTS = {
    "M": f"{FAILED}: missing",
    "A": _ACCUMULATED,
    "F": _ACCUMULATED,
    ">": GREATER_THAN,
    "<": LESS_THAN,
}
_TRACE = "T"


def amend(table: pd.DataFrame) -> pd.DataFrame:
    """State the quality that each column's flags give, and take a trace as zero."""
    if not any(_OWN_COLUMNS.fullmatch(str(name)) for name in table):
        return table
    for name in table.columns:
        match = _FLAG.fullmatch(str(name))
        column = matching_column(table.columns, match["column"]) if match else None
        if column is None:
            continue
        flags = table[name]
        is_filled = table[column].notna()
        for flag, verdict in _VERDICTS.items():
            state_quality(table, column, flags.isin([flag]) & is_filled, verdict)
        is_blank_trace = flags.isin([_TRACE]) & ~is_filled
        if is_blank_trace.any():
            table[column] = table[column].mask(is_blank_trace, 0.0)
    return table
