"""Limits where the signed root of the likelihood ratio reaches a critical value."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev._compat.paths import released_names
from jaxev.estimates.estimate import Estimate
from jaxev.estimates.quantities import Parameter, Quantity, ReturnLevel, Table
from jaxev.extremes.sample import has_estimate, status_where
from jaxev.intervals.base import (
    IntervalMethod,
    normal_score,
    unless_exact,
    unless_maximum_likelihood,
)
from jaxev.intervals.calibration import calibrated_criticals, calibrated_factors
from jaxev.intervals.delta import standard_errors
from jaxev.intervals.family_profile import likelihood_ratio_limits
from jaxev.intervals.result import Limits
from jaxev.intervals.sensitivity import moving_limit
from jaxev.intervals.target import Target
from jaxev.methods.objective import Objective, status_at
from jaxev.models.base import plain_family
from jaxev.models.stationary import Stationary
from jaxev.numerics.ascent import ascend, by_autodiff
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.newton import Point
from jaxev.numerics.precision import is_traced, namespace, working_precision
from jaxev.numerics.roots import first_crossing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, Scalar

__getattr__ = released_names(__name__)

# A profile is followed out to sinh(_REACH) standard errors, by a spring of this stiffness.
_REACH = 11.0
_STIFFNESS = 12.0
_ITERATIONS = 60
_TRIALS = 30
# A limit's signed root must be this near its critical value.
_TOLERANCE = 0.02


@dataclass(frozen=True, repr=False)
class Profile(IntervalMethod):
    """The values of a quantity whose profile likelihood is within a chi-square's reach: "profile".

    A spring pulls the quantity toward a target. Wherever the fit comes to rest is on the profile, so
    no model need be written in terms of the quantity. The levels and parameters of a plain family
    have faster kernels, which hold the quantity fixed.
    """

    name = "profile"

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        if reason := unless_maximum_likelihood(estimate):
            return reason
        if estimate.kernel._is_smooth:
            return "smooth terms make its likelihood ratio unreliable"
        return None

    def run(self, estimate: Estimate, quantity: Quantity, level: float, key: Array) -> Limits:
        is_tuned = (quantity.is_level and isinstance(quantity, Table)) or isinstance(
            quantity, Parameter
        )
        if estimate.curvature is not None or not is_tuned:
            return super().run(estimate, quantity, level, key)
        with working_precision(estimate, quantity) as precision:
            critical = precision.cast(NormalDist().inv_cdf((1 + level) / 2))
            estimate, quantity = precision.adopt((estimate, quantity))
            return _by_family_kernels(estimate, quantity, critical)

    def limits(self, estimate: Estimate, quantity: Quantity, level: Scalar, key: Array) -> Limits:
        criticals = normal_score(level) * jnp.array([-1, 1], level.dtype)

        def both_limits(element: Quantity) -> tuple[Array, Array]:
            # The sides are taken in turn: a `vmap` over nested loops is slow to trace.
            return jax.lax.map(lambda x: _limit(_Problem(estimate, element, x)), criticals)

        ends, statuses = quantity.map_elements(both_limits, estimate, in_turn=True)
        failed = (statuses == int(Status.NOT_CONVERGED)).any(-1)
        status = status_where(failed, Status.NOT_CONVERGED, statuses.max(-1))
        return Limits(ends[..., 0], ends[..., 1], status)


@dataclass(frozen=True, repr=False)
class Calibrated(IntervalMethod):
    """The profile interval with simulated critical values, for a plain family's levels: "calibrated".

    The critical values are those of the signed root under the fit with the level held fixed, so each
    side misses as often as it should even in a small sample.
    """

    name = "calibrated"
    allows_for_rate = True

    def cannot(self, estimate: Estimate, quantity: Quantity) -> str | None:
        if reason := unless_maximum_likelihood(estimate):
            return reason
        if plain_family(estimate.kernel) is None:
            return "it is written for stationary families with one shape, and no prior"
        if not isinstance(quantity, ReturnLevel):
            return "it is tabulated only for the return levels of a plain family"
        return unless_exact(estimate)

    def run(self, estimate: Estimate, quantity: Any, level: float, key: Array) -> Limits:
        with working_precision(estimate, quantity) as precision:
            # Periods that can be seen let a user's family simulate only the tables that they need.
            visible = quantity.arguments
            sizes, quantity = precision.adopt((estimate, quantity))
            sizes = _of_the_sizes(sizes)
            periods = quantity.arguments
            visible = periods if is_traced(visible) else np.asarray(visible, precision.dtype)
            criticals = calibrated_criticals(sizes, visible, level)
            factors = calibrated_factors(sizes, periods, level)
            return _by_family_kernels(sizes, quantity, criticals, factors)


def _of_the_sizes(estimate: Any) -> Estimate:
    """A point process is a fit to the sizes and a rate, which the calibrated interval takes apart."""
    family = estimate.family.observation_family()
    if family is estimate.family:
        return estimate
    sample = estimate.sample
    sizes = estimate.distribution.observation(sample.threshold)
    loglik = estimate.loglik - sample.n * (namespace(estimate).log(sample.rate) - 1)
    params = {"scale": sizes.scale, "xi": sizes.shape}
    return Estimate.of(
        Stationary(family), sample, estimate.estimator, params, loglik, estimate.status
    )


def _by_family_kernels(
    estimate: Any, quantity: Any, criticals: Numeric, factors: Numeric = 1
) -> Limits:
    """For a `Parameter`, or a `Table` of levels, whose places are then all alike."""
    xp = namespace(estimate, quantity)
    shape = np.shape(estimate.status)
    if isinstance(quantity, Parameter):
        periods = xp.ones(1, estimate.vector.dtype)
        target = Target(estimate.family, quantity.name)
        limits = likelihood_ratio_limits(target, estimate, periods, True, criticals)
        return Limits(*(xp.reshape(x, shape) for x in limits[:3]))
    periods = quantity.arguments
    events = estimate.sample.rate[..., None] * periods.reshape(*[1] * len(shape), -1)
    target = Target(estimate.family, None)
    limits = likelihood_ratio_limits(target, estimate, periods, ~(events <= 1), criticals, factors)
    full = (*shape, quantity.count, len(periods))
    return Limits(*(xp.broadcast_to(x[..., None, :], full) for x in limits[:3]))


# The profile of any quantity under any model.


class _Problem(NamedTuple):
    """One limit of one scalar quantity. `critical` is negative for the lower."""

    estimate: Estimate
    quantity: Quantity
    critical: Scalar

    def value(self, vector: Point) -> Scalar:
        estimate = self.estimate
        return self.quantity(estimate.kernel, estimate.layout.split(vector), estimate.sample)

    def height(self, vector: Point) -> Scalar:
        return Objective.of(self.estimate)(vector)

    def height_of_limit(self, _: Point) -> Scalar:
        return self.height(self.estimate.vector) - self.critical**2 / 2

    def root(self, vector: Point) -> Scalar:
        return jnp.sqrt(2 * jnp.maximum(self.height(self.estimate.vector) - self.height(vector), 0))


class _Rest(NamedTuple):
    """Where the spring's fit has come to rest, and whether its search converged."""

    vector: Point
    settled: Flag


