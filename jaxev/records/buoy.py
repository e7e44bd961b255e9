"""A simulated wave buoy, for trying the whole design basis."""

import numpy as np
import pandas as pd

from jaxev.numerics.checks import require_count

# The correlation between one three-hourly step and the next.
_PERSISTENCE = 0.94


def simulate_buoy(years: float = 20, seed: int = 0) -> pd.DataFrame:
    """Simulate a buoy's three-hourly sea states, which are stormiest in winter and from the west.

    Three independent Gaussian AR(1) series drive the height, the period and the direction. The
    height is 0.3 m plus a Weibull variable of shape 1 / 0.6, whose scale varies with the season
    and the direction. The data are for trying things out, and not for design.

    Args:
        years: The length of the record, from 0.01 to 1000. It starts in 2000.
        seed: The seed of the random numbers.

    Returns:
        A table indexed by time, with the significant wave height `hs` in metres, the zero-crossing
        period `tz` in seconds, and the direction `dir` in degrees. `attrs["units"]` says so.

    Raises:
        ValueError: If `years` is out of range, or `seed` is not a whole number from 0 up.

    Example:
        >>> import jaxev
        >>> buoy = jaxev.simulate_buoy(years=1)
        >>> list(buoy.columns), len(buoy)
        (['hs', 'tz', 'dir'], 2922)
    """
    from scipy.signal import lfilter
    from scipy.special import log_ndtr

    require_count("seed", seed, 0)
    if not 0.01 <= years <= 1000:
        raise ValueError(f"years must be from 0.01 to 1000, not {years}")
    steps = round(years * 365.25 * 8)
    times = pd.date_range("2000", periods=steps, freq="3h", unit="s", name="time")

    noise = np.random.default_rng(seed).standard_normal((3, steps))
    weather, swell, veer = lfilter([np.sqrt(1 - _PERSISTENCE**2)], [1, -_PERSISTENCE], noise)
    radians_from_west = 1.6 * veer
    winter = np.cos(2 * np.pi * (times.day_of_year.to_numpy() - 15) / 365.25)
    scale = 1.6 + 0.35 * winter + 0.25 * np.cos(radians_from_west)
    unit_exponential = -log_ndtr(-weather)
    hs = 0.3 + scale * unit_exponential**0.6
    tz = 2.6 + 2.5 * np.sqrt(hs) * np.exp(0.25 * swell / (1 + 0.5 * hs))
    direction = (270 + np.degrees(radians_from_west)).round() % 360

    table = pd.DataFrame({"hs": hs.round(2), "tz": tz.round(2), "dir": direction}, times)
    table.attrs["units"] = {"hs": "m", "tz": "s", "dir": "degrees"}
    return table
