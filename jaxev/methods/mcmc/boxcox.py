"""Chains for the Box-Cox point process."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.estimates.draws import Chains, WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample, screen, status_where
from jaxev.methods.family_posterior import POINTS_AT_WORK
from jaxev.methods.mcmc.boxcox_target import Anchored, Approximation, Target
from jaxev.methods.mcmc.driver import Kernel, Run, Step, Trace, run_chains, tune_step
from jaxev.methods.mcmc.kernels import NoUTurn
from jaxev.methods.mcmc.options import ChainOptions
from jaxev.methods.ml import ML
from jaxev.methods.mmala import metropolis
from jaxev.models.boxcox import POOR_FIT, BoxCox, Natural
from jaxev.models.stationary import Stationary
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.precision import namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric, PyTree, Scalar

# Each sampler's steps between kept draws.
BOXCOX_SAMPLERS = {"independence": 1, "mh": 25, "nuts": 1}
_BURN_IN = 25
_PILOT = 512


@dataclass(frozen=True, eq=False)
class BoxCoxChains(Chains):
    """Chains of `loc`, `scale`, `xi` and `lam`, with two measures of fit.

    Attributes:
        loglik_per_peak: the posterior median log-likelihood, over the number of peaks.
        fit_p_value: of a smooth test at the median lam. It does not depend on the units.
    """

    log_values: Numeric = None
    diverging: Numeric = None
    loglik_per_peak: Numeric = None
    fit_p_value: Numeric = None

    @property
    def poor_fit(self) -> Numeric:
        """True at 1% of the sites where the model is right."""
        return self.fit_p_value < POOR_FIT

    def weighted(self, estimate: Any) -> WeightedDraws:
        draws = super().weighted(estimate)
        # With weights, quantiles are smoothed, as those of the other families are.
        return replace(draws, weight=draws.weights)

    def log_densities(self, estimate: Any) -> Float[Array, " draws"]:
        return self.log_values.ravel()

    def mode(self, estimate: Estimate) -> Estimate:
        """The best of the draws. The point estimate is the medians, since lam makes this erratic."""
        vector, loglik = estimate.map_draws(_best_draw)
        return replace(estimate.point, vector=vector, loglik=loglik)

    def statistics(self) -> dict[str, Numeric]:
        return {"lp": self.log_values, "diverging": self.diverging}

    def figures(self) -> dict[str, Numeric]:
        fit = {"loglik_per_peak": self.loglik_per_peak, "fit_p_value": self.fit_p_value}
        return super().figures() | fit

    def further_levels(self, estimate: Estimate, periods: Numeric) -> dict[str, Numeric]:
        with working_precision(estimate) as precision:
            sample = precision.adopt(estimate.sample._replace(context=None))
            on_own_scale = precision.deliver(ML().run(Stationary(GPD), sample))
        return {"ratio": estimate.median(periods) / on_own_scale.return_level(periods)}


def _best_draw(estimate: Any) -> tuple[Array, Scalar]:
    chains = estimate.posterior
    vector = chains.theta.reshape(-1, 4)[chains.log_values.argmax()]
    return vector, estimate.kernel.log_likelihood(estimate.layout.split(vector), estimate.sample)


def _log_densities(target: Target, naturals: Float[Array, "*shape 4"]) -> Float[Array, "*shape"]:
    shape = naturals.shape[:-1]
    return batch_map(target.log_density, (naturals,), shape, elements=target.sample.values.size)


def _propose(
    target: Target, guess: Approximation, key: Array, count: int
) -> tuple[Array, Array, Array, Array]:
    """Anchored draws of the approximation; the same as natural points; their log posterior; and
    their log importance weights."""
    points, log_proposal = guess.draw(key, count)
    naturals, jacobians = jax.vmap(target.natural)(points)
    values = _log_densities(target, naturals)
    weights = jnp.where(jnp.isfinite(jacobians), values + jacobians - log_proposal, -jnp.inf)
    return points, naturals, values, weights


@dataclass
class _Independence(Kernel):
    """Independence Metropolis. No proposal waits for another, so all are weighed beforehand.

    A state is the index of the proposal that is held, and that of the last one tried. The chains take
    the proposals in turn.
    """

    log_weights: Float[Array, " proposals"]
    log_uniforms: Float[Array, " proposals"]
    chains: int

    def start(self, position: Code, key: Array) -> tuple[PyTree, PyTree]:
        return (position, position - self.chains), None

    def step(self, key: Array, state: PyTree, tuning: None) -> tuple[PyTree, Step]:
        held, tried = state[0], state[1] + self.chains
        accepted = self.log_uniforms[tried] + self.log_weights[held] < self.log_weights[tried]
        return (jnp.where(accepted, tried, held), tried), Step(accepted)


@dataclass
class _OneAtATime(Kernel):
    """The paper's random walk. Warm-up steers each acceptance rate to the middle of 0.25 to 0.5."""

    target: Target
    spread: Natural

    def start(self, position: Natural, key: Array) -> tuple[PyTree, PyTree]:
        return (position, self.target.log_density(position)), jnp.log(self.spread)

    def step(self, key: Array, state: PyTree, tuning: Natural) -> tuple[PyTree, Step]:
        def move(state: PyTree, given: tuple[Natural, Array]) -> tuple[PyTree, Scalar]:
            position, height = state
            jump, key = given
            proposal = position + jump, self.target.log_density(position + jump)
            return metropolis(key, proposal[1] - height, state, proposal)[:2]

        for_noise, for_choices = jax.random.split(key)
        jumps = jnp.diag(jnp.exp(tuning) * jax.random.normal(for_noise, (4,), tuning.dtype))
        state, acceptance = jax.lax.scan(move, state, (jumps, jax.random.split(for_choices, 4)))
        return state, Step(acceptance)

    def adapt(self, tuning: Natural, step: Step, iteration: Scalar) -> Natural:
        return tune_step(tuning, step.acceptance, 0.375, iteration)


