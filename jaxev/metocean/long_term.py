"""Return values of what varies within a sea state, after Tromans and Vanderschuren (1995).

Each storm's states give the distribution of its largest value. Its most probable value m is
extrapolated by a GPD, and the scatter about m is put back.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.distributions.variates import log1mexp
from jaxev.estimates.estimate import Estimate
from jaxev.intervals.result import Answer
from jaxev.kernels.gpd_bends import Excesses
from jaxev.methods.resampling import replicate
from jaxev.metocean.limits import percentile_limits, without_limits
from jaxev.metocean.predictive_tail import PredictiveTail
from jaxev.metocean.short_term import ShortTerm
from jaxev.metocean.tails import drawn_tail, fitted_tail, level_of, log_share_over
from jaxev.numerics.mean_rates import level_at_rate
from jaxev.numerics.searches import falling_root
from jaxev.numerics.types import Elementwise, Scalar

LEAST_STORMS = 10
# Nodes and weights for integrating over a standard Gumbel variate.
_GUMBEL_STEP = 0.35
_GUMBEL_NODES = np.arange(-3.0, 30.0, _GUMBEL_STEP)
_GUMBEL_WEIGHTS = _GUMBEL_STEP * np.exp(-_GUMBEL_NODES - np.exp(-_GUMBEL_NODES))
_NEWTON_STEPS = 6
_BISECTIONS = 40
_BISECTIONS_FOR_A_DRAW = 13
_DRAWS_TOGETHER = 40

States = Float[Array, " states"]
PerStorm = Float[Array, " storms"]


class StormMaxima(NamedTuple):
    """The distribution of each storm's largest value.

    It is G(x) = exp(-exp(-log_count ((x / mode) ** shape - 1))).

    Attributes:
        mode: The most probable largest value.
        log_count: The log of the storm's effective number of cycles.
        shape: The effective Weibull shape of its cycles.
    """

    mode: Elementwise
    log_count: Elementwise
    shape: Elementwise

    def survival(self, x: Elementwise) -> Elementwise:
        """Return the probability that the largest value exceeds x."""
        power = jnp.exp(jnp.minimum(self.shape * jnp.log(x / self.mode), 20))
        return -jnp.expm1(-jnp.exp(jnp.minimum(self.log_count * (1 - power), 5)))


def storm_maxima(
    law: ShortTerm, seconds: States, storm: Int[Array, " states"], storms: int
) -> tuple[StormMaxima, States]:
    """Return the distribution of each storm's largest value, and each sea state's share in it.

    A storm's mode is the level at which the hazards of its sea states sum to one.

    Args:
        law: The distribution of the cycles in each sea state.
        seconds: Each state's duration. One of no length is padding.
        storm: The number of each state's storm, in rising order.
        storms: The number of storms. An empty one gets NaN.
    """
    sum_by_storm = partial(
        jax.ops.segment_sum, segment_ids=storm, num_segments=storms, indices_are_sorted=True
    )
    is_used = (seconds > 0) & (law.scale > 0)
    log_scale = jnp.log(jnp.where(is_used, law.scale, 1))
    shape = jnp.where(is_used, law.shape, 2)
    cycles = jnp.where(is_used, seconds, 0) / jnp.where(is_used, law.period, 1)
    has_states = sum_by_storm(1 * is_used) > 0

    def hazards_at(log_level: PerStorm) -> tuple[States, PerStorm, PerStorm]:
        """Each state's -log P(no exceedance); their sum; and how fast that falls with the log level."""
        power = jnp.exp(jnp.clip(shape * (log_level[storm] - log_scale), -20, 5.5))
        hazards = -cycles * log1mexp(power)
        slopes = cycles * shape * power * jnp.exp(-power) / -jnp.expm1(-power)
        storm_hazard = jnp.where(has_states, sum_by_storm(hazards), 1)
        storm_slope = jnp.where(has_states, sum_by_storm(slopes), 1)
        return hazards, storm_hazard, storm_slope

    def newton_step(_step: int, log_mode: PerStorm) -> PerStorm:
        _, hazard, slope = hazards_at(log_mode)
        return log_mode + jnp.log(hazard) * hazard / slope

    # The search starts from the mode of the storm's worst state.
    state_log_modes = log_scale + jnp.log(jnp.log1p(cycles + 1)) / shape
    start = jax.ops.segment_max(jnp.where(is_used, state_log_modes, -jnp.inf), storm, storms)
    start = jax.lax.stop_gradient(jnp.where(has_states, start, 0))
    log_mode = jax.lax.fori_loop(0, _NEWTON_STEPS, newton_step, start)

    shares, _, slope = hazards_at(log_mode)
    mean_shape = jnp.where(has_states, sum_by_storm(shares * shape), 2)
    mode = jnp.where(has_states, jnp.exp(log_mode), jnp.nan)
    return StormMaxima(mode, log_count=slope / mean_shape, shape=mean_shape), shares


def threshold_under(values: PerStorm, count: Array) -> Scalar:
    """Return the highest value but for the `count` highest; or the least, if there are too few."""
    descending = -jnp.sort(-jnp.where(jnp.isnan(values), -jnp.inf, values))
    last = (~jnp.isnan(values)).sum() - 1
    return descending[jnp.clip(count, 0, last).astype(jnp.int32)]


def where_estimable(levels: Array, tail: Estimate, records: Array) -> Array:
    """Return levels, with NaN if the tail has too few storms or a period has under one."""
    n = tail.sample.n
    return jnp.where((n >= LEAST_STORMS) & (n * records > 1), levels, jnp.nan)


