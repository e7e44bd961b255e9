"""Environmental contours of a record, with bands from resampling whole storms."""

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
from jaxev.metocean import direct_iform
from jaxev.metocean.half_planes import DIRECTIONS, circle, intersection
from jaxev.metocean.limits import normal_scores
from jaxev.metocean.sea_state_fit import Layout, Sums, fit_sums, sums_by_storm
from jaxev.metocean.sea_state_model import MODEL_KINDS, SeaStateModel
from jaxev.metocean.storms import peak_places
from jaxev.numerics.batching import batch_map, padded_length

KINDS = ("direct-iform", *MODEL_KINDS)
POINTS = 360
_DIRECTIONS_TOGETHER = 8


class Record(NamedTuple):
    """Complete pairs in order of time, and the storm of each. Independent ones have no `seconds`."""

    pairs: Float[np.ndarray, "2 n"]
    seconds: np.ndarray | None
    storm: Int[np.ndarray, " n"]
    years: float


class Asked(NamedTuple):
    periods: np.ndarray
    level: float
    resamples: int
    seed: int


_intersection = jax.jit(intersection, static_argnums=1)


def direct_contours(record: Record, asked: Asked, quantile: float, separation: float) -> Answer:
    """With shape (periods, 2, points). Each projection's threshold is this quantile of it."""
    centre, unit = np.median(record.pairs, 1, keepdims=True), record.pairs.std(1, keepdims=True)
    standard, parts = (record.pairs - centre) / unit, []
    for normals in np.split(circle(DIRECTIONS).T, DIRECTIONS // _DIRECTIONS_TOGETHER):
        projected = normals @ standard
        threshold = np.asarray(row_quantiles(projected, quantile))
        places = peak_places(record.seconds, projected, threshold, separation)
        parts.append((take(projected, places), take(record.storm[None], places, 0), threshold))
    width = padded_length(max(x[0].shape[1] for x in parts))
    peaks, storms = (
        np.vstack([widen(x[i], width, fill) for x in parts]) for i, fill in enumerate((np.nan, 0))
    )
    sizes = np.bincount(record.storm)
    counts = storm_counts(asked.resamples, padded_length(len(sizes)), asked.seed)
    lengths = counts[:, : len(sizes)] @ sizes / sizes.sum()
    shared = (
        asked.periods / record.years,
        counts,
        lengths,
        normal_scores(asked.resamples, 3, asked.seed),
    )
    rows = peaks, storms, np.concatenate([x[2] for x in parts])
    supports = batch_map(
        direct_iform.support, rows, (DIRECTIONS,), static=(asked.level,), shared=shared, on_cpu=1
    )
    supports = np.array(supports).swapaxes(1, 2)
    # What is never negative in the record stays so.
    for side in np.flatnonzero(record.pairs.min(1) >= 0):
        axis = DIRECTIONS * (2 + side) // 4
        supports[..., axis] = np.minimum(supports[..., axis], centre[side] / unit[side])
    found = centre + unit * np.asarray(_intersection(supports, POINTS))
    return Answer(*np.where(np.abs(found) < 1e-12 * unit, 0, found))


def _outlines(kind: str, model: SeaStateModel, chances: Array) -> Float[Array, "periods 2 points"]:
    return jax.vmap(lambda chance: model.outline(kind, POINTS, chance))(chances)


def _refitted(
    form: str, kind: str, sums: Sums, layout: Layout, chances: Array, normals: Array
) -> Array:
    """How far out each point of a resample's contours lies, along the estimate's normal."""
    return (
        (_outlines(kind, fit_sums(form, False, sums, layout), chances) * normals)
        .sum(1)
        .astype(jnp.float32)
    )


def model_contours(record: Record, asked: Asked, model: SeaStateModel, kind: str) -> Answer:
    """With shape (periods, 2, points). Every sea state counts as independent in the chance."""
    each = record.years / record.pairs.shape[1]
    if record.seconds is not None:
        # Short gaps count in the years, but make no sea state longer.
        step = np.median(np.diff(record.seconds)) / SECONDS_PER_YEAR
        each = step if step < each < 1.1 * step else each
    chances = each / asked.periods
    estimate = np.array([model.contour(kind, chance, POINTS) for chance in chances])
    if not asked.resamples:
        return Answer(estimate, np.nan * estimate, np.nan * estimate)
    unit, kept = record.pairs.std(1, keepdims=True), record.pairs[0] > 0
    along = (np.roll(estimate, -1, axis=2) - np.roll(estimate, 1, axis=2)) / unit
    normals = np.stack([along[:, 1], -along[:, 0]], axis=1)
    normals /= np.maximum(np.hypot(*normals.swapaxes(0, 1)), 1e-300)[:, None]
    heights, bins, layout = sums_by_storm(
        record.pairs[0, kept], record.pairs[1, kept], record.storm[kept], True
    )
    counts = storm_counts(asked.resamples, heights.shape[0], asked.seed)
    sums = Sums(counts @ heights, (counts @ bins).reshape(len(counts), 3, -1))
    shared, static = (layout, chances, normals / unit), (model.form, kind)
    reached = replicate(_refitted, sums, static=static, shared=shared, on_cpu=1)
    ends = np.nanquantile(reached, [(1 - asked.level) / 2, (1 + asked.level) / 2], axis=0)
    inward, outward = ends - (estimate * normals / unit).sum(1)
    moved = (
        estimate + unit * normals * x[:, None]
        for x in (np.minimum(inward, 0), np.maximum(outward, 0))
    )
    return Answer(estimate, *(np.maximum(x, np.minimum(estimate, 0)) for x in moved))
