"""Goda's sample of storm-peak wave heights."""

import pandas as pd

from jaxev.records.extremes import Extremes

_HEIGHTS = (
    *(8.36, 7.02, 6.94, 6.85, 6.74, 6.20, 5.92, 5.68, 5.57, 5.42, 5.34),
    *(5.10, 5.09, 4.95, 4.81, 4.77, 4.63, 4.61, 4.41, 4.34, 4.11),
)


def goda_sample() -> Extremes:
    """21 significant wave heights over 4 m in 10.74 years.

    The data are Goda's (1988), as given in Table 3 of Wada, Waseda and Jonathan (2016).
    """
    table = pd.DataFrame({"hs": _HEIGHTS})
    table.attrs["units"] = {"hs": "m"}
    return Extremes(table, "hs", threshold=4.0, years=10.74)
