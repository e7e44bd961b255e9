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
# A parameter is on a bound if it is within this share of its range from one.
_BOUNDARY_MARGIN = 3e-4


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Objective:
    """The log-likelihood of a vector, with the model's prior and the roughness penalty.

    Attributes:
        precisions: The penalty on each parameter x is its precision times x^2 / 2.
    """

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
        params = self.layout.split(vector)
        log_prior = self.model.log_prior(params) + self.model._log_prior_of_levels(
            params, self.data
        )
        penalty = self.precisions @ vector**2 / 2
        return log_prior - penalty

    def log_likelihood(self, vector: Point) -> Scalar:
        """Return the log-likelihood alone, with no prior or penalty."""
        return self.model.log_likelihood(self.layout.split(vector), self.data)

    def __call__(self, vector: Point) -> Scalar:
        value = self.log_likelihood(vector) + self._log_prior(vector)
        # NaN and +inf both mark a point that the search must leave.
        return jnp.where(value < jnp.inf, value, -jnp.inf)

    def expand(self, vector: Point) -> Quadratic:
        """Return the value, gradient and Hessian, from the model's own expansion if it has one."""
        of_likelihood = self.model.expansion(self.layout.split(vector), self.data)
        if of_likelihood is None:
            return by_autodiff(self, vector)
        of_prior = by_autodiff(self._log_prior, vector)
        return jax.tree.map(jnp.add, of_likelihood, of_prior)

    @property
    def bounds(self) -> Float[Array, "2 p"]:
        """The lower and the upper bound of each parameter."""
        # `Model.bounds` needs only the form of the parameters, which the precisions share.
        ends = self.model.bounds(self.layout.split(self.precisions))
        return jnp.stack([self.layout.join(end, self.data.n) for end in ends])

    @property
    def caps(self) -> Point:
        """The upper bounds of the search itself, without any that a user's prior sets."""
        return replace(self, model=self.model._without_prior()).bounds[1]

    def start(self) -> Point:
        """Return the model's starting parameters as a vector."""
        return self.layout.join(self.model.start(self.data), self.data.n)

    def maximise(self, start: Point, iterations: Numeric = ITERATIONS) -> Ascent:
        """Take up to so many bounded Newton steps from a start."""
        return ascend(self, self.expand, start, self.bounds, iterations)


def status_at(maximum: Ascent, bounds: Float[Array, "2 p"]) -> Code:
    """Return a search's status.

    A maximum next to a bound can be a corner, where the search stalls without converging. So
    `boundary` takes the place of `not_converged` there.
    """
    span = bounds[1] - bounds[0]
    finite_span = jnp.where(jnp.isfinite(span), span, 0)
    distance_to_bound = jnp.abs(maximum.point[None] - bounds).min(0)
    near_bound = distance_to_bound < _BOUNDARY_MARGIN * finite_span
    interior_status = status_where(maximum.converged, Status.OK, Status.NOT_CONVERGED)
    on_boundary = near_bound.any() & jnp.isfinite(maximum.value)
    return status_where(on_boundary, Status.BOUNDARY, interior_status)


def differentiable_maximum(
    problem: tuple[Objective, Point], solution: tuple[Point, Matrix]
) -> tuple[Point, Matrix]:
    """Return a search's point and covariance again, with their derivatives in the objective.

    It is for `with_derivatives`, and applies the implicit function theorem to the score. A
    parameter that is on a bound stays there.

    Args:
        problem: The objective, and the gradient that it still has at the point: zero at a maximum.
        solution: The search's point and covariance.
    """

    def score(inputs: tuple[Objective, Point, Array, Point], vector: Point) -> Point:
        objective, final_gradient, free, pinned_at = inputs
        return jnp.where(free, jax.grad(objective)(vector) - final_gradient, vector - pinned_at)

    objective, final_gradient = problem
    point, covariance = solution
    objective = only_if(jnp.isfinite(point).all(), objective)
    free = jnp.diag(covariance) > 0
    vector = implicit_root(score, (objective, final_gradient, free, point), point)
    information = -objective.expand(vector).hessian
    return vector, invert_near(information, free)[0]
