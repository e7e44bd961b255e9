"""The uncertainty of a penalised fit, from refits under random weights and random penalties."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.methods.penalised.cross_validation import FOR_RESAMPLES, Refit, compiled, refit_all
from jaxev.methods.penalised.parts import smooth_xi_blocks
from jaxev.methods.penalised.problem import Coefficients, PenalisedRegression, Roughness
from jaxev.methods.penalised.scoring import Optimum
from jaxev.methods.resampling import random_weights
from jaxev.numerics.precision import namespace

# Bands of the shape come from curves that may bend this many times as far, since ML flattens it.
# That stops at so many times its prior's mean, beyond which refits run into xi = -1.
_UNDERSMOOTHING = 4.0
_MOST_BEND = 3.0
# A curve's standard deviations that are tried, in units of its prior's mean.
_SPREADS = np.geomspace(1e-3, 30, 200)


def _plausible_roughness(
    regression: PenalisedRegression,
    beta: Coefficients,
    roughness: Roughness,
    key: Array,
    count: int,
) -> Float[Array, "count blocks"]:
    """Draws from each block's posterior with the others held, where the likelihood is normal."""
    information = regression.full_information(beta) + jnp.diag(regression.precisions(roughness))
    covariance = jnp.linalg.inv(information)
    draws = []
    for block, inside in enumerate(map(np.flatnonzero, regression.membership)):
        # The block's own precision with all else integrated out, along its axes.
        totals, axes = jnp.linalg.eigh(jnp.linalg.inv(covariance[np.ix_(inside, inside)]))
        from_data = jnp.maximum(totals - roughness[block], 0)[None]
        pull = (totals * (beta[inside] @ axes))[None]
        spread = jnp.asarray(_SPREADS / regression.shrinkage[block], beta.dtype)
        variance = spread[:, None] ** 2
        ratio = 1 + from_data * variance
        height = (pull**2 * variance / ratio - jnp.log(ratio)).sum(1) / 2
        height += jnp.log(spread) - regression.shrinkage[block] * spread
        picks = jax.random.categorical(jax.random.fold_in(key, block), height, shape=(count,))
        draws.append(spread[picks] ** -2)
    return jnp.stack(draws, axis=1)


@partial(compiled, static_argnums=(0, 1))
def _perturb(
    resamples: int,
    redraws_roughness: bool,
    regression: PenalisedRegression,
    beta: Coefficients,
    roughness: Roughness,
    for_bands: Array,
    key: Array,
) -> Refit:
    for_weights, for_roughness, for_centres = jax.random.split(key, 3)
    weights = random_weights(for_weights, regression.weight, resamples)
    drawn = jnp.tile(roughness, (resamples, 1))
    if redraws_roughness:
        drawn = _plausible_roughness(regression, beta, roughness, for_roughness, resamples)
        floor = (np.array(regression.shrinkage, beta.dtype) / _MOST_BEND) ** 2
        rougher = jnp.maximum(drawn / _UNDERSMOOTHING**2, jnp.minimum(drawn, floor[None]))
        drawn = jnp.where(for_bands & smooth_xi_blocks(regression)[None], rougher, drawn)
    unpenalised = jnp.zeros((resamples, 1), beta.dtype)
    spread = jnp.hstack([drawn**-0.5, unpenalised])[:, np.array(regression.blocks)]
    centres = spread * jax.random.normal(for_centres, spread.shape, beta.dtype)
    return Refit(weights, drawn, beta, centres)


def random_refits(
    regression: PenalisedRegression,
    beta: Coefficients,
    roughness: Roughness,
    resamples: int,
    key: Array,
    chosen: bool,
    for_bands: bool = False,
) -> Optimum:
    """Refit under random weights, each time pulled toward a random curve from the penalty's prior.

    The weights give the scatter, and the curves the bias of smoothing.

    Args:
        chosen: the roughness was chosen from the data, and so is drawn anew too.
        for_bands: curves of xi are rougher than suits a return level, which every rise in xi lifts.
    """
    redraws = chosen and len(regression.membership) > 0
    refits = _perturb(resamples, redraws, regression, beta, roughness, np.bool_(for_bands), key)
    optima = refit_all(regression, refits, FOR_RESAMPLES)[0]
    shift = _mean_shift(regression, optima.beta.mean(0) - beta)
    return optima._replace(beta=optima.beta - (1 + for_bands) * shift[None])


def _mean_shift(regression: PenalisedRegression, moved: Coefficients) -> Coefficients:
    """In the intercepts. Refits are off from the estimate as that is from the truth (Caires 2007)."""
    xp = namespace(regression, moved)
    share = regression.weight / regression.weight.sum()
    shifts = []
    for design, part in zip(regression.designs, regression.slices, strict=True):
        is_intercept = np.arange(part.start, part.stop) == part.start
        shifts.append(xp.where(is_intercept, share @ (design.matrix @ moved[part]), 0))
    return xp.concatenate(shifts).astype(moved.dtype)
