"""Return values of what varies within a sea state, after Tromans and Vanderschuren (1995).

Each storm's states give the law of its largest value. Its most probable value m is extrapolated by a
GPD, and the scatter about m is put back.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxev.distributions.variates import log1mexp
from jaxev.estimates.estimate import Estimate
from jaxev.intervals.result import Answer
from jaxev.kernels.gpd_bends import Excesses
from jaxev.methods.resampling import replicate
from jaxev.metocean.limits import limits_of
from jaxev.metocean.short_term import ShortTerm
from jaxev.metocean.tails import drawn_tail, fitted_tail, level_of, log_share_over
from jaxev.numerics.searches import falling_root
from jaxev.numerics.types import Elementwise, Scalar

LEAST_STORMS = 10
_GUMBEL = np.arange(-3.0, 30.0, 0.35)
_WEIGHTS = 0.35 * np.exp(-_GUMBEL - np.exp(-_GUMBEL))


class Maxima(NamedTuple):
    """A storm's largest value has G(x) = exp(-exp(-log_count ((x / mode) ** shape - 1)))."""

    mode: Elementwise
    log_count: Elementwise
    shape: Elementwise

    def chance_over(self, x: Elementwise) -> Elementwise:
        power = jnp.exp(jnp.minimum(self.shape * jnp.log(x / self.mode), 20))
        return -jnp.expm1(-jnp.exp(jnp.minimum(self.log_count * (1 - power), 5)))


def storm_maxima(
    law: ShortTerm, seconds: Float[Array, " states"], storm: Int[Array, " states"], storms: int
) -> tuple[Maxima, Float[Array, " states"]]:
    """And each state's share in its storm's. A state of no length is padding; an empty storm has NaN."""
    total = partial(
        jax.ops.segment_sum, segment_ids=storm, num_segments=storms, indices_are_sorted=True
    )
    used = (seconds > 0) & (law.scale > 0)
    log_scale, shape = jnp.log(jnp.where(used, law.scale, 1)), jnp.where(used, law.shape, 2)
    cycles, filled = (
        jnp.where(used, seconds, 0) / jnp.where(used, law.period, 1),
        total(1 * used) > 0,
    )

    def sums(log_mode: Array) -> tuple[Array, Array, Array]:
        power = jnp.exp(jnp.clip(shape * (log_mode[storm] - log_scale), -20, 5.5))
        each = -cycles * log1mexp(power)
        slopes = cycles * shape * power * jnp.exp(-power) / -jnp.expm1(-power)
        return each, jnp.where(filled, total(each), 1), jnp.where(filled, total(slopes), 1)

    def newton(_: int, log_mode: Array) -> Array:
        expected, slope = sums(log_mode)[1:]
        return log_mode + jnp.log(expected) * expected / slope

    alone = log_scale + jnp.log(jnp.log1p(cycles + 1)) / shape
    start = jax.ops.segment_max(jnp.where(used, alone, -jnp.inf), storm, storms)
    log_mode = jax.lax.fori_loop(0, 6, newton, jax.lax.stop_gradient(jnp.where(filled, start, 0)))
    each, _, slope = sums(log_mode)
    mean_shape = jnp.where(filled, total(each * shape), 2)
    return Maxima(
        jnp.where(filled, jnp.exp(log_mode), jnp.nan), slope / mean_shape, mean_shape
    ), each


def threshold_under(values: Float[Array, " storms"], count: Array) -> Scalar:
    """The highest value but for the `count` highest."""
    ordered = -jnp.sort(-jnp.where(jnp.isnan(values), -jnp.inf, values))
    return ordered[jnp.clip(count, 0, (~jnp.isnan(values)).sum() - 1).astype(jnp.int32)]


class Climate(NamedTuple):
    """The scatter of the storms over the threshold; and those under it, as they were seen."""

    log_count: Scalar
    shape: Scalar
    lesser: Maxima
    is_lesser: Array

    @classmethod
    def of(cls, maxima: Maxima, threshold: Scalar) -> "Climate":
        over, under = maxima.mode > threshold, maxima.mode <= threshold
        log_count, shape = (jnp.where(over, x, 0).sum() / over.sum() for x in maxima[1:])
        return cls(log_count, shape, maxima._replace(mode=jnp.where(under, maxima.mode, 1)), under)

    def shares(self, tail: Estimate, x: Scalar) -> tuple[Array, Array]:
        """The modes from which the scatter leads to x; and how often storms pass x, by that scatter."""
        gumbel, weights = (jnp.asarray(v, x.dtype) for v in (_GUMBEL, _WEIGHTS))
        modes = x * jnp.maximum(1 + gumbel / self.log_count, 1e-6) ** (-1 / self.shape)
        return modes, tail.sample.n * weights * jnp.exp(log_share_over(tail, modes))

    def level(self, tail: Estimate, records: Scalar, steps: int = 40) -> Scalar:
        """That which one storm passes in this many records."""

        def excess(log_x: Scalar) -> Scalar:
            x = jnp.exp(log_x)
            lesser = jnp.where(self.is_lesser, self.lesser.chance_over(x), 0).sum()
            return jnp.log((self.shares(tail, x)[1].sum() + lesser) * records + 1e-30)

        start = jnp.log(level_of(tail, records))
        return jnp.exp(falling_root(excess, start - 0.5, start + 2.5, steps))


def return_values(
    maxima: Maxima, count: Array, records: Float[Array, " periods"], scores: Array, level: float
) -> Answer:
    """From a GPD for the `count` highest modes. `records` are the periods over the years observed."""
    threshold, once = threshold_under(maxima.mode, count), jnp.ones_like(maxima.mode)
    excesses, climate = Excesses.of(maxima.mode, threshold), Climate.of(maxima, threshold)
    tail = fitted_tail(excesses, once, exact=True)
    estimate = jax.vmap(partial(climate.level, tail))(records)
    estimate = jnp.where(
        (tail.sample.n >= LEAST_STORMS) & (tail.sample.n * records > 1), estimate, jnp.nan
    )
    if not len(scores):
        return Answer(estimate, jnp.nan * estimate, jnp.nan * estimate)

    def drawn(tail: Estimate) -> Array:
        return jax.vmap(lambda each: climate.level(tail, each, 13))(records)

    tails = jax.vmap(partial(drawn_tail, excesses, once))(scores)
    return limits_of(estimate, replicate(drawn, tails, chunk_size=math.gcd(len(scores), 40)), level)
