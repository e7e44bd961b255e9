"""The Gaussian algebra of one patch. Each function is pure, and is mapped over the patches."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.numerics.cholesky import cholesky, solve_lower
from jaxev.numerics.types import AnyArray, Scalar
from jaxev.spatial.dependence import Dependence, fit_dependence
from jaxev.spatial.patches import MAX_MEMBERS, NEAR_SITES
from jaxev.spatial.prior import (
    FieldPrior,
    Separations,
    Spots,
    residual_covariance,
    squared_differences,
    trend_covariance,
)

# The factors that are tried on a patch's prior variance, relative to that of the whole map.
VARIANCE_FACTORS = np.exp(np.arange(-4.0, 7.0))

Matrix = Float[Array, "n n"]
Vector = Float[Array, " n"]
VarianceFactors = Float[Array, " fields"]


class PatchData(NamedTuple):
    """The sites on which a patch is conditioned, in the order of `Patches.conditioning`.

    Attributes:
        spots: Their locations.
        values: Their standardised fields, less the bias.
        loadings: The loadings of those fields' errors on independent components.
        years: The lengths of their records.
        bits: Their half-sample bits.
    """

    spots: Spots
    values: Float[AnyArray, "n fields"]
    loadings: Float[AnyArray, "n fields components"]
    years: Float[AnyArray, " n"]
    bits: Int[AnyArray, "n components"]

    @property
    def present(self) -> Bool[Array, " n"]:
        """Whether each site is a real one, and not padding."""
        return self.spots.present

    @property
    def distances(self) -> Matrix:
        """The straight distances between the sites. Storms cross land, so there are no detours."""
        return jnp.sqrt(squared_differences(self.spots.points, self.spots.points).sum(0))

    @property
    def local_mean(self) -> Float[Array, " fields"]:
        """The mean of each field over the near sites."""
        present = self.present[:NEAR_SITES, None]
        return (present * self.values[:NEAR_SITES]).sum(0) / jnp.maximum(present.sum(), 1)

    @property
    def centred(self) -> Float[Array, "fields n"]:
        """The fields less their local means, with zero for padding."""
        return jnp.where(self.present, (self.values - self.local_mean).T, 0)

    def near_sites(self) -> "PatchData":
        """Drop the far sites."""
        return jax.tree.map(lambda array: array[:NEAR_SITES], self)

    def error_covariance(
        self, correlations: Float[Array, "components n n"], first_field: int, second_field: int
    ) -> Matrix:
        """Return the covariance between two fields' errors, from their components' correlations."""
        first = self.loadings[:, first_field].T[:, :, None]
        second = self.loadings[:, second_field].T[:, None, :]
        return (first * correlations * second).sum(0)


def error_dependence(data: PatchData) -> Dependence:
    """Fit the correlogram of the sites' errors."""
    return fit_dependence(data.distances, data.bits, data.years, data.present)


def error_covariances(data: PatchData, dependence: Dependence) -> Float[Array, "fields n n"]:
    """Return the covariance of each field's errors, with the fields taken one at a time."""
    correlations = dependence.correlations(data.distances, data.years)
    fields = range(len(correlations))
    return jnp.stack([data.error_covariance(correlations, field, field) for field in fields])


def log_evidence(
    prior: FieldPrior,
    pairs: Separations,
    errors: Matrix,
    values: Vector,
    present: Bool[Array, " n"],
) -> Scalar:
    """Return the log marginal likelihood of one field, whose `errors` have a known covariance.

    The gradient in `prior` is supplied in closed form, which costs a third as much as
    differentiating the factorisation.
    """
    covariance = residual_covariance(prior, pairs) + trend_covariance(prior, pairs) + errors
    factor = _masked_cholesky(jax.lax.stop_gradient(covariance), present)
    inverse_factor = solve_lower(factor, jnp.diag(present.astype(values.dtype)))
    precision = inverse_factor.T @ inverse_factor
    weights = precision @ values
    # Only the covariance carries a gradient here, and this term's is that of the log density.
    surrogate = ((weights[:, None] * weights - precision) * covariance).sum() / 2
    return _normal_log_density(factor, values) + surrogate - jax.lax.stop_gradient(surrogate)


def variance_factor_evidence(
    data: PatchData, dependence: Dependence, priors: FieldPrior
) -> Float[Array, "fields factors"]:
    """Return each field's log marginal likelihood on the near sites, at each of `VARIANCE_FACTORS`."""
    data = data.near_sites()
    pairs = Separations.between(data.spots, data.spots)

    def of_field(prior: FieldPrior, errors: Matrix, values: Vector) -> Float[Array, " factors"]:
        scaled_part = residual_covariance(prior, pairs)
        fixed_part = trend_covariance(prior, pairs) + errors

        def at_factor(variance_factor: Scalar) -> Scalar:
            covariance = variance_factor * scaled_part + fixed_part
            return _normal_log_density(_masked_cholesky(covariance, data.present), values)

        return jax.vmap(at_factor)(jnp.asarray(VARIANCE_FACTORS))

    return jax.vmap(of_field)(priors, error_covariances(data, dependence), data.centred)


