"""The one driver of Markov chains: warm-up, thinning, running on, and diagnostics."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.estimates.diagnostics import Diagnostics
from jaxev.numerics.types import Code, Flag, PyTree, Scalar

# Chains that mix poorly are run on for this many times as long again.
_EXTENSION_FACTOR = 3


class Run(NamedTuple):
    """The length of a chain: it keeps `draws`, one in every `thin` steps, after `warmup` steps.

    Chains that mix poorly are run on, and their draws replaced, up to `extensions` times.
    """

    warmup: int
    draws: int
    thin: int = 1
    extensions: int = 0


class Step(NamedTuple):
    """The outcome of one step. `detail` is whatever else the kernel's adaptation needs."""

    acceptance: Array
    diverging: Flag | bool = False
    detail: PyTree = None


class Kernel:
    """One chain's moves. Its `tuning`, such as a step size, changes only during warm-up."""

    # Whether all chains have one tuning, which then adapts to their mean step.
    shares_tuning = False
    # Whether `start` does its own warm-up.
    warms_itself = False

    def start(self, position: PyTree, key: Array) -> tuple[PyTree, PyTree]:
        """Return the first state and the first tuning."""
        raise NotImplementedError

    def step(self, key: Array, state: PyTree, tuning: PyTree) -> tuple[PyTree, Step]:
        """Make one move, and return the new state and the move's outcome."""
        raise NotImplementedError

    def adapt(self, tuning: PyTree, step: Step, iteration: Scalar) -> PyTree:
        """Return the tuning after a step of warm-up. `iteration` counts those steps from zero."""
        return tuning

    def record(self, state: PyTree) -> PyTree:
        """Return what is recorded of a state: by default its first field, the position."""
        return state[0]


class Trace(NamedTuple):
    """The draws of one sample's chains. `records` lead with the axes (chains, draws)."""

    records: PyTree
    diverging: Bool[Array, "chains draws"]
    diagnostics: Diagnostics


class _Progress(NamedTuple):
    """The chains' present states, and their draws so far, which lead with the axis of draws."""

    states: PyTree
    tuning: PyTree
    records: PyTree
    acceptance: Float[Array, " draws"]
    diverging: Bool[Array, "draws chains"]


class _Attempts(NamedTuple):
    """How many times the chains have been run, and where the last run left them."""

    completed: Code
    progress: _Progress
    trace: Trace


def tune_step(log_step: Array, acceptance: Array, target: float, iteration: Scalar) -> Array:
    """Make one Robbins-Monro move of a log step size toward a target acceptance rate."""
    return log_step + (acceptance - target) / (iteration + 2) ** 0.6


def run_chains(
    kernel: Kernel,
    starts: PyTree,
    key: Array,
    run: Run,
    watch: Callable[[PyTree], Float[Array, "chains draws k"]],
    dtype: jnp.dtype,
) -> Trace:
    """Run one chain from each start.

    Warm-up and sampling are one loop, so that the kernel's step is compiled once.

    Args:
        starts: Positions, along a leading axis.
        watch: From the records to the numbers on which mixing is judged.
    """
    chains = len(jax.tree.leaves(starts)[0])
    starts_key, steps_key = jax.random.split(key)
    driver = _Driver(kernel, run, chains, steps_key, dtype)
    progress = driver.start(starts, starts_key)
    first_stretch = jnp.int32(-driver.warmup_stretches)

    def trace_of(progress: _Progress) -> Trace:
        records = jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1), progress.records)
        diagnostics = Diagnostics.of(watch(records), progress.acceptance, progress.diverging)
        return Trace(records, progress.diverging.T, diagnostics)

    if not run.extensions:
        return trace_of(driver.sample(progress, first_stretch, jnp.int32(1)))

    def is_unfinished(attempts: _Attempts) -> Flag:
        needs_extension = ~attempts.trace.diagnostics.sound & (attempts.completed <= run.extensions)
        return (attempts.completed == 0) | needs_extension

    def run_again(attempts: _Attempts) -> _Attempts:
        # Only the first attempt has a warm-up.
        first = jnp.where(attempts.completed == 0, first_stretch, jnp.int32(0))
        stretches_per_draw = jnp.int32(_EXTENSION_FACTOR) ** attempts.completed
        progress = driver.sample(attempts.progress, first, stretches_per_draw)
        return _Attempts(attempts.completed + 1, progress, trace_of(progress))

    trace_shapes = jax.eval_shape(trace_of, progress)
    blank_trace = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), trace_shapes)
    no_attempts = _Attempts(jnp.int32(0), progress, blank_trace)
    return jax.lax.while_loop(is_unfinished, run_again, no_attempts).trace


