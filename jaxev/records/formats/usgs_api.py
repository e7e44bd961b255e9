"""Tables from the US Geological Survey's Water Data API: a `value` and a `qualifier` in each row."""

import re
from collections.abc import Hashable

import pandas as pd

from jaxev.records.formats.usgs import DISCHARGE
from jaxev.records.formats.usgs_peaks import qualify_discharge, qualify_stage
from jaxev.records.legends import declare

# A table has at least one of these. Those of the first pair tell apart the series at a site.
_SERIES_COLUMNS = ("parameter_code", "statistic_id")
_OTHER_COLUMNS = ("monitoring_location_id", "time_series_id", "unit_of_measure")
# The code in a file of peaks that each qualifier stands for.
_PEAK_CODES = {
    "DAMFAILURE": "3",
    "LESSTHAN": "4",
    "BLWMIN": "4",
    "REGULATED": "6",
    "HISTORIC": "7",
    "GREATERTHAN": "8",
    "URBAN": "C",
    "OPPORTUNISTIC": "O",
}
_STAGE_CODES = {"NOTMAXGH": "2", "DIFFDATUM": "3", "DATUMCHANGE": "6"}
_NO_FLOW = {"DRY": "0", "ZEROFLOW": "0"}
_DISCHARGE_UNITS = "ft3/s"
_STAGE_UNITS = "ft"


def amend(table: pd.DataFrame) -> pd.DataFrame:
    """Give each series a column, with its units and the quality that its qualifiers state."""
    is_from_api = any(name in table for name in (*_SERIES_COLUMNS, *_OTHER_COLUMNS))
    if not (is_from_api and "value" in table and "qualifier" in table):
        return table
    if "time" in table:
        table.attrs["time"] = ["time"]
    series = _series_names(table)
    values = table["value"]
    if series.nunique() > 1:
        # A query for a site gives its discharges and its stages together.
        table = table.drop(columns="value")
    for name in series.unique():
        is_in_series = series == name
        table[name] = values.where(is_in_series)
        _qualify(table, name, is_in_series)
    return table


def _series_names(table: pd.DataFrame) -> pd.Series:
    """For each row, "value"; or if there are several series, a name such as "value_00060"."""
    names = pd.Series("value", table.index)
    for column in table.columns.intersection(_SERIES_COLUMNS):
        codes = table[column]
        # A column that was kept as text is one by which the user chooses the rows.
        if codes.dtype.kind in "fiu" and codes.nunique() > 1:
            names += codes.fillna(0).map("_{:05.0f}".format)
    return names


def _qualify(table: pd.DataFrame, column: Hashable, is_in_series: pd.Series) -> None:
    """Declare a series' units and apply its qualifiers, in place."""
    empty = pd.Series(pd.NA, table.index, "string")
    row_units = table.get("unit_of_measure", empty).astype("string").str.replace("^", "")
    distinct_units = row_units[is_in_series].dropna().unique()
    if len(distinct_units) == 1:
        declare(table, column, None, distinct_units[0])

    qualifiers = table["qualifier"].astype("string").where(is_in_series).fillna("")
    qualify_discharge(table, column, _as_codes(qualifiers, _PEAK_CODES))
    # A discharge may carry the qualifiers of its stage, which say nothing against it.
    is_stage = row_units.isin([_STAGE_UNITS])
    qualify_stage(table, column, _as_codes(qualifiers, _STAGE_CODES).where(is_stage))

    parameters = pd.to_numeric(table.get("parameter_code", empty), errors="coerce")
    is_discharge = parameters.isin([int(DISCHARGE)]) | row_units.isin([_DISCHARGE_UNITS])
    has_no_flow = is_discharge & (_as_codes(qualifiers, _NO_FLOW) != "")
    table[column] = table[column].mask(has_no_flow & table[column].isna(), 0.0)


def _as_codes(qualifiers: pd.Series, codes: dict[str, str]) -> pd.Series:
    """The codes for lists of qualifiers, which may be spelt as "A,B" or as "['A', 'B']"."""

    def translate(cell: str) -> str:
        joined = re.sub(r"(?<=LESS)[ _]|(?<=GREATER)[ _]", "", cell.upper())
        return ",".join(codes[word] for word in re.findall(r"[A-Z]+", joined) if word in codes)

    return qualifiers.map({cell: translate(cell) for cell in qualifiers.unique()})
