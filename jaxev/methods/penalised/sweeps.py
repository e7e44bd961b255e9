"""Each sampler's move. A step for the roughness follows every one of them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.methods import mmala
from jaxev.methods.penalised.problem import Coefficients, Conditional, Roughness
from jaxev.methods.penalised.whitening import Whitened, gamma_posterior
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


def redraw_roughness(model: Whitened, key: Array, state: State, gammas: Roughness) -> State:
    """Given the coefficients: a gamma proposes, and the rest of the prior decides."""
    regression = model.regression
    shape, rate = gamma_posterior(regression, state.beta)

    def weight(roughness: Roughness) -> Roughness:
        power = regression.membership.sum(1) / 2 - shape
        return regression.log_roughness_prior(roughness) + power * jnp.log(roughness)

    chances = jnp.log(jax.random.uniform(key, gammas.shape, gammas.dtype))
    taken = chances < weight(gammas / rate) - weight(state.roughness)
    return state._replace(roughness=jnp.where(taken, gammas / rate, state.roughness))


def carry_along(model: Whitened, key: Array, state: State) -> State:
    """A walk in the roughness that takes the coefficients with it (after Yu and Meng 2011).

    Given the coefficients alone, the roughness of a curve that is nearly flat can hardly move.
    """
    if not len(state.roughness):
        return state
    for_noise, for_choice = jax.random.split(key)
    position, count = model.to_position(*state), len(state.roughness)
    step = 1.5 / count**0.5 * jax.random.normal(for_noise, (count,), position.dtype)
    moved = position.at[-count:].add(step)
    gain = model.log_density(moved) - model.log_density(position)
    return mmala.metropolis(for_choice, gain, state, State(*model.from_position(moved)))[0]


class Sampler(NamedTuple):
    sweep: Callable[[Whitened, Array, State, Steps], tuple[State, Steps]]
    acceptance: float  # what warm-up aims for
    first_step: float
    thin: int
    by_parts: bool = False


SAMPLERS = {
    "hmc": Sampler(_hamiltonian(no_u_turn=False), 0.8, 0.2, 1),
    "nuts": Sampler(_hamiltonian(no_u_turn=True), 0.8, 0.2, 1),
    "mmala": Sampler(_manifold, 0.574, 0.5, 10, True),
    "mh": Sampler(_random_walk, 0.25, 0.2, 100, True),
}
