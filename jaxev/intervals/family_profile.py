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
from jaxev.intervals.sensitivity import Contour, attach_to_limit
from jaxev.intervals.target import Target
from jaxev.kernels.constrained import fit_holding, fit_through
from jaxev.numerics.batching import append_axes, batch_map
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.precision import namespace
from jaxev.numerics.roots import first_crossing
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, Scalar, Theta

# How far a limit is sought, in e-folds of the estimate.
_REACH = 50.0
# At a low level both quantiles can fall on one side; the interval then stops at the estimate.
LEAST_CRITICAL = 1e-3


def _ray(
    target: Target, theta: Theta, estimate: Scalar, side: Scalar
) -> Callable[[Scalar], Scalar]:
    """The target against distance from its estimate, on a scale where the root is near linear."""
    if target.place == 2:
        return lambda distance: estimate + side * distance
    if target.place == 1 or not target.family.fits_location:
        return lambda distance: estimate * jnp.exp(side * distance)
    start = jnp.arcsinh((estimate - theta[0]) / theta[1])
    return lambda distance: theta[0] + theta[1] * jnp.sinh(start + side * distance)


def _limit(
    target: Target,
    fit: Solution,
    sample: Sample,
    period: Scalar,
    side: Scalar,
    critical: Float[Array, " nodes"],
) -> tuple[Scalar, Code]:
    """One limit for one sample: the lower for side -1, and the upper for +1."""
    family, index = target.family, target.place
    frame, standard = standardise(family, sample)
    moving = Contour(standard, fit.loglik + frame.log_jacobian(sample), period, critical)
    contour, theta = jax.lax.stop_gradient((moving, frame.enter_theta(fit.theta)))
    (standard, top, period, _), t = contour, contour.variate(target)
    ray = _ray(target, theta, target.value(theta, standard.rate, period), side)
    critical_at = partial(contour.critical_at, family)

    def excess(distance: Scalar, last: tuple[Theta, Flag]) -> tuple[Scalar, tuple[Theta, Flag]]:
        if index is None:
            held = fit_through(family, standard, last[0], (ray(distance), t))
        else:
            held = fit_holding(family, standard, last[0], index, ray(distance))
        exists = jnp.isfinite(held.value)
        found = jnp.where(exists, held.theta, last[0])
        root = jnp.sqrt(2 * jnp.maximum(top - held.value, 0))
        return root - critical_at(found[2]), (found, held.converged)

    least, most = family.shape_range
    reach = jnp.full_like(t, _REACH)
    if index == 2:
        reach = jnp.where(side > 0, most - theta[2], theta[2] - least)
    usual_error = (0.7 + 0.2 * jnp.abs(t) * (1 + side / 2)) / jnp.sqrt(standard.n)
    at_zero = critical_at(theta[2])
    end = first_crossing(excess, -at_zero, at_zero * usual_error, reach, (theta, jnp.array(True)))
    held_theta, converged = end.carried
    limit = ray(end.distance)
    # A limit that only the cap on the shape holds back would move with the cap.
    capped = (index is None) & (side > 0) & (family.tail_index(held_theta[2]) >= most) & (most > 0)
    unbounded = end.exhausted | (capped & (limit > 1))
    status = status_where(end.found & converged, Status.OK, Status.NOT_CONVERGED)
    limit = jnp.where(unbounded, side * jnp.inf, jnp.where(status == Status.OK, limit, jnp.nan))
    stays = at_zero < 2 * LEAST_CRITICAL
    attach, found = partial(attach_to_limit, target), (limit, held_theta)
    limit, _ = with_derivatives(attach, only_if(~stays, moving), found)
    estimate = target.value(frame.enter_theta(fit.theta), sample.rate, moving.period)
    limit = jnp.where(stays, estimate, limit)
    in_data_units = frame.leave_theta(jnp.full(3, limit))[index or 0]
    return in_data_units, status_where(unbounded, Status.UNBOUNDED, status)


def likelihood_ratio_limits(
    target: Target,
    fit: Estimate,
    periods: Numeric,
    wanted: Numeric,
    critical: Numeric,
    factors: Numeric = 1,
) -> Limits:
    """Both limits for each sample and period. `critical` broadcasts to (..., k, 2, nodes).

    Each limit's own period is multiplied by its factor, which broadcasts to (..., k, 2).
    """
    xp, shape = namespace(fit, periods, critical), np.shape(fit.status)
    rows = Solution(fit.theta, fit.loglik, fit.status), fit.sample
    # The side leads the batch, so that a chunk holds limits that take a like number of steps.
    full = (*shape, len(periods))
    rows = append_axes(rows, shape, periods.shape)
    critical = xp.broadcast_to(critical, (*full, 2, len(target.family.shape_nodes)))
    sides = np.array([-1, 1], periods.dtype).reshape(2, *[1] * len(full))
    limits, statuses = batch_map(
        _limit,
        (
            *jax.tree.map(lambda x: xp.broadcast_to(x, (2, *x.shape)), rows),
            xp.moveaxis(
                xp.broadcast_to(periods.reshape(*[1] * len(shape), -1, 1) * factors, (*full, 2)),
                -1,
                0,
            ),
            xp.broadcast_to(sides, (2, *full)),
            xp.moveaxis(critical, -2, 0),
        ),
        (2, *full),
        static=(target,),
        where=xp.broadcast_to(wanted & has_estimate(rows[0].status), (2, *full)),
    )
    failed = (statuses == int(Status.NOT_CONVERGED)).any(0)
    return Limits(
        limits[0], limits[1], xp.where(failed, int(Status.NOT_CONVERGED), statuses.max(0))
    )
