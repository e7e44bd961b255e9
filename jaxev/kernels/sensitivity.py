"""Derivatives of a maximum-likelihood estimate with respect to its data."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample, Solution, standardise
from jaxev.kernels.likelihood import log_likelihood
from jaxev.kernels.mle import edge_estimate
from jaxev.numerics.linalg import solve_definite
from jaxev.numerics.types import Flag, Scalar, Theta


def attach_derivatives(family: Family, sample: Sample, estimate: Solution) -> Solution:
    """The same estimate, which was found without gradients, as a function of the sample."""
    frame, standard = standardise(family, sample)
    least, most = family.shape_range
    edge = edge_estimate(family, sample)
    on_edge = (estimate.theta[2] <= least) & (edge is not None)

    # On the edge the likelihood has no Hessian, so a harmless stand-in goes through the rule.
    stand_in = jnp.array([0, 1, family.shape_starts[0]], estimate.theta.dtype)
    standard_theta = jnp.where(on_edge, stand_in, frame.enter_theta(estimate.theta))
    shape_at_bound = (standard_theta[2] <= least) | (standard_theta[2] >= most)
    standard_theta = _stationary_point(family, standard_theta, standard, shape_at_bound)
    theta = frame.leave_theta(standard_theta)
    loglik = log_likelihood(family, standard_theta, standard)
    if edge is not None:
        edge_theta, edge_loglik = edge
        theta = jnp.where(on_edge, edge_theta, theta)
        loglik = jnp.where(on_edge, edge_loglik, loglik)
    return Solution(
        theta=estimate.theta + _derivative_only(theta),
        loglik=estimate.loglik + _derivative_only(loglik),
        status=estimate.status,
    )


def _derivative_only(x: Array) -> Array:
    """Zero, with the derivatives of `x`."""
    return x - jax.lax.stop_gradient(x)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _stationary_point(family: Family, theta: Theta, sample: Sample, shape_at_bound: Flag) -> Theta:
    """`theta`, which is a root of the score, with the derivatives that keep it one."""
    return theta


@_stationary_point.defjvp
def _stationary_point_jvp(
    family: Family, primals: tuple[Theta, Sample, Flag], tangents: tuple[Theta, Sample, Flag]
) -> tuple[Theta, Theta]:
    """The score stays zero as the data move: the implicit function theorem."""
    _, sample, shape_at_bound = primals
    _, sample_tangent, _ = tangents
    theta = _stationary_point(family, *primals)
    free = jnp.asarray(np.isin(range(3), family.free_indices()))
    free = free.at[2].set(free[2] & ~shape_at_bound)

    def loglik(point: Theta, data: Sample) -> Scalar:
        if not family.fits_location:
            point = point.at[0].set(data.threshold)
        return log_likelihood(family, point, data)

    score = jax.grad(loglik)
    _, score_tangent = jax.jvp(partial(score, theta), (sample,), (sample_tangent,))
    hessian = jax.jacfwd(score)(theta, sample)
    theta_tangent, _ = solve_definite(-hessian, score_tangent, free)
    if not family.fits_location:
        theta_tangent = theta_tangent.at[0].set(sample_tangent.threshold)
    return theta, theta_tangent
