"""The US Geological Survey's RDB: tabs, and a row of formats such as `5s` under the names."""

import re
from collections.abc import Collection

import pandas as pd

from jaxev.numerics.notes import Note
from jaxev.records.text import read_delimited

_FORMATS = r"\d*[sdn](?:\t\d*[sdn])+\t?"
_COMMENT_OR_FORMATS = re.compile(rb"(?mi)^(?:#.*|%s *)$" % _FORMATS.encode())
# These stand in the place of a value that was not measured.
_CONDITIONS = ["Ice", "Eqp", "Ssn", "Dis", "Bkw", "Rat", "Mnt", "Fld", "Dry", "Tst", "***"]
_TIME_COLUMNS = ("peak_dt", "datetime")


def recognises(lines: list[str]) -> bool:
    """Whether any of a file's first lines is a row of formats."""
    return any(re.fullmatch(_FORMATS, line.strip(), re.I) for line in lines)


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    """A table of peaks or of a series, in which a condition such as "Ice" is a missing value."""
    content = _COMMENT_OR_FORMATS.sub(b"", content)
    table = read_delimited(content, ".", [*labels, "site_no", "peak_cd"])
    for name in table:
        if table[name].dtype.kind in "fiu":
            continue
        is_condition = table[name].isin(_CONDITIONS)
        if is_condition.any():
            table[name] = table[name].mask(is_condition)

    time_columns = [name for name in _TIME_COLUMNS if name in table]
    if time_columns:
        table.attrs["time"] = time_columns[:1]

    peak_codes = table.get("peak_cd", pd.Series()).astype("string")
    historic_count = peak_codes.str.contains(r"\b7\b").sum()
    if historic_count:
        note = Note.serious(
            "historic_peaks",
            f"{historic_count} of the peaks are historic (code 7), and are taken as ordinary "
            "years; they were noted because they were large, so the levels may be too high",
        )
        table.attrs["column_notes"] = {"peak_va": [note.to_dict()]}
    return table