def _unit(problem: _Problem) -> Scalar:
    """The quantity's standard error; or on a boundary, where the curvature says nothing, a guess."""
    estimate = problem.estimate
    error = standard_errors(estimate, problem.quantity)
    guess = jnp.nanstd(estimate.sample.values) / 2
    if not problem.quantity.is_level:
        guess = jnp.maximum(jnp.abs(problem.value(estimate.vector)), 1e-3) / 4
    return jnp.where((estimate.status == int(Status.OK)) & (error > 0), error, guess)


class _End(NamedTuple):
    """Where a profile was left. `ran_out` says that the data set no limit before it."""

    vector: Point
    found: Flag
    ran_out: Flag


def _follow(problem: _Problem, in_logs: Flag) -> _End:
    """Pull the quantity, or its log, outward until the signed root reaches its critical value."""
    objective = Objective.of(problem.estimate)
    lower, upper = bounds = objective.bounds
    best = problem.estimate.vector
    centre = problem.value(best)
    unit = _unit(problem)
    wanted = jnp.abs(problem.critical)

    def distance(vector: Point) -> Scalar:
        value = problem.value(vector)
        ratio = jnp.where(in_logs, value, 1) / jnp.where(in_logs, centre, 1)
        change = jnp.where(in_logs, centre * jnp.log(ratio), value - centre)
        return jnp.sign(problem.critical) * jnp.arcsinh(change / unit)

    def excess(target: Scalar, carried: tuple[Point, _Rest]) -> tuple[Scalar, tuple[Point, _Rest]]:
        def pulled(vector: Point) -> Scalar:
            return objective(vector) - _STIFFNESS / 2 * (distance(vector) - target) ** 2

        top = ascend(pulled, lambda x: by_autodiff(pulled, x), carried[0], bounds, _ITERATIONS)
        beyond = problem.root(top.point) - wanted
        # A fit that has overshot may be caught in a corner, so the next starts from inside the limit.
        inside = jnp.where(beyond < 0, top.point, carried[0])
        return beyond, (inside, _Rest(top.point, has_estimate(status_at(top, bounds))))

    first = jnp.arcsinh(wanted)
    at_best = best, _Rest(best, jnp.array(True))
    end = first_crossing(excess, -wanted, first, jnp.full_like(first, _REACH), at_best, _TRIALS)
    vector, settled = end.carried[1]
    found = settled & (jnp.abs(problem.root(vector) - wanted) < _TOLERANCE)
    on_bound = ((lower < upper) & ((vector <= lower) | (vector >= upper))).any()
    # The data set no limit only if the fit has really followed the spring to its end, or has been
    # stopped by the range of a parameter. A search that is merely stuck has failed.
    ran_out = end.exhausted & ((distance(vector) > _REACH - 1) | (settled & on_bound))
    return _End(vector, found, ran_out & ~in_logs)


