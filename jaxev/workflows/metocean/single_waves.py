"""Return values of single wave heights and crests, for a batch of sites."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.extremes.buffers import take, widen
from jaxev.extremes.cautions import Caution
from jaxev.intervals.result import Answer
from jaxev.metocean.limits import normal_scores
from jaxev.metocean.long_term import StormMaxima, predictive_values, return_values, storm_maxima
from jaxev.metocean.short_term import (
    MOST_URSELL,
    ShortTerm,
    crest_law,
    height_law,
    period_ratios,
    ursell,
)
from jaxev.metocean.storms import Places, Series, durations, state_places
from jaxev.numerics.batching import batch_map, padded_length
from jaxev.numerics.notes import Note, warn
from jaxev.numerics.precision import working_precision
from jaxev.numerics.types import AnyArray, Scalar
from jaxev.pipeline.extraction import PerSite
from jaxev.pipeline.outline import RecordKind
from jaxev.pipeline.plan import Plan
from jaxev.records.series import as_seconds
from jaxev.workflows.metocean.companions import may_be_metres
from jaxev.workflows.metocean.seas import Seas
from jaxev.workflows.metocean.storm_settings import Resampling
from jaxev.workflows.metocean.wave_options import WaveLaws

# A state under this share of the threshold adds under 1% to its storm's chance of the highest wave.
_FLOOR = 0.75
# The height over the depth at which a wave breaks on a flat bed.
BREAKING = 0.78
# The significant height over the depth at which the highest waves of a sea state begin to break.
_NEAR_BREAKING = 0.4
# Padding has no duration, so any sea state will do that the laws can evaluate.
_PADDING_HEIGHT = 1.0
_PADDING_PERIOD = 10.0


class SingleWaves(NamedTuple):
    """The single waves of each site. An axis of 2 holds the heights and then the crests.

    Attributes:
        levels: The return levels and their limits, held where waves break.
        predictive: The predictive levels, held likewise; or None if they were not wanted.
        maxima: The distribution of each storm's largest, with shape (sites, 2, storms).
        peaks: Each storm's highest significant height.
        starts: The place of each storm's first sea state, with -1 for the other states.
        filled: The number of the storms' sea states that lacked a period.
        is_shallow: Whether a storm lies beyond the range of Forristall's crests.
        is_breaking: Whether any level or limit is held where waves break.
    """

    levels: Float[np.ndarray, "sites 2 periods 3"]
    predictive: Float[np.ndarray, "sites 2 periods"] | None
    maxima: StormMaxima
    peaks: Float[np.ndarray, "sites storms"]
    starts: Places
    filled: Int[np.ndarray, " sites"]
    is_shallow: Bool[np.ndarray, " sites"]
    is_breaking: Bool[np.ndarray, " sites"]


class _StormStates(NamedTuple):
    """The sea states of the storms, padded with states of no duration."""

    hs: Float[AnyArray, "... states"]
    tz: Float[AnyArray, "... states"]
    seconds: Float[AnyArray, "... states"]
    storm: Int[AnyArray, "... states"]


def check_record(plan: Plan, laws: WaveLaws) -> None:
    """Refuse a record that has no single waves, and note what limits those of any other."""
    outline = plan.outline
    if not may_be_metres(outline.units):
        raise ValueError(
            f"{outline.name} is in {outline.units}, and the laws of crests need metres; "
            "convert the data"
        )
    if outline.kind is not RecordKind.SERIES:
        if laws.duration is None:
            raise ValueError(
                "single waves need every sea state of each storm, and these rows are a list of "
                "storms; to take each as one sea state, give its length with `duration=`, "
                "such as 3h"
            )
        text = "each storm counts as one sea state, so the levels are too low if storms last longer"
        warn(Note.warning("storm_is_one_sea_state", text))
    if plan.chooses_threshold:
        text = "the intervals of heights and crests take the chosen threshold as given"
        warn(Note.warning("threshold_taken_as_given", text))


def single_waves(
    seas: Seas,
    wave_periods: Series,
    laws: WaveLaws,
    depth: PerSite,
    periods: Float[np.ndarray, " periods"],
    resampling: Resampling,
    wants_predictive: bool = True,
) -> SingleWaves:
    """Find the return levels of single waves, over all the sea states of each storm.

    Args:
        seas: The significant heights in metres, of a record that `check_record` has passed.
        wave_periods: Their periods in seconds.
        laws: The distributions within a sea state.
        depth: That of each site, in metres.
        periods: The return periods in years.
        resampling: How the limits are found.
        wants_predictive: Whether to find the predictive levels too.

    Returns:
        The single waves. A site with too few storms, no period or no depth has NaN.
    """
    places, storm, storm_count = _places_in_storms(seas)
    hs = take(seas.values, places)
    recorded_periods = take(wave_periods, places)
    if laws.duration is None:
        assert seas.seconds is not None
        seconds = durations(seas.seconds, seas.values, places)
    else:
        seconds = (places >= 0) * as_seconds(laws.duration, "duration")

    with working_precision():
        tz = _with_usual_steepness(hs, recorded_periods)
        if laws.is_peak:
            tz_over_tp, _ = period_ratios(laws.gamma)
            tz = tz * tz_over_tp
        states = _StormStates(
            hs=np.nan_to_num(hs, nan=_PADDING_HEIGHT),
            tz=np.nan_to_num(tz, nan=_PADDING_PERIOD),
            seconds=seconds,
            storm=storm,
        )
        answer, predictive, maxima, peaks, is_shallow = batch_map(
            _one_site,
            (states, depth, seas.threshold, seas.years),
            depth.shape,
            static=(laws, resampling.level, storm_count, wants_predictive),
            shared=(periods, normal_scores(resampling.resamples, 3, resampling.seed)),
            where=(depth > 0) & (seas.years > 0) & ~np.isnan(tz).all(1),
            on_cpu=1,
        )

    levels = np.stack(answer, axis=-1)
    breaking_height = BREAKING * depth[:, None, None, None]
    is_breaking = (levels > breaking_height).any((1, 2, 3))
    if predictive is not None:
        is_breaking |= (predictive > breaking_height[..., 0]).any((1, 2))
        predictive = np.minimum(predictive, breaking_height[..., 0])
    starts_a_storm = np.diff(storm, axis=1, prepend=-1) > 0
    return SingleWaves(
        levels=np.minimum(levels, breaking_height),
        predictive=predictive,
        maxima=maxima,
        peaks=peaks,
        starts=np.where(starts_a_storm, places, -1),
        filled=(np.isnan(recorded_periods) & (places >= 0)).sum(1),
        is_shallow=is_shallow,
        is_breaking=is_breaking,
    )


def _places_in_storms(seas: Seas) -> tuple[Places, Places, int]:
    """The places of the storms' sea states, each one's storm, and the padded count of storms."""
    floor = _FLOOR * seas.threshold
    if seas.seconds is None:
        # Every row of a list is a storm, at any site that has a threshold.
        floor = 0 * seas.threshold
    places, storm = state_places(seas.seconds, seas.values, floor, seas.separation)
    storm_count = padded_length(int(storm.max()) + 1)
    width = padded_length(places.shape[1])
    return widen(places, width, -1), widen(storm, width, storm_count - 1), storm_count


def _with_usual_steepness(hs: Series, periods: Series) -> Series:
    """The periods, with each missing one at the site's mean steepness in storms."""
    ratios = periods / np.sqrt(hs)
    mean_ratio = np.nansum(ratios, 1, keepdims=True) / (~np.isnan(ratios)).sum(1, keepdims=True)
    return np.where(np.isnan(periods), mean_ratio * np.sqrt(hs), periods)


