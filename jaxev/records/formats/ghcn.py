"""NOAA's GHCN-Daily `.dly` files: a line of fixed width for each element and month."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from jaxev.records.dates import standard_dates

_LINE = re.compile(r"[\w-]{11}\d{4}[01]\d[A-Z\d]{4}[ \d-]{4}\d...[ \d-]{4}\d")
_LEAD, _DAYS, _CELL = 21, 31, 8
_UNITS = {"PRCP": "0.1 mm", "SNOW": "mm", "SNWD": "mm", "AWND": "0.1 m/s"}
_UNITS |= dict.fromkeys(("TMAX", "TMIN", "TAVG"), "0.1 degC")


def recognises(lines: list[str]) -> bool:
    return any(map(_LINE.match, [line for line in lines if line.strip()][:2]))


def read(content: bytes, labels: Collection[str]) -> pd.DataFrame:
    """One row a day and one column an element, with "failed" in `PRCP_QC` for a flagged value."""
    width, lines = _LEAD + _DAYS * _CELL, content.split(b"\n")
    for number, line in enumerate(lines, 1):
        if line.strip() and not (
            _LINE.match(line.decode()) and width - 3 <= len(line.rstrip()) <= width
        ):
            raise ValueError(f"line {number} is cut short, or is not a month of GHCN-Daily")
    text = np.array([line.ljust(width) for line in lines if line.strip()], f"S{width}")
    letters = text.view("S1").reshape(len(text), width)

    def field(cells: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(cells).view(f"S{cells.shape[-1]}").ravel()

    def lead(first: int, last: int, kind: type) -> pd.Series:
        return pd.Series(np.repeat(field(letters[:, first:last]).astype(kind), _DAYS))

    cells = letters[:, _LEAD:].reshape(len(text), _DAYS, _CELL)
    days = np.tile(np.arange(1, _DAYS + 1), len(text))
    rows = pd.DataFrame(
        {
            "station": lead(0, 11, str),
            "date": standard_dates(lead(11, 15, int), lead(15, 17, int), days),
            "element": lead(17, 21, str),
            "value": field(cells[..., :5]).astype(np.float64),
            "failed": field(cells[..., 6:7]) != b" ",
        }
    )
    rows = rows[(rows["value"] != -9999) & rows["date"].notna()]
    wide = rows.groupby(["station", "date", "element"]).max().unstack("element")
    table = wide["value"].rename_axis(columns=None)
    for name in rows.loc[rows["failed"], "element"].unique():
        table[f"{name}_QC"] = np.where(wide["failed"][name].eq(True), "failed", "")
    table = table.reset_index()
    table.attrs |= {"time": ["date"], "units": _UNITS}
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
