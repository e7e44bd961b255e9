"""Maximum likelihood and sampling for one sample of any `Model`."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.extremes.sample import Sample, status_where
from jaxev.inference.samplers.chains import GENERAL_SAMPLERS, Run
from jaxev.inference.samplers.diagnostics import Diagnostics
from jaxev.models.base import Layout, Model
from jaxev.models.process import Process
from jaxev.models.roughness import likeliest_roughness
from jaxev.models.stationary import Stationary
from jaxev.numerics.ascent import Matrix, Summit, ascend, by_autodiff, invert_near
from jaxev.numerics.cholesky import cholesky
from jaxev.numerics.derivatives import implicit_root, only_if, with_derivatives, without_derivative
from jaxev.numerics.newton import Point, Quadratic
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, Scalar

ITERATIONS = 100
# Roughness is updated this many times, after this many Newton steps each, within these factors.
_ROUNDS, _STEPS_A_ROUND, _ROUGHNESS_RANGE = 12, 3, (1e-7, 1e4)
_RETRIES = 4


class Optimum(NamedTuple):
    """`precisions` shrink each coefficient, and leave `degrees` effective parameters."""

    theta: Numeric
    covariance: Numeric
    precisions: Numeric
    loglik: Numeric
    degrees: Numeric
    status: Numeric


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False)
class Objective:
    """The log-likelihood, with the model's prior and the roughness penalty."""

    layout: Layout = field(metadata={"static": True})
    model: Model
    data: Sample
    precisions: Point

    def _prior(self, theta: Point) -> Scalar:
        return self.model.log_prior(self.layout.split(theta)) - self.precisions @ theta**2 / 2

    def log_likelihood(self, theta: Point) -> Scalar:
        return self.model.log_likelihood(self.layout.split(theta), self.data)

    def __call__(self, theta: Point) -> Scalar:
        value = self.log_likelihood(theta) + self._prior(theta)
        return jnp.where(value < jnp.inf, value, -jnp.inf)

    def expand(self, theta: Point) -> Quadratic:
        own = self.model.expansion(self.layout.split(theta), self.data)
        if own is None:
            return by_autodiff(self, theta)
        return jax.tree.map(jnp.add, own, by_autodiff(self._prior, theta))

    @property
    def bounds(self) -> Float[Array, "2 p"]:
        ends = self.model.bounds(self.layout.split(self.precisions))
        return jnp.stack([self.layout.join(x, self.precisions) for x in ends])

    @property
    def caps(self) -> Point:
        """The upper bounds of the search itself. One that a prior sets is meant, and is not among them."""
        if not isinstance(self.model, Stationary | Process):
            return self.bounds[1]
        return replace(self, model=replace(self.model, prior={})).bounds[1]

    def climb(self, start: Point, iterations: Numeric = ITERATIONS) -> Summit:
        return ascend(self, self.expand, start, self.bounds, iterations)


def _smooth(objective: Objective, start: Point) -> tuple[Objective, Summit, Flag]:
    """Each term's roughness by the marginal likelihood, with the updates of Wood and Fasiolo (2017).

    The flag says that it had to be raised beyond that.
    """
    blocks = objective.model.smooth_blocks
    member = np.equal.outer(np.arange(max(blocks) + 1), blocks).astype(start.dtype)
    first = member @ jnp.abs(jnp.diag(objective.expand(start).hessian)) / 2

    shapes = objective.layout.shapes
    of_sizes = np.concatenate([np.full(int(np.prod(x)), name != "rate") for name, x in shapes])
    can_run_away = (member @ of_sizes > 0) & ("xi" in dict(shapes))

    def unsettled(state: tuple[Code, Array, Summit]) -> Array:
        failed = status_at(state[2], objective.bounds) > int(Status.BOUNDARY)
        return state[0] <= _ROUNDS + _RETRIES * (failed & can_run_away.any())

    def update(state: tuple[Code, Array, Summit]) -> tuple[Code, Array, Summit]:
        round_, last, again = state[0], state[0] >= _ROUNDS, state[0] > _ROUNDS
        # With few values the curves can bend an end point to the data, as xi falls to -1, and
        # then have no maximum. They are stiffened until there is one.
        stiffer = jnp.maximum(4 * state[1], first / 16)
        roughness = jnp.where(again & can_run_away, stiffer, state[1])
        top = replace(objective, precisions=roughness @ member).climb(
            jnp.where(again, start, state[2].point), jnp.where(last, ITERATIONS, _STEPS_A_ROUND)
        )
        used = member.sum(1) - roughness * (member @ jnp.diag(top.covariance))
        factor = jnp.nan_to_num(used / (roughness * (member @ top.point**2)), nan=1).clip(0.1, 30)
        moved = roughness * jnp.where(used > 0, factor, 3)
        if rates := objective.model.shrinkage:
            units = objective.model.curve_units(objective.data)
            moved = likeliest_roughness(
                roughness, used, member @ top.point**2, jnp.array(rates, start.dtype) / units
            )
        moved = jnp.clip(moved, *(x * first for x in _ROUGHNESS_RANGE))
        return round_ + 1, jnp.where(last, roughness, moved), top

    unknown = Summit(start, start[0], jnp.outer(start, start), jnp.array(False))
    rounds, roughness, top = jax.lax.while_loop(unsettled, update, (jnp.int32(0), first, unknown))
    return replace(objective, precisions=roughness @ member), top, rounds > _ROUNDS + 1


