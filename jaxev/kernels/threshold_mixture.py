"""GPD posteriors over several thresholds, each weighted by how well it suits the higher peaks."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.kernels.gpd_bends import BendPosterior
from jaxev.numerics.logarithm import log1p
from jaxev.numerics.types import Elementwise, Scalar

_THRESHOLDS = 8
# Of n peaks, the highest threshold leaves max(_FEWEST_PER_ROOT sqrt(n), _FEWEST_PEAKS).
_FEWEST_PER_ROOT = 2.2
_FEWEST_PEAKS = 30
# A threshold's log weight falls by this much for each unit of log-likelihood that its fit loses on
# the peaks over a higher one.
_PENALTY = 0.5
# Coarse passes narrow this range of bends to where the log weight is near its greatest.
_BEND_RANGE = (-14.0, 28.0)
_NEGLIGIBLE_LOG_WEIGHT = 14.0
_COARSE_PASSES = 2
_COARSE_POINTS = 24
FINE_POINTS = 64

Peaks = Float[Array, " width"]
# The log density of a prior on xi, or None.
ShapePrior = Callable[[Elementwise], Elementwise] | None


def threshold_mixture(
    peaks: Peaks, prior: ShapePrior
) -> tuple[BendPosterior, Float[Array, " thresholds"]]:
    """Return the posterior at each threshold and its weight, from rising peaks padded with NaN."""
    n = (~jnp.isnan(peaks)).sum().astype(peaks.dtype)
    peaks = jnp.where(jnp.isnan(peaks), -jnp.inf, peaks)
    fewest = jnp.minimum(jnp.maximum(_FEWEST_PER_ROOT * jnp.sqrt(n), _FEWEST_PEAKS), n)
    counts = jnp.round(n * (fewest / n) ** jnp.linspace(0, 1, _THRESHOLDS, dtype=n.dtype))
    thresholds = jax.vmap(_threshold_leaving, (None, None, 0))(peaks, n, counts)
    tails = jax.lax.map(partial(_posterior_over, peaks, prior), thresholds)
    return tails, _threshold_weights(peaks, tails)


def weights_for_period(
    tails: BendPosterior, weights: Float[Array, " thresholds"], records: Scalar
) -> Float[Array, " thresholds"]:
    """Return the thresholds' weights for a period that is `records` times the record's length."""
    # A posterior says little of a level that may lie under its own threshold.
    is_informative = (tails.n * records > 1.5) | (tails.n == tails.n[0])
    weights = weights * is_informative
    return weights / weights.sum()


def _threshold_leaving(peaks: Peaks, n: Scalar, count: Scalar) -> Scalar:
    """Return a threshold under the `count` highest peaks.

    It is halfway to the next distinct value, which suits rounded peaks too.
    """
    lowest_kept = peaks[jnp.maximum(n - count, 0).astype(jnp.int32)]
    next_lower = jnp.where(peaks < lowest_kept, peaks, -jnp.inf).max()
    return jnp.where(jnp.isfinite(next_lower), (lowest_kept + next_lower) / 2, lowest_kept)


def _posterior_on_grid(
    peaks: Peaks, prior: ShapePrior, threshold: Scalar, bends: Float[Array, " points"]
) -> BendPosterior:
    """Return the posterior of the peaks over a threshold, at these bends."""
    exceeds = peaks > threshold
    largest_excess = peaks.max() - threshold
    n = exceeds.sum().astype(largest_excess.dtype)
    excesses = jnp.where(exceeds, peaks - threshold, 0) / largest_excess
    bends = jnp.where(jnp.abs(bends) < 1e-3, 1e-3, bends)
    theta = jnp.expm1(bends)
    means = log1p(theta[:, None] * excesses[None]).sum(1) / n / theta
    posterior = BendPosterior.of(threshold, largest_excess, n, bends, means)
    if prior is None:
        return posterior
    return posterior.with_prior(prior)


def _posterior_over(peaks: Peaks, prior: ShapePrior, threshold: Scalar) -> BendPosterior:
    """Return the posterior of the peaks over a threshold, on a grid that is fitted to its mass."""

    def narrow(_: int, ends: Float[Array, "2"]) -> Float[Array, "2"]:
        bends = jnp.linspace(ends[0], ends[1], _COARSE_POINTS)
        log_weights = jax.lax.stop_gradient(
            _posterior_on_grid(peaks, prior, threshold, bends).log_weight
        )
        matters = log_weights >= log_weights.max() - _NEGLIGIBLE_LOG_WEIGHT
        step = bends[1] - bends[0]
        low = jnp.where(matters, bends, ends[1]).min()
        high = jnp.where(matters, bends, ends[0]).max()
        return jnp.stack([jnp.maximum(low - step, _BEND_RANGE[0]), high + step])

    low, high = jax.lax.fori_loop(0, _COARSE_PASSES, narrow, jnp.array(_BEND_RANGE, peaks.dtype))
    return _posterior_on_grid(peaks, prior, threshold, jnp.linspace(low, high, FINE_POINTS))


def _threshold_weights(peaks: Peaks, tails: BendPosterior) -> Float[Array, " thresholds"]:
    """Return each threshold's weight, which is lower if its fit suits some higher threshold badly."""

    def log_likelihoods(tail: BendPosterior) -> Float[Array, " thresholds"]:
        """Of the peaks over each threshold, under the fit at this tail's mean bend."""
        theta = jnp.expm1((tail.weight * tail.bends).sum())
        excesses = jnp.where(peaks > tail.threshold, peaks - tail.threshold, 0) / tail.top
        variates = GPD.reduce(excesses, theta)
        scale = variates.sum() / tail.n
        threshold_excesses = jnp.maximum(tails.threshold - tail.threshold, 0) / tail.top
        threshold_variates = GPD.reduce(threshold_excesses, theta)
        minus_log_densities = jnp.log(scale * tail.top) + (theta + 1 / scale) * variates
        exceeds = peaks[None] > tails.threshold[:, None]
        conditioning = tails.n * threshold_variates / scale
        return conditioning - jnp.where(exceeds, minus_log_densities[None], 0).sum(1)

    # A row for each fit, and a column for each set of peaks.
    logliks = jax.lax.map(log_likelihoods, tails)
    is_higher = tails.threshold[None] >= tails.threshold[:, None]
    worst_loss = jnp.where(is_higher, jnp.diag(logliks)[None] - logliks, 0).max(1)
    return jax.nn.softmax(-jnp.minimum(_PENALTY * worst_loss, 40))
