"""The one driver of Markov chains: warm-up, thinning, running on, and diagnostics."""

import math
from collections.abc import Callable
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
    """What one step tells. `detail` is whatever else the kernel's adaptation needs."""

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
        raise NotImplementedError

    def adapt(self, tuning: PyTree, step: Step, iteration: Scalar) -> PyTree:
        return tuning

    def record(self, state: PyTree) -> PyTree:
        """Return what is kept of a state."""
        return state[0]


class Trace(NamedTuple):
    """`records` lead with the axes (chains, draws)."""

    records: PyTree
    diverging: Bool[Array, "chains draws"]
    diagnostics: Diagnostics


class _Progress(NamedTuple):
    states: PyTree
    tuning: PyTree
    records: PyTree
    acceptance: Float[Array, " draws"]
    diverging: Bool[Array, "draws chains"]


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
        starts: positions, along a leading axis.
        watch: from the records to the numbers on which mixing is judged.
    """
    chains = len(jax.tree.leaves(starts)[0])
    tuning_axis = None if kernel.shares_tuning else 0
    for_starts, for_steps = jax.random.split(key)
    start_all = jax.vmap(kernel.start, out_axes=(0, tuning_axis))
    states, tuning = start_all(starts, jax.random.split(for_starts, chains))
    # A stretch is the `thin` steps between two kept draws. Those of warm-up count up to zero.
    warmup_stretches = 0 if kernel.warms_itself else math.ceil(run.warmup / run.thin)

    def advance(carried: tuple[PyTree, PyTree], given: tuple[Array, Code]) -> tuple[tuple, tuple]:
        states, tuning = carried
        keys, clock = given
        states, steps = jax.vmap(kernel.step, (0, 0, tuning_axis))(keys, states, tuning)
        iteration = (clock + warmup_stretches * run.thin).astype(dtype)
        if kernel.shares_tuning:
            adapted = kernel.adapt(tuning, Step(steps.acceptance.mean(0)), iteration)
        else:
            adapted = jax.vmap(kernel.adapt, (0, 0, None))(tuning, steps, iteration)
        tuning = jax.tree.map(lambda new, old: jnp.where(clock < 0, new, old), adapted, tuning)
        return (states, tuning), (steps.acceptance.mean(dtype=dtype), steps.diverging)

    def sample(progress: _Progress, first: Code, repeats: Code) -> _Progress:
        def stretch(index: Code, progress: _Progress) -> _Progress:
            own_key = jax.random.fold_in(jax.random.fold_in(for_steps, repeats), index - first)
            keys = jax.random.split(own_key, (run.thin, chains))
            clocks = index * run.thin + jnp.arange(run.thin, dtype=jnp.int32)
            carried = progress.states, progress.tuning
            (states, tuning), (acceptance, diverging) = jax.lax.scan(
                advance, carried, (keys, clocks)
            )
            slot = jnp.maximum(index, 0) // repeats
            kept = jax.vmap(kernel.record)(states)
            return _Progress(
                states,
                tuning,
                jax.tree.map(lambda rows, row: rows.at[slot].set(row), progress.records, kept),
                progress.acceptance.at[slot].set(acceptance.mean()),
                progress.diverging.at[slot].set(diverging.any(0)),
            )

        return jax.lax.fori_loop(first, run.draws * repeats, stretch, progress)

    def trace_of(progress: _Progress) -> Trace:
        records = jax.tree.map(lambda x: jnp.swapaxes(x, 0, 1), progress.records)
        diagnostics = Diagnostics.of(watch(records), progress.acceptance, progress.diverging)
        return Trace(records, progress.diverging.T, diagnostics)

    kept = jax.vmap(kernel.record)(states)
    records = jax.tree.map(lambda x: jnp.zeros((run.draws, *x.shape), x.dtype), kept)
    no_divergences = jnp.zeros((run.draws, chains), bool)
    progress = _Progress(states, tuning, records, jnp.zeros(run.draws, dtype), no_divergences)
    if not run.extensions:
        return trace_of(sample(progress, jnp.int32(-warmup_stretches), jnp.int32(1)))

    def is_unfinished(state: tuple[Code, _Progress, Trace]) -> Flag:
        attempt, _, trace = state
        return (attempt == 0) | ((attempt <= run.extensions) & ~trace.diagnostics.sound)

    def run_on(state: tuple[Code, _Progress, Trace]) -> tuple[Code, _Progress, Trace]:
        attempt, progress, _ = state
        first = jnp.where(attempt == 0, jnp.int32(-warmup_stretches), jnp.int32(0))
        progress = sample(progress, first, jnp.int32(_EXTENSION_FACTOR) ** attempt)
        return attempt + 1, progress, trace_of(progress)

    blank = jax.tree.map(lambda x: jnp.zeros(x.shape, x.dtype), jax.eval_shape(trace_of, progress))
    return jax.lax.while_loop(is_unfinished, run_on, (jnp.int32(0), progress, blank))[2]
