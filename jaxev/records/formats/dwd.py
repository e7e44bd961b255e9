"""The Deutscher Wetterdienst's climate files, where -999 is missing in every column."""

import pandas as pd


def amend(table: pd.DataFrame) -> pd.DataFrame:
    times = [name for name in ("MESS_DATUM", "MESS_DATUM_BEGINN") if name in table]
    if not times:
        return table
    table = table.drop(columns="eor", errors="ignore")
    table.attrs |= {"time": times[:1], "codes": {name: [-999.0] for name in table}}
    return table
