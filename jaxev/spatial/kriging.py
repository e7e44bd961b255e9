"""The Gaussian algebra of one patch. Each function is pure, and is mapped over the patches."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxev.numerics.cholesky import cholesky, solve_lower
from jaxev.numerics.types import AnyArray, PyTree, Scalar
from jaxev.spatial.block_cholesky import BlockRow, LowerBlocks, block_cholesky, whiten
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
Index = int | Int[Array, ""]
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
        return jnp.sqrt(sum(squared_differences(self.spots.points, self.spots.points)))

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
        self, correlations: Float[Array, "components n n"], first_field: Index, second_field: Index
    ) -> Matrix:
        """Return the covariance between two fields' errors, from their components' correlations."""
        first = self.loadings[:, first_field].T
        second = self.loadings[:, second_field].T
        terms = [a[:, None] * r * b for a, r, b in zip(first, correlations, second, strict=True)]
        return sum(terms[1:], terms[0])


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
    correlations = dependence.correlations(data.distances, data.years)

    def of_field(field: Index, prior: FieldPrior, values: Vector) -> Float[Array, " factors"]:
        errors = data.error_covariance(correlations, field, field)
        scaled_part = residual_covariance(prior, pairs)
        fixed_part = trend_covariance(prior, pairs) + errors

        def at_factor(variance_factor: Scalar) -> Scalar:
            covariance = variance_factor * scaled_part + fixed_part
            return _normal_log_density(_masked_cholesky(covariance, data.present), values)

        return jax.lax.map(at_factor, jnp.asarray(VARIANCE_FACTORS))

    return _map_fields(of_field, priors, data.centred)


def leave_one_out(
    data: PatchData, dependence: Dependence, variance_factors: VarianceFactors, priors: FieldPrior
) -> tuple[Float[Array, "members fields"], Float[Array, "members fields"]]:
    """Return the leave-one-out residuals of the first sites, and the variances of those residuals."""
    data = data.near_sites()
    pairs = Separations.between(data.spots, data.spots)
    correlations = dependence.correlations(data.distances, data.years)

    def of_field(
        field: Index, prior: FieldPrior, variance_factor: Scalar, values: Vector
    ) -> tuple[Array, Array]:
        errors = data.error_covariance(correlations, field, field)
        covariance = _local_covariance(prior, variance_factor, pairs) + errors
        factor = _masked_cholesky(covariance, data.present)
        inverse_factor = solve_lower(factor, jnp.eye(NEAR_SITES))
        variances = 1 / (inverse_factor**2).sum(0)
        residuals = variances * (inverse_factor.T @ (inverse_factor @ values))
        return residuals[:MAX_MEMBERS], variances[:MAX_MEMBERS]

    residuals, variances = _map_fields(of_field, priors, variance_factors, data.centred)
    return residuals.T, variances.T


def posterior(
    data: PatchData,
    dependence: Dependence,
    variance_factors: VarianceFactors,
    targets: Spots,
    priors: FieldPrior,
) -> tuple[Float[Array, "m fields"], Float[Array, "m fields fields"]]:
    """Return the posterior mean and covariance of the fields at each target on its own."""
    mean, roots = _condition(data, dependence, variance_factors, targets, priors)
    prior_covariances = _prior_covariances(priors, variance_factors, targets, targets)
    prior_variances = jnp.stack([jnp.diagonal(matrix) for matrix in prior_covariances], 1)
    explained = jnp.array([[_row_products(first, second) for second in roots] for first in roots])
    covariance = prior_variances[:, :, None] * jnp.eye(len(roots)) - explained.transpose(2, 0, 1)
    return mean, dependence.variance_inflation * covariance


def joint_covariance(
    data: PatchData,
    dependence: Dependence,
    variance_factors: VarianceFactors,
    targets: Spots,
    priors: FieldPrior,
) -> Float[Array, "fields m fields m"]:
    """Return the posterior covariance across all fields and targets, with no variance inflation."""
    _, roots = _condition(data, dependence, variance_factors, targets, priors)
    field_count = len(roots)
    target_count = len(targets.number)
    prior_covariances = _prior_covariances(priors, variance_factors, targets, targets)
    zeros = jnp.zeros_like(roots[0][0])
    root = jnp.block([[rows.get(field, zeros) for field in range(field_count)] for rows in roots])
    covariance = jax.scipy.linalg.block_diag(*prior_covariances) - root @ root.T
    return covariance.reshape(field_count, target_count, field_count, target_count)


def _map_fields(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Apply `function(field, *its_arguments)` to one field after another, within the cache."""
    fields = jnp.arange(len(arguments[-1]))
    return jax.lax.map(lambda of_field: function(*of_field), (fields, *arguments))


