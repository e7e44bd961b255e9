"""Chains for a penalised regression, run in stretches so that one compilation serves any length."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.inference.samplers.chains import Run, tune_step
from jaxev.inference.samplers.diagnostics import Diagnostics
from jaxev.inference.smooth.sweeps import SAMPLERS, State, Steps, carry_along, redraw_roughness
from jaxev.inference.smooth.whitening import Whitened, gamma_posterior
from jaxev.models.predictors import Regression
from jaxev.numerics.precision import as_key
from jaxev.numerics.types import Numeric, PyTree

_STRETCH = 50
# Mixing is judged on the roughness, and on each predictor at this many of the values.
_WATCHED_ROWS = 24


class Draws(NamedTuple):
    beta: Float[np.ndarray, "chains draws p"]
    roughness: Float[np.ndarray, "chains draws blocks"]
    diagnostics: Diagnostics


@partial(jax.jit, static_argnums=0)
def _set_up(chains: int, regression: Regression, key: Array) -> tuple[Whitened, State]:
    """The geometry, and starts away from the mode, as far out as the likelihood allows."""
    model = Whitened.of(regression)
    noise = jax.random.normal(
        key, (chains, 1, len(model.centre) + len(model.roughness)), model.centre.dtype
    )
    trials = jnp.array([1, 0.5, 0.2, 0.05, 0], noise.dtype)[None, :, None] * noise
    possible = jnp.isfinite(jax.vmap(jax.vmap(model.log_density))(trials))
    return model, State(
        *jax.vmap(model.from_position)(trials[jnp.arange(chains), possible.argmax(1)])
    )


@partial(jax.jit, static_argnums=0)
def _stretch(
    method: str,
    model: Whitened,
    carried: tuple[State, Steps],
    key: Array,
    gammas: Float[Array, "sweeps chains blocks"],
    warmup_clock: Float[Array, " sweeps"],
) -> PyTree:
    """Sweeps of all chains. They share their step sizes, which an infinite clock holds still."""
    sampler = SAMPLERS[method]

    def sweep(key: Array, state: State, gamma: Array, steps: Steps) -> tuple[State, Steps]:
        for_sweep, for_roughness, for_both = jax.random.split(key, 3)
        state, acceptance = sampler.sweep(model, for_sweep, state, steps)
        state = redraw_roughness(model, for_roughness, state, gamma)
        return (carry_along(model, for_both, state) if sampler.by_parts else state), acceptance

    def advance(carried: tuple[State, Steps], given: PyTree) -> PyTree:
        (states, log_steps), (keys, gamma, clock) = carried, given
        states, acceptance = jax.vmap(sweep, (0, 0, 0, None))(
            keys, states, gamma, jnp.exp(log_steps)
        )
        log_steps = tune_step(log_steps, acceptance.mean(0), sampler.acceptance, clock)
        return (states, log_steps), (states, log_steps, acceptance.mean())

    return jax.lax.scan(
        advance, carried, (jax.random.split(key, gammas.shape[:2]), gammas, warmup_clock)
    )


_diagnose = jax.jit(Diagnostics.of)


class _Chains:
    def __init__(
        self, method: str, chains: int, regression: Regression, rng: np.random.Generator
    ) -> None:
        self.method, self.rng, self.dtype = method, rng, regression.y.dtype
        self.model, self.states = _set_up(chains, regression, self._key())
        self.log_steps: Numeric = np.full(
            len(regression.designs), np.log(SAMPLERS[method].first_step), self.dtype
        )
        self.shapes = np.broadcast_to(
            gamma_posterior(regression, regression.start)[0],
            (_STRETCH, *self.states.roughness.shape),
        )

    def _key(self) -> Array:
        return as_key(self.rng.integers(2**32))

    def run(self, kept: int, thin: int, tuning: bool) -> PyTree:
        """The states, log step sizes and acceptance rates at every `thin`-th sweep."""
        parts = []
        for first in range(0, kept * thin, _STRETCH):
            clock = np.arange(first, first + _STRETCH)
            gammas = self.rng.standard_gamma(self.shapes).astype(self.dtype)
            inputs = self._key(), gammas, np.where(tuning, clock, np.inf).astype(self.dtype)
            (self.states, self.log_steps), trace = _stretch(
                self.method, self.model, (self.states, self.log_steps), *inputs
            )
            parts.append(jax.tree.map(lambda x, rows=clock % thin == 0: np.asarray(x)[rows], trace))
        return jax.tree.map(lambda *pieces: np.concatenate(pieces)[:kept], *parts)

    def summarise(self, states: State, acceptance: Numeric) -> Draws:
        model = jax.tree.map(np.asarray, self.model)
        beta, roughness = (np.swapaxes(x, 0, 1) for x in states)
        watched = [np.log(roughness)]
        for design, part in zip(model.regression.designs, model.regression.slices, strict=True):
            places = np.linspace(
                0, len(design.group) - 1, min(_WATCHED_ROWS, 2 * design.matrix.shape[1] - 1)
            )
            watched.append(
                beta[..., part] @ design.matrix[np.argsort(design.group)[places.astype(int)]].T
            )
        # A leap past an end point is an ordinary rejection here, so divergences are not counted.
        report = _diagnose(np.concatenate(watched, -1), acceptance, False)
        return Draws(beta @ model.turn.T, roughness, jax.tree.map(np.asarray, report))


def sample_regression(
    method: str,
    chains: int,
    run: Run,
    extensions: int,
    regression: Regression,
    rng: np.random.Generator,
) -> Draws:
    """Chains that mix poorly go on, up to `extensions` times, for three times as long again."""
    sampler = _Chains(method, chains, regression, rng)
    _, log_steps, _ = sampler.run(run.warmup, run.thin, tuning=True)
    sampler.log_steps = log_steps[math.ceil(run.warmup / 2) :].mean(0)
    for extension in range(extensions + 1):
        states, _, acceptance = sampler.run(run.draws, run.thin * 3**extension, tuning=False)
        draws = sampler.summarise(states, acceptance)
        if draws.diagnostics.sound:
            break
    return draws
