"""The Deutscher Wetterdienst's climate files, where -999 is missing in every column."""

import pandas as pd

_TIME_COLUMNS = ("MESS_DATUM", "MESS_DATUM_BEGINN")
_MISSING = -999.0


def amend(table: pd.DataFrame) -> pd.DataFrame:
    """Declare a DWD table's time column and codes, and drop its end-of-record marks."""
    time_columns = [name for name in _TIME_COLUMNS if name in table]
    if not time_columns:
        return table
    table = table.drop(columns="eor", errors="ignore")
    table.attrs["time"] = time_columns[:1]
    table.attrs["codes"] = {name: [_MISSING] for name in table}
    return table
