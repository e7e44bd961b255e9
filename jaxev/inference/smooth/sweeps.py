"""Each sampler's move. A Gibbs step for the roughness follows every one of them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.inference.samplers import mmala
from jaxev.inference.smooth.whitening import Whitened
from jaxev.models.predictors import Coefficients, Conditional, Roughness
from jaxev.numerics.types import Scalar

Steps = Float[Array, " predictors"]
_TRAJECTORY_LENGTH = 1.8
_MOST_LEAPS = 64


class State(NamedTuple):
    beta: Coefficients
    roughness: Roughness


def _by_predictor(
    move: Callable[[Array, Conditional, Array, Array, Scalar], tuple[Array, Scalar]],
) -> Callable[[Whitened, Array, State, Steps], tuple[State, Steps]]:
    """Metropolis within Gibbs: `move` for the coefficients of one predictor after another."""

    def sweep(model: Whitened, key: Array, state: State, steps: Steps) -> tuple[State, Steps]:
        regression, beta = model.regression, state.beta
        rates: list[Scalar] = []
        precisions, spread = regression.precisions(state.roughness), model.spread(state.roughness)
        for which, part in enumerate(regression.slices):
            block = Conditional(regression, regression.predictors(beta), precisions, which)
            own, rate = move(
                jax.random.fold_in(key, which), block, beta[part], spread[part], steps[which]
            )
            beta, rates = beta.at[part].set(own), [*rates, rate]
        return state._replace(beta=beta), jnp.stack(rates)

    return sweep


@_by_predictor
def _random_walk(
    key: Array, block: Conditional, own: Array, spread: Array, step: Scalar
) -> tuple[Array, Scalar]:
    """A proposal with covariance proportional to (B'WB + roughness Q)^-1, W held fixed."""
    for_noise, for_choice = jax.random.split(key)
    moved = own + step * spread * jax.random.normal(for_noise, own.shape, own.dtype)
    return mmala.metropolis(
        for_choice, block.log_density(moved) - block.log_density(own), own, moved
    )[:2]


@_by_predictor
def _manifold(
    key: Array, block: Conditional, own: Array, spread: Array, step: Scalar
) -> tuple[Array, Scalar]:
    """Simplified manifold MALA, with the expected information at each point as the metric."""
    state = mmala.init(own, block.log_density, block.metric)
    state, info = mmala.build_kernel()(key, state, block.log_density, block.metric, step)
    return state.position, info.acceptance_rate


def _hamiltonian(no_u_turn: bool) -> Callable[[Whitened, Array, State, Steps], tuple[State, Steps]]:
    """A move of all coefficients and the roughness together, in whitened coordinates."""

    def sweep(model: Whitened, key: Array, state: State, steps: Steps) -> tuple[State, Steps]:
        import blackjax

        for_jitter, for_move = jax.random.split(key)
        position, log_density = model.to_position(*state), jax.jit(model.log_density)
        # A step that varies cannot resonate, and now and then is short enough to leave a wall.
        step = steps[0] * jnp.minimum(jax.random.uniform(for_jitter, (), steps.dtype, 0.1, 2), 1.2)
        if no_u_turn:
            sampler = blackjax.nuts(log_density, step, jnp.ones_like(position), max_num_doublings=7)
        else:
            leaps = jnp.minimum(jnp.ceil(_TRAJECTORY_LENGTH / steps[0]), _MOST_LEAPS).astype(
                jnp.int32
            )
            sampler = blackjax.hmc(log_density, step, jnp.ones_like(position), leaps)
        moved, info = sampler.step(for_move, sampler.init(position))
        return State(*model.from_position(moved.position)), jnp.full_like(
            steps, info.acceptance_rate
        )

    return sweep


class Sampler(NamedTuple):
    sweep: Callable[[Whitened, Array, State, Steps], tuple[State, Steps]]
    acceptance: float  # what warm-up aims for
    first_step: float
    thin: int


SAMPLERS = {
    "hmc": Sampler(_hamiltonian(no_u_turn=False), 0.8, 0.2, 1),
    "nuts": Sampler(_hamiltonian(no_u_turn=True), 0.8, 0.2, 1),
    "mmala": Sampler(_manifold, 0.574, 0.5, 10),
    "mh": Sampler(_random_walk, 0.25, 0.2, 100),
}
