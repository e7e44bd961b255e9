"""Self-tuning kernels for any log density whose scale is roughly 1."""

from dataclasses import dataclass
from typing import ClassVar

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxev.methods import mmala
from jaxev.methods.mcmc.driver import Kernel, Step, tune_step
from jaxev.methods.mmala import LogDensity, Metric, metropolis
from jaxev.numerics.newton import Point
from jaxev.numerics.types import PyTree, Scalar


@dataclass
class DensityKernel(Kernel):
    """`metric` is for manifold MALA alone, and `warmup` for NUTS."""

    log_density: LogDensity
    metric: Metric
    warmup: int

    # The steps between kept draws that give every kernel a like effective size.
    thin: ClassVar[int] = 1


class RandomWalk(DensityKernel):
    """Random-walk Metropolis, whose proposal learns its shape and size (Vihola 2012)."""

    thin = 10

    def start(self, position: Point, key: Array) -> tuple[PyTree, PyTree]:
        size = len(position)
        factor = 2.2 / size**0.5 * jnp.eye(size, dtype=position.dtype)
        return (position, self.log_density(position)), factor

    def step(self, key: Array, state: PyTree, tuning: Array) -> tuple[PyTree, Step]:
        position, height = state
        for_noise, for_choice = jax.random.split(key)
        noise = jax.random.normal(for_noise, position.shape, position.dtype)
        moved = position + (tuning * noise[None]).sum(1)
        proposal = moved, self.log_density(moved)
        state, acceptance, _ = metropolis(for_choice, proposal[1] - height, state, proposal)
        return state, Step(acceptance, detail=noise)

    def adapt(self, tuning: Array, step: Step, iteration: Scalar) -> Array:
        noise = step.detail
        target = 0.44 if len(noise) == 1 else 0.3
        gain = jnp.minimum(0.9, len(noise) * (iteration + 1) ** -0.66) * (step.acceptance - target)
        # This multiplies by the square root of I + gain u u', for the unit vector u along the step.
        along = (tuning * noise[None]).sum(1)[:, None] * noise[None] / (noise**2).sum()
        return tuning + (jnp.sqrt(1 + gain) - 1) * along


class ManifoldLangevin(DensityKernel):
    """Simplified manifold MALA (Girolami and Calderhead 2011)."""

    thin = 4

    def start(self, position: Point, key: Array) -> tuple[PyTree, PyTree]:
        return mmala.init(position, self.log_density, self.metric), jnp.zeros((), position.dtype)

    def step(self, key: Array, state: PyTree, tuning: Scalar) -> tuple[PyTree, Step]:
        move = mmala.build_kernel()
        state, info = move(key, state, self.log_density, self.metric, jnp.exp(tuning))
        return state, Step(info.acceptance_rate)

    def adapt(self, tuning: Scalar, step: Step, iteration: Scalar) -> Scalar:
        return tune_step(tuning, step.acceptance, 0.574, iteration)


class Hamiltonian(DensityKernel):
    """BlackJAX's HMC with eight leapfrog steps, whose size is jittered."""

    def start(self, position: Point, key: Array) -> tuple[PyTree, PyTree]:
        import blackjax

        return blackjax.hmc.init(position, self.log_density), jnp.full((), -1, position.dtype)

    def step(self, key: Array, state: PyTree, tuning: Scalar) -> tuple[PyTree, Step]:
        import blackjax

        for_size, for_move = jax.random.split(key)
        jitter = jax.random.uniform(for_size, (), tuning.dtype, 0.2, 1)
        size = jitter * jnp.exp(jnp.minimum(tuning, -1))
        move = blackjax.hmc.build_kernel()
        state, info = move(for_move, state, self.log_density, size, jnp.ones_like(state[0]), 8)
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
            is_mass_matrix_diagonal=len(position) > 8,
            target_acceptance_rate=0.9,
        )
        (state, tuned), _ = adaptation.run(key, position, self.warmup)
        return state, (tuned["step_size"], tuned["inverse_mass_matrix"])

    def step(self, key: Array, state: PyTree, tuning: PyTree) -> tuple[PyTree, Step]:
        import blackjax

        state, info = blackjax.nuts(self.log_density, *tuning).step(key, state)
        return state, Step(info.acceptance_rate, info.is_divergent)


KERNELS: dict[str, type[DensityKernel]] = {
    "hmc": Hamiltonian,
    "mh": RandomWalk,
    "mmala": ManifoldLangevin,
    "nuts": NoUTurn,
}
