"""Limits that allow for the choice of threshold, from a mixture of GPD posteriors over several."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity, ReturnLevel
from jaxev.extremes.sample import status_where
from jaxev.intervals.base import IntervalMethod, map_limits
from jaxev.intervals.result import Limits
from jaxev.kernels.gpd_bends import BendPosterior
from jaxev.methods.automatic import can_average
from jaxev.models.priors import log_density_of
from jaxev.numerics.derivatives import only_if
from jaxev.numerics.logarithm import log1p
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.status import Status
from jaxev.numerics.types import Scalar

_THRESHOLDS = 8
# The highest threshold leaves this many times the root of the count of peaks, and at least so many.
_FEWEST_PER_ROOT = 2.2
_FEWEST = 30
# A threshold's weight falls by this much in its log, for each unit of log-likelihood that its fit
# loses on the peaks over a higher one.
_PENALTY = 0.5
# Coarse passes close in, from these bends, on those within so much of the best log weight.
_BENDS = (-14.0, 28.0)
_NEGLIGIBLE = 14.0
_PASSES = 2
_COARSE_POINTS = 24
_POINTS = 64

Peaks = Float[Array, " width"]


@dataclass(frozen=True, repr=False)
class Averaged(IntervalMethod):
    """The default for a GPD's levels with `threshold="auto"`: "averaged".

    It is the equal-tailed interval of a mixture of posteriors over eight thresholds. The estimate is
    of one threshold, and now and then the limits are stretched to hold it.
    """

    name = "averaged"
    allows_for_rate = True
    holds_estimate = True
    needs_candidates = True

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        was_chosen = estimate.sample.candidates is not None
        is_level = isinstance(quantity, ReturnLevel)
        if was_chosen and is_level and can_average(estimate.kernel, estimate.sample):
            return None
        return "it is for the levels of a GPD of exact values, with threshold auto"

    def run(self, estimate: Any, quantity: Quantity, level: float, key: Array) -> Limits:
        elements = _POINTS * estimate.sample.candidates.shape[-1]
        bare = replace(estimate, posterior=None, curvature=None)
        return map_limits(bare, self, quantity, level, None, elements=elements, on_cpu=1)

    def limits(self, estimate: Any, quantity: Any, level: Scalar, key: Array) -> Limits:
        sample = estimate.sample
        tails, weights = _mixture(sample.candidates, estimate.prior.get("xi"))

        def limit(period: Scalar, side: Scalar) -> Scalar:
            records = period / sample.years
            given = only_if(records * tails.n[0] > 1, (tails, weights, records, side, level))
            largest = tails.threshold[0] + tails.top[0]
            return differentiable_root(_excess_chance, given, largest, tails.top[-1] / 4)

        each = jax.vmap(jax.vmap(limit, (0, None)), (None, 0))
        ends = each(quantity.arguments, jnp.array([-1, 1], level.dtype))
        lower, upper = jnp.repeat(ends[:, None], quantity.count, axis=1)
        status = status_where(jnp.isnan(upper), Status.NOT_CONVERGED, Status.OK)
        return Limits(jnp.fmax(lower, tails.threshold[0]), upper, status)


def _excess_chance(given: tuple[BendPosterior, Array, Scalar, Scalar, Scalar], x: Scalar) -> Scalar:
    """It falls through zero at the limit, and is nearly straight there."""
    tails, weights, records, side, level = given
    chances = jax.vmap(BendPosterior.chance_beyond, (0, None, None, None))(tails, x, records, side)
    # A posterior says little of a level that may lie under its own threshold.
    weights *= (tails.n * records > 1.5) | (tails.n == tails.n[0])
    chance = (weights * chances).sum() / weights.sum()
    return side * (jnp.sqrt(1e-12 + chance) - jnp.sqrt((1 - level) / 2))


def _mixture(peaks: Peaks, prior: Any) -> tuple[BendPosterior, Float[Array, " thresholds"]]:
    """From rising peaks that are padded with NaN: the posterior at each threshold, and its weight."""
    n = (~jnp.isnan(peaks)).sum().astype(peaks.dtype)
    peaks = jnp.where(jnp.isnan(peaks), -jnp.inf, peaks)
    fewest = jnp.minimum(jnp.maximum(_FEWEST_PER_ROOT * jnp.sqrt(n), _FEWEST), n)
    counts = jnp.round(n * (fewest / n) ** jnp.linspace(0, 1, _THRESHOLDS, dtype=n.dtype))
    thresholds = jax.vmap(_threshold_under, (None, None, 0))(peaks, n, counts)
    tails = jax.lax.map(partial(_posterior_over, peaks, prior), thresholds)
    return tails, _weights(peaks, tails)


def _threshold_under(peaks: Peaks, n: Scalar, count: Scalar) -> Scalar:
    """Halfway from the last of `count` peaks to the next lower value, which suits rounded ones too."""
    last = peaks[jnp.maximum(n - count, 0).astype(jnp.int32)]
    lower = jnp.where(peaks < last, peaks, -jnp.inf).max()
    return jnp.where(jnp.isfinite(lower), (last + lower) / 2, last)


def _on_grid(peaks: Peaks, prior: Any, threshold: Scalar, bends: Array) -> BendPosterior:
    over = peaks > threshold
    top = peaks.max() - threshold
    n = over.sum().astype(top.dtype)
    excesses = jnp.where(over, peaks - threshold, 0) / top
    bends = jnp.where(jnp.abs(bends) < 1e-3, 1e-3, bends)
    theta = jnp.expm1(bends)
    means = log1p(theta[:, None] * excesses[None]).sum(1) / n / theta
    posterior = BendPosterior.of(threshold, top, n, bends, means)
    return posterior if prior is None else posterior.with_prior(partial(log_density_of, prior))


def _posterior_over(peaks: Peaks, prior: Any, threshold: Scalar) -> BendPosterior:
    def close_in(_: int, ends: Array) -> Array:
        bends = jnp.linspace(ends[0], ends[1], _COARSE_POINTS)
        heights = _on_grid(*jax.lax.stop_gradient((peaks, prior, threshold)), bends).log_weight
        held = heights >= heights.max() - _NEGLIGIBLE
        step = bends[1] - bends[0]
        low = jnp.where(held, bends, ends[1]).min()
        high = jnp.where(held, bends, ends[0]).max()
        return jnp.stack([jnp.maximum(low - step, _BENDS[0]), high + step])

    low, high = jax.lax.fori_loop(0, _PASSES, close_in, jnp.array(_BENDS, peaks.dtype))
    return _on_grid(peaks, prior, threshold, jnp.linspace(low, high, _POINTS))


def _weights(peaks: Peaks, tails: BendPosterior) -> Float[Array, " thresholds"]:
    """Lower for a threshold whose typical fit suits the peaks over some higher one badly."""

    def log_likelihoods(tail: BendPosterior) -> Float[Array, " thresholds"]:
        theta = jnp.expm1((tail.weight * tail.bends).sum())
        excesses = jnp.where(peaks > tail.threshold, peaks - tail.threshold, 0) / tail.top
        variates = GPD.reduce(excesses, theta)
        scale = variates.sum() / tail.n
        starts = GPD.reduce(jnp.maximum(tails.threshold - tail.threshold, 0) / tail.top, theta)
        terms = jnp.log(scale * tail.top) + (theta + 1 / scale) * variates
        over = peaks[None] > tails.threshold[:, None]
        return tails.n * starts / scale - jnp.where(over, terms[None], 0).sum(1)

    table = jax.lax.map(log_likelihoods, tails)
    higher = tails.threshold[None] >= tails.threshold[:, None]
    loss = jnp.where(higher, jnp.diag(table)[None] - table, 0).max(1)
    return jax.nn.softmax(-jnp.minimum(_PENALTY * loss, 40))
