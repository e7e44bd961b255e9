"""Coordinates around the maximum of any model, in which positive parameters are in logs."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxev.estimates.core import EstimateCore
from jaxev.methods.objective import Objective
from jaxev.numerics.ascent import Matrix
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.newton import Point
from jaxev.numerics.types import Scalar


class AroundMode(NamedTuple):
    """A step from one sample's maximum. The prior that multiplies the model's is flat in it."""

    objective: Objective
    mode: Point
    lower: Point
    upper: Point

    @classmethod
    def of(cls, estimate: EstimateCore) -> "AroundMode":
        objective = without_derivative(
            "The sampled posterior of this model", Objective.of(estimate)
        )
        return cls(objective, estimate.vector, *objective.bounds)

    @property
    def logged(self) -> Bool[Array, " p"]:
        return jnp.isfinite(self.lower) & jnp.isinf(self.upper)

    @property
    def free(self) -> Bool[Array, " p"]:
        return self.lower < self.upper

    @property
    def units(self) -> Point:
        """The change in each parameter for a unit step, at the mode."""
        return jnp.where(self.logged, self.mode - self.lower, 1)

    def covariance_of_steps(self, covariance: Matrix) -> Matrix:
        return covariance / jnp.outer(self.units, self.units)

    def vector_at(self, step: Point) -> Point:
        floor = jnp.where(self.logged, self.lower, 0)
        grown = floor + self.units * jnp.exp(jnp.where(self.logged, step, 0))
        return jnp.where(self.logged, grown, self.mode + step)

    def log_density(self, step: Point) -> Scalar:
        vector = self.vector_at(step)
        inside = ((vector >= self.lower) & (vector <= self.upper)).all()
        return jnp.where(inside, self.objective(jnp.where(inside, vector, self.mode)), -jnp.inf)
