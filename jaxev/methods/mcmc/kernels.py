"""Self-tuning kernels for any log density whose scale is roughly 1."""

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxev.methods import mmala
from jaxev.methods.mcmc.driver import Kernel, Step, tune_step
from jaxev.methods.mmala import LogDensity, Metric, metropolis
from jaxev.numerics.newton import Point
from jaxev.numerics.types import PyTree, Scalar

_LEAPFROG_STEPS = 8
# With more parameters than this, NUTS adapts only the diagonal of its mass matrix.
_MOST_FOR_DENSE_MASS = 8


class WalkState(NamedTuple):
    """The state of a random walk."""

    position: Point
    log_density: Scalar


@dataclass
class DensityKernel(Kernel):
    """A kernel for a log density. Only manifold MALA uses `metric`, and only NUTS `warmup`."""

    log_density: LogDensity
    metric: Metric
    warmup: int

    # The steps between kept draws that give every kernel a similar effective size.
    thin: ClassVar[int] = 1


class RandomWalk(DensityKernel):
    """Random-walk Metropolis, whose proposal learns its shape and size (Vihola 2012).

    Its tuning is a factor of the proposal's covariance.
    """

    thin = 10

    def start(self, position: Point, key: Array) -> tuple[PyTree, PyTree]:
        size = len(position)
        factor = 2.2 / size**0.5 * jnp.eye(size, dtype=position.dtype)
        return WalkState(position, self.log_density(position)), factor

    def step(self, key: Array, state: WalkState, tuning: Array) -> tuple[WalkState, Step]:
        noise_key, accept_key = jax.random.split(key)
        noise = jax.random.normal(noise_key, state.position.shape, state.position.dtype)
        position = state.position + (tuning * noise[None]).sum(1)
        proposal = WalkState(position, self.log_density(position))
        log_ratio = proposal.log_density - state.log_density
        state, acceptance, _ = metropolis(accept_key, log_ratio, state, proposal)
        return state, Step(acceptance, detail=noise)

    def adapt(self, tuning: Array, step: Step, iteration: Scalar) -> Array:
        noise = step.detail
        target = 0.44 if len(noise) == 1 else 0.3
        learning_rate = jnp.minimum(0.9, len(noise) * (iteration + 1) ** -0.66)
        gain = learning_rate * (step.acceptance - target)
        # This multiplies by the square root of I + gain u u', for the unit vector u along the step.
        jump = (tuning * noise[None]).sum(1)
        projection = jump[:, None] * noise[None] / (noise**2).sum()
        return tuning + (jnp.sqrt(1 + gain) - 1) * projection


class ManifoldLangevin(DensityKernel):
    """Simplified manifold MALA (Girolami and Calderhead 2011). Its tuning is the log step size."""

    thin = 4

    def start(self, position: Point, key: Array) -> tuple[PyTree, PyTree]:
        log_step = jnp.zeros((), position.dtype)
        return mmala.init(position, self.log_density, self.metric), log_step

    def step(self, key: Array, state: PyTree, tuning: Scalar) -> tuple[PyTree, Step]:
        move = mmala.build_kernel()
        state, info = move(key, state, self.log_density, self.metric, jnp.exp(tuning))
        return state, Step(info.acceptance_rate)

    def adapt(self, tuning: Scalar, step: Step, iteration: Scalar) -> Scalar:
        return tune_step(tuning, step.acceptance, 0.574, iteration)


class Hamiltonian(DensityKernel):
    """BlackJAX's HMC with leapfrog steps of a jittered size. Its tuning is the log of that size."""

    def start(self, position: Point, key: Array) -> tuple[PyTree, PyTree]:
        import blackjax

        log_step = jnp.full((), -1, position.dtype)
        return blackjax.hmc.init(position, self.log_density), log_step

    def step(self, key: Array, state: PyTree, tuning: Scalar) -> tuple[PyTree, Step]:
        import blackjax

        jitter_key, move_key = jax.random.split(key)
        jitter = jax.random.uniform(jitter_key, (), tuning.dtype, 0.2, 1)
        step_size = jitter * jnp.exp(jnp.minimum(tuning, -1))
        inverse_mass = jnp.ones_like(state.position)
        move = blackjax.hmc.build_kernel()
        state, info = move(
            move_key, state, self.log_density, step_size, inverse_mass, _LEAPFROG_STEPS
        )
        return state, Step(info.acceptance_rate)

    def adapt(self, tuning: Scalar, step: Step, iteration: Scalar) -> Scalar:
        return tune_step(tuning, step.acceptance, 0.8, iteration)


class NoUTurn(DensityKernel):
    """BlackJAX's NUTS, with its windowed adaptation of the step size and the mass matrix."""

    warms_itself = True

    def start(self, position: Point, key: Array) -> tuple[PyTree, PyTree]:
        import blackjax

        adaptation = blackjax.window_adaptation(
            blackjax.nuts,
            self.log_density,
            is_mass_matrix_diagonal=len(position) > _MOST_FOR_DENSE_MASS,
            target_acceptance_rate=0.9,
        )
        (state, tuned), _ = adaptation.run(key, position, self.warmup)
        return state, (tuned["step_size"], tuned["inverse_mass_matrix"])

    def step(self, key: Array, state: PyTree, tuning: PyTree) -> tuple[PyTree, Step]:
        import blackjax

        step_size, inverse_mass = tuning
        state, info = blackjax.nuts(self.log_density, step_size, inverse_mass).step(key, state)
        return state, Step(info.acceptance_rate, info.is_divergent)


KERNELS: dict[str, type[DensityKernel]] = {
    "hmc": Hamiltonian,
    "mh": RandomWalk,
    "mmala": ManifoldLangevin,
    "nuts": NoUTurn,
}
