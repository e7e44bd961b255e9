"""Simulated seas whose associated periods, single waves and contours are known.

Twenty storms come in a year. Each rises and falls as a bell, with its own length and steepness.
"""

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

import jaxev

RATE, STEP, SLOT, DEPTH = 20, 3 * 3600, 48, 60.0
PEAKS = {"GPD": stats.genpareto(-0.1, 2, 1.2), "Weibull": stats.weibull_min(1.5, 2, 1.8)}
SLOTS_A_YEAR = 8766 * 3600 / STEP / SLOT


def median_period(hs):
    return 2.5 + 2.4 * np.sqrt(hs)


def storms(peaks: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Heights and periods through each one's slot of six days."""
    widths, factors = (np.exp(rng.normal(0, x, (*peaks.shape, 1))) for x in (0.3, 0.07))
    bell = np.exp(-(((np.arange(SLOT) - SLOT // 2) / (5 * widths)) ** 2) / 2)
    calm = rng.uniform(0.4, 1.2, bell.shape)
    hs = np.maximum(peaks[..., None] * bell, calm)
    return hs, median_period(hs) * factors


def records(law, sites: int, years: int, seed: int) -> xr.Dataset:
    rng, shape = np.random.default_rng(seed), (sites, round(years * SLOTS_A_YEAR))
    hs, tz = storms(law.rvs(shape, rng) * (rng.random(shape) < RATE / SLOTS_A_YEAR), rng)
    times = pd.date_range("1900", periods=hs[0].size, freq=f"{STEP}s", unit="s")
    named = {"hs": hs, "tz": tz}
    return xr.Dataset(
        {k: (("site", "time"), x.reshape(sites, -1)) for k, x in named.items()}, {"time": times}
    )


def weighted_storms(law, count: int = 40_000) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spread evenly in the log of their peaks' chance; and how many a year each stands for."""
    t = 22 * (np.arange(count) + 0.5) / count
    return *storms(law.isf(np.exp(-t)), np.random.default_rng(0)), RATE * np.exp(-t) * 22 / count


def true_levels(law, period: float) -> dict[str, float]:
    """Single waves by the exact sum over each storm's states, with no model of its largest."""
    (hs, tz, rates), level = weighted_storms(law), law.isf(1 / RATE / period)

    def passed_once(short: jaxev.ShortTerm) -> float:
        def excess(x: float) -> float:
            each = np.log1p(-np.exp(-((x / short.scale) ** short.shape))) * STEP / tz
            return rates @ -np.expm1(each.sum(1)) * period - 1

        return optimize.brentq(excess, level / 2, 4 * level, xtol=1e-4)

    return {
        "associated_tz": median_period(level),
        "height": passed_once(jaxev.height_law(hs, tz)),
        "crest": passed_once(jaxev.crest_law(hs, tz, DEPTH)),
    }
