"""GHCN-Daily as CSV: a row for each value, or a row a day with columns such as `PRCP_ATTRIBUTES`."""

import re
from collections.abc import Collection

import pandas as pd

from jaxev.records.columns import matching_column, numeric_column
from jaxev.records.formats.ghcn import UNITS, by_element
from jaxev.records.legends import declare
from jaxev.records.text import read_delimited
from jaxev.records.verdicts import FAILED, state_quality

_NAMES = ("ID", "DATE", "ELEMENT", "DATA_VALUE", "M_FLAG", "Q_FLAG", "S_FLAG", "OBS_TIME")
_HEADER = re.compile(r"\w+,[\w/]+,ELEMENT,[\w ]+,M.?FLAG,Q.?FLAG,S.?FLAG,[\w-]+", re.I)
_ROW = re.compile(r"[A-Z]{2}[\w-]{9},\d{8},[A-Z][A-Z\d]{3},-?\d+,.?,.?,.?,\d{0,4}")
_TEXT_COLUMNS = ("ID", "ELEMENT", "M_FLAG", "Q_FLAG", "S_FLAG")

_ATTRIBUTES = "_ATTRIBUTES"
# The flags are for measurement, quality and source. Any letter for quality is a failed check.
_FAILED_ATTRIBUTES = r"[A-Z]? *, *[A-Z] *,"
# The summaries of months and years have the same names, and other flags.
_MONTH_OR_YEAR = r"\d{4}(-\d\d)?"
# Fewer wet days than this may all have whole numbers by chance.
_LEAST_WET_DAYS = 20


def recognises(lines: list[str]) -> bool:
    """Whether a file starts as one with a row for each value does, with a header or without."""
    first_line = lines[0].replace('"', "").strip() if lines else ""
    return bool(_HEADER.fullmatch(first_line) or _ROW.fullmatch(first_line))


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    """A column for each element, unless the user chooses among the elements by their column."""
    rows = _long_table(content)
    has_failed = rows["Q_FLAG"].notna()
    if any(matching_column(rows.columns, label) == "ELEMENT" for label in labels):
        state_quality(rows, "DATA_VALUE", has_failed, FAILED)
        return rows

    columns = {
        "station": rows["ID"],
        "date": rows["DATE"],
        "element": rows["ELEMENT"],
        "value": numeric_column(rows, "DATA_VALUE"),
        "failed": has_failed,
    }
    table = by_element(pd.DataFrame(columns))
    if any(matching_column(rows.columns, label) == "ID" for label in labels):
        table = table.rename(columns={"station": "ID"})
    elements = rows["ELEMENT"].unique()
    if len(elements) == 1:
        table.attrs["renamed"] = {"DATA_VALUE": elements[0]}
    return table


def _long_table(content: bytes) -> pd.DataFrame:
    """The rows under the usual names, whatever header they had."""
    first_line, _, other_lines = content.partition(b"\n")
    has_header = b"ELEMENT" in first_line.upper()
    header = ",".join(_NAMES).encode() + b"\n"
    rows = read_delimited(header + (other_lines if has_header else content), ".", _TEXT_COLUMNS)
    if not has_header:
        rows.index -= 1
    rows.attrs["time"] = ["DATE"]
    return rows


def amend(table: pd.DataFrame) -> pd.DataFrame:
    """State the quality that columns of attributes give, in a table with a row a day."""
    elements = [name for name in table if f"{name}{_ATTRIBUTES}" in table]
    if not elements or _is_summary(table):
        return table
    for name in elements:
        attributes = table[f"{name}{_ATTRIBUTES}"].astype("string")
        state_quality(table, name, attributes.str.match(_FAILED_ATTRIBUTES, na=False), FAILED)
    if _is_in_tenths(table):
        for name in elements:
            declare(table, name, None, UNITS.get(name))
    return table


def _is_summary(table: pd.DataFrame) -> bool:
    if "DATE" not in table:
        return False
    return bool(table["DATE"].head().astype("string").str.fullmatch(_MONTH_OR_YEAR).all())


def _is_in_tenths(table: pd.DataFrame) -> bool:
    """Whether the rain is in whole numbers. An order in inches or millimetres has decimals."""
    if "PRCP" not in table or table["PRCP"].dtype.kind not in "fiu":
        return False
    wet = table["PRCP"][table["PRCP"] > 0]
    return len(wet) >= _LEAST_WET_DAYS and not (wet % 1).any()
