"""Return values of any function of the sea state, with derivatives in its parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.intervals.result import Answer
from jaxev.kernels.gpd_bends import Excesses
from jaxev.metocean.limits import percentile_limits
from jaxev.metocean.long_term import (
    StormMaxima,
    StormScatter,
    predictive_values,
    return_values,
    storm_maxima,
    threshold_under,
    where_estimable,
)
from jaxev.metocean.predictive_tail import PredictiveTail
from jaxev.metocean.short_term import ShortTerm
from jaxev.metocean.tails import drawn_tail, fitted_tail, level_of, log_share_over
from jaxev.numerics.checks import require
from jaxev.numerics.precision import as_numbers, working_precision
from jaxev.numerics.programs import Program
from jaxev.numerics.types import Numeric, PyTree, Scalar, static_field

# The response in each sea state: a value, or the distribution of its cycles.
StateResponses = Float[Array, " states"] | ShortTerm
Response = Callable[[dict[str, Array], PyTree], StateResponses]
Periods = Float[Array, " periods"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class SeaStates:
    """A whole record divided into storms, as `jaxev.sea_states` makes it for `response_level`.

    Attributes:
        columns: Each variable by name, with shape (states,).
        seconds: The duration of each sea state.
        storm: The number of each one's storm, rising from 0.
        years: The observed length of the record.
        extremes: The number of the highest storms to which a response's GPD is fitted.
        storms: The number of storms.
    """

    columns: dict[str, Numeric]
    seconds: Numeric
    storm: Numeric
    years: Numeric
    extremes: Numeric
    storms: int = static_field()


class Assessed(NamedTuple):
    """The long-term analysis of a response.

    Attributes:
        levels: Its return levels and their limits.
        modes: Each storm's most probable largest response.
        ranks: Numbers that order a storm's states by their part in that; NaN for no response.
        threshold: That of the GPD for the modes.
        causes: The return periods of the modes that most likely lead to each level.
        scatters: Whether the response varies within a sea state.
    """

    levels: Answer
    modes: Float[Array, " storms"]
    ranks: Float[Array, " states"]
    threshold: Scalar
    causes: Periods
    scatters: bool


@partial(Program, static_argnums=(0,))
def assess(
    level: float,
    responses: StateResponses,
    states: SeaStates,
    periods: Periods,
    scores: Float[Array, "draws 3"],
) -> Assessed:
    """Return the long-term analysis of a response. Its limits are from draws at the normal `scores`."""
    if isinstance(responses, ShortTerm):
        analysis = _assess_cycles(level, responses, states, periods, scores)
    else:
        analysis = _assess_values(level, responses, states, periods, scores)
    # A state with no response could have been the worst, so then there are no levels.
    one_or_nan = jnp.where((analysis.ranks < jnp.inf).all(), 1, jnp.nan)
    return analysis._replace(levels=jax.tree.map(lambda x: x * one_or_nan, analysis.levels))


def _assess_values(
    level: float,
    values: Float[Array, " states"],
    states: SeaStates,
    periods: Periods,
    scores: Array,
) -> Assessed:
    """Analyse a response that has one value in each sea state."""
    records = periods / states.years
    peaks = jax.ops.segment_max(values, states.storm, states.storms)
    threshold = threshold_under(peaks, states.extremes)
    each_once = jnp.ones_like(peaks)
    excesses = Excesses.of(peaks, threshold)
    tail = fitted_tail(excesses, each_once, exact=True)
    estimate = where_estimable(level_of(tail, records), tail, records)

    def drawn_levels(scores: Float[Array, "3"]) -> Periods:
        return level_of(drawn_tail(excesses, each_once, scores), records)

    levels = percentile_limits(estimate, jax.vmap(drawn_levels)(scores), level)
    return Assessed(levels, peaks, values, threshold, causes=periods, scatters=False)


def _assess_cycles(
    level: float, law: ShortTerm, states: SeaStates, periods: Periods, scores: Array
) -> Assessed:
    """Analyse a response that has a distribution of cycles in each sea state."""
    records = periods / states.years
    maxima, shares = _maxima_of_storms(law, states)
    levels = return_values(maxima, states.extremes, records, scores, level)
    threshold = threshold_under(maxima.mode, states.extremes)
    fixed = jax.lax.stop_gradient((maxima, threshold, levels.estimate, states.years))
    causes = _periods_of_likeliest_modes(*fixed)
    ranks = jnp.where(jnp.isnan(law.scale + law.shape + law.period), jnp.nan, shares)
    return Assessed(levels, maxima.mode, ranks, threshold, causes, scatters=True)


def _maxima_of_storms(
    law: ShortTerm, states: SeaStates
) -> tuple[StormMaxima, Float[Array, " states"]]:
    """Return `storm_maxima` for a law whose parameters may be the same in every sea state."""
    law = jax.tree.map(lambda x: x + jnp.zeros_like(states.seconds), law)
    return storm_maxima(law, states.seconds, states.storm, states.storms)


@Program
def predictive_responses(
    responses: StateResponses, states: SeaStates, periods: Periods, assessed: Assessed
) -> Periods:
    """Return the predictive levels of a response that was assessed, under the weak prior on xi."""
    records = periods / states.years
    estimates = assessed.levels.estimate
    if isinstance(responses, ShortTerm):
        maxima, _ = _maxima_of_storms(responses, states)
        return predictive_values(maxima, states.extremes, records, estimates)
    tail = PredictiveTail.of_peaks(assessed.modes, assessed.threshold)
    return tail.levels(tail.posterior.n * records, estimates)


def _periods_of_likeliest_modes(
    maxima: StormMaxima, threshold: Scalar, levels: Periods, years: Scalar
) -> Periods:
    """Return, for each level, the return period of the mean mode of storms whose largest value it is."""
    tail = fitted_tail(Excesses.of(maxima.mode, threshold), jnp.ones_like(maxima.mode))

    def period_for(level: Scalar) -> Scalar:
        modes, exceedances = StormScatter.of(maxima, threshold).contributions(tail, level)
        # Dividing by the GPD's local scale turns its survival function into its density.
        local_scale = jnp.maximum(tail.scale + tail.xi * (modes - threshold), 1e-9 * tail.scale)
        weights = jnp.where(modes > threshold, exceedances * modes / local_scale, 0)
        mean_mode = weights @ modes / weights.sum()
        return years / tail.sample.n / jnp.exp(log_share_over(tail, mean_mode))

    return jax.vmap(period_for)(levels)


def responses_of(response: Response, parameters: PyTree, states: SeaStates) -> StateResponses:
    """Evaluate a response in every sea state, and check what it gives."""
    responses = response(jax.tree.map(jnp.asarray, states.columns), parameters)
    if isinstance(responses, ShortTerm):
        return responses
    expected = "a response must give a number for each sea state, or a jaxev.ShortTerm law"
    if jnp.shape(responses) != states.seconds.shape:
        raise ValueError(
            f"{expected}; it gave shape {jnp.shape(responses)} for {states.seconds.size:,} sea states"
        )
    if responses.dtype == bool:
        raise ValueError(f"{expected}; it gave true or false")
    return responses


def response_level(
    response: Response, parameters: PyTree, states: SeaStates, periods: Numeric
) -> Numeric:
    """Find the return levels of a function of the sea state. It works under `grad`, `jit` and `vmap`.

    A GPD is fitted to the storms' largest responses. If the response varies within a sea state, it is
    fitted to their most probable ones, and the scatter is put back (Tromans and Vanderschuren 1995).

    Args:
        response: A JAX function `response(columns, parameters)` of the variables by name. It gives a
            number for each sea state, or a `ShortTerm` distribution of its cycles within each.
        parameters: Any pytree, which is passed to the response.
        states: The record, from `jaxev.sea_states`.
        periods: Return periods in years, of any shape.

    Returns:
        The levels, with the shape of `periods`. They are NaN with under ten storms over the
        threshold, or if the response is missing in any sea state.

    Raises:
        ValueError: If a period is not positive, or the response does not give one of the two above.

    Example:
        >>> import numpy as np
        >>> hs = 2 + np.random.default_rng(0).exponential(size=200)  # simulated storms
        >>> states = SeaStates({"hs": hs}, np.full(200, 3600.0), np.arange(200), 20.0, 50, 200)
        >>> def load(columns, drag):
        ...     return drag * columns["hs"] ** 2
        >>> response_level(load, 3.0, states, [10, 100]).shape
        (2,)
    """
    periods = as_numbers(periods, "periods")
    require(periods, lambda period: period > 0, "a period must be a positive number")
    with working_precision(parameters, states, periods) as precision:
        states = precision.adopt(states)
        periods = precision.cast(periods)
        responses = responses_of(response, parameters, states)
        no_draws = jnp.zeros((0, 3), precision.dtype)
        analysis = assess(0.95, responses, states, periods.ravel(), no_draws)
        return precision.deliver(analysis.levels.estimate.reshape(periods.shape))
