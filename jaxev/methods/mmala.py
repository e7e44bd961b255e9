"""Riemannian manifold MALA (Girolami and Calderhead 2011), as a BlackJAX-style kernel.

From x it proposes x + h^2 / 2 G^-1 grad log p + h G^(-1/2) noise, for any metric G(x). The proposal's
density, with the determinant of G, enters the acceptance ratio at both points.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxev.numerics.cholesky import cholesky, solve_factored, solve_upper
from jaxev.numerics.types import Flag, PyTree, Scalar

LogDensity = Callable[[PyTree], Scalar]
# Positive definite, over the position's leaves flattened in order.
Metric = Callable[[PyTree], Float[Array, "d d"]]


class MMALAState(NamedTuple):
    position: PyTree
    logdensity: Scalar
    drift: Float[Array, " d"]
    metric_factor: Float[Array, "d d"]


class MMALAInfo(NamedTuple):
    acceptance_rate: Scalar
    is_accepted: Flag


def init(
    position: PyTree, logdensity_fn: LogDensity, metric_fn: Metric, simplified: bool = True
) -> MMALAState:
    """The state at a position. Unless `simplified`, the drift follows the change in the metric too."""
    flat, unravel = ravel_pytree(position)
    logdensity, gradient = jax.value_and_grad(lambda x: logdensity_fn(unravel(x)))(flat)
    factor = cholesky(metric_fn(position))
    drift = solve_factored(factor, gradient)
    if not simplified:
        # The divergence of the inverse metric, as in Xifara et al. (2014).
        change = jax.jacfwd(lambda x: jnp.linalg.inv(metric_fn(unravel(x))))(flat)
        drift += jnp.trace(change, axis1=1, axis2=2)
    return MMALAState(position, logdensity, drift, factor)


def _log_proposal(start: MMALAState, end: MMALAState, step_size: Scalar) -> Scalar:
    jump = ravel_pytree(end.position)[0] - ravel_pytree(start.position)[0]
    noise = (jump - step_size**2 / 2 * start.drift) @ start.metric_factor / step_size
    return jnp.log(jnp.diag(start.metric_factor)).sum() - noise @ noise / 2


def build_kernel(simplified: bool = True) -> Callable[..., tuple[MMALAState, MMALAInfo]]:
    """A function (key, state, logdensity_fn, metric_fn, step_size) -> (state, info)."""

    def kernel(
        rng_key: Array,
        state: MMALAState,
        logdensity_fn: LogDensity,
        metric_fn: Metric,
        step_size: Scalar,
    ) -> tuple[MMALAState, MMALAInfo]:
        for_noise, for_choice = jax.random.split(rng_key)
        flat, unravel = ravel_pytree(state.position)
        noise = jax.random.normal(for_noise, flat.shape, flat.dtype)
        jump = step_size * solve_upper(state.metric_factor.T, noise)
        moved = unravel(flat + step_size**2 / 2 * state.drift + jump)
        proposal = init(moved, logdensity_fn, metric_fn, simplified)
        log_ratio = proposal.logdensity - state.logdensity
        log_ratio += _log_proposal(proposal, state, step_size) - _log_proposal(
            state, proposal, step_size
        )
        state, rate, accepted = metropolis(for_choice, log_ratio, state, proposal)
        return state, MMALAInfo(rate, accepted)

    return kernel


def metropolis(
    key: Array, log_ratio: Scalar, old: PyTree, new: PyTree
) -> tuple[PyTree, Scalar, Flag]:
    """Accept `new` with the usual chance. A ratio that does not exist is a rejection."""
    rate = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    accepted = jax.random.uniform(key, (), rate.dtype) < rate
    return jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old), rate, accepted


def as_top_level_api(
    logdensity_fn: LogDensity, metric_fn: Metric, step_size: float, simplified: bool = True
) -> Any:
    """A `blackjax.base.SamplingAlgorithm`, with `init(position)` and `step(key, state)`."""
    from blackjax.base import SamplingAlgorithm

    kernel = build_kernel(simplified)
    return SamplingAlgorithm(
        lambda position, rng_key=None: init(position, logdensity_fn, metric_fn, simplified),
        lambda rng_key, state: kernel(rng_key, state, logdensity_fn, metric_fn, step_size),
    )
