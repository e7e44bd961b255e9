"""Goda's sample of storm-peak wave heights."""

import pandas as pd

from jaxev.records.extremes import Extremes

# Significant wave heights, in metres.
_HEIGHTS = (
    *(8.36, 7.02, 6.94, 6.85, 6.74, 6.20, 5.92, 5.68, 5.57, 5.42, 5.34),
    *(5.10, 5.09, 4.95, 4.81, 4.77, 4.63, 4.61, 4.41, 4.34, 4.11),
)


def goda_sample() -> Extremes:
    """Return Goda's sample: 21 storm peaks of significant wave height over 4 m, in 10.74 years.

    The data are Goda's (1988), as given in Table 3 of Wada, Waseda and Jonathan (2016).

    Returns:
        The peaks in metres, largest first and with no times, in a column called `hs`.

    Example:
        >>> import jaxev
        >>> jaxev.goda_sample().describe("m")
        '21 peaks over 4 m in 10.74 years'
    """
    table = pd.DataFrame({"hs": _HEIGHTS})
    table.attrs["units"] = {"hs": "m"}
    return Extremes(table, "hs", threshold=4.0, years=10.74)
