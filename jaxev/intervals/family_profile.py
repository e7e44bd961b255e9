"""The profile of a plain family's level or parameter, by kernels that hold it fixed."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample, Solution, has_estimate, standardise, status_where
from jaxev.intervals.result import Limits
from jaxev.intervals.sensitivity import LikelihoodContour, attach_limit_derivatives
from jaxev.intervals.target import LOC, SCALE, SHAPE, Target
from jaxev.kernels.constrained import fit_holding, fit_through
from jaxev.numerics.batching import append_axes, batch_map
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.precision import namespace
from jaxev.numerics.roots import first_crossing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, Scalar, Theta

# How far a limit is sought, in e-folds of the estimate.
_MAX_DISTANCE = 50.0
# At a low level both quantiles can fall on one side; the interval then stops at the estimate.
LEAST_CRITICAL = 1e-3


def _search_path(
    target: Target, theta: Theta, estimate: Scalar, side: Scalar
) -> Callable[[Scalar], Scalar]:
    """Return the target as a function of a distance from its estimate.

    The distance is on a scale where the signed root is nearly linear.
    """
    if target.place == SHAPE:
        return lambda distance: estimate + side * distance
    if target.place == SCALE or not target.family.fits_location:
        return lambda distance: estimate * jnp.exp(side * distance)
    start = jnp.arcsinh((estimate - theta[LOC]) / theta[SCALE])
    return lambda distance: theta[LOC] + theta[SCALE] * jnp.sinh(start + side * distance)


def _search_for_limit(
    target: Target, contour: LikelihoodContour, theta: Theta, side: Scalar
) -> tuple[Scalar, Theta, Code]:
    """Move the target out from the ML fit `theta`, until the signed root is at its critical value.

    Returns:
        The limit in the sample's standard units, the constrained fit there, and a status.
    """
    family = target.family
    sample = contour.sample
    variate = contour.variate(target)
    target_at = _search_path(target, theta, target.value(theta, sample.rate, contour.period), side)

    def excess(distance: Scalar, previous: tuple[Theta, Flag]) -> tuple[Scalar, tuple[Theta, Flag]]:
        start, _ = previous
        if target.place is None:
            constrained = fit_through(family, sample, start, (target_at(distance), variate))
        else:
            constrained = fit_holding(family, sample, start, target.place, target_at(distance))
        fitted = jnp.where(jnp.isfinite(constrained.value), constrained.theta, start)
        root = jnp.sqrt(2 * jnp.maximum(contour.max_loglik - constrained.value, 0))
        return root - contour.critical_at(family, fitted[SHAPE]), (fitted, constrained.converged)

    least_shape, greatest_shape = family.shape_range
    if target.place == SHAPE:
        max_distance = jnp.where(
            side > 0, greatest_shape - theta[SHAPE], theta[SHAPE] - least_shape
        )
    else:
        max_distance = jnp.full_like(variate, _MAX_DISTANCE)
    typical_error = (0.7 + 0.2 * jnp.abs(variate) * (1 + side / 2)) / jnp.sqrt(sample.n)
    critical = contour.critical_at(family, theta[SHAPE])
    at_estimate = (theta, jnp.array(True))
    crossing = first_crossing(
        excess, -critical, critical * typical_error, max_distance, at_estimate
    )
    theta_at_limit, converged = crossing.carried
    limit = target_at(crossing.distance)

    is_unbounded = crossing.exhausted
    if target.place is None and greatest_shape > 0:
        # A level that only the cap on the shape holds back would move with the cap.
        at_cap = family.tail_index(theta_at_limit[SHAPE]) >= greatest_shape
        is_unbounded |= (side > 0) & at_cap & (limit > 1)
    is_solved = crossing.found & converged
    limit = jnp.where(is_unbounded, side * jnp.inf, jnp.where(is_solved, limit, jnp.nan))
    status = status_where(is_solved, Status.OK, Status.NOT_CONVERGED)
    return limit, theta_at_limit, status_where(is_unbounded, Status.UNBOUNDED, status)


def _limit(
    target: Target,
    fit: Solution,
    sample: Sample,
    period: Scalar,
    side: Scalar,
    critical: Float[Array, " nodes"],
) -> tuple[Scalar, Code]:
    """Return one sample's lower limit for side -1, or its upper for +1; and a status."""
    family = target.family
    frame, standardised = standardise(family, sample)
    max_loglik = fit.loglik + frame.log_jacobian(sample)
    contour = LikelihoodContour(standardised, max_loglik, period, critical)
    theta = frame.enter_theta(fit.theta)

    # The search is not differentiated. The limit gets its derivatives afterwards.
    fixed_contour, fixed_theta = jax.lax.stop_gradient((contour, theta))
    limit, theta_at_limit, status = _search_for_limit(target, fixed_contour, fixed_theta, side)
    stops_at_estimate = fixed_contour.critical_at(family, fixed_theta[SHAPE]) < 2 * LEAST_CRITICAL
    limit, _ = with_derivatives(
        partial(attach_limit_derivatives, target),
        only_if(~stops_at_estimate, contour),
        (limit, theta_at_limit),
    )
    limit = jnp.where(stops_at_estimate, target.value(theta, sample.rate, period), limit)

    # A level has the units of the location.
    position = LOC if target.place is None else target.place
    return frame.leave_theta(jnp.full(3, limit))[position], status


def likelihood_ratio_limits(
    target: Target,
    fit: Estimate,
    periods: Numeric,
    wanted: Numeric,
    critical: Numeric,
    factors: Numeric = 1,
) -> Limits:
    """Return both limits for each sample and period, with shape (..., k).

    Args:
        target: The level or parameter.
        fit: A batch's ML fit of a plain family.
        periods: The k return periods. A parameter takes any one.
        wanted: Which limits to find; it broadcasts to (..., k).
        critical: The signed root's critical values, by side and shape node: (..., k, 2, nodes).
        factors: What each limit's period is multiplied by; it broadcasts to (..., k, 2).
    """
    xp = namespace(fit, periods, critical)
    batch_shape = np.shape(fit.status)
    limit_shape = (*batch_shape, len(periods))
    # The side leads the batch, so that a chunk holds limits that take a like number of steps.
    search_shape = (2, *limit_shape)

    def for_both_sides(array: Numeric) -> Numeric:
        return xp.broadcast_to(array, (2, *array.shape))

    solution = Solution(fit.theta, fit.loglik, fit.status)
    solution, sample = append_axes((solution, fit.sample), batch_shape, periods.shape)
    scaled_periods = periods.reshape((1,) * len(batch_shape) + (-1, 1)) * factors
    scaled_periods = xp.broadcast_to(scaled_periods, (*limit_shape, 2))
    sides = np.array([-1, 1], periods.dtype).reshape((2,) + (1,) * len(limit_shape))
    critical = xp.broadcast_to(critical, (*limit_shape, 2, len(target.family.shape_nodes)))
    searches = (
        jax.tree.map(for_both_sides, solution),
        jax.tree.map(for_both_sides, sample),
        xp.moveaxis(scaled_periods, -1, 0),
        xp.broadcast_to(sides, search_shape),
        xp.moveaxis(critical, -2, 0),
    )
    is_needed = xp.broadcast_to(wanted & has_estimate(solution.status), search_shape)
    limits, statuses = batch_map(_limit, searches, search_shape, static=(target,), where=is_needed)

    either_failed = (statuses == int(Status.NOT_CONVERGED)).any(0)
    status = xp.where(either_failed, int(Status.NOT_CONVERGED), statuses.max(0))
    return Limits(limits[0], limits[1], status)
