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
        return results if is_traced(results) else jax.tree.map(np.asarray, results)

    return call


def _refit(refit: Refit, regression: PenalisedRegression, effort: Effort) -> tuple[Optimum, Scalar]:
    """The fit under these weights, and its score on the values that they leave out."""
    weighted = dataclasses.replace(regression, weight=refit.weight, centre=refit.centre)
    optimum = maximise_penalised(weighted, refit.roughness, refit.start, *effort)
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
        every = xp.broadcast_to(x.astype(dtype), shape + x.shape[-1:])
        return every.reshape(count, x.shape[-1])[rows]

    tolerance = max(effort.tolerance, 20 * np.finfo(dtype).eps * len(regression.y))
    results = replicate(
        _refit,
        jax.tree.map(flatten, refits),
        shared=(jax.device_put(regression), Effort(dtype.type(tolerance), np.int32(effort.sweeps))),
        where=np.arange(len(rows)) < count,
        chunk_size=FOLDS,
    )
    return jax.tree.map(lambda x: x[:count].reshape(shape + x.shape[1:]), results)


@compiled
def _plan(regression: PenalisedRegression, key: Array) -> tuple[Roughness, Roughness, Array]:
    """For each block, the log roughness of a curve that bends with half its columns, and that of a
    flat one; and the weights of each fold."""
    information = regression.full_information(regression.start)
    least = []
    most = []
    for inside in map(np.flatnonzero, regression.membership):
        sizes = jnp.linalg.eigvalsh(information[np.ix_(inside, inside)])[::-1]
        least.append(jnp.maximum(sizes[len(sizes) // 2], 1e-6 * sizes[0]))
        most.append(30 * sizes[0])
    # The padding is dealt last, so that a sample has the same folds in a batch of any width.
    lots = jax.random.uniform(key, regression.y.shape, jnp.float32)
    turns = jnp.where(regression.weight > 0, lots, jnp.inf).argsort().argsort()
    fold = turns % FOLDS
    weights = regression.weight[None] * (fold[None] != np.arange(FOLDS)[:, None])
    return jnp.log(jnp.stack(least)), jnp.log(jnp.stack(most)), weights


def cross_validate(regression: PenalisedRegression, key: Array) -> Numeric:
    """Return the roughness that best predicts held-out values: by block, coarsely then finely."""
    blocks = len(regression.membership)
    if not blocks:
        return np.ones(0, regression.y.dtype)
    least, most, weights = _plan(regression, key)
    xp = namespace(weights)
    best = (least + 2 * most) / 3
    spacing = (most - least) / (_CANDIDATES - 1)
    starts = regression.start
    no_centre = np.zeros(len(regression.start))
    for is_coarse in (True, False):
        for block in range(blocks):
            if is_coarse:
                trials = least[block] + spacing[block] * np.arange(_CANDIDATES)
            else:
                trials = best[block] + spacing[block] * np.arange(-2, 3) / 3
            candidates = xp.where((np.arange(blocks) == block)[None], trials[:, None], best[None])
            refits = Refit(weights, xp.exp(candidates)[:, None], starts, no_centre)  # type: ignore[arg-type]
            optima, scores = refit_all(regression, refits, FOR_CHOOSING)
            winner = xp.nan_to_num(scores.sum(1), nan=-np.inf).argmax()
            best = candidates[winner]
            starts = optima.beta[winner]
    return xp.exp(best).astype(regression.y.dtype)


def fit_at(regression: PenalisedRegression, roughness: Roughness) -> Optimum:
    """Return the maximum of the penalised likelihood at a roughness."""
    no_centre: Coefficients = 0 * regression.start
    refit = Refit(regression.weight, roughness, regression.start, no_centre)
    return refit_all(regression, refit, FOR_THE_ESTIMATE)[0]
