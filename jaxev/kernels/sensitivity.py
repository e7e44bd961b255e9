"""Derivatives of a maximum-likelihood estimate with respect to its data."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample, Solution, standardise
from jaxev.kernels.likelihood import log_likelihood
from jaxev.kernels.mle import edge_estimate
from jaxev.numerics.linalg import solve_definite
from jaxev.numerics.types import Flag, Theta


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _stationary_point(family: Family, theta: Theta, sample: Sample, held: Flag) -> Theta:
    return theta


@_stationary_point.defjvp
def _implicit_rule(
    family: Family, primals: tuple[Theta, Sample, Flag], tangents: tuple[Theta, Sample, Flag]
) -> tuple[Theta, Theta]:
    """The score stays zero as the data move: the implicit function theorem."""
    _, sample, held = primals
    theta = _stationary_point(family, *primals)
    free = jnp.asarray(np.isin(range(3), family.free_indices()))
    free = free.at[2].set(free[2] & ~held)

    def score(at: Theta, data: Sample) -> Theta:
        def objective(point: Theta) -> jax.Array:
            point = point if family.fits_location else point.at[0].set(data.threshold)
            return log_likelihood(family, point, data)

        return jax.grad(objective)(at)

    _, drift = jax.jvp(partial(score, theta), (sample,), (tangents[1],))
    change, _ = solve_definite(-jax.jacfwd(score)(theta, sample), drift, free)
    return theta, change if family.fits_location else change.at[0].set(tangents[1].threshold)


def attach_derivatives(family: Family, sample: Sample, estimate: Solution) -> Solution:
    """The same estimate, which was found without gradients, as a function of the sample."""
    frame, standard = standardise(family, sample)
    least, most = family.shape_range
    edge = edge_estimate(family, sample)
    on_edge = (estimate.theta[2] <= least) & (edge is not None)
    # On the edge the likelihood has no Hessian, so a harmless stand-in goes through the rule.
    harmless = jnp.array([0, 1, family.shape_starts[0]], estimate.theta.dtype)
    theta = jnp.where(on_edge, harmless, frame.enter_theta(estimate.theta))
    theta = _stationary_point(family, theta, standard, (theta[2] <= least) | (theta[2] >= most))
    moving = frame.leave_theta(theta), log_likelihood(family, theta, standard)
    if edge is not None:
        moving = jax.tree.map(partial(jnp.where, on_edge), edge, moving)
    theta, loglik = (x - jax.lax.stop_gradient(x) for x in moving)
    return Solution(estimate.theta + theta, estimate.loglik + loglik, estimate.status)