def status_at(top: Summit, bounds: Float[Array, "2 p"]) -> Code:
    """Next to a bound the top can be a corner, where a search creeps to a halt."""
    span = jnp.where(jnp.isfinite(bounds[1] - bounds[0]), bounds[1] - bounds[0], 0)
    on_edge = (jnp.abs(top.point[None] - bounds).min(0) < 3e-4 * span).any() & jnp.isfinite(
        top.value
    )
    return status_where(
        on_edge, Status.BOUNDARY, status_where(top.converged, Status.OK, Status.NOT_CONVERGED)
    )


def maximum_likelihood(layout: Layout, data: Sample, model: Model) -> Optimum:
    if model.smooth_blocks:
        data = without_derivative("A fit whose roughness is estimated", data)
    held_data, held_model = jax.lax.stop_gradient((data, model))
    start = layout.join(held_model.start(held_data), data.n)
    objective = Objective(layout, held_model, held_data, jnp.zeros_like(start))
    objective, top, stiffened = (
        _smooth(objective, start)
        if model.smooth_blocks
        else (objective, objective.climb(start), False)
    )
    bounds = objective.bounds
    status = status_at(top, bounds)
    status = status_where(stiffened & (status == int(Status.OK)), Status.BOUNDARY, status)
    moving = replace(objective, model=model, data=data)
    theta, covariance = with_derivatives(_moved_with_data, moving, (top.point, top.covariance))
    degrees = (bounds[0] < bounds[1]).sum().astype(theta.dtype) - objective.precisions @ jnp.diag(
        top.covariance
    )
    found = theta, covariance, objective.precisions, moving.log_likelihood(theta), degrees
    return Optimum._make(
        [*(jnp.where(status <= int(Status.BOUNDARY), x, jnp.nan) for x in found), status]
    )


def _moved_with_data(objective: Objective, found: tuple[Point, Matrix]) -> tuple[Point, Matrix]:
    def score(given: tuple[Objective, Array, Point], theta: Point) -> Point:
        return jnp.where(given[1], jax.grad(given[0])(theta), theta - given[2])

    objective, free = only_if(jnp.isfinite(found[0]).all(), objective), jnp.diag(found[1]) > 0
    theta = implicit_root(score, (objective, free, found[0]), found[0])
    return theta, invert_near(-objective.expand(theta).hessian, free)[0]


def root_of(covariance: Matrix) -> Matrix:
    """A factor of a covariance in which some variables may be pinned."""
    spread = jnp.sqrt(jnp.diag(covariance))
    safe = jnp.where(spread > 0, spread, 1)
    nudge = jnp.where(spread > 0, 100 * jnp.finfo(spread.dtype).eps, 1)
    return spread[:, None] * cholesky(covariance / jnp.outer(safe, safe) + jnp.diag(nudge))


class Draws(NamedTuple):
    theta: Float[Array, "*batch chains draws p"]
    diagnostics: Diagnostics


def sample_chains(
    layout: Layout,
    sampler: str,
    chains: int,
    run: Run,
    data: Sample,
    top: Optimum,
    model: Model,
    key: Array,
) -> Draws:
    """In coordinates that the curvature at the mode makes spherical, with logs for positive parameters."""
    objective = Objective(layout, model, data, top.precisions)
    objective = without_derivative("The sampled posterior of this model", objective)
    lower, upper = objective.bounds
    logged, free = jnp.isfinite(lower) & jnp.isinf(upper), lower < upper
    gap = jnp.where(logged, top.theta - lower, 1)
    # A mode on a bound has no curvature of its own.
    unknown = free & ~(jnp.diag(top.covariance) > 0)
    covariance = top.covariance / jnp.outer(gap, gap) + jnp.diag(
        jnp.where(unknown, 0.01, 0).astype(gap.dtype)
    )
    factor = root_of(covariance)

    def theta_at(position: Point) -> Point:
        step = factor @ position
        grown = jnp.where(logged, lower, 0) + gap * jnp.exp(jnp.where(logged, step, 0))
        return jnp.where(logged, grown, top.theta + step)

    @jax.jit
    def log_density(position: Point) -> Scalar:
        theta = theta_at(position)
        inside = ((theta >= lower) & (theta <= upper)).all()
        value = (
            objective(jnp.where(inside, theta, top.theta))
            - jnp.where(free, 0, position**2).sum() / 2
        )
        return jnp.where(inside, value, -jnp.inf)

    def chain(key: Array) -> tuple[Array, Array, Array]:
        for_start, for_steps = jax.random.split(key)
        start = jax.random.normal(for_start, gap.shape, gap.dtype)
        start = jnp.where(jnp.isfinite(log_density(start)), start, 0)
        frozen = jnp.eye(len(start), dtype=start.dtype)
        return GENERAL_SAMPLERS[sampler][0](for_steps, log_density, lambda _: frozen, start, run)

    positions, acceptance, diverging = jax.vmap(chain)(jax.random.split(key, chains))
    return Draws(
        jax.vmap(jax.vmap(theta_at))(positions), Diagnostics.of(positions, acceptance, diverging)
    )