def _by_independence(
    target: Target, guess: Approximation, key: Array, options: ChainOptions
) -> tuple[Trace, Array]:
    for_points, for_choices = jax.random.split(key)
    thin = options.thin or 1
    run = Run(_BURN_IN * thin, options.draws, thin)
    length = run.warmup + run.draws * thin
    _, naturals, values, weights = _propose(target, guess, for_points, length * options.chains)
    log_uniforms = jnp.log(jax.random.uniform(for_choices, weights.shape, weights.dtype))
    kernel = _Independence(weights, log_uniforms, options.chains)
    starts = jnp.arange(options.chains, dtype=jnp.int32)
    trace = run_chains(kernel, starts, key, run, lambda held: naturals[held], values.dtype)
    return trace._replace(records=naturals[trace.records]), values[trace.records]


def _by_walking(
    target: Target, guess: Approximation, key: Array, options: ChainOptions
) -> tuple[Trace, Array]:
    for_pilot, for_starts, for_chains = jax.random.split(key, 3)
    points, naturals, _, weights = _propose(target, guess, for_pilot, _PILOT)
    picks = jax.random.choice(for_starts, _PILOT, (_PILOT,), p=jax.nn.softmax(weights))
    kernel: Kernel
    if options.kernel == "mh":
        kernel = _OneAtATime(target, naturals[picks].std(0) + 1e-4)
        starts = naturals[picks[: options.chains]]
        to_naturals: Any = jnp.asarray
    else:
        spread = points[picks].std(0) + 1e-4
        kernel, starts, to_naturals = _no_u_turn(
            target, points[picks[: options.chains]], spread, options
        )
    run = options.length(BOXCOX_SAMPLERS[options.kernel])
    trace = run_chains(kernel, starts, for_chains, run, to_naturals, weights.dtype)
    naturals = to_naturals(trace.records)
    return trace._replace(records=naturals), _log_densities(target, naturals)


def _no_u_turn(
    target: Target, starts: Float[Array, "chains 4"], spread: Anchored, options: ChainOptions
) -> tuple[Kernel, Array, Any]:
    """The kernel in anchored coordinates with lam on a logit scale, its starts, and the way back."""
    least, most = target.model.lam_range

    def anchored(position: Array) -> Anchored:
        return (spread * position).at[3].set(least + (most - least) * jax.nn.sigmoid(position[3]))

    @jax.jit
    def log_density(position: Array) -> Scalar:
        jacobian = -jax.nn.softplus(position[3]) - jax.nn.softplus(-position[3])
        return target.log_weight(anchored(position)) + jacobian

    logits = jnp.log((starts[:, 3] - least) / (most - starts[:, 3]))
    positions = (starts / spread[None]).at[:, 3].set(logits)
    to_naturals = jax.vmap(jax.vmap(lambda position: target.natural(anchored(position))[0]))
    return NoUTurn(log_density, jnp.diag, options.warmup), positions, to_naturals


def _sample_one(sample: Sample, model: BoxCox, options: ChainOptions, key: Array) -> tuple:
    sample = model.with_slope(without_derivative("A Box-Cox posterior", sample))
    target = Target(model, sample)
    guess = Approximation.of(target, sample.context.profile)
    sampler = _by_independence if options.kernel == "independence" else _by_walking
    trace, values = sampler(target, guess, key, options)
    loc, log_scale, xi, lam = jnp.moveaxis(trace.records, -1, 0)
    unit = sample.threshold
    vectors = jnp.stack([unit * loc, unit * jnp.exp(log_scale), xi, lam], axis=-1)
    medians = jnp.median(vectors, axis=(0, 1))
    log_priors = jax.vmap(jax.vmap(lambda x: model.natural_log_prior(x, sample)))(trace.records)
    loglik_per_peak = jnp.median(values - log_priors) / sample.n - jnp.log(unit)
    p_value = model.p_value_of_fit(model._layout(sample).split(medians), sample)
    chains = BoxCoxChains(
        vectors, trace.diagnostics, values, trace.diverging, loglik_per_peak, p_value
    )
    status = status_where(trace.diagnostics.sound, Status.OK, Status.NOT_CONVERGED)
    return medians, status, chains, sample.context


def sample_boxcox(options: ChainOptions, model: BoxCox, sample: Sample, key: Array) -> Estimate:
    """`MCMC.run` for this model. Its point estimate is the median of each parameter."""
    sample = trim(sample)
    xp = namespace(sample)
    if np.ndim(sample.n) == 0:
        expected = "a Box-Cox scale needs the values and the threshold above zero"
        require(sample.threshold, lambda threshold: threshold > 0, expected)
    screened = screen(model.family, sample)
    screened = xp.where(sample.threshold <= 0, int(Status.DEGENERATE), screened).astype(np.int32)
    usable = screened == int(Status.OK)
    medians, status, chains, context = batch_map(
        _sample_one,
        (sample,),
        np.shape(screened),
        shared=(model, options, key),
        where=usable,
        elements=POINTS_AT_WORK,
        on_cpu=1,
    )
    return Estimate.of(
        model,
        sample._replace(context=context),
        options,
        model._layout(sample).split(medians),
        chains.loglik_per_peak * sample.n,
        namespace(status).where(usable, status, screened),
        posterior=chains,
    )
