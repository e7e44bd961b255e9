"""The most likely sea state in which a response reaches each of its levels."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from jaxev.metocean.joint_model import fit_joint
from jaxev.metocean.responses import Assessed, Response, SeaStates
from jaxev.numerics.programs import Program
from jaxev.numerics.types import PyTree, Scalar
from jaxev.workflows.metocean.storm_settings import Resampling

_DEPENDENCE_QUANTILES = (0.7, 0.98)
_NEWTON_STEPS = 6
# In standard deviations of the extreme storms. A longer move means a flat or a rough response.
_LONGEST_MOVE = 3
# A period so short that it has no associated values.
_NO_PERIOD = 1e-9
SeaState = Float[Array, " variables"]


def design_points(
    response: Response,
    parameters: PyTree,
    states: SeaStates,
    storms: pd.DataFrame,
    assessed: Assessed,
    resampling: Resampling,
) -> Float[np.ndarray, "periods variables 3"]:
    """Return each variable's median and its limits, given each level of the response.

    Args:
        response: The function of the sea state.
        parameters: Its parameters.
        states: The record.
        storms: Each storm's largest `response`, and then its sea state at that time.
        assessed: The long-term analysis of the response.
        resampling: How the limits are found.
    """
    thresholds = np.append(assessed.threshold, np.full(len(states.columns), np.nan))
    quantile = float(np.clip(1 - states.extremes / len(storms), *_DEPENDENCE_QUANTILES))
    # Each quantile has a compilation of its own, so like records should share one.
    quantile = round(quantile, 2)
    model = fit_joint(
        storms.to_numpy(), years=states.years, quantile=quantile, thresholds=thresholds
    )
    periods = np.where(assessed.causes > 0, assessed.causes, _NO_PERIOD)
    medians = np.stack(model.associated(periods, **resampling._asdict()), axis=-1)
    points = medians[:, 1:]
    if assessed.scatters:
        return points

    extreme_storms = storms[storms["response"] > assessed.threshold]
    spread = extreme_storms.std().to_numpy()[1:]
    onto_level = partial(_onto_level, response, parameters, list(storms.columns[1:]), spread)
    estimates = points[..., 0]
    moved = Program(jax.vmap(onto_level))(estimates, assessed.levels.estimate)
    moves = np.asarray(moved) - estimates
    is_short = (np.abs(moves) < _LONGEST_MOVE * spread).all(1, keepdims=True)
    return points + np.where(is_short, moves, 0)[..., None]


def _onto_level(
    response: Response,
    parameters: PyTree,
    names: list[str],
    spread: Float[np.ndarray, " variables"],
    point: SeaState,
    level: Scalar,
) -> SeaState:
    """The nearest sea state, in units of their spread, whose response is exactly the level."""

    def response_at(state: SeaState) -> Scalar:
        columns = dict(zip(names, state[:, None], strict=True))
        return jnp.asarray(response(columns, parameters))[0]

    for _ in range(_NEWTON_STEPS):
        value, slope = jax.value_and_grad(response_at)(point)
        point = point + spread**2 * slope * (level - value) / ((spread * slope) ** 2).sum()
    return point
