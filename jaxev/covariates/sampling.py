"""Chains for a penalised regression."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.bayes.diagnostics import Diagnostics
from jaxev.bayes.samplers import Run, keep_draws, tune_step
from jaxev.covariates.regression import Regression
from jaxev.covariates.sweeps import SAMPLERS, State, Steps
from jaxev.covariates.whitening import Whitened, gamma_posterior
from jaxev.numerics.types import PyTree, Scalar

# Mixing is judged on the roughness, and on each predictor at this many of the values.
_WATCHED_ROWS = 24


class Draws(NamedTuple):
    beta: Float[Array, "chains draws p"]
    roughness: Float[Array, "chains draws blocks"]
    diagnostics: Diagnostics


def _scattered_start(model: Whitened, key: Array) -> State:
    """A start away from the mode, as far out as the likelihood allows."""
    noise = jax.random.normal(key, (len(model.centre) + len(model.roughness),), model.centre.dtype)
    trials = jnp.array([1, 0.5, 0.2, 0.05, 0], noise.dtype)[:, None] * noise[None]
    possible = jnp.isfinite(jax.vmap(model.log_density)(trials))
    return State(*model.from_position(trials[possible.argmax()]))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _run_chains(method: str, chains: int, run: Run, model: Whitened, key: Array) -> PyTree:
    sampler, regression, dtype = SAMPLERS[method], model.regression, model.centre.dtype
    ranks = regression.membership.sum(1).astype(int)

    def sweep(key: Array, state: State, steps: Steps) -> tuple[State, Steps]:
        for_move, for_gibbs = jax.random.split(key)
        state, acceptance = sampler.sweep(model, for_move, state, steps)
        if not len(ranks):
            return state, acceptance
        shape, rate = gamma_posterior(regression, state.beta)
        return state._replace(
            roughness=jax.random.gamma(for_gibbs, shape, dtype=dtype) / rate
        ), acceptance

    # The chains share their step sizes, which keeps them in step with each other in the batch.
    def step_all(states: State, key: Array, log_steps: Steps) -> tuple[State, Steps]:
        keys = jax.random.split(key, chains)
        states, acceptance = jax.vmap(sweep, (0, 0, None))(keys, states, jnp.exp(log_steps))
        return states, acceptance.mean(0)

    def learn(carried: PyTree, given: tuple[Array, Scalar]) -> tuple[PyTree, Steps]:
        states, acceptance = step_all(carried[0], given[0], carried[1])
        log_steps = tune_step(carried[1], acceptance, sampler.acceptance, given[1])
        return (states, log_steps), log_steps

    for_starts, for_warmup, for_draws = jax.random.split(key, 3)
    states = jax.vmap(partial(_scattered_start, model))(jax.random.split(for_starts, chains))
    log_steps = jnp.full(len(regression.designs), np.log(sampler.first_step), dtype)
    warmup = run.warmup * run.thin
    schedule = jax.random.split(for_warmup, warmup), jnp.arange(warmup, dtype=dtype)
    (states, _), history = jax.lax.scan(learn, (states, log_steps), schedule)
    log_steps = history[warmup // 2 :].mean(0)
    return keep_draws(lambda s, k: step_all(s, k, log_steps), states, for_draws, run, lambda s: s)


@jax.jit
def _summarise(model: Whitened, chain: PyTree) -> Draws:
    beta, roughness = (jnp.swapaxes(x, 0, 1) for x in chain.positions)
    watched = [jnp.log(roughness)]
    for design, part in zip(model.regression.designs, model.regression.slices, strict=True):
        count = min(_WATCHED_ROWS, 2 * design.matrix.shape[1] - 1)
        by_covariate = jnp.argsort(design.group)
        rows = design.matrix[by_covariate[np.linspace(0, len(by_covariate) - 1, count).astype(int)]]
        watched.append(beta[..., part] @ rows.T)
    return Draws(
        beta @ model.turn.T, roughness, Diagnostics.of(jnp.concatenate(watched, -1), chain)
    )


_whiten = jax.jit(Whitened.of)


def sample_regression(
    method: str, chains: int, run: Run, regression: Regression, key: Array
) -> Draws:
    model = _whiten(regression)
    return jax.tree.map(np.asarray, _summarise(model, _run_chains(method, chains, run, model, key)))