class StormScatter(NamedTuple):
    """How the storms' largest values scatter about their modes.

    Attributes:
        log_count: The mean of `Maxima.log_count`, over the storms whose modes are over the threshold.
        shape: Their mean shape.
        lesser: The storms under the threshold, which are taken as they were seen.
        is_lesser: Which storms those are.
    """

    log_count: Scalar
    shape: Scalar
    lesser: StormMaxima
    is_lesser: Bool[Array, " storms"]

    @classmethod
    def of(cls, maxima: StormMaxima, threshold: Scalar) -> "StormScatter":
        """Divide the storms at a threshold. An empty one is on neither side."""
        is_greater = maxima.mode > threshold
        is_lesser = maxima.mode <= threshold
        log_count = jnp.where(is_greater, maxima.log_count, 0).sum() / is_greater.sum()
        shape = jnp.where(is_greater, maxima.shape, 0).sum() / is_greater.sum()
        lesser = maxima._replace(mode=jnp.where(is_lesser, maxima.mode, 1))
        return cls(log_count, shape, lesser, is_lesser)

    def contributions(self, tail: Estimate, x: Scalar) -> tuple[Array, Array]:
        """Return the terms of the integral for how often the greater storms exceed x.

        Returns:
            At each node of the scatter: the mode that leads to x, and the node's part in the number
            of storms that exceed x in one record.
        """
        modes, weights = self._modes_leading_to(x)
        return modes, tail.sample.n * weights * jnp.exp(log_share_over(tail, modes))

    def level(self, tail: Estimate, records: Scalar, steps: int = _BISECTIONS) -> Scalar:
        """Return the level that one storm exceeds, on average, in this many lengths of the record."""

        def log_exceedances(log_x: Scalar) -> Scalar:
            x = jnp.exp(log_x)
            _, by_greater = self.contributions(tail, x)
            return jnp.log((by_greater.sum() + self._lesser_count_over(x)) * records + 1e-30)

        log_mode = jnp.log(level_of(tail, records))
        return jnp.exp(falling_root(log_exceedances, log_mode - 0.5, log_mode + 2.5, steps))

    def predictive_level(self, tail: PredictiveTail, records: Scalar, estimate: Scalar) -> Scalar:
        """Return `level` with the storms' tail averaged over its posterior, from near the estimate."""

        def count_over(x: Scalar) -> Scalar:
            modes, weights = self._modes_leading_to(x)
            by_greater = tail.posterior.n * weights @ tail.share_over(modes)
            return by_greater + self._lesser_count_over(x)

        return level_at_rate(count_over, 1 / records, estimate, estimate / 20)

    def _modes_leading_to(self, x: Scalar) -> tuple[Array, Array]:
        """Return the mode whose largest value is x at each node of the scatter, and their weights."""
        nodes = jnp.asarray(_GUMBEL_NODES, x.dtype)
        modes = x * jnp.maximum(1 + nodes / self.log_count, 1e-6) ** (-1 / self.shape)
        return modes, jnp.asarray(_GUMBEL_WEIGHTS, x.dtype)

    def _lesser_count_over(self, x: Scalar) -> Scalar:
        """Return the mean number of the storms under the threshold whose largest value exceeds x."""
        return jnp.where(self.is_lesser, self.lesser.survival(x), 0).sum()


def return_values(
    maxima: StormMaxima,
    count: Array,
    records: Float[Array, " periods"],
    scores: Float[Array, "draws 3"],
    level: float,
) -> Answer:
    """Return the levels of the storms' largest values, with limits from the GPD's posterior.

    Args:
        maxima: The distribution of each storm's largest value.
        count: The number of the highest modes to which the GPD is fitted.
        records: The return periods, in lengths of the record.
        scores: Normal scores for the draws. With none, there are no limits.
        level: The confidence level.
    """
    threshold = threshold_under(maxima.mode, count)
    each_once = jnp.ones_like(maxima.mode)
    excesses = Excesses.of(maxima.mode, threshold)
    scatter = StormScatter.of(maxima, threshold)
    tail = fitted_tail(excesses, each_once, exact=True)
    estimate = jax.vmap(partial(scatter.level, tail))(records)
    estimate = where_estimable(estimate, tail, records)
    if not len(scores):
        return without_limits(estimate)

    def levels_of(tail: Estimate) -> Float[Array, " periods"]:
        return jax.vmap(partial(scatter.level, tail, steps=_BISECTIONS_FOR_A_DRAW))(records)

    tails = jax.vmap(partial(drawn_tail, excesses, each_once))(scores)
    draws = replicate(levels_of, tails, chunk_size=math.gcd(len(scores), _DRAWS_TOGETHER))
    return percentile_limits(estimate, draws, level)


def predictive_values(
    maxima: StormMaxima,
    count: Array,
    records: Float[Array, " periods"],
    estimates: Float[Array, " periods"],
) -> Float[Array, " periods"]:
    """Return the predictive levels of the storms' largest values, under the weak prior on xi.

    Args:
        maxima: The distribution of each storm's largest value.
        count: The number of the highest modes to which the GPD is fitted.
        records: The return periods, in lengths of the record.
        estimates: The levels of `return_values`. The result is NaN where they are.
    """
    threshold = threshold_under(maxima.mode, count)
    scatter = StormScatter.of(maxima, threshold)
    tail = PredictiveTail.of_peaks(maxima.mode, threshold)
    return jax.vmap(partial(scatter.predictive_level, tail))(records, estimates)
