"""Return values of single wave heights and crests, for a batch of sites."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.extremes.buffers import take, widen
from jaxev.intervals.result import Answer
from jaxev.metocean.limits import normal_scores
from jaxev.metocean.long_term import Maxima, return_values, storm_maxima
from jaxev.metocean.short_term import (
    CREST_LAWS,
    HEIGHT_LAWS,
    MOST_URSELL,
    crest_law,
    height_law,
    period_ratios,
    ursell,
)
from jaxev.metocean.storms import durations, state_places
from jaxev.numerics.batching import batch_map, padded_length
from jaxev.numerics.checks import MOST_REPEATS, require_choice, require_count
from jaxev.numerics.precision import working_precision
from jaxev.numerics.types import Scalar
from jaxev.records.series import as_seconds
from jaxev.workflows.metocean.seas import Seas
from jaxev.pipeline.settings import Settings

# A state under this share of a storm's peak adds under 1% to its chance of the highest wave.
_FLOOR = 0.75
# The height over the depth at which a wave breaks on a flat bed.
BREAKING = 0.78


@dataclass(frozen=True)
class WaveLaws:
    """`is_peak` says that the record's period is Tp, and not Tz."""

    is_peak: bool = False
    gamma: float = 3.3
    heights: str = "forristall"
    crests: str = "forristall-3d"
    duration: str | None = None

    def __post_init__(self) -> None:
        require_choice("law of heights", self.heights, HEIGHT_LAWS)
        require_choice("law of crests", self.crests, CREST_LAWS)
        period_ratios(self.gamma)

    @property
    def conversion(self) -> str:
        of_tz, of_t1 = period_ratios(self.gamma)
        ratios = (
            f"Tz = {of_tz:.3f} Tp and T1 = {of_t1:.3f} Tp"
            if self.is_peak
            else f"T1 = {of_t1 / of_tz:.3f} Tz"
        )
        return f"{ratios}, for a JONSWAP peak factor of {self.gamma:g}"


def period_named(tz: Any, tp: Any, depth: Any) -> Any:
    if (tz is None) == (tp is None):
        raise ValueError("name the column of periods, with either --tz or --tp")
    if depth is None:
        raise ValueError("crests depend on the depth of the water: give it in metres with --depth")
    if isinstance(depth, int | float) and not depth > 0:
        raise ValueError(f"the depth must be a positive number of metres, not {depth:g}")
    return tz if tp is None else tp


class States(NamedTuple):
    """Those of the storms, padded with states of no length."""

    hs: Any
    tz: Any
    seconds: Any
    storm: Any


class Found(NamedTuple):
    """`levels` and `maxima` lead with the sites, and then heights and crests. `filled` counts periods."""

    levels: Answer
    maxima: Maxima
    peaks: Any
    shallow: Any
    filled: Any = None
    starts: Any = None


def _one_site(
    laws: WaveLaws,
    level: float,
    storms: int,
    states: States,
    depth: Scalar,
    threshold: Scalar,
    years: Scalar,
    periods: Float[Array, " periods"],
    scores: Float[Array, "draws 3"],
) -> Found:
    hs, tz, seconds, storm = states
    peaks = jax.ops.segment_max(jnp.where(seconds > 0, hs, -jnp.inf), storm, storms)
    both = height_law(hs, tz, laws.heights), crest_law(hs, tz, depth, laws.crests, laws.gamma)

    def of_law(law: Any) -> tuple[Answer, Maxima]:
        maxima = storm_maxima(law, seconds, storm, storms)[0]
        return return_values(
            maxima, (peaks > threshold).sum(), periods / years, scores, level
        ), maxima

    of_tz, of_t1 = period_ratios(laws.gamma)
    shallow = ((ursell(hs, tz * of_t1 / of_tz, depth) > MOST_URSELL) & (seconds > 0)).any()
    levels, maxima = jax.lax.map(of_law, jax.tree.map(lambda *x: jnp.stack(x), *both))
    return Found(levels, maxima, peaks, shallow)


def _filled(hs: np.ndarray, tz: np.ndarray) -> np.ndarray:
    """A missing period is that of the site's usual steepness in storms."""
    ratios = tz / np.sqrt(hs)
    usual = np.nansum(ratios, 1, keepdims=True) / (~np.isnan(ratios)).sum(1, keepdims=True)
    return np.where(np.isnan(tz), usual * np.sqrt(hs), tz)


def single_waves(
    seas: Seas, laws: WaveLaws, depth: np.ndarray, periods: np.ndarray, settings: Settings
) -> Found:
    """The one companion of the `seas` is their period. The levels are not yet limited by breaking."""
    require_count("resamples", settings.resamples, 0, MOST_REPEATS)
    if seas.seconds is None and laws.duration is None:
        raise ValueError(
            "single waves need every sea state of each storm, and these rows are a list of storms; to "
            "take each as one sea state, give its length with --duration, such as 3h"
        )
    floor = _FLOOR * seas.threshold if seas.seconds is not None else 0 * seas.threshold
    places, storm = state_places(seas.seconds, seas.values, floor, seas.separation)
    storms, width = padded_length(int(storm.max()) + 1), padded_length(places.shape[1])
    places, storm = widen(places, width, -1), widen(storm, width, storms - 1)
    hs, period = (take(x, places) for x in (seas.values, *seas.others.values()))
    if laws.duration is not None:
        seconds = (places >= 0) * as_seconds(laws.duration, "duration")
    else:
        seconds = durations(np.asarray(seas.seconds), seas.values, places)
    with working_precision():
        tz = _filled(hs, period) * (period_ratios(laws.gamma)[0] if laws.is_peak else 1)
        usable = (depth > 0) & (seas.years > 0) & ~np.isnan(tz).all(1)
        states = States(np.nan_to_num(hs, nan=1), np.nan_to_num(tz, nan=10), seconds, storm)
        found = batch_map(
            _one_site,
            (states, depth, seas.threshold, seas.years),
            depth.shape,
            static=(laws, settings.level, storms),
            shared=(periods, normal_scores(settings.resamples, 3, settings.seed)),
            where=usable,
            on_cpu=1,
        )
    starts = np.where(np.diff(storm, axis=1, prepend=-1) > 0, places, -1)
    return found._replace(filled=(np.isnan(period) & (places >= 0)).sum(1), starts=starts)
