"""What a fit of any model maximises, and how its maximum moves with the data."""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.core import EstimateCore
from jaxev.extremes.sample import Sample, status_where
from jaxev.models.base import Model
from jaxev.models.layout import Layout
from jaxev.numerics.ascent import Ascent, Matrix, ascend, by_autodiff, invert_near
from jaxev.numerics.derivatives import implicit_root, only_if
from jaxev.numerics.newton import Point, Quadratic
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric, Scalar

ITERATIONS = 100


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Objective:
    """The log-likelihood of a vector, with the model's prior and the roughness penalty."""

    layout: Layout = field(metadata={"static": True})
    model: Model
    data: Sample
    precisions: Point

    @classmethod
    def of(cls, estimate: EstimateCore) -> "Objective":
        """Return what one sample's estimate has maximised, at the roughness that it chose."""
        precisions = jnp.zeros_like(estimate.vector)
        if estimate.curvature is not None:
            precisions = estimate.curvature.precisions
        return cls(estimate.layout, estimate.kernel, estimate.sample, precisions)

    def _log_prior(self, vector: Point) -> Scalar:
        return self.model.log_prior(self.layout.split(vector)) - self.precisions @ vector**2 / 2

    def log_likelihood(self, vector: Point) -> Scalar:
        return self.model.log_likelihood(self.layout.split(vector), self.data)

    def __call__(self, vector: Point) -> Scalar:
        value = self.log_likelihood(vector) + self._log_prior(vector)
        return jnp.where(value < jnp.inf, value, -jnp.inf)

    def expand(self, vector: Point) -> Quadratic:
        own = self.model.expansion(self.layout.split(vector), self.data)
        if own is None:
            return by_autodiff(self, vector)
        return jax.tree.map(jnp.add, own, by_autodiff(self._log_prior, vector))

    @property
    def bounds(self) -> Float[Array, "2 p"]:
        ends = self.model.bounds(self.layout.split(self.precisions))
        return jnp.stack([self.layout.join(end, self.data.n) for end in ends])

    @property
    def caps(self) -> Point:
        """The upper bounds of the search itself. One that a prior sets is meant, and is left out."""
        return replace(self, model=self.model._without_prior()).bounds[1]

    def start(self) -> Point:
        return self.layout.join(self.model.start(self.data), self.data.n)

    def maximise(self, start: Point, iterations: Numeric = ITERATIONS) -> Ascent:
        return ascend(self, self.expand, start, self.bounds, iterations)


def status_at(top: Ascent, bounds: Float[Array, "2 p"]) -> Code:
    """Return a search's status. Next to a bound the top can be a corner, where it creeps to a halt."""
    span = jnp.where(jnp.isfinite(bounds[1] - bounds[0]), bounds[1] - bounds[0], 0)
    near_bound = jnp.abs(top.point[None] - bounds).min(0) < 3e-4 * span
    inside = status_where(top.converged, Status.OK, Status.NOT_CONVERGED)
    return status_where(near_bound.any() & jnp.isfinite(top.value), Status.BOUNDARY, inside)


def moved_with_data(
    given: tuple[Objective, Point], found: tuple[Point, Matrix]
) -> tuple[Point, Matrix]:
    """Return a search's point and covariance again, with their derivatives in the objective.

    Args:
        given: the objective, and the slope that it still has at the point: zero at a maximum.
    """

    def score(given: tuple[Objective, Point, Array, Point], vector: Point) -> Point:
        objective, slope_left, free, pinned_at = given
        return jnp.where(free, jax.grad(objective)(vector) - slope_left, vector - pinned_at)

    objective, slope_left = given
    point, covariance = found
    objective = only_if(jnp.isfinite(point).all(), objective)
    free = jnp.diag(covariance) > 0
    vector = implicit_root(score, (objective, slope_left, free, point), point)
    return vector, invert_near(-objective.expand(vector).hessian, free)[0]