def _condition(
    data: PatchData,
    dependence: Dependence,
    variance_factors: VarianceFactors,
    targets: Spots,
    priors: FieldPrior,
) -> tuple[Float[Array, "m fields"], list[BlockRow]]:
    """Return the posterior mean at the targets, and a root R of the covariance that the data explain.

    The posterior covariance is the prior's less R R'. R has a row of blocks for each field.
    """
    factor = block_cholesky(_data_covariance(data, dependence, variance_factors, priors))
    whitened_data = whiten(factor, dict(enumerate(data.centred)))
    cross_covariances = _prior_covariances(priors, variance_factors, targets, data.spots)
    roots = []
    anomalies = []
    for field, cross_covariance in enumerate(cross_covariances):
        # A field at the targets is correlated with the estimates of that field alone.
        root = whiten(factor, {field: jnp.where(data.present, cross_covariance, 0)})
        roots.append(root)
        anomalies.append(_row_products(root, whitened_data))
    return data.local_mean + jnp.stack(anomalies, 1), roots


def _row_products(first: BlockRow, second: BlockRow) -> Float[Array, " m"]:
    """Return the scalar product of each row of `first` with the same row of `second`."""
    products = [first[column] * second[column] for column in first if column in second]
    return sum(products[1:], products[0]).sum(1)


def _data_covariance(
    data: PatchData, dependence: Dependence, variance_factors: VarianceFactors, priors: FieldPrior
) -> LowerBlocks:
    """Return the covariance of all the estimates, field by field. Only errors link two fields."""
    correlations = dependence.correlations(data.distances, data.years)
    prior_covariances = _prior_covariances(priors, variance_factors, data.spots, data.spots)
    are_present = data.present[:, None] & data.present
    blocks = []
    for field, prior_covariance in enumerate(prior_covariances):
        between = [data.error_covariance(correlations, field, other) for other in range(field)]
        row = [jnp.where(are_present, block, 0) for block in between]
        within = data.error_covariance(correlations, field, field) + prior_covariance
        blocks.append([*row, _masked(within, data.present)])
    return blocks


def _prior_covariances(
    priors: FieldPrior, variance_factors: VarianceFactors, a: Spots, b: Spots
) -> Float[Array, "fields m n"]:
    """Return each field's prior covariance between two sets of locations, outliers included."""
    pairs = Separations.between(a, b)

    def of_field(field: Index, prior: FieldPrior, variance_factor: Scalar) -> Float[Array, "m n"]:
        covariance = _local_covariance(prior, variance_factor, pairs)
        return covariance + pairs.is_same_place * b.outlier_variance[:, field]

    return _map_fields(of_field, priors, variance_factors)


def _local_covariance(
    prior: FieldPrior, variance_factor: Scalar, pairs: Separations
) -> Float[Array, "m n"]:
    """Return one field's prior covariance, with the patch's factor on all of it but the trend."""
    return variance_factor * residual_covariance(prior, pairs) + trend_covariance(prior, pairs)


def _masked(covariance: Matrix, present: Bool[Array, " n"]) -> Matrix:
    """Make the padding independent of everything."""
    return jnp.where(present[:, None] & present, covariance, jnp.eye(len(present)))


def _masked_cholesky(covariance: Matrix, present: Bool[Array, " n"]) -> Matrix:
    # The matrix is symmetric, and its transpose lies in memory in the order that LAPACK reads.
    return cholesky(_masked(covariance, present).T)


def _normal_log_density(factor: Matrix, values: Vector) -> Scalar:
    """Return the log density, up to a constant, of a centred normal with this Cholesky factor."""
    whitened = solve_lower(factor, values)
    return -jnp.log(jnp.diagonal(factor)).sum() - (whitened**2).sum() / 2
