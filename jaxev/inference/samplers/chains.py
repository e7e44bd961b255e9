"""One self-tuning chain of each sampler, for any log density whose scale is roughly 1."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.inference.samplers import mmala
from jaxev.inference.samplers.mmala import LogDensity, Metric, metropolis
from jaxev.numerics.newton import Point
from jaxev.numerics.types import PyTree, Scalar


class Run(NamedTuple):
    """The length of a chain: it keeps `draws`, one in every `thin` steps, after `warmup` steps."""

    warmup: int
    draws: int
    thin: int = 1


class Chain(NamedTuple):
    positions: Float[Array, "draws d"]
    acceptance: Float[Array, " draws"]
    diverging: Bool[Array, " draws"]


def tune_step(log_step: Array, acceptance: Array, target: float, iteration: Scalar) -> Array:
    """One Robbins-Monro move of a log step size toward a target acceptance rate."""
    return log_step + (acceptance - target) / (iteration + 2) ** 0.6


def keep_draws(
    step: Callable[[PyTree, Array], tuple[PyTree, Scalar]],
    state: PyTree,
    key: Array,
    run: Run,
    position: Callable[[PyTree], Array] = lambda state: state[0],
) -> Chain:
    """Run `step(state, key) -> (state, acceptance)` with its tuning fixed."""

    def stretch(state: PyTree, key: Array) -> tuple[PyTree, PyTree]:
        state, acceptance = jax.lax.scan(step, state, jax.random.split(key, run.thin))
        return state, (position(state), acceptance.mean(0))

    _, (positions, acceptance) = jax.lax.scan(stretch, state, jax.random.split(key, run.draws))
    return Chain(positions, acceptance, jnp.zeros(run.draws, bool))


def random_walk(
    key: Array, log_density: LogDensity, metric: Metric, start: Point, run: Run
) -> Chain:
    """Random-walk Metropolis whose proposal learns its shape and size in warm-up (Vihola 2012)."""
    size, dtype = len(start), start.dtype
    target, identity = 0.44 if size == 1 else 0.3, jnp.eye(size, dtype=dtype)

    def move(state: PyTree, key: Array, factor: Array) -> tuple[PyTree, Scalar, Point]:
        for_noise, for_choice = jax.random.split(key)
        noise = jax.random.normal(for_noise, (size,), dtype)
        moved = state[0] + (factor * noise[None]).sum(1)
        proposal = moved, log_density(moved)
        return *metropolis(for_choice, proposal[1] - state[1], state, proposal)[:2], noise

    def learn(carried: PyTree, given: tuple[Array, Scalar]) -> tuple[PyTree, None]:
        state, acceptance, noise = move(carried[0], given[0], carried[1])
        gain = jnp.minimum(0.9, size * (given[1] + 1) ** -0.66) * (acceptance - target)
        # The square root of I + gain * u u', for the unit vector u along the step just tried.
        along = jnp.outer(noise, noise) / (noise @ noise)
        return (state, carried[1] @ (identity + (jnp.sqrt(1 + gain) - 1) * along)), None

    for_warmup, for_draws = jax.random.split(key)
    schedule = jax.random.split(for_warmup, run.warmup), jnp.arange(run.warmup, dtype=dtype)
    first = (start, log_density(start)), 2.2 / size**0.5 * identity
    (state, factor), _ = jax.lax.scan(learn, first, schedule)
    return keep_draws(lambda state, key: move(state, key, factor)[:2], state, for_draws, run)


def manifold_langevin(
    key: Array, log_density: LogDensity, metric: Metric, start: Point, run: Run
) -> Chain:
    """Simplified manifold MALA, whose step size is tuned in warm-up."""
    kernel = mmala.build_kernel()

    def move(state: PyTree, key: Array, log_step: Scalar) -> tuple[PyTree, Scalar]:
        state, info = kernel(key, state, log_density, metric, jnp.exp(log_step))
        return state, info.acceptance_rate

    return _tuned_chain(move, mmala.init(start, log_density, metric), key, run, 0.574, 0)


def _tuned_chain(
    move: Callable[..., PyTree], state: PyTree, key: Array, run: Run, target: float, first: float
) -> Chain:
    def learn(carried: PyTree, given: tuple[Array, Scalar]) -> tuple[PyTree, None]:
        state, acceptance = move(carried[0], given[0], carried[1])
        return (state, tune_step(carried[1], acceptance, target, given[1])), None

    (for_warmup, for_draws), dtype = jax.random.split(key), state[0].dtype
    schedule = jax.random.split(for_warmup, run.warmup), jnp.arange(run.warmup, dtype=dtype)
    (state, log_step), _ = jax.lax.scan(learn, (state, jnp.full((), first, dtype)), schedule)
    return keep_draws(lambda state, key: move(state, key, log_step), state, for_draws, run)


def hamiltonian(
    key: Array, log_density: LogDensity, metric: Metric, start: Point, run: Run
) -> Chain:
    """BlackJAX's HMC with eight leapfrog steps, whose size is tuned in warm-up and then jittered."""
    import blackjax

    kernel, mass = blackjax.hmc.build_kernel(), jnp.ones_like(start)

    def move(state: PyTree, key: Array, log_step: Scalar) -> tuple[PyTree, Scalar]:
        for_size, for_move = jax.random.split(key)
        size = jnp.exp(jnp.minimum(log_step, -1)) * jax.random.uniform(
            for_size, (), start.dtype, 0.2, 1
        )
        state, info = kernel(for_move, state, log_density, size, mass, 8)
        return state, info.acceptance_rate

    return _tuned_chain(move, blackjax.hmc.init(start, log_density), key, run, 0.8, -1)


def no_u_turn(
    key: Array, log_density: LogDensity, metric: Metric | None, start: Point, run: Run
) -> Chain:
    """BlackJAX's NUTS, with its windowed adaptation of the step size and the mass matrix."""
    import blackjax

    for_warmup, for_draws = jax.random.split(key)
    adaptation = blackjax.window_adaptation(
        blackjax.nuts,
        log_density,
        is_mass_matrix_diagonal=len(start) > 8,
        target_acceptance_rate=0.9,
    )
    (state, tuned), _ = adaptation.run(for_warmup, start, run.warmup)
    sampler = blackjax.nuts(log_density, **tuned)

    def step(state: PyTree, key: Array) -> tuple[PyTree, Chain]:
        state, info = sampler.step(key, state)
        return state, Chain(state.position, info.acceptance_rate, info.is_divergent)

    chain = jax.lax.scan(step, state, jax.random.split(for_draws, run.draws * run.thin))[1]
    return jax.tree.map(lambda x: x[:: run.thin], chain)


# Each sampler, with the steps between kept draws that give them all a like effective size.
SAMPLERS = {"mh": (random_walk, 10), "mmala": (manifold_langevin, 4), "nuts": (no_u_turn, 1)}
# For any model, in coordinates that are spherical already.
GENERAL_SAMPLERS = {"hmc": (hamiltonian, 1), **SAMPLERS}
