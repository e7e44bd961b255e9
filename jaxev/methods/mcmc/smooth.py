"""Chains that draw a regression's roughness too, in coordinates that follow it."""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.estimates.diagnostics import LEAST_ESS, Diagnostics
from jaxev.estimates.draws import Chains
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample, status_where
from jaxev.methods.base import screen_any_model
from jaxev.methods.mcmc.driver import Kernel, Run, Step, run_chains, tune_step
from jaxev.methods.mcmc.options import ChainOptions
from jaxev.methods.penalised import parts
from jaxev.methods.penalised.problem import PenalisedRegression
from jaxev.methods.penalised.scoring import maximise_penalised
from jaxev.methods.penalised.sweeps import SAMPLERS, Sampler, State, carry_along, redraw_roughness
from jaxev.methods.penalised.whitening import Whitened, gamma_posterior
from jaxev.models.process import Process
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, PyTree, Scalar

# Mixing is judged on the roughness, and on each predictor at this many of the values.
_WATCHED_ROWS = 24
_EXTENSIONS = 2


@dataclass(frozen=True, eq=False)
class SmoothChains(Chains):
    """Chains with each smooth term's roughness, for standardised sizes: (..., chains, draws, terms).

    The diagnostics are of the roughness, and of each parameter at values across the covariates.
    """

    roughness: Numeric = None


@dataclass
class _Sweeps(Kernel):
    """A sampler's move, and then one of the roughness.

    The tuning is the log step sizes, and their sum over the second half of warm-up, whose mean they
    then become.
    """

    sampler: Sampler
    model: Whitened
    warmup: int

    shares_tuning = True

    def start(self, position: State, key: Array) -> tuple[State, PyTree]:
        regression = self.model.regression
        first = math.log(self.sampler.first_step)
        log_steps = jnp.full(len(regression.designs), first, regression.y.dtype)
        return position, (log_steps, jnp.zeros_like(log_steps))

    def step(self, key: Array, state: State, tuning: PyTree) -> tuple[State, Step]:
        for_sweep, for_gammas, for_roughness, for_both = jax.random.split(key, 4)
        state, acceptance = self.sampler.sweep(self.model, for_sweep, state, jnp.exp(tuning[0]))
        state = redraw_roughness(self.model, for_roughness, state, self._gammas(for_gammas))
        if self.sampler.by_parts:
            state = carry_along(self.model, for_both, state)
        # A leap past an end point is an ordinary rejection here, so divergences are not counted.
        return state, Step(acceptance)

    def _gammas(self, key: Array) -> Float[Array, " blocks"]:
        """Their shapes are halves of whole numbers, so they are sums of squares, with no loop."""
        regression = self.model.regression
        dtype = regression.y.dtype
        degrees = (2 * gamma_posterior(regression, regression.start)[0]).astype(int)
        owner = np.repeat(np.eye(len(degrees), dtype=dtype), degrees, axis=1)
        return owner @ jax.random.normal(key, owner.shape[1:], dtype) ** 2 / 2

    def adapt(self, tuning: PyTree, step: Step, iteration: Scalar) -> PyTree:
        log_steps, total = tuning
        log_steps = tune_step(log_steps, step.acceptance, self.sampler.acceptance, iteration)
        half = self.warmup // 2
        total += jnp.where(iteration >= self.warmup - half, log_steps, 0)
        return jnp.where(iteration == self.warmup - 1, total / half, log_steps), total

    def record(self, state: State) -> State:
        return state


def _starts(model: Whitened, chains: int, key: Array) -> State:
    """Away from the mode, as far out as the likelihood allows."""
    size = len(model.centre) + len(model.roughness)
    noise = jax.random.normal(key, (chains, 1, size), model.centre.dtype)
    trials = jnp.array([1, 0.5, 0.2, 0.05, 0], noise.dtype)[None, :, None] * noise
    possible = jnp.isfinite(jax.vmap(jax.vmap(model.log_density))(trials))
    return State(*jax.vmap(model.from_position)(trials[jnp.arange(chains), possible.argmax(1)]))


