"""NOAA's GHCN-Daily `.dly` files: a line of fixed width for each element and month."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from jaxtyping import Shaped

from jaxev.records.cells import numbered
from jaxev.records.dates import standard_dates

_LINE = re.compile(r"[\w-]{11}\d{4}[01]\d[A-Z\d]{4}[ \d-]{4}\d...[ \d-]{4}\d")
# A line starts with these fields.
_STATION = slice(0, 11)
_YEAR = slice(11, 15)
_MONTH = slice(15, 17)
_ELEMENT = slice(17, 21)
# Then each day has a value and three flags, of which the second is for quality.
_DAYS = 31
_DAY_WIDTH = 8
_VALUE = slice(0, 5)
_QUALITY_FLAG = slice(6, 7)
_FLAG_COUNT = 3
_LINE_WIDTH = _ELEMENT.stop + _DAYS * _DAY_WIDTH

_MISSING = -9999
UNITS = {
    "PRCP": "0.1 mm",
    "SNOW": "mm",
    "SNWD": "mm",
    "MDPR": "0.1 mm",
    "WESD": "0.1 mm",
    **dict.fromkeys(("AWND", "WSF1", "WSF2", "WSF5", "WSFG", "WSFI", "WSFM"), "0.1 m/s"),
    "TMAX": "0.1 degC",
    "TMIN": "0.1 degC",
    "TAVG": "0.1 degC",
}


def recognises(lines: list[str]) -> bool:
    """Whether either of a file's first two lines is a month of GHCN-Daily."""
    filled_lines = [line for line in lines if line.strip()]
    return any(_LINE.match(line) for line in filled_lines[:2])


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    """One row a day and one column an element, with "failed" in `PRCP_QC` for a flagged value."""
    return by_element(_daily_rows(_characters(content)))


def by_element(rows: pd.DataFrame) -> pd.DataFrame:
    """Spread rows of "station", "date", "element", "value" and "failed" into a column an element."""
    rows = rows[(rows["value"] != _MISSING) & rows["date"].notna()]
    spread = rows.groupby(["station", "date", "element"]).max().unstack("element")
    table = spread["value"].rename_axis(columns=None)
    for element in rows.loc[rows["failed"], "element"].unique():
        table[f"{element}_QC"] = np.where(spread["failed"][element].eq(True), "failed", "")
    table = table.reset_index()
    table.attrs = {"time": ["date"], "units": dict(UNITS)}
    return numbered(table)


def _characters(content: bytes) -> Shaped[np.ndarray, "lines width"]:
    """The file as a grid of single characters, after a check of each line."""
    padded_lines = []
    for number, line in enumerate(content.split(b"\n"), start=1):
        if not line.strip():
            continue
        # The last day's flags may be blank.
        is_whole = _LINE_WIDTH - _FLAG_COUNT <= len(line.rstrip()) <= _LINE_WIDTH
        if not (_LINE.match(line.decode()) and is_whole):
            raise ValueError(f"line {number} is cut short, or is not a month of GHCN-Daily")
        padded_lines.append(line.ljust(_LINE_WIDTH))
    lines = np.array(padded_lines, f"S{_LINE_WIDTH}")
    return lines.view("S1").reshape(len(lines), _LINE_WIDTH)


def _daily_rows(characters: Shaped[np.ndarray, "lines width"]) -> pd.DataFrame:
    """Thirty-one rows for each line. A day that the month does not have gets no date."""

    def for_each_day(field: slice, kind: type) -> pd.Series:
        by_line: np.ndarray = _joined(characters[:, field]).astype(kind)
        return pd.Series(np.repeat(by_line, _DAYS))

    line_count = len(characters)
    cells = characters[:, _ELEMENT.stop :].reshape(line_count, _DAYS, _DAY_WIDTH)
    days = np.tile(np.arange(1, _DAYS + 1), line_count)
    return pd.DataFrame(
        {
            "station": for_each_day(_STATION, str),
            "date": standard_dates(for_each_day(_YEAR, int), for_each_day(_MONTH, int), days),
            "element": for_each_day(_ELEMENT, str),
            "value": _joined(cells[..., _VALUE]).astype(np.float64),
            "failed": _joined(cells[..., _QUALITY_FLAG]) != b" ",
        }
    )


def _joined(characters: Shaped[np.ndarray, "... width"]) -> Shaped[np.ndarray, " fields"]:
    """The characters along the last axis joined into byte strings, in a flat array."""
    return np.ascontiguousarray(characters).view(f"S{characters.shape[-1]}").ravel()
