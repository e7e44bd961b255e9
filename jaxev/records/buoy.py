"""A simulated wave buoy, for trying the whole design basis."""

import numpy as np
import pandas as pd

from jaxev.numerics.checks import require_count


def simulate_buoy(years: float = 20, seed: int = 0) -> pd.DataFrame:
    """Simulated three-hourly `hs`, `tz` and `dir`, stormiest in winter and from the west."""
    from scipy.signal import lfilter
    from scipy.special import log_ndtr

    require_count("seed", seed, 0)
    if not 0.01 <= years <= 1000:
        raise ValueError(f"years must be from 0.01 to 1000, not {years}")
    times = pd.date_range(
        "2000", periods=round(years * 365.25 * 8), freq="3h", unit="s", name="time"
    )
    noise, memory = np.random.default_rng(seed).standard_normal((3, len(times))), 0.94
    weather, swell, veer = lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)
    winter = np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 15) / 365.25)
    hs = 0.3 + (1.6 + 0.35 * winter + 0.25 * np.cos(1.6 * veer)) * (-log_ndtr(-weather)) ** 0.6
    tz = 2.6 + 2.5 * np.sqrt(hs) * np.exp(0.25 * swell / (1 + 0.5 * hs))
    columns = {
        "hs": hs.round(2),
        "tz": tz.round(2),
        "dir": (270 + np.degrees(1.6 * veer)).round() % 360,
    }
    table = pd.DataFrame(columns, times)
    table.attrs["units"] = {"hs": "m", "tz": "s", "dir": "degrees"}
    return table
