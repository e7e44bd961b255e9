"""The US Geological Survey's RDB: tabs, and a row of formats such as `5s` under the names."""

import re
from collections.abc import Collection, Hashable

import pandas as pd

from jaxev.records.cells import tidy_column
from jaxev.records.legends import declare, units_in
from jaxev.records.text import first_lines, read_delimited
from jaxev.records.verdicts import GREATER_THAN, LESS_THAN, state_quality

_FORMATS = r"\d*[sdn](?:\t\d*[sdn])+\t?"
_COMMENT_OR_FORMATS = re.compile(rb"(?mi)^(?:#.*|%s *)$" % _FORMATS.encode())
# These stand in the place of a value that was not measured.
_CONDITIONS = ["Ice", "Eqp", "Ssn", "Dis", "Bkw", "Rat", "Mnt", "Fld", "Tst", "Pr", "Pmp"]
# A dry channel and zero flow. They give a discharge, but no stage.
_NO_FLOW = ["Dry", "ZFl"]
_TIME_COLUMNS = ("peak_dt", "datetime")
_TEXT_COLUMNS = ("site_no", "peak_cd")
_SERIES_IN_HEADER = re.compile(r"#\s+(?P<key>\d+\s+\d{5}(?:\s+\d{5})?)\s+(?P<title>\D.*)")
_FIELD_IN_HEADER = re.compile(r"#\s+(?P<key>\w+_\w+)\s+(?P<title>\S.*)")
_DISCHARGE_TITLE = re.compile(r"discharge|streamflow", re.I)
DISCHARGE = "00060"
_UNITS_OF_PARAMETER = {DISCHARGE: "ft3/s", "00065": "ft"}


def recognises(lines: list[str]) -> bool:
    """Whether any of a file's first lines is a row of formats."""
    return any(re.fullmatch(_FORMATS, line.strip(), re.I) for line in lines)


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    """A table of peaks or of a series, with the units and the titles in its header."""
    table = read_delimited(_COMMENT_OR_FORMATS.sub(b"", content), ".", [*labels, *_TEXT_COLUMNS])
    for line in first_lines(content):
        text = line.decode().rstrip()
        if match := _SERIES_IN_HEADER.fullmatch(text) or _FIELD_IN_HEADER.fullmatch(text):
            name = "_".join(match["key"].split())
            if name in table:
                declare(table, name, match["title"], units_in(match["title"]))
    for name in table.columns:
        if not name.endswith("_cd"):
            _read_conditions(table, name)

    time_columns = [name for name in _TIME_COLUMNS if name in table]
    if time_columns:
        table.attrs["time"] = time_columns[:1]
    return table


def amend(table: pd.DataFrame) -> pd.DataFrame:
    """Apply the codes beside each series, which are such as "A:<" or "P Dry"."""
    if "site_no" not in table:
        return table
    for name in table.columns:
        if f"{name}_cd" not in table:
            continue
        if name not in table.attrs.get("units", {}):
            declare(table, name, None, _UNITS_OF_PARAMETER.get(_parameter(name)))
        _read_conditions(table, name)
        codes = table[f"{name}_cd"].astype("string")
        state_quality(table, name, codes.str.contains(">", na=False), GREATER_THAN)
        state_quality(table, name, codes.str.contains("<", na=False), LESS_THAN)
        if _is_discharge(table, name):
            has_no_flow = codes.str.contains("|".join(_NO_FLOW), na=False)
            table[name] = table[name].mask(has_no_flow & table[name].isna(), 0.0)
    return table


def _parameter(name: Hashable) -> str:
    """The code of the discharge or the stage in a name such as "149188_00060_00003"; or else ""."""
    return next((part for part in str(name).split("_") if part in _UNITS_OF_PARAMETER), "")


def _is_discharge(table: pd.DataFrame, name: Hashable) -> bool:
    title = table.attrs.get("titles", {}).get(name, str(name))
    return _parameter(name) == DISCHARGE or bool(_DISCHARGE_TITLE.match(title))


def _read_conditions(table: pd.DataFrame, name: Hashable) -> None:
    """Replace in place the words that stand for a value: by zero for no flow, or by nothing."""
    cells = table[name]
    if cells.dtype.kind in "fiuM":
        return
    is_condition = cells.isin(_CONDITIONS + _NO_FLOW)
    if not is_condition.any():
        return
    text = cells.astype("string").mask(is_condition)
    if _is_discharge(table, name):
        text = text.mask(cells.isin(_NO_FLOW), "0")
    table[name] = tidy_column(text, "\t", ".")
