"""Likelihoods that depend on their coefficients only through linear predictors."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.extremes.sample import Sample
from jaxev.models.base import Model, Params
from jaxev.models.links import NamedPredictors
from jaxev.numerics.newton import Quadratic
from jaxev.numerics.pointwise import Pair, PointwiseQuadratic
from jaxev.numerics.types import Scalar

# The transposed design matrix of each linear predictor, by the name of its parameter.
Columns = dict[str, Float[Array, "k points"]]


# Up to this many columns, plain products are faster in a batch than products of matrices.
_FEW_COLUMNS = 4


def with_constant_intercept(columns: Float[Array, "k points"]) -> Float[Array, "k points"]:
    """Return the same columns, of which the compiler can now see that the first is all ones."""
    if len(columns) > _FEW_COLUMNS:
        return columns
    return jnp.concatenate([jnp.ones_like(columns[:1]), columns[1:]])


def combine_columns(coefficients: Float[Array, " k"], columns: Float[Array, "k points"]) -> Array:
    """Return the sum of the columns, each times its coefficient."""
    if len(columns) > _FEW_COLUMNS:
        return coefficients @ columns
    terms = (coefficients[i] * columns[i] for i in range(len(columns)))
    return sum(terms, jnp.zeros(columns.shape[1], columns.dtype))


def weighted_sums(columns: Float[Array, "k points"], weights: Float[Array, " points"]) -> Array:
    """Return the weighted sum of each column."""
    if len(columns) > _FEW_COLUMNS:
        return columns @ weights
    return jnp.stack([(column * weights).sum() for column in columns])


def weighted_products(
    first: Float[Array, "j points"],
    weights: Float[Array, " points"],
    second: Float[Array, "k points"],
) -> Float[Array, "j k"]:
    """Return the weighted sum over the points of each product of two columns."""
    if max(len(first), len(second)) > _FEW_COLUMNS:
        return (first * weights[None]) @ second.T
    return jnp.stack([weighted_sums(second, column * weights) for column in first])


def linear_predictors(params: Params, columns: Columns) -> NamedPredictors:
    """Return each predictor at the points of these columns."""
    return {name: combine_columns(params[name], matrix) for name, matrix in columns.items()}


def without_padding(pointwise: PointwiseQuadratic, data: Sample) -> PointwiseQuadratic:
    """Return an expansion at each of a sample's values, with zeros on its padding."""
    return jax.tree.map(lambda terms: jnp.where(data.present, terms, 0), pointwise)


def expansion_in_coefficients(
    pointwise: PointwiseQuadratic, columns: Columns, names: tuple[str, ...]
) -> Quadratic:
    """Sum an expansion in the predictors over the points, into one in their coefficients."""
    hessian_rows: list[list[Array]] = []
    for i, name in enumerate(names):
        row = [earlier_row[i].T for earlier_row in hessian_rows]
        for other in names[i:]:
            curvature = pointwise.curvature(name, other)
            if curvature is None:
                shape = (len(columns[name]), len(columns[other]))
                row.append(jnp.zeros(shape, pointwise.value.dtype))
            else:
                row.append(weighted_products(columns[name], curvature, columns[other]))
        hessian_rows.append(row)
    gradients = [weighted_sums(columns[name], pointwise.slopes[name]) for name in names]
    return Quadratic(pointwise.value.sum(), jnp.concatenate(gradients), jnp.block(hessian_rows))


class LikelihoodTerm(NamedTuple):
    """A part of a log-likelihood that is a sum over points.

    Attributes:
        function: The sum, from the predictors. Each summand depends on one point's predictors alone.
        columns: The columns at those points.
        closed_form: If there is one, the summands with their derivatives in the predictors.
    """

    function: Callable[[NamedPredictors], Scalar]
    columns: Columns
    closed_form: Callable[[NamedPredictors], PointwiseQuadratic] | None = None

    def value(self, params: Params) -> Scalar:
        eta = linear_predictors(params, self.columns)
        if self.closed_form is not None:
            return self.closed_form(eta).value.sum()
        return self.function(eta)

    def expansion(self, params: Params) -> Quadratic:
        """Return the value, gradient and Hessian in the coefficients."""
        eta = linear_predictors(params, self.columns)
        expand = self.closed_form or self._by_autodiff
        return expansion_in_coefficients(expand(eta), self.columns, tuple(params))

    def _by_autodiff(self, eta: NamedPredictors) -> PointwiseQuadratic:
        """Return the derivatives in the predictors, with a value that is already summed.

        The second derivatives in two predictors form a diagonal matrix. So one forward pass for each
        predictor gives the Hessian, where plain autodiff would need one for each coefficient.
        """
        (value, slopes), derivative_along = jax.linearize(jax.value_and_grad(self.function), eta)
        curvatures: dict[Pair, Array] = {}
        for name in eta:
            direction = {other: jnp.full_like(eta[other], other == name) for other in eta}
            _, along_name = derivative_along(direction)
            curvatures |= {(name, other): along_name[other] for other in eta}
        return PointwiseQuadratic(value, slopes, curvatures)


@dataclass(frozen=True, eq=False)
class Linked(Model):
    """The base of models whose parameters, through their links, are linear in columns.

    Attributes:
        blocks: For each coefficient, the index of the roughness that penalises it, or -1.
        resolutions: For each predictor, about how many basis functions lie along each covariate.
    """

    blocks: tuple[int, ...]
    resolutions: tuple[tuple[tuple[str, int], ...], ...]

    @property
    def _varies(self) -> bool:
        return True

    @property
    def smooth_blocks(self) -> tuple[int, ...]:
        return self.blocks if max(self.blocks) >= 0 else ()

    def likelihood_terms(self, data: Sample) -> list[LikelihoodTerm]:
        """Return the terms whose sum is one sample's log-likelihood."""
        raise NotImplementedError

    def log_likelihood(self, params: Params, data: Sample) -> Scalar:
        values = [term.value(params) for term in self.likelihood_terms(data)]
        return jnp.stack(values).sum()

    def expansion(self, params: Params, data: Sample) -> Quadratic:
        expansions = [term.expansion(params) for term in self.likelihood_terms(data)]
        return jax.tree.map(lambda *arrays: sum(arrays), *expansions)
