"""Results that are arithmetically right, and still should not be believed without a second look."""

import re
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from jaxev.extremes.cautions import Caution
from jaxev.extremes.thresholds import row_quantiles
from jaxev.numerics.orientation import Orientation
from jaxev.records.units import plain_units
from jaxev.validation.plausibility import has_two_kinds, is_far_beyond
from jaxev.workflows.analysis import Analysis
from jaxev.workflows.censoring import Censoring

WAVE_HEIGHTS = r"h_?s(ig)?|swh|v?hm0|wvht|.*wave.significant.height|significant.*height.*"
WINDS = r"wspd|gst|ws\d*|u10|.*wind.?(speed|gust).*|wind|gust"
# Names, units and bounds, well beyond anything measured. With no units, the first here are assumed.
_RANGES = (
    (WAVE_HEIGHTS, "m", 0, 35),
    (WINDS, "m s-1", 0, 135),
    (r"rh|hurs|.*relative.humidity|.*cloud.*", "%", 0, 105),
    (r"t(as|2m|x|n|max|min).*|.*air.temperature", "degc", -100, 70),
    (r"t(as|2m|x|n|max|min).*|.*air.temperature", "k", 170, 345),
)
# Whatever the quantity, a limit this many times the record's own reach says nothing.
_ABSURD = 1000


def physical_range(name: Any, units: Any, never_negative: Any) -> tuple[Any, float, bool]:
    """The least and the most that a variable can be, and whether its units are only assumed."""
    name, floor = re.sub(r"\s*[(\[].*", "", str(name)), np.where(never_negative, 0, -np.inf)
    for pattern, unit, least, most in _RANGES:
        if re.fullmatch(pattern, name, re.I) and (
            plain_units(units) == unit if units else least == 0
        ):
            return (least if units else floor), most, not units
    return floor, np.inf, False


def doubts(
    values: Float[np.ndarray, "sites n"],
    threshold: Float[np.ndarray, " sites"] | None,
    years: Float[np.ndarray, " sites"],
    periods: Float[np.ndarray, " k"],
    limits: Float[np.ndarray, "3 sites k"],
    bounds: tuple[Any, float, bool],
    minima: bool,
) -> Int[np.ndarray, " sites"]:
    """The cautions on each site's estimates, lower limits and upper limits."""
    sign = Orientation(minima).sign
    (least, most, assumed) = bounds
    upper_tail, fitted = sign * values, ~np.isnan(limits[0]).all(1)
    base = row_quantiles(upper_tail, 0.5) if threshold is None else sign * threshold
    far = is_far_beyond(upper_tail, base, years, periods, sign * limits[0]).any(1)
    # A record that passes half of the bound itself is in other units.
    ceiling = np.where(assumed & (np.fmax.reduce(values, 1) > most / 2), np.inf, most)
    reach = _ABSURD * np.fmax.reduce(np.abs(values), 1)
    outside = (limits < np.reshape(least, (-1, 1))) | (limits > ceiling[:, None])
    outside |= np.abs(limits) > reach[:, None]
    return (
        Caution.FAR_BEYOND.where(far)
        | Caution.TWO_KINDS.where(has_two_kinds(upper_tail, base) & fitted)
        | Caution.IMPOSSIBLE.where((outside & np.isfinite(limits)).any((0, 2)))
    )


def site_doubts(analysis: Analysis, bounds: tuple[Any, float, bool]) -> list[str]:
    extremes, table = analysis.extremes, analysis.return_levels
    if not len(extremes) or table["estimate"].isna().all():
        return []
    limits = table[["estimate", "lower", "upper"]].to_numpy(np.float64).T[:, None]
    found = doubts(
        extremes.values[None],
        None if extremes.threshold is None else np.array([extremes.threshold]),
        np.array([extremes.years or np.nan]),
        table.index.to_numpy(np.float64),
        limits,
        bounds,
        extremes.minima,
    )
    # Covariates are there to tell kinds of storm apart, and a trend can lead far from the record.
    explained = Caution.TWO_KINDS if analysis.groups else Caution(0)
    explained |= Caution.FAR_BEYOND if analysis.settings.at is not None else Caution(0)
    side, finite = "least" if extremes.minima else "largest", limits[np.isfinite(limits)]
    known = pd.Series(extremes.values[~Censoring.of_record(analysis).censored])
    seen = known.min() if extremes.minima else known.max()
    details = {Caution.IMPOSSIBLE: f"they run from {finite.min():.4g} to {finite.max():.4g}"}
    return [
        f"{caution.message}; {details.get(caution, f'the {side} value seen is {seen:.4g}')}"
        for caution in Caution(int(found[0])) & ~explained
    ]
