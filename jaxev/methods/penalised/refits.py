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
_MOST_SPREAD = 3.0
# A curve's standard deviations that are tried, in units of its prior's mean.
_SPREADS = np.geomspace(1e-3, 30, 200)


def _plausible_roughness(
    regression: PenalisedRegression,
    beta: Coefficients,
    roughness: Roughness,
    key: Array,
    count: int,
) -> Float[Array, "count blocks"]:
    """Draw from each block's posterior with the others held, taking the likelihood to be normal."""
    information = regression.full_information(beta) + jnp.diag(regression.precisions(roughness))
    covariance = jnp.linalg.inv(information)
    draws = []
    for block, indices in enumerate(regression.block_indices):
        # Along the axes of the block's marginal precision, its coefficients are independent.
        marginal_precision = jnp.linalg.inv(covariance[np.ix_(indices, indices)])
        precisions, axes = jnp.linalg.eigh(marginal_precision)
        data_precisions = jnp.maximum(precisions - roughness[block], 0)[None]
        scores = (precisions * (beta[indices] @ axes))[None]

        shrinkage = regression.shrinkage[block]
        spreads = jnp.asarray(_SPREADS / shrinkage, beta.dtype)
        variances = spreads[:, None] ** 2
        inflation = 1 + data_precisions * variances
        log_marginal = (scores**2 * variances / inflation - jnp.log(inflation)).sum(1) / 2
        log_prior = jnp.log(spreads) - shrinkage * spreads
        block_key = jax.random.fold_in(key, block)
        picks = jax.random.categorical(block_key, log_marginal + log_prior, shape=(count,))
        draws.append(spreads[picks] ** -2)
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
    """Draw each refit's weights, its roughness, and the curve toward which it is pulled."""
    weights_key, roughness_key, centres_key = jax.random.split(key, 3)
    weights = random_weights(weights_key, regression.weight, resamples)
    if redraws_roughness:
        roughness = _plausible_roughness(regression, beta, roughness, roughness_key, resamples)
        floor = (np.array(regression.shrinkage, beta.dtype) / _MOST_SPREAD) ** 2
        undersmoothed = jnp.maximum(
            roughness / _UNDERSMOOTHING**2, jnp.minimum(roughness, floor[None])
        )
        is_undersmoothed = for_bands & smooth_xi_blocks(regression)[None]
        roughness = jnp.where(is_undersmoothed, undersmoothed, roughness)
    else:
        roughness = jnp.tile(roughness, (resamples, 1))
    # The block number -1 picks this last column, so a coefficient with no penalty has no pull.
    unpenalised = jnp.zeros((resamples, 1), beta.dtype)
    spread = jnp.hstack([roughness**-0.5, unpenalised])[:, np.array(regression.blocks)]
    centres = spread * jax.random.normal(centres_key, spread.shape, beta.dtype)
    return Refit(weights, roughness, beta, centres)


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
        chosen: The roughness was chosen from the data, and so is drawn anew too.
        for_bands: Let curves of xi bend further, for their own bands. Such refits do not suit a
            return level, which every rise in xi lifts.
    """
    redraws = chosen and len(regression.membership) > 0
    refits = _perturb(resamples, redraws, regression, beta, roughness, np.bool_(for_bands), key)
    optima, _ = refit_all(regression, refits, FOR_RESAMPLES)
    shift = _intercept_shift(regression, optima.beta.mean(0) - beta)
    # The refits' mean shift is taken out; for bands it is reversed.
    multiple = 2 if for_bands else 1
    return optima._replace(beta=optima.beta - multiple * shift[None])


def _intercept_shift(regression: PenalisedRegression, change: Coefficients) -> Coefficients:
    """Return the change in the intercepts alone that moves each predictor's mean as this one does.

    The refits are biased from the estimate as that is from the truth (Caires 2007).
    """
    xp = namespace(regression, change)
    shares = regression.weight / regression.weight.sum()
    shifts = []
    for design, part in zip(regression.designs, regression.slices, strict=True):
        is_intercept = np.arange(part.start, part.stop) == part.start
        mean_change = shares @ (design.matrix @ change[part])
        shifts.append(xp.where(is_intercept, mean_change, 0))
    return xp.concatenate(shifts).astype(change.dtype)
