"""The profile likelihood of any scalar quantity, under any model.

A quadratic penalty pulls the quantity toward a target. The penalised maximum always lies on the
profile, so no model need be written in terms of the quantity. The target moves outward until the
signed root of the likelihood ratio has its critical value.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Quantity
from jaxev.extremes.sample import has_estimate, status_where
from jaxev.intervals.delta import standard_errors
from jaxev.intervals.sensitivity import differentiable_limit
from jaxev.methods.objective import Objective, status_at
from jaxev.numerics.ascent import ascend, by_autodiff
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.newton import Point, Quadratic
from jaxev.numerics.roots import first_crossing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Scalar

# A profile is followed out to sinh(_MAX_DISTANCE) standard errors.
_MAX_DISTANCE = 11.0
_PENALTY_WEIGHT = 12.0
_ITERATIONS_PER_FIT = 60
_MAX_TARGETS = 30
# A limit's signed root must be this near its critical value.
_ROOT_TOLERANCE = 0.02


class CriticalsByShape(NamedTuple):
    """The size of the critical value at each of some values of the parameter xi."""

    xi: Float[Array, " nodes"]
    sizes: Float[Array, " nodes"]


class _LimitProblem(NamedTuple):
    """One limit of one scalar quantity. The arguments are those of `profile_limit`."""

    estimate: Estimate
    quantity: Quantity
    critical: Scalar
    by_shape: CriticalsByShape | None

    def critical_at(self, vector: Point) -> Scalar:
        """Return the size that the signed root has if these parameters are at the limit."""
        if self.by_shape is None:
            return jnp.abs(self.critical)
        xi = self.estimate.layout.split(vector)["xi"]
        return jnp.interp(xi, self.by_shape.xi, self.by_shape.sizes)

    def value(self, vector: Point) -> Scalar:
        estimate = self.estimate
        return self.quantity(estimate.kernel, estimate.layout.split(vector), estimate.sample)

    def loglik(self, vector: Point) -> Scalar:
        return Objective.of(self.estimate)(vector)

    def loglik_at_limit(self, vector: Point) -> Scalar:
        return self.loglik(self.estimate.vector) - self.critical_at(vector) ** 2 / 2


class _PenalisedFits(NamedTuple):
    """What one penalised fit hands on to the next.

    Attributes:
        start: The last fit inside the interval. One that has overshot may be caught in a corner.
        latest: The latest fit.
        excess: The size of its signed root of the likelihood ratio, less the critical value.
        converged: Whether the search for that one converged.
    """

    start: Point
    latest: Point
    excess: Scalar
    converged: Flag


class _ProfileEnd(NamedTuple):
    """The point at which a profile was left.

    Attributes:
        vector: The parameters there.
        value: The quantity there.
        is_limit: Whether the signed root has its critical value there.
        is_unbounded: Whether the data set no limit before it.
    """

    vector: Point
    value: Scalar
    is_limit: Flag
    is_unbounded: Flag


def profile_limit(
    estimate: Estimate,
    quantity: Quantity,
    critical: Scalar,
    by_shape: CriticalsByShape | None = None,
) -> tuple[Scalar, Code]:
    """Return one sample's limit and its status.

    Args:
        estimate: The sample's ML fit.
        quantity: A scalar quantity.
        critical: The signed root's critical value. A negative one gives the lower limit.
        by_shape: Sizes that take the place of that of `critical`, by the xi at the limit.
    """
    differentiable_problem = _LimitProblem(estimate, quantity, critical, by_shape)
    problem = jax.lax.stop_gradient(differentiable_problem)
    side = jnp.sign(problem.critical)
    end = _search(problem)

    # An upper level that only the cap on a shape holds back would move with the cap.
    objective = Objective.of(problem.estimate)
    lower, upper = objective.bounds
    at_cap = ((lower < upper) & (end.vector >= objective.caps)).any()
    is_unbounded = end.is_unbounded | ((side > 0) & at_cap & problem.quantity.is_level)

    limit = jnp.where(end.is_limit, end.value, jnp.nan)
    limit = jnp.where(is_unbounded, side * jnp.inf, limit)
    limit, _ = with_derivatives(_attach_derivatives, differentiable_problem, (limit, end.vector))
    status = status_where(end.is_limit, Status.OK, Status.NOT_CONVERGED)
    return limit, status_where(is_unbounded, Status.UNBOUNDED, status)


def _search(problem: _LimitProblem) -> _ProfileEnd:
    """Follow the profile; and if that fails on the way toward zero, follow it again in logs.

    A ratio or a rate may near zero by orders of magnitude, which the penalty would not notice.
    """
    best = problem.estimate.vector
    centre = problem.value(best)
    unit = _unit_of_distance(problem, centre)
    is_toward_zero = problem.critical * centre < 0
    max_attempts = jnp.where(is_toward_zero, 2, 1)

    def should_try(state: tuple[Code, _ProfileEnd]) -> Flag:
        attempts, end = state
        return (attempts < max_attempts) & ~end.is_limit & ~end.is_unbounded

    def attempt(state: tuple[Code, _ProfileEnd]) -> tuple[Code, _ProfileEnd]:
        attempts, _ = state
        return attempts + 1, _follow_profile(problem, centre, unit, in_logs=attempts > 0)

    untried = _ProfileEnd(best, centre, is_limit=jnp.array(False), is_unbounded=jnp.array(False))
    _, end = jax.lax.while_loop(should_try, attempt, (jnp.int32(0), untried))
    return end


def _follow_profile(
    problem: _LimitProblem, centre: Scalar, unit: Scalar, in_logs: Flag
) -> _ProfileEnd:
    """Pull the quantity, or its log, from `centre` until the signed root has its critical value."""
    objective = Objective.of(problem.estimate)
    bounds = objective.bounds
    best = problem.estimate.vector
    best_loglik = objective(best)
    critical = problem.critical_at(best)

    def distance(value: Scalar) -> Scalar:
        ratio = jnp.where(in_logs, value, 1) / jnp.where(in_logs, centre, 1)
        change = jnp.where(in_logs, centre * jnp.log(ratio), value - centre)
        return jnp.sign(problem.critical) * jnp.arcsinh(change / unit)

    def excess_at(target: Scalar, fits: _PenalisedFits) -> tuple[Scalar, _PenalisedFits]:
        def penalty(vector: Point) -> Scalar:
            return _PENALTY_WEIGHT / 2 * (distance(problem.value(vector)) - target) ** 2

        def penalised(vector: Point) -> Scalar:
            return objective(vector) - penalty(vector)

        def expand(vector: Point) -> Quadratic:
            parts = (objective.expand(vector), by_autodiff(penalty, vector))
            return jax.tree.map(jnp.subtract, *parts)

        maximum = ascend(penalised, expand, fits.start, bounds, _ITERATIONS_PER_FIT)
        drop = best_loglik - objective(maximum.point)
        excess = jnp.sqrt(2 * jnp.maximum(drop, 0)) - problem.critical_at(maximum.point)
        return excess, _PenalisedFits(
            start=jnp.where(excess < 0, maximum.point, fits.start),
            latest=maximum.point,
            excess=excess,
            converged=has_estimate(status_at(maximum, bounds)),
        )

    first_target = jnp.arcsinh(critical)
    last_target = jnp.full_like(first_target, _MAX_DISTANCE)
    at_best = _PenalisedFits(best, best, -critical, jnp.array(True))
    crossing = first_crossing(
        excess_at, -critical, first_target, last_target, at_best, _MAX_TARGETS
    )
    _, vector, excess, converged = crossing.carried
    value = problem.value(vector)
    is_limit = converged & (jnp.abs(excess) < _ROOT_TOLERANCE)

    # The data set no limit only if the fit has really followed the target to its end, or has been
    # stopped by the range of a parameter. A search that is merely stuck has failed.
    lower, upper = bounds
    on_bound = ((lower < upper) & ((vector <= lower) | (vector >= upper))).any()
    followed_target = distance(value) > _MAX_DISTANCE - 1
    is_unbounded = crossing.exhausted & (followed_target | (converged & on_bound))
    return _ProfileEnd(vector, value, is_limit, is_unbounded & ~in_logs)


def _unit_of_distance(problem: _LimitProblem, centre: Scalar) -> Scalar:
    """Return the quantity's standard error; or a guess, on a boundary, where there is none."""
    estimate = problem.estimate
    error = standard_errors(estimate, problem.quantity)
    if problem.quantity.is_level:
        guess = jnp.nanstd(estimate.sample.values) / 2
    else:
        guess = jnp.maximum(jnp.abs(centre), 1e-3) / 4
    return jnp.where((estimate.status == int(Status.OK)) & (error > 0), error, guess)


def _attach_derivatives(
    problem: _LimitProblem, solution: tuple[Scalar, Point]
) -> tuple[Scalar, Point]:
    """Return a limit and the parameters there, with the limit differentiable in `problem`."""
    limit, vector = solution
    lower, upper = jax.lax.stop_gradient(Objective.of(problem.estimate).bounds)
    differentiable = differentiable_limit(
        loglik=_LimitProblem.loglik,
        contour_loglik=_LimitProblem.loglik_at_limit,
        quantity=_LimitProblem.value,
        inputs=only_if(jnp.isfinite(limit), problem),
        theta=vector,
        is_free=(vector > lower) & (vector < upper),
        pinned_at=vector,
    )
    return jnp.where(jnp.isfinite(limit), differentiable, limit), vector
