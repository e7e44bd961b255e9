"""Penalised likelihood in full: roughness by cross-validation, and uncertainty by the bootstrap."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxev.inference.smooth.backfit import Optimum, maximise_penalised
from jaxev.models.predictors import Coefficients, Regression, Roughness
from jaxev.numerics.batching import batch_map
from jaxev.numerics.types import Numeric, Scalar

FOLDS = 5
_CANDIDATES = 7
# (tolerance in log-likelihood, most sweeps) for choosing, for resamples and for the estimate.
_ROUGH, _CLOSE, _FINAL = (1e-2, 15), (1e-3, 100), (1e-9, 500)


class Penalised(NamedTuple):
    beta: Numeric
    converged: bool
    roughness: Numeric


def _refit(
    weight: Float[Array, " n"],
    roughness: Roughness,
    start: Coefficients,
    regression: Regression,
    *effort: Numeric,
) -> tuple[Optimum, Scalar]:
    """The fit under these weights, and its score on the values that they leave out."""
    optimum = maximise_penalised(
        dataclasses.replace(regression, weight=weight), roughness, start, *effort
    )
    scores = regression.response.held_out_score(regression.y, regression.predictors(optimum.beta))
    return optimum, regression.total(scores * (weight == 0))


def _refit_all(
    regression: Regression,
    weights: Numeric,
    roughness: Numeric,
    start: Numeric,
    effort: tuple[float, int],
) -> tuple[Optimum, Numeric]:
    shape = np.broadcast_shapes(*(x.shape[:-1] for x in (weights, roughness, start)))
    rows = tuple(np.broadcast_to(x, shape + x.shape[-1:]) for x in (weights, roughness, start))
    tolerance = max(effort[0], 20 * np.finfo(regression.y.dtype).eps * len(regression.y))
    shared = jax.device_put(regression), regression.y.dtype.type(tolerance), np.int32(effort[1])
    # Every call has the shape of a long batch in chunks of one fold set, so all share one compilation.
    padded = tuple(
        np.resize(x, (max(np.prod(shape, dtype=int), FOLDS + 1), x.shape[-1])) for x in rows
    )
    count = int(np.prod(shape))
    wanted = np.arange(len(padded[0])) < count
    found = batch_map(_refit, padded, wanted.shape, shared=shared, where=wanted, chunk_size=FOLDS)
    return jax.tree.map(lambda x: x[:count].reshape(shape + x.shape[1:]), found)


def _candidate_range(regression: Regression) -> Float[np.ndarray, "2 blocks"]:
    """For each block, log roughness from a curve that bends with half its columns to a flat one."""
    information = np.asarray(jax.jit(Regression.full_information)(regression, regression.start))
    ends = []
    for inside in regression.membership > 0:
        sizes = np.linalg.eigvalsh(information[np.ix_(inside, inside)])[::-1]
        ends.append([max(sizes[len(sizes) // 2], 1e-6 * sizes[0]), 30 * sizes[0]])
    return np.log(np.reshape(ends, (-1, 2)).T).astype(information.dtype)


def cross_validate(
    regression: Regression, rng: np.random.Generator
) -> Float[np.ndarray, " blocks"]:
    """The roughness that best predicts held-out values: each block in turn, coarsely then finely."""
    least, most = _candidate_range(regression)
    fold = rng.permutation(len(regression.y)) % FOLDS
    weights = regression.weight * (fold != np.arange(FOLDS)[:, None])
    best = (least + 2 * most) / 3
    starts: Numeric = np.tile(regression.start, (FOLDS, 1))
    for coarse in (True, False):
        for block in range(len(best)):
            spacing = (most[block] - least[block]) / (_CANDIDATES - 1)
            trials = np.linspace(least[block], most[block], _CANDIDATES)
            if not coarse:
                trials = best[block] + spacing * np.array([-2, -1, 0, 1, 2]) / 3
            candidates = np.tile(best, (len(trials), 1))
            candidates[:, block] = trials
            optima, scores = _refit_all(
                regression, weights, np.exp(candidates)[:, None], starts, _ROUGH
            )
            winner = np.nan_to_num(scores.sum(1), nan=-np.inf).argmax()
            best, starts = candidates[winner], optima.beta[winner]
    return np.exp(best)


def fit_penalised(
    regression: Regression, roughness: Numeric | None, rng: np.random.Generator
) -> Penalised:
    if roughness is None:
        roughness = cross_validate(regression, rng)
    roughness = np.asarray(roughness, regression.y.dtype)
    optimum, _ = _refit_all(
        regression, np.asarray(regression.weight), roughness, regression.start, _FINAL
    )
    return Penalised(optimum.beta, bool(optimum.converged), roughness)


def bootstrap(
    regression: Regression, fit: Penalised, resamples: int, rng: np.random.Generator
) -> Optimum:
    """Refits to resamples, which are counts of each value, at the roughness of the fit."""
    weight = np.asarray(regression.weight, np.float64)
    counts = rng.multinomial(int(weight.sum()), weight / weight.sum(), resamples)
    return _refit_all(
        regression, counts.astype(regression.y.dtype), fit.roughness, fit.beta, _CLOSE
    )[0]
