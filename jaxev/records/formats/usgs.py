"""The US Geological Survey's RDB: tabs, and a row of formats such as `5s` under the names."""

import re
from collections.abc import Collection

import pandas as pd

from jaxev.numerics.notes import Note
from jaxev.records.note_dicts import note_to_dict
from jaxev.records.text import read_delimited

_FORMATS = r"\d*[sdn](?:\t\d*[sdn])+\t?"
# These stand in the place of a value that was not measured.
_CONDITIONS = ["Ice", "Eqp", "Ssn", "Dis", "Bkw", "Rat", "Mnt", "Fld", "Dry", "Tst", "***"]


def recognises(lines: list[str]) -> bool:
    return any(re.fullmatch(_FORMATS, line.strip(), re.I) for line in lines)


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    content = re.sub(rb"(?mi)^(?:#.*|%s *)$" % _FORMATS.encode(), b"", content)
    table = read_delimited(content, ".", [*labels, "site_no", "peak_cd"])
    for name in table:
        if table[name].dtype.kind not in "fiu" and (absent := table[name].isin(_CONDITIONS)).any():
            table[name] = table[name].mask(absent)
    if times := [name for name in ("peak_dt", "datetime") if name in table]:
        table.attrs["time"] = times[:1]
    codes = table.get("peak_cd", pd.Series()).astype("string")
    if historic := codes.str.contains(r"\b7\b").sum():
        note = Note.serious(
            "historic_peaks",
            f"{historic} of the peaks are historic (code 7), and are taken as ordinary years; "
            "they were noted because they were large, so the levels may be too high",
        )
        table.attrs["column_notes"] = {"peak_va": [note_to_dict(note)]}
    return table