def _search(problem: _Problem) -> _End:
    """Follow the profile; and if that fails on the way toward zero, follow it again in logs.

    A ratio or a rate may near zero by orders of magnitude, where the spring has no grip on it.
    """
    best = problem.estimate.vector
    attempts = jnp.where(problem.critical * problem.value(best) < 0, 2, 1)

    def is_wanted(state: tuple[Code, _End]) -> Flag:
        return (state[0] < attempts) & ~state[1].found & ~state[1].ran_out

    def attempt(state: tuple[Code, _End]) -> tuple[Code, _End]:
        return state[0] + 1, _follow(problem, state[0] > 0)

    untried = _End(best, jnp.array(False), jnp.array(False))
    return jax.lax.while_loop(is_wanted, attempt, (jnp.int32(0), untried))[1]


def _limit(moving: _Problem) -> tuple[Scalar, Code]:
    problem = jax.lax.stop_gradient(moving)
    side = jnp.sign(problem.critical)
    vector, found, ran_out = _search(problem)
    objective = Objective.of(problem.estimate)
    lower, upper = objective.bounds
    # An upper level that only the cap on a shape holds back would move with the cap.
    at_cap = ((lower < upper) & (vector >= objective.caps)).any()
    unbounded = ran_out | ((side > 0) & at_cap & problem.quantity.is_level)
    limit = jnp.where(unbounded, side * jnp.inf, jnp.where(found, problem.value(vector), jnp.nan))
    status = status_where(found, Status.OK, Status.NOT_CONVERGED)
    limit, _ = with_derivatives(_moved_with_data, moving, (limit, vector))
    return limit, status_where(unbounded, Status.UNBOUNDED, status)


def _moved_with_data(problem: _Problem, found: tuple[Scalar, Point]) -> tuple[Scalar, Point]:
    limit, vector = found
    lower, upper = jax.lax.stop_gradient(Objective.of(problem.estimate).bounds)
    moved = moving_limit(
        _Problem.height,
        _Problem.height_of_limit,
        _Problem.value,
        only_if(jnp.isfinite(limit), problem),
        vector,
        (vector > lower) & (vector < upper),
        vector,
    )
    return jnp.where(jnp.isfinite(limit), moved, limit), vector
