"""Return values of any function of the sea state, with derivatives in its parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.intervals.result import Answer
from jaxev.kernels.gpd_bends import Excesses
from jaxev.metocean.limits import limits_of
from jaxev.metocean.long_term import (
    LEAST_STORMS,
    Climate,
    Maxima,
    return_values,
    storm_maxima,
    threshold_under,
)
from jaxev.metocean.short_term import ShortTerm
from jaxev.metocean.tails import drawn_tail, fitted_tail, level_of, log_share_over
from jaxev.numerics.checks import require
from jaxev.numerics.precision import as_numbers, working_precision
from jaxev.numerics.types import Numeric, PyTree, static_field

Response = Callable[[dict[str, Array], PyTree], Any]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SeaStates:
    """A whole record, divided into storms. A response's GPD is for its `extremes` highest."""

    columns: dict[str, Numeric]
    seconds: Numeric
    storm: Numeric
    years: Numeric
    extremes: Numeric
    storms: int = static_field()


class Assessed(NamedTuple):
    """`modes` are the storms' most probable largest responses, and `ranks` order each one's states.

    `causes` are the return periods of the modes that most likely lead to each level.
    """

    levels: Answer
    modes: Float[Array, " storms"]
    ranks: Float[Array, " states"]
    threshold: Array
    causes: Float[Array, " periods"]
    scatters: Any


def _causes(maxima: Maxima, threshold: Array, levels: Array, years: Array) -> Array:
    tail = fitted_tail(Excesses.of(maxima.mode, threshold), jnp.ones_like(maxima.mode))

    def of_one(level: Array) -> Array:
        modes, shares = Climate.of(maxima, threshold).shares(tail, level)
        local_scale = jnp.maximum(tail.scale + tail.xi * (modes - threshold), 1e-9 * tail.scale)
        weights = jnp.where(modes > threshold, shares * modes / local_scale, 0)
        return (
            years / tail.sample.n / jnp.exp(log_share_over(tail, weights @ modes / weights.sum()))
        )

    return jax.vmap(of_one)(levels)


@partial(jax.jit, static_argnums=0)
def assess(level: float, found: Any, states: SeaStates, periods: Array, scores: Array) -> Assessed:
    """From the response in each state: a value, or a `ShortTerm` law."""
    records = periods / states.years
    if isinstance(found, ShortTerm):
        law = jax.tree.map(lambda x: x + jnp.zeros_like(states.seconds), found)
        maxima, ranks = storm_maxima(law, states.seconds, states.storm, states.storms)
        levels = return_values(maxima, states.extremes, records, scores, level)
        threshold = threshold_under(maxima.mode, states.extremes)
        causes = _causes(*jax.lax.stop_gradient((maxima, threshold, levels.estimate, states.years)))
        ranks, modes = (
            jnp.where(jnp.isnan(law.scale + law.shape + law.period), jnp.nan, ranks),
            maxima.mode,
        )
    else:
        ranks, modes = found, jax.ops.segment_max(found, states.storm, states.storms)
        threshold, once, causes = (
            threshold_under(modes, states.extremes),
            jnp.ones_like(modes),
            periods,
        )
        excesses = Excesses.of(modes, threshold)
        tail = fitted_tail(excesses, once, exact=True)
        estimate = jnp.where(
            (tail.sample.n >= LEAST_STORMS) & (tail.sample.n * records > 1),
            level_of(tail, records),
            jnp.nan,
        )
        draws = jax.vmap(lambda s: level_of(drawn_tail(excesses, once, s), records))(scores)
        levels = limits_of(estimate, draws, level)
    # A state with no response could have been the worst.
    sound = jnp.where((ranks < jnp.inf).all(), 1, jnp.nan)
    levels = jax.tree.map(lambda x: x * sound, levels)
    return Assessed(levels, modes, ranks, threshold, causes, isinstance(found, ShortTerm))


def responses_of(response: Response, parameters: PyTree, states: SeaStates) -> Any:
    found = response(jax.tree.map(jnp.asarray, states.columns), parameters)
    if not isinstance(found, ShortTerm) and (
        jnp.shape(found) != states.seconds.shape or found.dtype == bool
    ):
        raise ValueError(
            "a response must give a number for each sea state, or a jaxev.ShortTerm law"
        )
    return found


def response_level(
    response: Response, parameters: PyTree, states: SeaStates, periods: Numeric
) -> Numeric:
    """The return values of `response(columns, parameters)`. It works under `grad`, `jit` and `vmap`.

    The response is a number for each sea state, or a `ShortTerm` law of its cycles within each.
    `states` comes from `sea_states`.
    """
    periods = as_numbers(periods, "periods")
    require(periods, lambda T: T > 0, "a period must be a positive number")
    with working_precision(parameters, states, periods) as precision:
        states, periods = precision.adopt(states), precision.cast(periods)
        found = responses_of(response, parameters, states)
        levels = assess(
            0.95, found, states, periods.ravel(), jnp.zeros((0, 3), precision.dtype)
        ).levels
        return precision.deliver(levels.estimate.reshape(periods.shape))
