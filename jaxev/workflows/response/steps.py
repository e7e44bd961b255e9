"""The steps of `jaxev response`."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxev.metocean.limits import normal_scores
from jaxev.metocean.long_term import LEAST_STORMS
from jaxev.metocean.responses import (
    Assessed,
    Response,
    SeaStates,
    assess,
    predictive_responses,
    response_level,
    responses_of,
)
from jaxev.numerics.errors import NoEstimate
from jaxev.numerics.threads import concurrently
from jaxev.numerics.types import PyTree
from jaxev.pipeline.exceedance_table import check_answers
from jaxev.pipeline.options import count_as_used, unwatched
from jaxev.pipeline.results import PREDICTIVE, with_limits
from jaxev.pipeline.settings import Reading
from jaxev.records.series import as_seconds
from jaxev.validation.exceedances import counts_of_peaks
from jaxev.workflows.metocean.formulas import check_formula, evaluate
from jaxev.workflows.metocean.site import SeaSite, open_sea_site
from jaxev.workflows.metocean.storm_settings import Resampling, check_storm_options
from jaxev.workflows.response import ResponseOptions
from jaxev.workflows.response.design_points import design_points
from jaxev.workflows.response.result import ResponseAnalysis
from jaxev.workflows.response.states import states_of
from jaxev.workflows.steps import Steps


class ResponseSteps(Steps[ResponseOptions]):
    """From a record of sea states to the return levels of a response."""

    def check(self, options: ResponseOptions) -> None:
        if isinstance(options.formula, str):
            check_formula(options.formula)
        if options.duration is not None:
            as_seconds(options.duration, "duration")
        check_storm_options(options)

    def columns(self, options: ResponseOptions) -> list[str]:
        return list(options.companions)

    def at_site(
        self, data: Any, value: Any, options: ResponseOptions, reading: Reading
    ) -> ResponseAnalysis:
        with jax.enable_x64(True):
            site = open_sea_site(data, value, options.companions, options, reading)
            if "response" in site.columns:
                raise ValueError("a column is named 'response', as the result is; rename it")
            return _analyse(site, options)


def _analyse(site: SeaSite, options: ResponseOptions) -> ResponseAnalysis:
    name, response, parameters = _response_of(options)
    resampling = Resampling.of(options)
    # Only the response itself can show whether the duration matters.
    states = states_of(site, unwatched(options).duration)
    responses = responses_of(response, parameters, states)
    scores = normal_scores(resampling.resamples, 3, resampling.seed)
    assessed = jax.device_get(assess(resampling.level, responses, states, site.periods, scores))
    if assessed.scatters:
        count_as_used(options, "duration")
    _require_levels(assessed, states)
    levels = with_limits(np.stack(assessed.levels, axis=-1), period=site.periods)
    storms = _worst_states(assessed, states)
    predictive, points, gradient = concurrently(
        partial(predictive_responses, responses, states, site.periods, assessed),
        partial(design_points, response, parameters, states, storms, assessed, resampling),
        partial(_gradient, response, parameters, states, site.periods),
    )
    levels[PREDICTIVE] = np.asarray(predictive)
    return ResponseAnalysis(
        return_levels=levels,
        design_points=with_limits(points, period=site.periods, name=list(site.columns)),
        gradient=gradient,
        storms=storms,
        name=name,
        years=float(states.years),
        extremes=int(states.extremes),
        level=resampling.level,
        units=site.units,
        exceedances=_check_levels(assessed, states, site.periods),
        seed=resampling.seed,
    )


def _response_of(options: ResponseOptions) -> tuple[str, Response, PyTree]:
    """The response's name, its function, and that function's parameters."""
    formula = options.formula
    if isinstance(formula, str):
        return formula, lambda columns, _parameters: evaluate(formula, columns), None
    return getattr(formula, "__name__", "response"), formula, options.parameters


def _require_levels(assessed: Assessed, states: SeaStates) -> None:
    is_bad = ~(assessed.ranks < np.inf)
    if is_bad.any():
        first = np.argmax(is_bad)
        state = ", ".join(f"{name} {values[first]:g}" for name, values in states.columns.items())
        raise ValueError(
            f"the response is not a number in {is_bad.sum():,} sea states, such as {state}"
        )
    if np.isnan(assessed.levels.estimate).all():
        raise NoEstimate(
            f"a response needs {LEAST_STORMS} storms that differ over its threshold; and for a "
            "short-term law on a list of storms, a duration"
        )


def _check_levels(
    assessed: Assessed, states: SeaStates, periods: Float[np.ndarray, " periods"]
) -> pd.DataFrame | None:
    """Count the storms over each level. A response that is random in a sea state has no record."""
    if assessed.scatters:
        return None
    peaks = np.asarray(assessed.modes)
    levels = np.asarray(assessed.levels.estimate)
    counts = counts_of_peaks(peaks, levels, periods, float(states.years))
    return check_answers(periods, {"response": counts})


def _worst_states(assessed: Assessed, states: SeaStates) -> pd.DataFrame:
    """Each storm's most probable largest response, and the sea state that adds most to it."""
    by_storm_and_rank = np.lexsort((assessed.ranks, states.storm))
    ends_a_storm = np.diff(states.storm, append=-1) != 0
    worst = by_storm_and_rank[ends_a_storm]
    columns = {name: values[worst] for name, values in states.columns.items()}
    return pd.DataFrame({"response": assessed.modes, **columns}).dropna()


def _gradient(
    response: Response,
    parameters: PyTree,
    states: SeaStates,
    periods: Float[np.ndarray, " periods"],
) -> pd.DataFrame:
    """Each level's derivative in each number of the parameters."""
    columns = ["period", "parameter", "derivative"]
    if not jax.tree.leaves(parameters):
        return pd.DataFrame(columns=columns)

    def levels_at(values: PyTree) -> Float[jax.Array, " periods"]:
        return response_level(response, values, states, periods)

    as_floats = jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.float64), parameters)
    rows = []
    for path, derivatives in jax.tree.leaves_with_path(jax.jacfwd(levels_at)(as_floats)):
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "parameter"
        for (period_index, *element), derivative in np.ndenumerate(derivatives):
            label = f"{name}{element}" if element else name
            rows.append((periods[period_index], label, derivative))
    return pd.DataFrame(rows, columns=columns)