def _one_site(
    laws: WaveLaws,
    level: float,
    storm_count: int,
    wants_predictive: bool,
    states: _StormStates,
    depth: Scalar,
    threshold: Scalar,
    years: Scalar,
    periods: Float[Array, " periods"],
    scores: Float[Array, "draws 3"],
) -> tuple[Answer, Array | None, StormMaxima, Float[Array, " storms"], Bool[Array, ""]]:
    """One site's levels and predictive ones, its storms' maxima and peaks, and if it is shallow."""
    hs, tz, seconds, storm = jax.tree.map(jnp.asarray, states)
    is_real = seconds > 0
    peaks = jax.ops.segment_max(jnp.where(is_real, hs, -jnp.inf), storm, storm_count)
    extreme_count = (peaks > threshold).sum()
    records = periods / years

    def long_term(law: ShortTerm) -> tuple[Answer, Array | None, StormMaxima]:
        maxima, _ = storm_maxima(law, seconds, storm, storm_count)
        levels = return_values(maxima, extreme_count, records, scores, level)
        predictive = None
        if wants_predictive:
            predictive = predictive_values(maxima, extreme_count, records, levels.estimate)
        return levels, predictive, maxima

    heights = height_law(hs, tz, laws.heights)
    crests = crest_law(hs, tz, depth, laws.crests, laws.gamma)
    # One loop over both laws compiles the long-term analysis only once.
    both_laws = jax.tree.map(lambda *leaves: jnp.stack(leaves), heights, crests)
    levels, predictive, maxima = jax.lax.map(long_term, both_laws)

    tz_over_tp, t1_over_tp = period_ratios(laws.gamma)
    mean_periods = tz * t1_over_tp / tz_over_tp
    is_shallow = ((ursell(hs, mean_periods, depth) > MOST_URSELL) & is_real).any()
    return levels, predictive, maxima, peaks, is_shallow


def wave_notes(waves: SingleWaves, seas: Seas, name: str, depth: float) -> list[Note]:
    """Return the notes on the single waves of a lone site, whose heights have this `name`."""
    notes = []
    if waves.filled[0]:
        text = (
            f"{waves.filled[0]:,} sea states of storms lack a period, and take the usual steepness"
        )
        notes.append(Note.warning("periods_filled", text))
    if waves.is_shallow[0]:
        text = (
            "the water is shallower than Forristall's crests were fitted for (Ursell number over 1)"
        )
        notes.append(Caution.SHALLOW.saying(text))
    highest = np.fmax.reduce(seas.values, None)
    if depth > 0 and highest > _NEAR_BREAKING * depth:
        text = f"{name} reaches {highest:.3g} m in {depth:g} m of water; these laws ignore breaking"
        notes.append(Note.warning("near_breaking", text))
    if waves.is_breaking[0]:
        text = (
            f"some values are held at {BREAKING * depth:.3g} m, where waves break on a flat bed "
            f"({BREAKING} of the depth); on a slope, or with a surge, they can be higher"
        )
        notes.append(Caution.SHALLOW.saying(text))
    return notes
