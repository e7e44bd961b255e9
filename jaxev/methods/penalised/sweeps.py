"""Each sampler's move. A step for the roughness follows every one of them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.methods import mmala
from jaxev.methods.penalised.problem import Coefficients, Conditional, Roughness
from jaxev.methods.penalised.whitening import Whitened, gamma_posterior
from jaxev.numerics.types import Scalar

# A step size, or an acceptance rate, for each predictor.
Steps = Float[Array, " predictors"]
_TRAJECTORY_LENGTH = 1.8
_MOST_LEAPFROG_STEPS = 64


class State(NamedTuple):
    """A chain's coefficients, in the rotated frame of `Whitened`, and its roughness."""

    beta: Coefficients
    roughness: Roughness


# (posterior, key, state, step sizes) -> (state, acceptance rates)
Sweep = Callable[[Whitened, Array, State, Steps], tuple[State, Steps]]
# (key, conditional, one predictor's coefficients, their spread, step size) -> (those, acceptance)
PredictorMove = Callable[[Array, Conditional, Array, Array, Scalar], tuple[Array, Scalar]]


def _sweep_by_predictor(
    move: PredictorMove, whitened: Whitened, key: Array, state: State, steps: Steps
) -> tuple[State, Steps]:
    """Do Metropolis within Gibbs: `move` for the coefficients of one predictor after another."""
    regression = whitened.regression
    precisions = regression.precisions(state.roughness)
    spread = whitened.spread(state.roughness)
    beta = state.beta
    acceptances = []
    for index, part in enumerate(regression.slices):
        conditional = Conditional(regression, regression.predictors(beta), precisions, index)
        move_key = jax.random.fold_in(key, index)
        moved, acceptance = move(move_key, conditional, beta[part], spread[part], steps[index])
        beta = beta.at[part].set(moved)
        acceptances.append(acceptance)
    return state._replace(beta=beta), jnp.stack(acceptances)


def _random_walk(
    key: Array, conditional: Conditional, beta: Array, spread: Array, step: Scalar
) -> tuple[Array, Scalar]:
    """Propose with a covariance proportional to (B'WB + roughness Q)^-1, with W held fixed."""
    noise_key, accept_key = jax.random.split(key)
    proposal = beta + step * spread * jax.random.normal(noise_key, beta.shape, beta.dtype)
    log_ratio = conditional.log_density(proposal) - conditional.log_density(beta)
    beta, acceptance, _ = mmala.metropolis(accept_key, log_ratio, beta, proposal)
    return beta, acceptance


def _manifold_langevin(
    key: Array, conditional: Conditional, beta: Array, spread: Array, step: Scalar
) -> tuple[Array, Scalar]:
    """Do simplified manifold MALA, with the expected information at each point as the metric."""
    kernel = mmala.build_kernel()
    state = mmala.init(beta, conditional.log_density, conditional.metric)
    state, info = kernel(key, state, conditional.log_density, conditional.metric, step)
    return state.position, info.acceptance_rate


def _hamiltonian_sweep(
    whitened: Whitened, key: Array, state: State, steps: Steps, *, no_u_turn: bool
) -> tuple[State, Steps]:
    """Move all coefficients and the roughness together, in whitened coordinates."""
    import blackjax

    jitter_key, move_key = jax.random.split(key)
    position = whitened.to_position(state.beta, state.roughness)
    log_density = jax.jit(whitened.log_density)
    inverse_mass = jnp.ones_like(position)
    # A step that varies cannot resonate, and is sometimes short enough to leave the support's edge.
    jitter = jnp.minimum(jax.random.uniform(jitter_key, (), steps.dtype, 0.1, 2), 1.2)
    step_size = steps[0] * jitter
    if no_u_turn:
        sampler = blackjax.nuts(log_density, step_size, inverse_mass, max_num_doublings=7)
    else:
        leapfrog_steps = jnp.minimum(jnp.ceil(_TRAJECTORY_LENGTH / steps[0]), _MOST_LEAPFROG_STEPS)
        sampler = blackjax.hmc(
            log_density, step_size, inverse_mass, leapfrog_steps.astype(jnp.int32)
        )
    moved, info = sampler.step(move_key, sampler.init(position))
    beta, roughness = whitened.from_position(moved.position)
    return State(beta, roughness), jnp.full_like(steps, info.acceptance_rate)


def redraw_roughness(whitened: Whitened, key: Array, state: State, gammas: Roughness) -> State:
    """Redraw each roughness given the coefficients, by independence Metropolis from a gamma.

    Args:
        gammas: Draws of unit rate, with the shapes that `gamma_posterior` gives.
    """
    regression = whitened.regression
    shape, rate = gamma_posterior(regression, state.beta)

    def log_weight(roughness: Roughness) -> Roughness:
        power = regression.membership.sum(1) / 2 - shape
        return regression.log_roughness_prior(roughness) + power * jnp.log(roughness)

    proposal = gammas / rate
    log_uniforms = jnp.log(jax.random.uniform(key, gammas.shape, gammas.dtype))
    accepted = log_uniforms < log_weight(proposal) - log_weight(state.roughness)
    return state._replace(roughness=jnp.where(accepted, proposal, state.roughness))


def move_jointly(whitened: Whitened, key: Array, state: State) -> State:
    """Take a random step in the roughness that rescales the coefficients (after Yu and Meng 2011).

    Given the coefficients alone, the roughness of a curve that is nearly flat can hardly move.
    """
    blocks = len(state.roughness)
    if not blocks:
        return state
    noise_key, accept_key = jax.random.split(key)
    position = whitened.to_position(state.beta, state.roughness)
    step = 1.5 / blocks**0.5 * jax.random.normal(noise_key, (blocks,), position.dtype)
    proposal = position.at[-blocks:].add(step)
    log_ratio = whitened.log_density(proposal) - whitened.log_density(position)
    beta, roughness = whitened.from_position(proposal)
    state, _, _ = mmala.metropolis(accept_key, log_ratio, state, State(beta, roughness))
    return state


class Sampler(NamedTuple):
    """A sweep, with the settings that suit it.

    Attributes:
        acceptance: The rate that warm-up aims for.
        first_step: The step size before any tuning.
        thin: The usual number of sweeps between kept draws.
        by_parts: Whether the sweep leaves the roughness as it is, so that `move_jointly` must follow.
    """

    sweep: Sweep
    acceptance: float
    first_step: float
    thin: int
    by_parts: bool = False


SAMPLERS = {
    "hmc": Sampler(
        partial(_hamiltonian_sweep, no_u_turn=False), acceptance=0.8, first_step=0.2, thin=1
    ),
    "nuts": Sampler(
        partial(_hamiltonian_sweep, no_u_turn=True), acceptance=0.8, first_step=0.2, thin=1
    ),
    "mmala": Sampler(
        partial(_sweep_by_predictor, _manifold_langevin),
        acceptance=0.574,
        first_step=0.5,
        thin=10,
        by_parts=True,
    ),
    "mh": Sampler(
        partial(_sweep_by_predictor, _random_walk),
        acceptance=0.25,
        first_step=0.2,
        thin=100,
        by_parts=True,
    ),
}