@dataclass(frozen=True, eq=False)
class _Driver:
    """Moves all of one sample's chains together.

    It works in stretches of `run.thin` steps. Those of warm-up have negative numbers, as do their
    steps, and count up to zero.
    """

    kernel: Kernel
    run: Run
    chains: int
    key: Array
    dtype: jnp.dtype

    @property
    def warmup_stretches(self) -> int:
        if self.kernel.warms_itself:
            return 0
        return math.ceil(self.run.warmup / self.run.thin)

    @property
    def tuning_axis(self) -> int | None:
        """The axis of the tuning that runs over the chains, if each has its own."""
        return None if self.kernel.shares_tuning else 0

    def start(self, positions: PyTree, key: Array) -> _Progress:
        """Return the chains' first states, with room for their draws."""
        start_all = jax.vmap(self.kernel.start, out_axes=(0, self.tuning_axis))
        states, tuning = start_all(positions, jax.random.split(key, self.chains))
        record = jax.vmap(self.kernel.record)(states)
        draws = self.run.draws
        return _Progress(
            states=states,
            tuning=tuning,
            records=jax.tree.map(lambda x: jnp.zeros((draws, *x.shape), x.dtype), record),
            acceptance=jnp.zeros(draws, self.dtype),
            diverging=jnp.zeros((draws, self.chains), bool),
        )

    def sample(self, progress: _Progress, first: Code, stretches_per_draw: Code) -> _Progress:
        """Run from the stretch numbered `first` until every draw has been replaced."""
        thin = self.run.thin

        def stretch(index: Code, progress: _Progress) -> _Progress:
            attempt_key = jax.random.fold_in(self.key, stretches_per_draw)
            stretch_key = jax.random.fold_in(attempt_key, index - first)
            keys = jax.random.split(stretch_key, (thin, self.chains))
            step_numbers = index * thin + jnp.arange(thin, dtype=jnp.int32)
            (states, tuning), (acceptance, diverging) = jax.lax.scan(
                self._step, (progress.states, progress.tuning), (keys, step_numbers)
            )
            # Warm-up writes to the first slot, and each slot keeps the last record written to it.
            slot = jnp.maximum(index, 0) // stretches_per_draw
            record = jax.vmap(self.kernel.record)(states)
            records = jax.tree.map(lambda x, row: x.at[slot].set(row), progress.records, record)
            return _Progress(
                states=states,
                tuning=tuning,
                records=records,
                acceptance=progress.acceptance.at[slot].set(acceptance.mean()),
                diverging=progress.diverging.at[slot].set(diverging.any(0)),
            )

        return jax.lax.fori_loop(first, self.run.draws * stretches_per_draw, stretch, progress)

    def _step(
        self, carried: tuple[PyTree, PyTree], inputs: tuple[Array, Code]
    ) -> tuple[tuple[PyTree, PyTree], tuple[Scalar, PyTree]]:
        """Move every chain once, and adapt the tuning if the step is one of warm-up."""
        kernel = self.kernel
        states, tuning = carried
        keys, step_number = inputs
        states, steps = jax.vmap(kernel.step, (0, 0, self.tuning_axis))(keys, states, tuning)
        iteration = (step_number + self.warmup_stretches * self.run.thin).astype(self.dtype)
        if kernel.shares_tuning:
            adapted = kernel.adapt(tuning, Step(steps.acceptance.mean(0)), iteration)
        else:
            adapted = jax.vmap(kernel.adapt, (0, 0, None))(tuning, steps, iteration)
        is_warmup = step_number < 0
        tuning = jax.tree.map(partial(jnp.where, is_warmup), adapted, tuning)
        return (states, tuning), (steps.acceptance.mean(dtype=self.dtype), steps.diverging)
