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


_information = jax.jit(Regression.full_information)


# Bands of the shape come from curves that may bend this many times as far, since ML flattens it.
# That stops at so many times its prior's mean, beyond which refits run into xi = -1.
_UNDERSMOOTHING, _MOST_BEND = 4.0, 3.0


class Penalised(NamedTuple):
    beta: Numeric
    converged: bool
    roughness: Numeric


def _refit(
    weight: Float[Array, " n"],
    roughness: Roughness,
    start: Coefficients,
    centre: Coefficients,
    regression: Regression,
    *effort: Numeric,
) -> tuple[Optimum, Scalar]:
    """The fit under these weights, and its score on the values that they leave out."""
    optimum = maximise_penalised(
        dataclasses.replace(regression, weight=weight, centre=centre), roughness, start, *effort
    )
    scores = regression.response.held_out_score(regression.y, regression.predictors(optimum.beta))
    return optimum, regression.total(scores * (weight == 0))


def _refit_all(
    regression: Regression,
    weights: Numeric,
    roughness: Numeric,
    start: Numeric,
    effort: tuple[float, int],
    centre: Numeric = 0,
) -> tuple[Optimum, Numeric]:
    shape = np.broadcast_shapes(*(x.shape[:-1] for x in (weights, roughness, start)))
    centre = (centre + 0 * np.asarray(regression.start)).astype(regression.y.dtype)
    rows = tuple(
        np.broadcast_to(x, shape + x.shape[-1:]) for x in (weights, roughness, start, centre)
    )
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
    information = np.asarray(_information(regression, regression.start))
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


def _plausible_roughness(
    regression: Regression, fit: Penalised, count: int, rng: np.random.Generator
) -> Float[np.ndarray, "count blocks"]:
    """Draws from each block's posterior with the others held, where the likelihood is taken as normal."""
    information = np.asarray(_information(regression, fit.beta), np.float64)
    precisions = np.append(fit.roughness, 1e-8)[np.array(regression.blocks)]
    covariance = np.linalg.inv(information + np.diag(precisions))
    draws = np.empty((count, len(fit.roughness)))
    for block, inside in enumerate(regression.membership > 0):
        # The block's own precision with all else integrated out, along its axes.
        totals, axes = np.linalg.eigh(np.linalg.inv(covariance[np.ix_(inside, inside)]))
        known, pull = (
            np.maximum(totals - fit.roughness[block], 0),
            totals * (fit.beta[inside] @ axes),
        )
        spread = np.geomspace(1e-3, 30, 200) / regression.shrinkage[block]
        ratio = 1 + known * spread[:, None] ** 2
        height = (pull**2 * spread[:, None] ** 2 / ratio - np.log(ratio)).sum(1) / 2
        height += np.log(spread) - regression.shrinkage[block] * spread
        chances = np.exp(height - height.max())
        draws[:, block] = rng.choice(spread, count, p=chances / chances.sum()) ** -2
    return draws


def bootstrap(
    regression: Regression,
    fit: Penalised,
    resamples: int,
    rng: np.random.Generator,
    chosen: bool = False,
    for_bands: bool = False,
) -> Optimum:
    """Refits under random weights, each pulled toward its own random curve from the penalty's prior.

    The weights give the scatter, and the curves the bias of smoothing. A roughness that was `chosen`
    from the data is drawn anew too. Curves `for_bands` of xi are rougher than suits a return level,
    which every rise in xi would lift.
    """
    weight, dtype = np.asarray(regression.weight, np.float64), regression.y.dtype
    # Weights that are never zero keep every value inside each refit's support.
    weights = rng.gamma(weight, size=(resamples, len(weight)))
    roughness = np.tile(fit.roughness, (resamples, 1))
    if chosen:
        roughness = _plausible_roughness(regression, fit, resamples, rng)
        for name, part in zip(regression.response.names, regression.slices, strict=True):
            own = regression.membership[:, part].any(1)
            if name == "xi" and for_bands:
                least = np.minimum(
                    roughness[:, own], (np.array(regression.shrinkage)[own] / _MOST_BEND) ** 2
                )
                roughness[:, own] = np.maximum(roughness[:, own] / _UNDERSMOOTHING**2, least)
    spread = np.column_stack([roughness**-0.5, np.zeros(resamples)])[:, np.array(regression.blocks)]
    centres = spread * rng.standard_normal(spread.shape)
    refits = _refit_all(
        regression, weights.astype(dtype), roughness.astype(dtype), fit.beta, _CLOSE, centres
    )[0]
    return refits._replace(
        beta=refits.beta - (1 + for_bands) * _mean_shift(regression, fit.beta, refits.beta)
    )


def _mean_shift(
    regression: Regression, estimate: Numeric, refits: Numeric
) -> Float[np.ndarray, " p"]:
    """In the intercepts. The refits are off from the estimate as that is from the truth (Caires 2007)."""
    shift, moved = np.zeros_like(estimate), refits.mean(0) - estimate
    for design, part in zip(regression.designs, regression.slices, strict=True):
        shift[part.start] = np.average(
            np.asarray(design.matrix) @ moved[part], weights=regression.weight
        )
    return shift
