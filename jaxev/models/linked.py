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
from jaxev.numerics.types import Scalar

# The transposed design matrix of each linear predictor, by the name of its parameter.
Columns = dict[str, Float[Array, "k points"]]


def linear_predictors(params: Params, columns: Columns) -> NamedPredictors:
    """Return each predictor at the points of these columns."""
    return {name: params[name] @ matrix for name, matrix in columns.items()}


class LikelihoodTerm(NamedTuple):
    """A part of a log-likelihood that is a sum over points.

    Attributes:
        function: The sum, from the predictors. Each summand depends on one point's predictors alone.
        columns: The columns at those points.
    """

    function: Callable[[NamedPredictors], Scalar]
    columns: Columns

    def value(self, params: Params) -> Scalar:
        return self.function(linear_predictors(params, self.columns))

    def expansion(self, params: Params) -> Quadratic:
        """Return the value, gradient and Hessian in the coefficients.

        The second derivatives in two predictors form a diagonal matrix. So one forward pass for each
        predictor gives the Hessian, where plain autodiff would need one for each coefficient.
        """
        names = tuple(params)
        columns = self.columns
        eta = linear_predictors(params, columns)
        (value, slopes), derivative_along = jax.linearize(jax.value_and_grad(self.function), eta)

        hessian_rows: list[list[Array]] = []
        for i, name in enumerate(names):
            direction = {other: jnp.full_like(eta[other], other == name) for other in eta}
            _, curvatures = derivative_along(direction)
            from_diagonal = []
            for other in names[i:]:
                weighted = columns[name] * curvatures[other][None]
                from_diagonal.append(weighted @ columns[other].T)
            before_diagonal = [row[i].T for row in hessian_rows]
            hessian_rows.append(before_diagonal + from_diagonal)

        gradient = jnp.concatenate([columns[name] @ slopes[name] for name in names])
        return Quadratic(value, gradient, jnp.block(hessian_rows))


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
