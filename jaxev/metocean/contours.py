"""Environmental contours of a record, with bands from resampling whole storms."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.extremes.buffers import take, widen
from jaxev.extremes.clock import SECONDS_PER_YEAR
from jaxev.extremes.thresholds import row_quantiles
from jaxev.intervals.result import Answer
from jaxev.methods.resampling import replicate, storm_counts
from jaxev.metocean.direct_iform import projection_levels
from jaxev.metocean.half_planes import DIRECTIONS, circle, intersection
from jaxev.metocean.limits import normal_scores, without_limits
from jaxev.metocean.sea_state_fit import HeightGrid, SeaStateSums, fit_sums, sums_by_storm
from jaxev.metocean.sea_state_model import MODEL_KINDS, SeaStateModel
from jaxev.metocean.storms import peak_places
from jaxev.numerics.batching import batch_map, padded_length
from jaxev.numerics.programs import Program

KINDS = ("direct-iform", *MODEL_KINDS)
POINTS = 360
_DIRECTIONS_TOGETHER = 8

Outlines = Float[np.ndarray, "periods 2 points"]


class PairedRecord(NamedTuple):
    """A record of two variables.

    Attributes:
        pairs: The complete pairs, in order of time.
        seconds: Their times; or None, if they are independent storms.
        storm: The storm to which each pair belongs.
        years: The observed length of the record.
    """

    pairs: Float[np.ndarray, "2 n"]
    seconds: Float[np.ndarray, " n"] | None
    storm: Int[np.ndarray, " n"]
    years: float


class Asked(NamedTuple):
    """The contours' return periods in years, and the options of their bands."""

    periods: Float[np.ndarray, " periods"]
    level: float
    resamples: int
    seed: int


_intersection = Program(intersection, static_argnums=(1,))


def direct_contours(
    record: PairedRecord, options: Asked, quantile: float, separation: float
) -> Answer:
    """Return the direct-IFORM contours and their bands, with shape (periods, 2, points).

    Args:
        record: The two variables.
        options: The periods, and the options of the bands.
        quantile: Each projection's threshold is this quantile of it.
        separation: The least time between storms, in seconds.
    """
    centre = np.median(record.pairs, 1, keepdims=True)
    unit = record.pairs.std(1, keepdims=True)
    projections = _projected_peaks(record, (record.pairs - centre) / unit, quantile, separation)

    storm_sizes = np.bincount(record.storm)
    counts = storm_counts(options.resamples, padded_length(len(storm_sizes)), options.seed)
    resample_lengths = counts[:, : len(storm_sizes)] @ storm_sizes / storm_sizes.sum()
    scores = normal_scores(options.resamples, 3, options.seed)
    levels = batch_map(
        projection_levels,
        projections,
        (DIRECTIONS,),
        static=(options.level,),
        shared=(options.periods / record.years, counts, resample_lengths, scores),
        on_cpu=1,
    )
    # For the estimate and each limit: (3, periods, directions).
    supports = np.array(levels).swapaxes(1, 2)

    # A variable that is never negative in the record stays so.
    for variable in np.flatnonzero(record.pairs.min(1) >= 0):
        downward = DIRECTIONS * (2 + variable) // 4
        distance_to_zero = centre[variable] / unit[variable]
        supports[..., downward] = np.minimum(supports[..., downward], distance_to_zero)
    outlines = centre + unit * np.asarray(_intersection(supports, POINTS))
    is_rounding_error = np.abs(outlines) < 1e-12 * unit
    return Answer(*np.where(is_rounding_error, 0, outlines))


