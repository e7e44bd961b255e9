"""Empirical Bayes for a map: each field's prior, and each patch's factor on its variance."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxev.numerics.types import AnyArray, Scalar
from jaxev.spatial.kriging import VARIANCE_FACTORS, log_evidence
from jaxev.spatial.prior import FieldPrior, Separations, Spots, log_hyperprior

# How far each log hyperparameter may move from its start.
_SEARCH_RANGE = np.array([-8, 4])
_SEARCH_OPTIONS = {"maxiter": 60, "ftol": 1e-6, "gtol": 0.02}
_LOSS_IF_NOT_FINITE = 1e12

_EM_ITERATIONS = 30
# Patches overlap, so it takes this many to count as one independent observation.
_PATCHES_PER_OBSERVATION = 3
# The default distribution of the variance factors counts as this many observations.
_DEFAULT_OBSERVATIONS = 5


class TrainingPatches(NamedTuple):
    """The patches from which one field's prior is learnt.

    Attributes:
        spots: The locations of each patch's conditioning sites.
        error_covariance: The covariance of the field's errors at them.
        values: The field's centred estimates there.
    """

    spots: Spots
    error_covariance: Float[AnyArray, "patches n n"]
    values: Float[AnyArray, "patches n"]


def fit_prior(patches: TrainingPatches, weight: float, extent: float) -> FieldPrior:
    """Return one field's hyperparameters, at the posterior mode under a composite likelihood.

    Args:
        patches: The patches whose log marginal likelihoods are summed.
        weight: The factor on that sum, which makes up for sites that are in several patches.
        extent: The typical distance from a patch to its farthest conditioning site.
    """
    from scipy.optimize import minimize

    patches = jax.device_put(patches)

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        prior = FieldPrior.from_vector(vector)
        loss, gradient = jax.device_get(_loss_and_gradient(prior, patches, weight, extent))
        if not np.isfinite(loss):
            return _LOSS_IF_NOT_FINITE, 0 * vector
        return loss, np.hstack(gradient)

    covariate_count = patches.spots.covariates.shape[-1]
    start = np.hstack(FieldPrior.initial(extent, covariate_count))
    bounds = start[:, None] + _SEARCH_RANGE
    solution = minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=bounds, options=_SEARCH_OPTIONS
    )
    return FieldPrior.from_vector(solution.x)


@jax.jit
def _loss_and_gradient(
    prior: FieldPrior, patches: TrainingPatches, weight: Scalar, extent: Scalar
) -> tuple[Scalar, FieldPrior]:
    """Return the negative log posterior of the hyperparameters, and its gradient."""

    def of_patch(patch: TrainingPatches) -> tuple[Scalar, FieldPrior]:
        pairs = Separations.between(patch.spots, patch.spots)
        return jax.value_and_grad(log_evidence)(
            prior, pairs, patch.error_covariance, patch.values, patch.spots.present
        )

    def combine(from_patches: jax.Array, from_hyperprior: jax.Array) -> jax.Array:
        return -weight * from_patches.sum(0) - from_hyperprior

    likelihood = jax.lax.map(of_patch, patches)
    hyperprior = jax.value_and_grad(log_hyperprior)(prior, extent)
    return jax.tree.map(combine, likelihood, hyperprior)


def mean_variance_factors(
    log_likelihood: Float[np.ndarray, "patches fields factors"],
) -> Float[np.ndarray, "patches fields"]:
    """Return the posterior mean of each patch's variance factor.

    The factors' distribution over `VARIANCE_FACTORS` is learnt from all the patches by the EM
    algorithm, and is shrunk towards a standard lognormal.
    """
    likelihood = np.exp(log_likelihood - np.nanmax(log_likelihood, axis=2, keepdims=True))
    likelihood = np.nan_to_num(likelihood)
    default = np.exp(-(np.log(VARIANCE_FACTORS) ** 2) / 2) + 1e-3
    default = default / default.sum()

    prior = default
    for _ in range(_EM_ITERATIONS):
        posterior = likelihood * prior
        posterior /= posterior.sum(2, keepdims=True)
        prior = posterior.sum(0) / _PATCHES_PER_OBSERVATION + _DEFAULT_OBSERVATIONS * default
    return posterior @ VARIANCE_FACTORS
