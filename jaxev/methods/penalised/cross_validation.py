"""Penalised fits of one part under many weights, and its roughness by cross-validation.

One sample has enough refits to fill the cores, so these steps are driven from Python, unless traced.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.methods.penalised.problem import Coefficients, PenalisedRegression, Roughness
from jaxev.methods.penalised.scoring import Optimum, maximise_penalised
from jaxev.methods.resampling import replicate
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.types import Numeric, PyTree, Scalar

FOLDS = 5
# The number of values of each log roughness in the coarse pass.
_CANDIDATES = 7


class Effort(NamedTuple):
    """A search ends when a sweep gains less than `tolerance` in log-likelihood, or after `sweeps`."""

    tolerance: Numeric
    sweeps: Numeric


FOR_CHOOSING = Effort(1e-2, 15)
FOR_RESAMPLES = Effort(1e-3, 100)
FOR_THE_ESTIMATE = Effort(1e-9, 500)


class Refit(NamedTuple):
    """What differs between refits. The penalty pulls the coefficients toward `centre`."""

    weight: Float[Array, "*refits n"]
    roughness: Float[Array, "*refits blocks"]
    start: Float[Array, "*refits p"]
    centre: Float[Array, "*refits p"]


def compiled(function: Callable[..., PyTree], **options: Any) -> Callable[..., Any]:
    """Compile a step whose concrete results come back to the host, where the next is planned."""
    jitted = jax.jit(function, **options)

    def call(*arguments: Any) -> PyTree:
        results = jitted(*arguments)
        if is_traced(results):
            return results
        return jax.tree.map(np.asarray, results)

    return call


def _refit(refit: Refit, regression: PenalisedRegression, effort: Effort) -> tuple[Optimum, Scalar]:
    """Return the fit under these weights, and its score on the values that they leave out."""
    weighted = dataclasses.replace(regression, weight=refit.weight, centre=refit.centre)
    optimum = maximise_penalised(
        weighted, refit.roughness, refit.start, effort.tolerance, effort.sweeps
    )
    scores = regression.response.held_out_score(regression.y, regression.predictors(optimum.beta))
    return optimum, regression.total(scores * (refit.weight == 0))


def refit_all(
    regression: PenalisedRegression, refits: Refit, effort: Effort
) -> tuple[Optimum, Numeric]:
    """Fit under settings whose leading axes broadcast. Return the optima and held-out scores."""
    xp = namespace(regression, refits)
    dtype = regression.y.dtype
    shape = np.broadcast_shapes(*(x.shape[:-1] for x in refits))
    count = math.prod(shape)
    # Every call has the form of a long batch in chunks of one set of folds, to share a compilation.
    rows = np.minimum(np.arange(max(count, FOLDS + 1)), count - 1)

    def flatten(x: Numeric) -> Numeric:
        broadcast = xp.broadcast_to(x.astype(dtype), shape + x.shape[-1:])
        return broadcast.reshape(count, x.shape[-1])[rows]

    # A gain under the rounding error of the log-likelihood cannot be seen.
    tolerance = max(effort.tolerance, 20 * np.finfo(dtype).eps * len(regression.y))
    effort = Effort(dtype.type(tolerance), np.int32(effort.sweeps))
    results = replicate(
        _refit,
        jax.tree.map(flatten, refits),
        shared=(jax.device_put(regression), effort),
        where=np.arange(len(rows)) < count,
        chunk_size=FOLDS,
    )
    return jax.tree.map(lambda x: x[:count].reshape(shape + x.shape[1:]), results)


@compiled
def _plan_search(
    regression: PenalisedRegression, key: Array
) -> tuple[Roughness, Roughness, Float[Array, "folds n"]]:
    """Return the least and the most log roughness to try for each block, and each fold's weights.

    The least leaves about half of the block's columns free, and the most makes its curve flat.
    """
    information = regression.full_information(regression.start)
    least = []
    most = []
    for indices in regression.block_indices:
        eigenvalues = jnp.linalg.eigvalsh(information[np.ix_(indices, indices)])[::-1]
        largest = eigenvalues[0]
        median = eigenvalues[len(eigenvalues) // 2]
        least.append(jnp.maximum(median, 1e-6 * largest))
        most.append(30 * largest)

    # The padding is ranked last, so that a sample has the same folds in a batch of any width.
    uniforms = jax.random.uniform(key, regression.y.shape, jnp.float32)
    ranks = jnp.where(regression.weight > 0, uniforms, jnp.inf).argsort().argsort()
    fold = ranks % FOLDS
    is_training = fold[None] != np.arange(FOLDS)[:, None]
    fold_weights = regression.weight[None] * is_training
    return jnp.log(jnp.stack(least)), jnp.log(jnp.stack(most)), fold_weights


def cross_validate(regression: PenalisedRegression, key: Array) -> Numeric:
    """Return the roughness that best predicts held-out values.

    The search is in its log, one block at a time: first coarsely, and then finely around the best.
    """
    blocks = len(regression.membership)
    if not blocks:
        return np.ones(0, regression.y.dtype)
    least, most, fold_weights = _plan_search(regression, key)
    xp = namespace(fold_weights)
    best = (least + 2 * most) / 3
    spacing = (most - least) / (_CANDIDATES - 1)
    starts = regression.start
    no_centre: Numeric = np.zeros(len(regression.start))
    for is_coarse in (True, False):
        for block in range(blocks):
            if is_coarse:
                trials = least[block] + spacing[block] * np.arange(_CANDIDATES)
            else:
                trials = best[block] + spacing[block] * np.arange(-2, 3) / 3
            is_varied = np.arange(blocks) == block
            candidates = xp.where(is_varied[None], trials[:, None], best[None])
            # The refits have the shape (candidates, folds).
            refits = Refit(fold_weights, xp.exp(candidates)[:, None], starts, no_centre)
            optima, scores = refit_all(regression, refits, FOR_CHOOSING)
            winner = xp.nan_to_num(scores.sum(1), nan=-np.inf).argmax()
            best = candidates[winner]
            starts = optima.beta[winner]
    return xp.exp(best).astype(regression.y.dtype)


def fit_at(regression: PenalisedRegression, roughness: Roughness) -> Optimum:
    """Return the maximum of the penalised likelihood at a roughness."""
    no_centre: Coefficients = 0 * regression.start
    refit = Refit(regression.weight, roughness, regression.start, no_centre)
    optimum, _ = refit_all(regression, refit, FOR_THE_ESTIMATE)
    return optimum