def _projected_peaks(
    record: PairedRecord, standardised: Float[np.ndarray, "2 n"], quantile: float, separation: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the peaks of each direction's projection, the storm of each peak, and the thresholds."""
    peaks = []
    storms = []
    thresholds = []
    for normals in np.split(circle(DIRECTIONS).T, DIRECTIONS // _DIRECTIONS_TOGETHER):
        projected = normals @ standardised
        threshold = np.asarray(row_quantiles(projected, quantile))
        places = peak_places(record.seconds, projected, threshold, separation)
        peaks.append(take(projected, places))
        storms.append(take(record.storm[None], places, 0))
        thresholds.append(threshold)
    width = padded_length(max(part.shape[1] for part in peaks))
    return (
        np.vstack([widen(part, width, np.nan) for part in peaks]),
        np.vstack([widen(part, width, 0) for part in storms]),
        np.concatenate(thresholds),
    )


def model_contours(record: PairedRecord, options: Asked, model: SeaStateModel, kind: str) -> Answer:
    """Return a model's contours and their bands, with shape (periods, 2, points).

    A contour's probability takes every sea state as independent. Its band comes from refitting the
    model to resampled storms, and is measured along the contour's normals.
    """
    probabilities = _years_per_sea_state(record) / options.periods
    estimate = np.array([model.contour(kind, probability, POINTS) for probability in probabilities])
    if not options.resamples:
        return without_limits(estimate)

    unit = record.pairs.std(1, keepdims=True)
    normals = _outward_normals(estimate, unit)
    sums, grid = _resampled_sums(record, options)
    projections = replicate(
        _refitted_projections,
        sums,
        static=(model.form, kind),
        shared=(grid, probabilities, normals / unit),
        on_cpu=1,
    )
    tails = [(1 - options.level) / 2, (1 + options.level) / 2]
    estimated_projections = (estimate * normals / unit).sum(1)
    inward, outward = np.nanquantile(projections, tails, axis=0) - estimated_projections

    def moved_by(distances: Float[np.ndarray, "periods points"]) -> Outlines:
        outlines = estimate + unit * normals * distances[:, None]
        # A band is negative only where its contour is.
        return np.maximum(outlines, np.minimum(estimate, 0))

    return Answer(estimate, moved_by(np.minimum(inward, 0)), moved_by(np.maximum(outward, 0)))


def _years_per_sea_state(record: PairedRecord) -> float:
    mean_duration = record.years / record.pairs.shape[1]
    if record.seconds is None:
        return mean_duration
    # Short gaps count in the years, but make no sea state longer.
    step = np.median(np.diff(record.seconds)) / SECONDS_PER_YEAR
    if step < mean_duration < 1.1 * step:
        return step
    return mean_duration


def _outward_normals(outlines: Outlines, unit: Float[np.ndarray, "2 1"]) -> Outlines:
    """Return the unit normal at each point of anticlockwise outlines, in standardised variables."""
    tangents = (np.roll(outlines, -1, axis=2) - np.roll(outlines, 1, axis=2)) / unit
    normals = np.stack([tangents[:, 1], -tangents[:, 0]], axis=1)
    lengths = np.hypot(normals[:, 0], normals[:, 1])
    return normals / np.maximum(lengths, 1e-300)[:, None]


def _resampled_sums(record: PairedRecord, options: Asked) -> tuple[SeaStateSums, HeightGrid]:
    """Return the sums to which the model is fitted, for each resample of storms. Calms are left out."""
    has_waves = record.pairs[0] > 0
    heights = record.pairs[0, has_waves]
    periods = record.pairs[1, has_waves]
    height_counts, bin_sums, grid = sums_by_storm(
        heights, periods, record.storm[has_waves], grouped=True
    )
    counts = storm_counts(options.resamples, height_counts.shape[0], options.seed)
    sums = SeaStateSums(counts @ height_counts, (counts @ bin_sums).reshape(len(counts), 3, -1))
    return sums, grid


def _refitted_projections(
    form: str,
    kind: str,
    sums: SeaStateSums,
    grid: HeightGrid,
    probabilities: Float[Array, " periods"],
    normals: Float[Array, "periods 2 points"],
) -> Float[Array, "periods points"]:
    """Return how far out each point of a resample's contours lies, along the estimate's normal."""
    model = fit_sums(form, False, sums, grid)
    outlines = jax.vmap(partial(model.outline, kind, POINTS))(probabilities)
    return (outlines * normals).sum(1).astype(jnp.float32)
