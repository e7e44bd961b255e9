"""The search for the maximum likelihood of one sample, under any model."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.core import Curvature, EstimateCore
from jaxev.extremes.sample import Sample, has_estimate, status_where
from jaxev.models.base import Model
from jaxev.models.layout import Layout
from jaxev.models.roughness import likeliest_roughness
from jaxev.numerics.ascent import Ascent, Matrix, ascend, by_autodiff, invert_near
from jaxev.numerics.derivatives import implicit_root, only_if, with_derivatives, without_derivative
from jaxev.numerics.newton import Point, Quadratic
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, Scalar

ITERATIONS = 100
# Roughness is updated this many times, after this many Newton steps each, within these factors.
_ROUNDS = 12
_STEPS_A_ROUND = 3
_ROUGHNESS_RANGE = (1e-7, 1e4)
_RETRIES = 4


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

    def maximise(self, start: Point, iterations: Numeric = ITERATIONS) -> Ascent:
        return ascend(self, self.expand, start, self.bounds, iterations)


def status_at(top: Ascent, bounds: Float[Array, "2 p"]) -> Code:
    """Return a search's status. Next to a bound the top can be a corner, where it creeps to a halt."""
    span = jnp.where(jnp.isfinite(bounds[1] - bounds[0]), bounds[1] - bounds[0], 0)
    near_bound = jnp.abs(top.point[None] - bounds).min(0) < 3e-4 * span
    inside = status_where(top.converged, Status.OK, Status.NOT_CONVERGED)
    return status_where(near_bound.any() & jnp.isfinite(top.value), Status.BOUNDARY, inside)


class _Smoothing(NamedTuple):
    round: Code
    roughness: Float[Array, " blocks"]
    top: Ascent


def _choose_roughness(objective: Objective, start: Point) -> tuple[Objective, Ascent, Flag]:
    """Each term's roughness by the marginal likelihood, with the updates of Wood and Fasiolo (2017).

    The flag says that it had to be raised beyond that.
    """
    model = objective.model
    blocks = model.smooth_blocks
    member = np.equal.outer(np.arange(max(blocks) + 1), blocks).astype(start.dtype)
    first = member @ jnp.abs(jnp.diag(objective.expand(start).hessian)) / 2
    of_sizes = np.ones(len(start))
    of_sizes[objective.layout.slices().get("rate", slice(0))] = 0
    can_run_away = (member @ of_sizes > 0) & ("xi" in objective.layout.names)

    def unsettled(state: _Smoothing) -> Flag:
        failed = ~has_estimate(status_at(state.top, objective.bounds))
        return state.round <= _ROUNDS + _RETRIES * (failed & can_run_away.any())

    def updated_roughness(roughness: Array, top: Ascent) -> Array:
        freedom = member.sum(1) - roughness * (member @ jnp.diag(top.covariance))
        squares = member @ top.point**2
        if model.shrinkage:
            rates = jnp.array(model.shrinkage, start.dtype) / model.curve_units(objective.data)
            moved = likeliest_roughness(roughness, freedom, squares, rates)
        else:
            factor = jnp.nan_to_num(freedom / (roughness * squares), nan=1).clip(0.1, 30)
            moved = roughness * jnp.where(freedom > 0, factor, 3)
        return jnp.clip(moved, _ROUGHNESS_RANGE[0] * first, _ROUGHNESS_RANGE[1] * first)

    def update(state: _Smoothing) -> _Smoothing:
        is_last = state.round >= _ROUNDS
        is_retry = state.round > _ROUNDS
        # With few values the curves can bend an end point to the data, as xi falls to -1, and
        # then have no maximum. They are stiffened until there is one.
        stiffer = jnp.maximum(4 * state.roughness, first / 16)
        roughness = jnp.where(is_retry & can_run_away, stiffer, state.roughness)
        top = replace(objective, precisions=roughness @ member).maximise(
            jnp.where(is_retry, start, state.top.point),
            jnp.where(is_last, ITERATIONS, _STEPS_A_ROUND),
        )
        roughness = jnp.where(is_last, roughness, updated_roughness(roughness, top))
        return _Smoothing(state.round + 1, roughness, top)

    unknown = Ascent(start, start[0], jnp.outer(start, start), jnp.array(False))
    end = jax.lax.while_loop(unsettled, update, _Smoothing(jnp.int32(0), first, unknown))
    return replace(objective, precisions=end.roughness @ member), end.top, end.round > _ROUNDS + 1


def maximum_likelihood(
    layout: Layout, data: Sample, model: Model
) -> tuple[Point, Scalar, Curvature]:
    """Return one sample's vector, its log-likelihood and the curvature; NaN if the search fails."""
    if model.smooth_blocks:
        data = without_derivative("A fit whose roughness is estimated", data)
    held_data, held_model = jax.lax.stop_gradient((data, model))
    start = layout.join(held_model.start(held_data), data.n)
    objective = Objective(layout, held_model, held_data, jnp.zeros_like(start))
    if model.smooth_blocks:
        objective, top, stiffened = _choose_roughness(objective, start)
    else:
        top = objective.maximise(start)
        stiffened = jnp.array(False)
    lower, upper = bounds = objective.bounds
    status = status_at(top, bounds)
    status = status_where(stiffened & (status == int(Status.OK)), Status.BOUNDARY, status)
    moving = replace(objective, model=model, data=data)
    vector, covariance = with_derivatives(_moved_with_data, moving, (top.point, top.covariance))
    free = (lower < upper).sum().astype(vector.dtype)
    degrees = free - objective.precisions @ jnp.diag(top.covariance)

    def if_fitted(x: Array) -> Array:
        return jnp.where(has_estimate(status), x, jnp.nan)

    curvature = Curvature(
        if_fitted(covariance), if_fitted(objective.precisions), if_fitted(degrees), status
    )
    return if_fitted(vector), if_fitted(moving.log_likelihood(vector)), curvature


def _moved_with_data(objective: Objective, found: tuple[Point, Matrix]) -> tuple[Point, Matrix]:
    def score(given: tuple[Objective, Array, Point], vector: Point) -> Point:
        objective, free, pinned_at = given
        return jnp.where(free, jax.grad(objective)(vector), vector - pinned_at)

    point, covariance = found
    objective = only_if(jnp.isfinite(point).all(), objective)
    free = jnp.diag(covariance) > 0
    vector = implicit_root(score, (objective, free, point), point)
    return vector, invert_near(-objective.expand(vector).hessian, free)[0]
