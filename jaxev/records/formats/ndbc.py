"""The US National Data Buoy Center's files, whose code for missing fills each column's width."""

import pandas as pd

# Two columns were renamed in 2007.
_RENAMED = {"WD": "WDIR", "BAR": "PRES"}
_DIRECTIONS = ("WDIR", "MWD", "GDR")
_CODES = {
    **dict.fromkeys(("WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "TIDE", "PTDY"), (99.0,)),
    **dict.fromkeys(("ATMP", "WTMP", "DEWP"), (99.0, 999.0)),
    **dict.fromkeys(_DIRECTIONS, (999.0,)),
    "PRES": (9999.0,),
}
_REAL = {**dict.fromkeys(_DIRECTIONS, (99.0,)), "PRES": (999.0, 999.9)}
_MIN_KNOWN_COLUMNS = 3


def amend(table: pd.DataFrame) -> pd.DataFrame:
    """Give an NDBC table its present column names, and declare each column's codes."""
    known_columns = [name for name in table if name in _CODES or name in _RENAMED]
    if len(known_columns) < _MIN_KNOWN_COLUMNS:
        return table
    table = table.rename(columns={old: new for old, new in _RENAMED.items() if new not in table})
    table.attrs |= {"codes": _CODES, "real": _REAL, "renamed": _RENAMED}
    return table
