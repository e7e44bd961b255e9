"""Coordinates in which the posterior of a penalised regression is close to a unit sphere.

Each block is rotated so that its information, frozen at the mode, is diagonal. The penalty is
diagonal in any such frame, so the posterior's spread is known at every roughness with no more
algebra, and the coefficients can follow the roughness as it moves.
"""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.methods.penalised.problem import Coefficients, Design, PenalisedRegression, Roughness
from jaxev.methods.penalised.scoring import backfit
from jaxev.models.roughness import likeliest_roughness
from jaxev.numerics.cholesky import solve_upper
from jaxev.numerics.types import Numeric, Scalar

Position = Float[Array, " p+blocks"]

# The centre comes from this many updates of the roughness, each after a rough fit.
_CENTRE_ROUNDS = 10


def _find_centre(regression: PenalisedRegression) -> tuple[Coefficients, Roughness]:
    """Return a mode, at about the likeliest roughness (Wood and Fasiolo 2017)."""
    membership = regression.membership

    def improve(_: int, state: tuple[Coefficients, Roughness]) -> tuple[Coefficients, Roughness]:
        beta, roughness = state
        beta = backfit(regression, roughness, beta, tolerance=1e-2, sweeps=4).beta
        precisions = regression.precisions(roughness)
        covariance = jnp.linalg.inv(regression.full_information(beta) + jnp.diag(precisions))
        degrees = membership @ (1 - precisions * jnp.diag(covariance))
        squares = membership @ beta**2
        return beta, likeliest_roughness(roughness, degrees, squares, regression.shrinkage)

    first_roughness = membership @ jnp.diag(regression.full_information(regression.start)) / 20
    return jax.lax.fori_loop(0, _CENTRE_ROUNDS, improve, (regression.start, first_roughness))


def _rotation(regression: PenalisedRegression, beta: Coefficients) -> Float[Array, "p p"]:
    """Centre each column on its intercept, and then diagonalise each block's information."""
    information = regression.full_information(beta)
    rotation = jnp.eye(len(beta), dtype=beta.dtype)
    for part in regression.slices:
        intercept = part.start
        others = slice(intercept + 1, part.stop)
        offsets = -information[intercept, others] / information[intercept, intercept]
        rotation = rotation.at[intercept, others].set(offsets)
    information = rotation.T @ information @ rotation
    for indices in regression.block_indices:
        _, eigenvectors = jnp.linalg.eigh(information[np.ix_(indices, indices)])
        rotation = rotation.at[:, indices].set(rotation[:, indices] @ eigenvectors)
    return rotation


def _rotated(regression: PenalisedRegression, rotation: Float[Array, "p p"]) -> PenalisedRegression:
    """Return the same regression, in the coefficients that a rotation maps to the present ones."""
    designs = []
    for design, part in zip(regression.designs, regression.slices, strict=True):
        block = rotation[part, part]
        designs.append(Design(design.matrix @ block, design.group, design.group_rows @ block))
    return dataclasses.replace(regression, designs=tuple(designs))


def _has_correlated_terms(regression: PenalisedRegression) -> bool:
    """Whether any predictor has several terms, which the rotation leaves correlated."""
    for part in regression.slices:
        blocks_after_intercept = regression.blocks[part][1:]
        if len(set(blocks_after_intercept)) > 1 or blocks_after_intercept.count(-1) > 1:
            return True
    return False


def _coupling(precision: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """Return an upper triangular factor of the covariance of the standardised coefficients."""
    spread = jnp.diag(precision) ** -0.5
    standardised = spread[:, None] * precision * spread[None, :]
    return jnp.linalg.inv(jnp.linalg.cholesky(standardised).T)


class Whitened(NamedTuple):
    """A regression in rotated coefficients, with its geometry frozen at a mode.

    A position is the standardised coefficients, followed by the standardised log roughness.

    Attributes:
        regression: In the rotated coefficients.
        turn: The rotation. The original coefficients are this matrix times the rotated ones.
        centre: The rotated coefficients at the mode.
        roughness: That at the mode.
        information: The diagonal of the information there, with no penalty.
        coupling: It takes out the correlation that is left between terms; None if there is none.
    """

    regression: PenalisedRegression
    turn: Float[Array, "p p"]
    centre: Coefficients
    roughness: Roughness
    information: Coefficients
    coupling: Float[Array, "p p"] | None

    @classmethod
    def of(cls, regression: PenalisedRegression) -> "Whitened":
        """Find a regression's mode, and the coordinates around it."""
        beta, roughness = _find_centre(regression)
        rotation = _rotation(regression, beta)
        regression = _rotated(regression, rotation)
        centre = jnp.linalg.solve(rotation, beta)
        information = regression.full_information(centre)
        coupling = None
        if _has_correlated_terms(regression):
            coupling = _coupling(information + jnp.diag(regression.precisions(roughness)))
        return cls(regression, rotation, centre, roughness, jnp.diag(information), coupling)

    def spread(self, roughness: Roughness) -> Coefficients:
        """Return each coefficient's approximate posterior standard deviation at a roughness."""
        return (self.information + self.regression.precisions(roughness)) ** -0.5

    def _mean(self, roughness: Roughness) -> Coefficients:
        """Return each coefficient's approximate posterior mean at a roughness."""
        return self.centre * (self.spread(roughness) / self.spread(self.roughness)) ** 2

    def _log_roughness_spread(self) -> Roughness:
        """Return the approximate posterior standard deviation of each log roughness."""
        share_from_data = self.information * self.spread(self.roughness) ** 2
        return (self.regression.membership @ share_from_data**2 / 2 + 0.5) ** -0.5

    def from_position(self, position: Position) -> tuple[Coefficients, Roughness]:
        """Return the coefficients and the roughness at a position."""
        standard_beta, standard_roughness = jnp.split(position, [len(self.centre)])
        roughness = self.roughness * jnp.exp(self._log_roughness_spread() * standard_roughness)
        if self.coupling is not None:
            standard_beta = self.coupling @ standard_beta
        return self._mean(roughness) + self.spread(roughness) * standard_beta, roughness

    def to_position(self, beta: Coefficients, roughness: Roughness) -> Position:
        """Invert `from_position`."""
        standard_beta = (beta - self._mean(roughness)) / self.spread(roughness)
        if self.coupling is not None:
            standard_beta = solve_upper(self.coupling, standard_beta)
        standard_roughness = jnp.log(roughness / self.roughness) / self._log_roughness_spread()
        return jnp.append(standard_beta, standard_roughness)

    def log_density(self, position: Position) -> Scalar:
        """Return the joint log posterior of the coefficients and the roughness at a position."""
        regression = self.regression
        beta, roughness = self.from_position(position)
        log_prior = regression.log_roughness_prior(roughness).sum()
        log_prior += regression.membership.sum(1) @ jnp.log(roughness) / 2
        log_prior -= regression.precisions(roughness) @ beta**2 / 2
        log_jacobian = jnp.log(self.spread(roughness)).sum()
        return regression.log_likelihood(beta) + log_prior + log_jacobian


def gamma_posterior(
    regression: PenalisedRegression, beta: Coefficients
) -> tuple[Numeric, Roughness]:
    """Return the shape and rate of a gamma for each roughness, given the coefficients.

    It is the exact conditional posterior, but for the exponential factor of the roughness's prior.
    """
    membership = regression.membership
    shape = (np.maximum(membership.sum(1), 2) - 1) / 2
    rate = membership @ beta**2 / 2
    return shape, rate
