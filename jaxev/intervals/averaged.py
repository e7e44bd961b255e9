"""Limits that allow for the choice of threshold, from a mixture of GPD posteriors over several."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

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
_FINE_POINTS = 64

Peaks = Float[Array, " width"]
# A NumPyro distribution of xi, or None.
ShapePrior = Any


@dataclass(frozen=True, repr=False)
class Averaged(IntervalMethod):
    """The interval that allows for the choice of threshold, named "averaged".

    It is the default for a GPD's return levels with `threshold="auto"`, and is the equal-tailed
    interval of a mixture of posteriors over eight thresholds. A threshold weighs less if its fit
    suits the peaks over a higher one badly. The estimate is that of one threshold, so now and then
    the limits are widened to contain it.

    Example:
        >>> Averaged().name
        'averaged'
    """

    name = "averaged"
    allows_for_rate = True
    holds_estimate = True
    needs_candidates = True

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        """Refuse anything but the return levels of a GPD whose threshold was chosen automatically."""
        was_chosen = estimate.sample.candidates is not None
        is_level = isinstance(quantity, ReturnLevel)
        if was_chosen and is_level and can_average(estimate.kernel, estimate.sample):
            return None
        return "it is for the levels of a GPD of exact values, with threshold auto"

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        """Return a batch's limits, which depend on its candidate peaks and not on its fit."""
        assert estimate.sample.candidates is not None
        elements = _FINE_POINTS * estimate.sample.candidates.shape[-1]
        point = replace(estimate, posterior=None, curvature=None)
        return map_limits(point, self, quantity, level, None, elements=elements, on_cpu=1)

    def limits(self, estimate: Estimate, quantity: Any, level: Scalar, key: Array) -> Limits:
        """Return one sample's limits, for a `ReturnLevel` that has been bound to the estimate."""
        sample = estimate.sample
        assert sample.candidates is not None
        tails, weights = _mixture(sample.candidates, estimate.prior.get("xi"))

        def limit(period: Scalar, side: Scalar) -> Scalar:
            records = period / sample.years
            has_level = records * tails.n[0] > 1
            equation = only_if(has_level, _LimitEquation(tails, weights, records, side, level))
            largest_peak = tails.threshold[0] + tails.top[0]
            step = tails.top[-1] / 4
            return differentiable_root(_LimitEquation.residual, equation, largest_peak, step)

        over_periods = jax.vmap(limit, (0, None))
        sides = jnp.array([-1, 1], level.dtype)
        ends = jax.vmap(over_periods, (None, 0))(quantity.arguments, sides)
        lower, upper = jnp.repeat(ends[:, None], quantity.count, axis=1)
        status = status_where(jnp.isnan(upper), Status.NOT_CONVERGED, Status.OK)
        return Limits(jnp.fmax(lower, tails.threshold[0]), upper, status)


class _LimitEquation(NamedTuple):
    """The condition that one limit of one return level meets.

    Attributes:
        tails: The posterior at each threshold.
        weights: Each threshold's weight.
        records: The return period, in lengths of the record.
        side: -1 for the lower limit, and 1 for the upper.
        level: The confidence level.
    """

    tails: BendPosterior
    weights: Float[Array, " thresholds"]
    records: Scalar
    side: Scalar
    level: Scalar

    def residual(self, x: Scalar) -> Scalar:
        """Return a function of x that falls through zero at the limit, and is nearly linear there."""
        tails = self.tails
        probability_beyond = jax.vmap(BendPosterior.chance_beyond, (0, None, None, None))
        probabilities = probability_beyond(tails, x, self.records, self.side)
        # A posterior says little of a level that may lie under its own threshold.
        is_informative = (tails.n * self.records > 1.5) | (tails.n == tails.n[0])
        weights = self.weights * is_informative
        probability = (weights * probabilities).sum() / weights.sum()
        return self.side * (jnp.sqrt(1e-12 + probability) - jnp.sqrt((1 - self.level) / 2))


def _mixture(peaks: Peaks, prior: ShapePrior) -> tuple[BendPosterior, Float[Array, " thresholds"]]:
    """Return the posterior at each threshold and its weight, from rising peaks padded with NaN."""
    n = (~jnp.isnan(peaks)).sum().astype(peaks.dtype)
    peaks = jnp.where(jnp.isnan(peaks), -jnp.inf, peaks)
    fewest = jnp.minimum(jnp.maximum(_FEWEST_PER_ROOT * jnp.sqrt(n), _FEWEST_PEAKS), n)
    counts = jnp.round(n * (fewest / n) ** jnp.linspace(0, 1, _THRESHOLDS, dtype=n.dtype))
    thresholds = jax.vmap(_threshold_leaving, (None, None, 0))(peaks, n, counts)
    tails = jax.lax.map(partial(_posterior_over, peaks, prior), thresholds)
    return tails, _threshold_weights(peaks, tails)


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
    return posterior.with_prior(partial(log_density_of, prior))


def _posterior_over(peaks: Peaks, prior: ShapePrior, threshold: Scalar) -> BendPosterior:
    """Return the posterior of the peaks over a threshold, on a grid that is fitted to its mass."""

    def narrow(_: int, ends: Float[Array, "2"]) -> Float[Array, "2"]:
        bends = jnp.linspace(ends[0], ends[1], _COARSE_POINTS)
        fixed = jax.lax.stop_gradient((peaks, prior, threshold))
        log_weights = _posterior_on_grid(*fixed, bends).log_weight
        matters = log_weights >= log_weights.max() - _NEGLIGIBLE_LOG_WEIGHT
        step = bends[1] - bends[0]
        low = jnp.where(matters, bends, ends[1]).min()
        high = jnp.where(matters, bends, ends[0]).max()
        return jnp.stack([jnp.maximum(low - step, _BEND_RANGE[0]), high + step])

    low, high = jax.lax.fori_loop(0, _COARSE_PASSES, narrow, jnp.array(_BEND_RANGE, peaks.dtype))
    return _posterior_on_grid(peaks, prior, threshold, jnp.linspace(low, high, _FINE_POINTS))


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
