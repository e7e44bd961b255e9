"""Limits that allow for the choice of threshold, from a mixture of GPD posteriors over several.

In theta = xi / scale, the posterior of 1 / scale is a gamma, so each threshold needs a grid of one
dimension only (after Grimshaw 1993). The grid is even in the bend, log(1 + theta * largest excess).
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.extremes.sample import Sample, has_estimate, status_where
from jaxev.intervals.result import Limits
from jaxev.models.priors import log_density_of
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import only_if
from jaxev.numerics.logarithm import log1p
from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, Scalar

_THRESHOLDS = 8
# The highest threshold leaves this many times the root of the count of peaks, and at least so many.
_FEWEST_PER_ROOT, _FEWEST = 2.2, 30
# A threshold's weight falls by this much in its log, for each unit of log-likelihood that its fit
# loses on the peaks over a higher one.
_PENALTY = 0.5
_BENDS, _COARSE_POINTS, _PASSES, _POINTS, _NEGLIGIBLE = (-14.0, 28.0), 24, 2, 64, 14.0
Peaks = Float[Array, " width"]


class _Tail(NamedTuple):
    """The posterior over one threshold. Excesses are in units of the largest, which is `top`."""

    threshold: Scalar
    top: Scalar
    n: Scalar
    theta: Float[Array, " points"]
    scale: Float[Array, " points"]
    weight: Float[Array, " points"]

    def chance_beyond(self, x: Scalar, events_each: Scalar, side: Scalar) -> Scalar:
        """That the level lies on this side of x, where `events_each` is the period over the years."""
        z = (x - self.threshold) / self.top
        inside, shape = self.theta * z > -1, self.n - 1
        # The level's variate t is about normal. That of x is a gamma, whose cube root is.
        t = jnp.log((self.n + 1 / 6) * events_each)
        middle = (
            GPD.reduce(jnp.where(inside, z, 0), self.theta) / self.scale * (shape - 1 / 3) / self.n
        )
        a, b = (jnp.exp(jnp.log(y**2 + 1e-12) / 6) for y in (t, middle))
        variance = (b * (a * a + a * b + b * b) / 3) ** 2 / shape + 1 / self.n
        over = jnp.where(inside, (t - middle) / jnp.sqrt(variance), -40 * jnp.sign(z))
        return (self.weight * ndtr(side * over)).sum()


def _threshold_under(peaks: Peaks, n: Scalar, count: Scalar) -> Scalar:
    """Halfway from the last of `count` peaks to the next lower value, which suits rounded ones too."""
    last = peaks[jnp.maximum(n - count, 0).astype(jnp.int32)]
    lower = jnp.where(peaks < last, peaks, -jnp.inf).max()
    return jnp.where(jnp.isfinite(lower), (last + lower) / 2, last)


def _on_grid(excesses: Peaks, n: Scalar, prior: Any, bends: Array) -> tuple[Array, Array, Array]:
    """theta, the best scale for it, and the log posterior, which is flat in xi and log scale."""
    theta = jnp.expm1(jnp.where(jnp.abs(bends) < 1e-3, 1e-3, bends))
    xi = log1p(theta[:, None] * excesses[None]).sum(1) / n
    least, most = GPD.shape_range
    in_range = log_ndtr((xi - least) * jnp.sqrt(n)) + log_ndtr((most - xi) * jnp.sqrt(n) / most)
    height = bends - n * xi - (n - 1) * jnp.log(xi / theta) + in_range
    if prior is None:
        return theta, xi / theta, height
    # For each theta, xi is nearly lognormal, and the prior is summed over three points of that.
    steps = jnp.array([[-(3**0.5), 0, 3**0.5]], n.dtype) / jnp.sqrt(n)
    terms = log_density_of(prior, xi[:, None] * n / (n - 1.5) * jnp.exp(steps))
    terms = jnp.maximum(terms, -1e4) + jnp.log(jnp.array([[1, 4, 1]], n.dtype))
    moved = jnp.exp((jax.nn.softmax(terms, axis=1) * steps).sum(1))
    return theta, moved * xi / theta, height + jax.nn.logsumexp(terms, axis=1)


def _tail_over(peaks: Peaks, largest: Scalar, prior: Any, threshold: Scalar) -> _Tail:
    over, top = peaks > threshold, largest - threshold
    n, excesses = over.sum().astype(top.dtype), jnp.where(over, peaks - threshold, 0) / top

    def close_in(_: int, ends: Array) -> Array:
        bends = jnp.linspace(ends[0], ends[1], _COARSE_POINTS)
        height = _on_grid(*jax.lax.stop_gradient((excesses, n, prior)), bends)[2]
        held, step = height >= height.max() - _NEGLIGIBLE, bends[1] - bends[0]
        low, high = jnp.where(held, bends, ends[1]).min(), jnp.where(held, bends, ends[0]).max()
        return jnp.stack([jnp.maximum(low - step, _BENDS[0]), high + step])

    ends = jax.lax.fori_loop(0, _PASSES, close_in, jnp.array(_BENDS, top.dtype))
    theta, scale, height = _on_grid(excesses, n, prior, jnp.linspace(ends[0], ends[1], _POINTS))
    return _Tail(threshold, top, n, theta, scale, jax.nn.softmax(height))


def _weights(peaks: Peaks, tails: _Tail) -> Float[Array, " thresholds"]:
    """Lower for a threshold whose typical fit suits the peaks over some higher one badly."""

    def log_likelihoods(tail: _Tail) -> Array:
        theta = jnp.expm1((tail.weight * jnp.log1p(tail.theta)).sum())
        z = jnp.where(peaks > tail.threshold, peaks - tail.threshold, 0) / tail.top
        variates = GPD.reduce(z, theta)
        scale, over = variates.sum() / tail.n, peaks[None] > tails.threshold[:, None]
        start = GPD.reduce(jnp.maximum(tails.threshold - tail.threshold, 0) / tail.top, theta)
        each = jnp.log(scale * tail.top) + (theta + 1 / scale) * variates
        return tails.n * start / scale - jnp.where(over, each[None], 0).sum(1)

    table = jax.lax.map(log_likelihoods, tails)
    higher = tails.threshold[None] >= tails.threshold[:, None]
    loss = jnp.where(higher, jnp.diag(table)[None] - table, 0).max(1)
    return jax.nn.softmax(-jnp.minimum(_PENALTY * loss, 40))


def _limits(
    peaks: Peaks, years: Scalar, prior: Any, periods: Float[Array, " k"], level: Scalar
) -> Limits:
    """For one sample of rising peaks, padded with NaN."""
    n, largest = (~jnp.isnan(peaks)).sum().astype(peaks.dtype), jnp.nanmax(peaks)
    peaks = jnp.where(jnp.isnan(peaks), -jnp.inf, peaks)
    fewest = jnp.minimum(jnp.maximum(_FEWEST_PER_ROOT * jnp.sqrt(n), _FEWEST), n)
    counts = jnp.round(n * (fewest / n) ** jnp.linspace(0, 1, _THRESHOLDS, dtype=n.dtype))
    thresholds = jax.vmap(_threshold_under, (None, None, 0))(peaks, n, counts)
    tails = jax.lax.map(partial(_tail_over, peaks, largest, prior), thresholds)

    def excess(given: tuple[_Tail, Array, Scalar, Scalar, Scalar], x: Scalar) -> Scalar:
        tails, weights, events_each, side, level = given
        chances = jax.vmap(_Tail.chance_beyond, (0, None, None, None))(tails, x, events_each, side)
        # A posterior says little of a level that may lie under its own threshold.
        speaks = weights * ((tails.n * events_each > 1.5) | (tails.n == tails.n[0]))
        return side * (
            jnp.sqrt(1e-12 + (speaks * chances).sum() / speaks.sum()) - jnp.sqrt((1 - level) / 2)
        )

    def limit(weights: Array, period: Scalar, side: Scalar) -> Scalar:
        given = only_if(period * tails.n[0] > years, (tails, weights, period / years, side, level))
        return differentiable_root(excess, given, largest, tails.top[-1] / 4)

    each = jax.vmap(jax.vmap(partial(limit, _weights(peaks, tails)), (0, None)), (None, 0))
    lower, upper = each(periods, jnp.array([-1, 1], n.dtype))
    status = status_where(jnp.isnan(upper), Status.NOT_CONVERGED, Status.OK)
    return Limits(jnp.fmax(lower, thresholds[0]), upper, status, 0 * status)


def averaged_limits(
    sample: Sample, status: Numeric, prior: Any, periods: Numeric, level: Numeric
) -> Limits:
    """With shape (..., periods), for samples that kept their candidates. `prior` is that of xi."""
    assert sample.candidates is not None
    return batch_map(
        _limits,
        (sample.candidates, sample.years),
        np.shape(status),
        shared=(prior, periods, level),
        where=has_estimate(status) | (status == int(Status.NOT_CONVERGED)),
        elements=_POINTS * np.shape(sample.candidates)[-1],
        on_cpu=1,
    )