def _watched(regression: PenalisedRegression, states: State) -> Float[Array, "chains draws k"]:
    watched = [jnp.log(states.roughness)]
    for design, part in zip(regression.designs, regression.slices, strict=True):
        count = min(_WATCHED_ROWS, 2 * design.matrix.shape[1] - 1)
        places = np.linspace(0, len(design.group) - 1, count).astype(int)
        watched.append(states.beta[..., part] @ design.matrix[jnp.argsort(design.group)[places]].T)
    return jnp.concatenate(watched, axis=-1)


def sample_part(
    regression: PenalisedRegression, kernel: str, chains: int, run: Run, key: Array
) -> tuple[State, Diagnostics]:
    """Return draws of one part's coefficients and roughness. `run.warmup` counts sweeps."""
    model = Whitened.of(regression)
    for_starts, for_chains = jax.random.split(key)
    trace = run_chains(
        _Sweeps(SAMPLERS[kernel], model, run.warmup),
        _starts(model, chains, for_starts),
        for_chains,
        run,
        lambda states: _watched(model.regression, states),
        regression.y.dtype,
    )
    return trace.records._replace(beta=trace.records.beta @ model.turn.T), trace.diagnostics


def _centre(regression: PenalisedRegression, draws: State) -> Array:
    """The posterior mean. With no penalty the prior is flat, and the mode is the ML estimate."""
    if len(regression.membership):
        return draws.beta.mean((0, 1))
    tolerance = max(1e-9, 20 * np.finfo(regression.y.dtype).eps * len(regression.y))
    no_roughness = jnp.ones(0, regression.y.dtype)
    return maximise_penalised(regression, no_roughness, regression.start, tolerance, 500).beta


def _sample_one(sample: Sample, model: Process, options: ChainOptions, key: Array) -> tuple:
    sample, model = without_derivative("A posterior whose roughness is sampled", (sample, model))
    can_run_on = options.thin is None and options.draws * options.chains >= 2 * LEAST_ESS

    def run_of(thin: int) -> Run:
        return Run(options.warmup * thin, options.draws, thin, _EXTENSIONS * can_run_on)

    _, for_sizes, for_rate = jax.random.split(key, 3)
    part = parts.sizes_part(model, sample)
    run = run_of(options.thin or SAMPLERS[options.kernel].thin)
    sizes, diagnostics = sample_part(
        part.regression, options.kernel, options.chains, run, for_sizes
    )
    centre = part.coefficients(_centre(part.regression, sizes))
    draws = part.coefficients(sizes.beta)
    if parts.has_smooth_rate(model):
        part = parts.rate_part(model, sample)
        rates, of_rate = sample_part(part.regression, "hmc", options.chains, run_of(1), for_rate)
        rate_draws = part.coefficients(rates.beta)
        rate_centre = rate_draws.mean((0, 1))
        diagnostics = diagnostics.worsened_by(of_rate)
    else:
        rate_centre, rate_draws = parts.plain_rate(model, sample, for_rate, draws.shape[:2])
    vector = jnp.concatenate([centre, rate_centre])
    loglik = model.log_likelihood(model._layout(sample).split(vector), sample)
    chains = SmoothChains(jnp.concatenate([draws, rate_draws], -1), diagnostics, sizes.roughness)
    return vector, loglik, status_where(diagnostics.sound, Status.OK, Status.NOT_CONVERGED), chains


def sample_with_roughness(
    options: ChainOptions, model: Any, sample: Sample, key: Array
) -> Estimate:
    """`MCMC.run` for a regression whose parts separate. Its point estimate is the posterior mean."""
    layout = model._layout(sample)
    screened = screen_any_model(model, sample, layout)
    usable = screened == int(Status.OK)
    vector, loglik, status, chains = batch_map(
        _sample_one,
        (sample,),
        np.shape(screened),
        shared=(model, options, key),
        where=usable,
        elements=options.chains * options.draws * layout.size,
        on_cpu=1,
    )
    status = namespace(status).where(usable, status, screened)
    return Estimate.of(
        model, sample, options, layout.split(vector), loglik, status, posterior=chains
    )