def leave_one_out(
    data: PatchData, dependence: Dependence, variance_factors: VarianceFactors, priors: FieldPrior
) -> tuple[Float[Array, "members fields"], Float[Array, "members fields"]]:
    """Return the leave-one-out residuals of the first sites, and the variances of those residuals."""
    data = data.near_sites()
    pairs = Separations.between(data.spots, data.spots)

    def of_field(
        prior: FieldPrior, variance_factor: Scalar, errors: Matrix, values: Vector
    ) -> tuple[Array, Array]:
        covariance = _local_covariance(prior, variance_factor, pairs) + errors
        factor = _masked_cholesky(covariance, data.present)
        inverse_factor = solve_lower(factor, jnp.eye(NEAR_SITES))
        variances = 1 / (inverse_factor**2).sum(0)
        residuals = variances * (inverse_factor.T @ (inverse_factor @ values))
        return residuals[:MAX_MEMBERS], variances[:MAX_MEMBERS]

    errors = error_covariances(data, dependence)
    return jax.vmap(of_field, out_axes=1)(priors, variance_factors, errors, data.centred)


def posterior(
    data: PatchData,
    dependence: Dependence,
    variance_factors: VarianceFactors,
    targets: Spots,
    priors: FieldPrior,
) -> tuple[Float[Array, "m fields"], Float[Array, "m fields fields"]]:
    """Return the posterior mean and covariance of the fields at each target on its own."""
    mean, explained_root = _condition(data, dependence, variance_factors, targets, priors)
    prior_covariances = _prior_covariances(priors, variance_factors, targets, targets)
    prior_variances = jnp.stack([jnp.diagonal(matrix) for matrix in prior_covariances], 1)
    explained = (explained_root[:, None] * explained_root[None]).sum(-1).transpose(2, 0, 1)
    covariance = prior_variances[:, :, None] * jnp.eye(len(variance_factors)) - explained
    return mean, dependence.variance_inflation * covariance


def joint_covariance(
    data: PatchData,
    dependence: Dependence,
    variance_factors: VarianceFactors,
    targets: Spots,
    priors: FieldPrior,
) -> Float[Array, "fields m fields m"]:
    """Return the posterior covariance across all fields and targets, with no variance inflation."""
    _, explained_root = _condition(data, dependence, variance_factors, targets, priors)
    field_count, target_count, _ = explained_root.shape
    prior_covariances = _prior_covariances(priors, variance_factors, targets, targets)
    flat_root = explained_root.reshape(field_count * target_count, -1)
    covariance = jax.scipy.linalg.block_diag(*prior_covariances) - flat_root @ flat_root.T
    return covariance.reshape(field_count, target_count, field_count, target_count)


def _condition(
    data: PatchData,
    dependence: Dependence,
    variance_factors: VarianceFactors,
    targets: Spots,
    priors: FieldPrior,
) -> tuple[Float[Array, "m fields"], Float[Array, "fields m observations"]]:
    """Return the posterior mean at the targets, and a root R of the covariance that the data explain.

    The posterior covariance is the prior's less R R'.
    """
    field_count = len(variance_factors)
    covariance = _data_covariance(data, dependence, variance_factors, priors)
    factor = _masked_cholesky(covariance, jnp.tile(data.present, field_count))

    cross_covariances = _prior_covariances(priors, variance_factors, targets, data.spots)
    cross = jax.scipy.linalg.block_diag(*(matrix * data.present for matrix in cross_covariances))
    # One solve whitens both the cross-covariances and, in the last row, the data.
    whitened = solve_lower(factor, jnp.vstack([cross, data.centred.ravel()]).T).T
    explained_root = whitened[:-1].reshape(field_count, len(targets.number), -1)
    whitened_data = whitened[-1]
    return data.local_mean + (explained_root @ whitened_data).T, explained_root


def _data_covariance(
    data: PatchData, dependence: Dependence, variance_factors: VarianceFactors, priors: FieldPrior
) -> Float[Array, "observations observations"]:
    """Return the covariance of all the estimates, field by field. Only errors link two fields."""
    correlations = dependence.correlations(data.distances, data.years)
    prior_covariances = _prior_covariances(priors, variance_factors, data.spots, data.spots)
    fields = range(len(variance_factors))
    blocks = []
    for field in fields:
        row = [data.error_covariance(correlations, field, other) for other in fields]
        row[field] = row[field] + prior_covariances[field]
        blocks.append(row)
    return jnp.block(blocks)


def _prior_covariances(
    priors: FieldPrior, variance_factors: VarianceFactors, a: Spots, b: Spots
) -> list[Float[Array, "m n"]]:
    """Return each field's prior covariance between two sets of locations, outliers included."""
    pairs = Separations.between(a, b)
    covariances = []
    for field in range(len(variance_factors)):
        covariance = _local_covariance(priors.of_field(field), variance_factors[field], pairs)
        covariances.append(covariance + pairs.is_same_place * b.outlier_variance[:, field])
    return covariances


def _local_covariance(
    prior: FieldPrior, variance_factor: Scalar, pairs: Separations
) -> Float[Array, "m n"]:
    """Return one field's prior covariance, with the patch's factor on all of it but the trend."""
    return variance_factor * residual_covariance(prior, pairs) + trend_covariance(prior, pairs)


def _masked_cholesky(covariance: Matrix, present: Bool[Array, " n"]) -> Matrix:
    """Return the Cholesky factor, with the padding made independent of everything."""
    return cholesky(jnp.where(present[:, None] & present, covariance, jnp.eye(len(present))))


def _normal_log_density(factor: Matrix, values: Vector) -> Scalar:
    """Return the log density, up to a constant, of a centred normal with this Cholesky factor."""
    whitened = solve_lower(factor, values)
    return -jnp.log(jnp.diagonal(factor)).sum() - (whitened**2).sum() / 2
