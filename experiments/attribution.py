"""How often the limits of an event's return period, probability ratio and change miss the truth."""

import numpy as np
import pandas as pd
import xarray as xr
from common import show, study

import jaxev

COOLER = 1.2
# Each climate's law, as a function of the warming; the event is the warm one's 20-year level.
CASES = {
    "shift": lambda warmth: jaxev.GEV(30 + 1.5 * warmth, 1.5, -0.15),
    "scale": lambda warmth: jaxev.GEV(40 * np.exp(0.1 * warmth), 12 * np.exp(0.1 * warmth), 0.1),
}


def misses(kind: str, years: int, interval: str, count: int) -> dict[tuple[str, str], float]:
    law, warmth = CASES[kind], COOLER * np.linspace(0, 1, years) ** 2
    times, size = pd.date_range(end="2020", periods=years, freq="YS"), law(COOLER).return_level(20)
    data = xr.DataArray(
        law(warmth).sample(years, count), {"site": range(count), "time": times}, name="x"
    )
    options = {"covariate": "gmst", "cooler": COOLER, "event": 2020, "resamples": 400}
    found = jaxev.attribute(
        data.assign_coords(gmst=("time", warmth)),
        size=size,
        kind=kind,
        interval=interval,
        **options,
    )
    before, rows = law(0.0).return_level(20), {}
    truths = {
        "probability_ratio": 0.05 / law(0.0).survival(size),
        "return_period": 20,
        "intensity_change": size - before if kind == "shift" else 100 * (size / before - 1),
    }
    for name, true in truths.items():
        rows[name, "below"] = 100 * float((found[f"{name}_upper"] < true).mean())
        rows[name, "above"] = 100 * float((found[f"{name}_lower"] > true).mean())
    return rows | {("", "none"): 100 * float(found["probability_ratio_lower"].isnull().mean())}


if __name__ == "__main__":
    with study("attribution", __doc__, replicates=1000) as options:
        cases = [(k, n, x) for k in CASES for n in (30, 70) for x in ("equal-tailed", "bootstrap")]
        count = 4 if options.quick else options.replicates
        table = pd.DataFrame(
            {x: misses(*x, count) for x in cases[: 1 if options.quick else None]}
        ).T
        show(table, "Misses in %", options.out / "coverage.csv", 1)
