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
    """Coordinates in which a point is a step from one sample's maximum.

    A parameter with only a lower bound is lower + (mode - lower) exp(step), and any other is
    mode + step. The prior that multiplies the model's own is flat in the steps.
    """

    objective: Objective
    mode: Point
    lower: Point
    upper: Point

    @classmethod
    def of(cls, estimate: EstimateCore) -> "AroundMode":
        """Return the coordinates around one sample's ML fit."""
        objective = Objective.of(estimate)
        objective = without_derivative("The sampled posterior of this model", objective)
        lower, upper = objective.bounds
        return cls(objective, estimate.vector, lower, upper)

    @property
    def logged(self) -> Bool[Array, " p"]:
        """The parameters that have only a lower bound."""
        return jnp.isfinite(self.lower) & jnp.isinf(self.upper)

    @property
    def free(self) -> Bool[Array, " p"]:
        """The parameters that their bounds do not pin to one value."""
        return self.lower < self.upper

    @property
    def units(self) -> Point:
        """The change in each parameter for a unit step, at the mode."""
        return jnp.where(self.logged, self.mode - self.lower, 1)

    def covariance_of_steps(self, covariance: Matrix) -> Matrix:
        """Convert a covariance of the parameters to these coordinates."""
        return covariance / jnp.outer(self.units, self.units)

    def vector_at(self, step: Point) -> Point:
        """Return the parameters at a step from the mode."""
        floor = jnp.where(self.logged, self.lower, 0)
        from_logs = floor + self.units * jnp.exp(jnp.where(self.logged, step, 0))
        return jnp.where(self.logged, from_logs, self.mode + step)

    def log_density(self, step: Point) -> Scalar:
        """Return the log posterior of a step, which is -inf outside the bounds."""
        vector = self.vector_at(step)
        inside = ((vector >= self.lower) & (vector <= self.upper)).all()
        safe_vector = jnp.where(inside, vector, self.mode)
        return jnp.where(inside, self.objective(safe_vector), -jnp.inf)
