"""Coordinates in which the posterior of a penalised regression is close to a unit sphere.

Each block is turned so that its information, frozen at the mode, is diagonal. The penalty is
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


def _find_centre(regression: PenalisedRegression) -> tuple[Coefficients, Roughness]:
    """A mode, at about the likeliest roughness (Wood and Fasiolo 2017)."""
    member = regression.membership

    def improve(_: int, state: tuple[Coefficients, Roughness]) -> tuple[Coefficients, Roughness]:
        beta = backfit(regression, state[1], state[0], 1e-2, 4).beta
        precisions = regression.precisions(state[1])
        variances = jnp.diag(
            jnp.linalg.inv(regression.full_information(beta) + jnp.diag(precisions))
        )
        freedom = member @ (1 - precisions * variances)
        return beta, likeliest_roughness(state[1], freedom, member @ beta**2, regression.shrinkage)

    first = member @ jnp.diag(regression.full_information(regression.start)) / 20
    return jax.lax.fori_loop(0, 10, improve, (regression.start, first))


def _rotation(regression: PenalisedRegression, beta: Coefficients) -> Float[Array, "p p"]:
    """Centre each column on its intercept, and then diagonalise each block's information."""
    information = regression.full_information(beta)
    turn = jnp.eye(len(beta), dtype=beta.dtype)
    for part in regression.slices:
        first, rest = part.start, slice(part.start + 1, part.stop)
        turn = turn.at[first, rest].set(-information[first, rest] / information[first, first])
    information = turn.T @ information @ turn
    for inside in map(np.flatnonzero, regression.membership):
        _, vectors = jnp.linalg.eigh(information[np.ix_(inside, inside)])
        turn = turn.at[:, inside].set(turn[:, inside] @ vectors)
    return turn


class Whitened(NamedTuple):
    """The regression in turned coefficients, `beta` = `turn` @ them, with its frozen geometry."""

    regression: PenalisedRegression
    turn: Float[Array, "p p"]
    centre: Coefficients
    roughness: Roughness
    information: Coefficients
    coupling: Float[Array, "p p"] | None  # takes out what correlation is left between blocks

    @classmethod
    def of(cls, regression: PenalisedRegression) -> "Whitened":
        beta, roughness = _find_centre(regression)
        turn = _rotation(regression, beta)
        parts = zip(regression.designs, regression.slices, strict=True)
        designs = tuple(
            Design(d.matrix @ turn[s, s], d.group, d.group_rows @ turn[s, s]) for d, s in parts
        )
        regression, centre = (
            dataclasses.replace(regression, designs=designs),
            jnp.linalg.solve(turn, beta),
        )
        information, coupling = regression.full_information(centre), None
        terms = [regression.blocks[part][1:] for part in regression.slices]
        if any(len(set(ids)) > 1 or ids.count(-1) > 1 for ids in terms):
            total = information + jnp.diag(regression.precisions(roughness))
            unit = jnp.diag(total) ** -0.5
            coupling = jnp.linalg.inv(jnp.linalg.cholesky(unit[:, None] * total * unit[None, :]).T)
        return cls(regression, turn, centre, roughness, jnp.diag(information), coupling)

    def spread(self, roughness: Roughness) -> Coefficients:
        return (self.information + self.regression.precisions(roughness)) ** -0.5

    def _mean(self, roughness: Roughness) -> Coefficients:
        return self.centre * (self.spread(roughness) / self.spread(self.roughness)) ** 2

    def _log_roughness_spread(self) -> Roughness:
        from_data = self.information * self.spread(self.roughness) ** 2
        return (self.regression.membership @ from_data**2 / 2 + 0.5) ** -0.5

    def from_position(self, position: Position) -> tuple[Coefficients, Roughness]:
        own, rest = jnp.split(position, [len(self.centre)])
        roughness = self.roughness * jnp.exp(self._log_roughness_spread() * rest)
        own = own if self.coupling is None else self.coupling @ own
        return self._mean(roughness) + self.spread(roughness) * own, roughness

    def to_position(self, beta: Coefficients, roughness: Roughness) -> Position:
        own = (beta - self._mean(roughness)) / self.spread(roughness)
        own = own if self.coupling is None else solve_upper(self.coupling, own)
        return jnp.append(own, jnp.log(roughness / self.roughness) / self._log_roughness_spread())

    def log_density(self, position: Position) -> Scalar:
        """The joint posterior of the coefficients and the roughness, in these coordinates."""
        beta, roughness = self.from_position(position)
        prior = self.regression.log_roughness_prior(roughness).sum()
        prior += self.regression.membership.sum(1) @ jnp.log(roughness) / 2
        prior -= self.regression.precisions(roughness) @ beta**2 / 2
        return self.regression.log_likelihood(beta) + prior + jnp.log(self.spread(roughness)).sum()


def gamma_posterior(
    regression: PenalisedRegression, beta: Coefficients
) -> tuple[Numeric, Roughness]:
    """The shape and rate of each roughness given the coefficients, but for its prior's exponential."""
    member = regression.membership
    return (np.maximum(member.sum(1), 2) - 1) / 2, member @ beta**2 / 2
