"""Riemannian manifold MALA (Girolami and Calderhead 2011), as a BlackJAX-style kernel.

From x it proposes x + h^2 / 2 G^-1 grad log p + h G^(-1/2) noise, for any metric G(x). The proposal's
density, with the determinant of G, enters the acceptance ratio at both points.
"""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import jax
import jax.numpy as jnp
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, Float

from jaxev.numerics.cholesky import cholesky, solve_factored, solve_upper
from jaxev.numerics.types import Flag, PyTree, Scalar

if TYPE_CHECKING:
    from blackjax.base import SamplingAlgorithm

LogDensity = Callable[[PyTree], Scalar]
# Positive definite, over the position's leaves flattened in order.
Metric = Callable[[PyTree], Float[Array, "d d"]]


class MMALAState(NamedTuple):
    """A chain's position, with all that a proposal from it needs.

    Attributes:
        position: Any pytree of arrays, with d numbers in all.
        logdensity: The target's log density there.
        drift: G^-1 grad log p, with the metric's own term unless the kernel is simplified.
        metric_factor: The lower Cholesky factor of G.
    """

    position: PyTree
    logdensity: Scalar
    drift: Float[Array, " d"]
    metric_factor: Float[Array, "d d"]


class MMALAInfo(NamedTuple):
    """The chance with which one step's proposal was to be accepted, and whether it was."""

    acceptance_rate: Scalar
    is_accepted: Flag


def init(
    position: PyTree, logdensity_fn: LogDensity, metric_fn: Metric, simplified: bool = True
) -> MMALAState:
    """Return the state at a position.

    Args:
        position: Any pytree of arrays, with d numbers in all.
        logdensity_fn: The target's log density, up to a constant.
        metric_fn: A positive definite (d, d) matrix at each position.
        simplified: Leave the change in the metric out of the drift, which saves its derivative.
    """
    flat, unravel = ravel_pytree(position)
    logdensity, gradient = jax.value_and_grad(lambda x: logdensity_fn(unravel(x)))(flat)
    factor = cholesky(metric_fn(position))
    drift = solve_factored(factor, gradient)
    if not simplified:
        # The divergence of the inverse metric, as in Xifara et al. (2014).
        jacobian = jax.jacfwd(lambda x: jnp.linalg.inv(metric_fn(unravel(x))))(flat)
        drift += jnp.trace(jacobian, axis1=1, axis2=2)
    return MMALAState(position, logdensity, drift, factor)


def _log_proposal(start: MMALAState, end: MMALAState, step_size: Scalar) -> Scalar:
    """Return the log density, up to a constant, of proposing `end` from `start`."""
    jump = ravel_pytree(end.position)[0] - ravel_pytree(start.position)[0]
    noise = (jump - step_size**2 / 2 * start.drift) @ start.metric_factor / step_size
    return jnp.log(jnp.diag(start.metric_factor)).sum() - noise @ noise / 2


def build_kernel(simplified: bool = True) -> Callable[..., tuple[MMALAState, MMALAInfo]]:
    """Build one step of a chain.

    Args:
        simplified: As it was given to `init`.

    Returns:
        A function (key, state, logdensity_fn, metric_fn, step_size) -> (state, info).
    """

    def kernel(
        rng_key: Array,
        state: MMALAState,
        logdensity_fn: LogDensity,
        metric_fn: Metric,
        step_size: Scalar,
    ) -> tuple[MMALAState, MMALAInfo]:
        noise_key, accept_key = jax.random.split(rng_key)
        flat, unravel = ravel_pytree(state.position)
        noise = jax.random.normal(noise_key, flat.shape, flat.dtype)
        jump = step_size * solve_upper(state.metric_factor.T, noise)
        position = unravel(flat + step_size**2 / 2 * state.drift + jump)
        proposal = init(position, logdensity_fn, metric_fn, simplified)
        backward = _log_proposal(proposal, state, step_size)
        forward = _log_proposal(state, proposal, step_size)
        log_ratio = (proposal.logdensity - state.logdensity) + (backward - forward)
        state, acceptance, accepted = metropolis(accept_key, log_ratio, state, proposal)
        return state, MMALAInfo(acceptance, accepted)

    return kernel


def metropolis(
    key: Array, log_ratio: Scalar, old: PyTree, new: PyTree
) -> tuple[PyTree, Scalar, Flag]:
    """Accept `new` with the chance min(1, ratio). A ratio of NaN is a rejection.

    Returns:
        The state that follows, the chance of acceptance, and whether `new` was accepted.
    """
    chance = jnp.where(jnp.isnan(log_ratio), 0, jnp.exp(jnp.minimum(log_ratio, 0)))
    accepted = jax.random.uniform(key, (), chance.dtype) < chance
    state = jax.tree.map(partial(jnp.where, accepted), new, old)
    return state, chance, accepted


def as_top_level_api(
    logdensity_fn: LogDensity, metric_fn: Metric, step_size: float, simplified: bool = True
) -> "SamplingAlgorithm":
    """Return manifold MALA as a BlackJAX algorithm, with `init(position)` and `step(key, state)`.

    Args:
        logdensity_fn: The target's log density, up to a constant.
        metric_fn: A positive definite (d, d) matrix at each position.
        step_size: h, in the units that the metric sets.
        simplified: Leave the change in the metric out of the drift. The target is the same.

    Example:
        >>> sampler = as_top_level_api(lambda x: -(x @ x) / 2, lambda x: jnp.eye(2), 0.9)
        >>> state = sampler.init(jnp.zeros(2))
        >>> state, info = jax.jit(sampler.step)(jax.random.key(0), state)
        >>> state.position.shape
        (2,)
    """
    from blackjax.base import SamplingAlgorithm

    kernel = build_kernel(simplified)

    def init_fn(position: PyTree, rng_key: Array | None = None) -> MMALAState:
        return init(position, logdensity_fn, metric_fn, simplified)

    def step_fn(rng_key: Array, state: MMALAState) -> tuple[MMALAState, MMALAInfo]:
        return kernel(rng_key, state, logdensity_fn, metric_fn, step_size)

    return SamplingAlgorithm(init_fn, step_fn)
