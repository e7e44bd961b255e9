"""The US National Data Buoy Center's files, whose code for missing fills each column's width."""

import pandas as pd

# Two columns were renamed in 2007.
RENAMED = {"WD": "WDIR", "BAR": "PRES"}
_CODES = {
    **dict.fromkeys(("WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "TIDE", "PTDY"), (99.0,)),
    **dict.fromkeys(("ATMP", "WTMP", "DEWP"), (99.0, 999.0)),
    **dict.fromkeys(("WDIR", "MWD", "GDR"), (999.0,)),
    "PRES": (9999.0,),
}
_REAL = {**dict.fromkeys(("WDIR", "MWD", "GDR"), (99.0,)), "PRES": (999.0, 999.9)}


def amend(table: pd.DataFrame) -> pd.DataFrame:
    if sum(name in _CODES or name in RENAMED for name in table) < 3:
        return table
    table = table.rename(columns={old: new for old, new in RENAMED.items() if new not in table})
    table.attrs |= {"codes": _CODES, "real": _REAL, "renamed": RENAMED}
    return table
