"""Chains that draw a regression's roughness too, in coordinates that follow it."""

import math
from dataclasses import dataclass
from functools import partial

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
from jaxev.methods.penalised.sweeps import SAMPLERS, Sampler, State, move_jointly, redraw_roughness
from jaxev.methods.penalised.whitening import Whitened, gamma_posterior
from jaxev.models.base import Model
from jaxev.models.process import Process
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.precision import namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric, PyTree, Scalar

# Mixing is judged on the roughness, and on each predictor at this many of the values.
_WATCHED_ROWS = 24
# Chains that mix poorly are run on up to this many times.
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
    whitened: Whitened
    warmup: int

    shares_tuning = True

    def start(self, position: State, key: Array) -> tuple[State, PyTree]:
        regression = self.whitened.regression
        first_log_step = math.log(self.sampler.first_step)
        log_steps = jnp.full(len(regression.designs), first_log_step, regression.y.dtype)
        return position, (log_steps, jnp.zeros_like(log_steps))

    def step(self, key: Array, state: State, tuning: PyTree) -> tuple[State, Step]:
        sweep_key, gammas_key, roughness_key, joint_key = jax.random.split(key, 4)
        log_steps, _ = tuning
        state, acceptance = self.sampler.sweep(self.whitened, sweep_key, state, jnp.exp(log_steps))
        state = redraw_roughness(self.whitened, roughness_key, state, self._gammas(gammas_key))
        if self.sampler.by_parts:
            state = move_jointly(self.whitened, joint_key, state)
        # A leap past an end point is an ordinary rejection here, so divergences are not counted.
        return state, Step(acceptance)

    def _gammas(self, key: Array) -> Float[Array, " blocks"]:
        """Draw a gamma of unit rate for each roughness.

        Their shapes are halves of whole numbers, so they are sums of squares, and need no loop.
        """
        regression = self.whitened.regression
        dtype = regression.y.dtype
        shapes, _ = gamma_posterior(regression, regression.start)
        degrees = (2 * shapes).astype(int)
        membership = np.repeat(np.eye(len(degrees), dtype=dtype), degrees, axis=1)
        squares = jax.random.normal(key, membership.shape[1:], dtype) ** 2
        return membership @ squares / 2

    def adapt(self, tuning: PyTree, step: Step, iteration: Scalar) -> PyTree:
        log_steps, total = tuning
        log_steps = tune_step(log_steps, step.acceptance, self.sampler.acceptance, iteration)
        half = self.warmup // 2
        total += jnp.where(iteration >= self.warmup - half, log_steps, 0)
        is_last = iteration == self.warmup - 1
        return jnp.where(is_last, total / half, log_steps), total

    def record(self, state: State) -> State:
        return state


def _starts(whitened: Whitened, chains: int, key: Array) -> State:
    """Return random starts around the mode, each drawn in until its likelihood is above zero."""
    size = len(whitened.centre) + len(whitened.roughness)
    noise = jax.random.normal(key, (chains, 1, size), whitened.centre.dtype)
    distances = jnp.array([1, 0.5, 0.2, 0.05, 0], noise.dtype)
    trials = distances[None, :, None] * noise
    is_possible = jnp.isfinite(jax.vmap(jax.vmap(whitened.log_density))(trials))
    positions = trials[jnp.arange(chains), is_possible.argmax(1)]
    beta, roughness = jax.vmap(whitened.from_position)(positions)
    return State(beta, roughness)


def _watched(regression: PenalisedRegression, states: State) -> Float[Array, "chains draws k"]:
    """Return the log roughness, and each predictor at rows that are spread over the covariates."""
    watched = [jnp.log(states.roughness)]
    for design, part in zip(regression.designs, regression.slices, strict=True):
        count = min(_WATCHED_ROWS, 2 * design.matrix.shape[1] - 1)
        ranks = np.linspace(0, len(design.group) - 1, count).astype(int)
        rows = design.matrix[jnp.argsort(design.group)[ranks]]
        watched.append(states.beta[..., part] @ rows.T)
    return jnp.concatenate(watched, axis=-1)


def sample_part(
    regression: PenalisedRegression, kernel: str, chains: int, run: Run, key: Array
) -> tuple[State, Diagnostics]:
    """Return draws of one part's coefficients and roughness. `run.warmup` counts sweeps."""
    whitened = Whitened.of(regression)
    starts_key, chains_key = jax.random.split(key)
    trace = run_chains(
        kernel=_Sweeps(SAMPLERS[kernel], whitened, run.warmup),
        starts=_starts(whitened, chains, starts_key),
        key=chains_key,
        run=run,
        watch=partial(_watched, whitened.regression),
        dtype=regression.y.dtype,
    )
    beta = trace.records.beta @ whitened.turn.T
    return trace.records._replace(beta=beta), trace.diagnostics


def _point_estimate(regression: PenalisedRegression, draws: State) -> Array:
    """Return the posterior mean; or with no penalty, where the prior is flat, the ML estimate."""
    if len(regression.membership):
        return draws.beta.mean((0, 1))
    tolerance = max(1e-9, 20 * np.finfo(regression.y.dtype).eps * len(regression.y))
    no_roughness = jnp.ones(0, regression.y.dtype)
    return maximise_penalised(regression, no_roughness, regression.start, tolerance, 500).beta


def _run_length(options: ChainOptions, thin: int) -> Run:
    """Return the length of a part's chains. They run on only if they could then be judged sound."""
    can_run_on = options.thin is None and options.draws * options.chains >= 2 * LEAST_ESS
    extensions = _EXTENSIONS if can_run_on else 0
    return Run(options.warmup * thin, options.draws, thin, extensions)


def _sample_one(
    sample: Sample, model: Process, options: ChainOptions, key: Array
) -> tuple[Array, Scalar, Code, SmoothChains]:
    """Sample the sizes and the rate apart. Return the vector, log-likelihood, status and chains."""
    sample, model = without_derivative("A posterior whose roughness is sampled", (sample, model))
    _, sizes_key, rate_key = jax.random.split(key, 3)

    sizes = parts.sizes_part(model, sample)
    run = _run_length(options, options.thin or SAMPLERS[options.kernel].thin)
    size_states, diagnostics = sample_part(
        sizes.regression, options.kernel, options.chains, run, sizes_key
    )
    size_estimate = sizes.coefficients(_point_estimate(sizes.regression, size_states))
    size_draws = sizes.coefficients(size_states.beta)

    if parts.has_smooth_rate(model):
        rate = parts.rate_part(model, sample)
        rate_states, rate_diagnostics = sample_part(
            rate.regression, "hmc", options.chains, _run_length(options, thin=1), rate_key
        )
        rate_draws = rate.coefficients(rate_states.beta)
        rate_estimate = rate_draws.mean((0, 1))
        diagnostics = diagnostics.worsened_by(rate_diagnostics)
    else:
        rate_estimate, rate_draws = parts.plain_rate(model, sample, rate_key, size_draws.shape[:2])

    vector = jnp.concatenate([size_estimate, rate_estimate])
    loglik = model.log_likelihood(model._layout(sample).split(vector), sample)
    draws = jnp.concatenate([size_draws, rate_draws], -1)
    status = status_where(diagnostics.sound, Status.OK, Status.NOT_CONVERGED)
    return vector, loglik, status, SmoothChains(draws, diagnostics, size_states.roughness)


def sample_with_roughness(
    options: ChainOptions, model: Model, sample: Sample, key: Array
) -> Estimate:
    """Do `MCMC.run` for a regression whose parts separate. Its point estimate is the posterior mean."""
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
