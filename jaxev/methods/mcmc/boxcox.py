"""Chains for the Box-Cox point process."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GPD
from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import Chains, WeightedDraws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample, screen, status_where
from jaxev.methods.family_posterior import POSTERIOR_ELEMENTS
from jaxev.methods.mcmc.boxcox_target import Anchored, Approximation, BoxCoxTarget
from jaxev.methods.mcmc.driver import Kernel, Run, Step, Trace, run_chains, tune_step
from jaxev.methods.mcmc.kernels import NoUTurn, WalkState
from jaxev.methods.mcmc.options import ChainOptions
from jaxev.methods.ml import ML
from jaxev.methods.mmala import metropolis
from jaxev.models.boxcox import POOR_FIT, BoxCox, MeasurementScale, Natural
from jaxev.models.stationary import Stationary
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import require
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.precision import namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Numeric, PyTree, Scalar

# Each sampler's steps between kept draws.
BOXCOX_SAMPLERS = {"independence": 1, "mh": 25, "nuts": 1}
# The draws that the independence sampler discards.
_BURN_IN = 25
# The proposals from which the other samplers take their starts and their scales.
_PILOT_DRAWS = 512


@dataclass(frozen=True, eq=False)
class BoxCoxChains(Chains):
    """Chains of `loc`, `scale`, `xi` and `lam`, with two measures of fit.

    Attributes:
        log_values: The log posterior at each draw.
        diverging: Whether each draw follows a divergent step.
        loglik_per_peak: The posterior median log-likelihood, over the number of peaks.
        fit_p_value: That of a smooth test at the median lam. It does not depend on the units.
    """

    log_values: Numeric = None
    diverging: Numeric = None
    loglik_per_peak: Numeric = None
    fit_p_value: Numeric = None

    @property
    def poor_fit(self) -> Numeric:
        """Whether the smooth test rejects the model, as it does at 1% of sites where it is right."""
        return self.fit_p_value < POOR_FIT

    def weighted(self, estimate: EstimateCore) -> WeightedDraws:
        draws = super().weighted(estimate)
        # With weights, quantiles are smoothed, as those of the other families are.
        return replace(draws, weight=draws.weights)

    def log_densities(self, estimate: EstimateCore) -> Float[Array, " draws"]:
        return self.log_values.ravel()

    def mode(self, estimate: Estimate) -> Estimate:
        """Return the densest draw. lam makes it erratic, so the point estimate is the medians."""
        vector, loglik = estimate.map_draws(_best_draw)
        return replace(estimate.point, vector=vector, loglik=loglik)

    def statistics(self) -> dict[str, Numeric]:
        return {"lp": self.log_values, "diverging": self.diverging}

    def figures(self) -> dict[str, Numeric]:
        fit = {"loglik_per_peak": self.loglik_per_peak, "fit_p_value": self.fit_p_value}
        return super().figures() | fit

    def further_levels(self, estimate: Estimate, periods: Numeric) -> dict[str, Numeric]:
        """Return the ratio of the median levels to those of a GPD on the values' own scale."""
        with working_precision(estimate) as precision:
            sample = precision.adopt(estimate.sample._replace(context=None))
            untransformed = precision.deliver(ML().run(Stationary(GPD), sample))
        return {"ratio": estimate.median(periods) / untransformed.return_level(periods)}


def _best_draw(estimate: EstimateCore) -> tuple[Array, Scalar]:
    """Return one sample's densest draw, and its log-likelihood."""
    chains = cast(BoxCoxChains, estimate.posterior)
    vector = chains.theta.reshape(-1, 4)[chains.log_values.argmax()]
    return vector, estimate.kernel.log_likelihood(estimate.layout.split(vector), estimate.sample)


def _log_densities(
    target: BoxCoxTarget, naturals: Float[Array, "*shape 4"]
) -> Float[Array, "*shape"]:
    shape = naturals.shape[:-1]
    return batch_map(target.log_density, (naturals,), shape, elements=target.sample.values.size)


class _Proposals(NamedTuple):
    """Draws of the approximation in both coordinates, with their log posterior and log weights."""

    anchored: Float[Array, "count 4"]
    naturals: Float[Array, "count 4"]
    log_densities: Float[Array, " count"]
    log_weights: Float[Array, " count"]


def _propose(
    target: BoxCoxTarget, approximation: Approximation, key: Array, count: int
) -> _Proposals:
    anchored, log_proposal = approximation.draw(key, count)
    naturals, log_jacobians = jax.vmap(target.natural)(anchored)
    log_densities = _log_densities(target, naturals)
    log_weights = log_densities + log_jacobians - log_proposal
    log_weights = jnp.where(jnp.isfinite(log_jacobians), log_weights, -jnp.inf)
    return _Proposals(anchored, naturals, log_densities, log_weights)


@dataclass
class _Independence(Kernel):
    """Independence Metropolis. No proposal depends on another, so all are weighed beforehand.

    A state is the index of the current proposal, and that of the last one tried. The chains take
    the proposals in turn.
    """

    log_weights: Float[Array, " proposals"]
    log_uniforms: Float[Array, " proposals"]
    chains: int

    def start(self, position: Code, key: Array) -> tuple[PyTree, PyTree]:
        return (position, position - self.chains), None

    def step(self, key: Array, state: PyTree, tuning: None) -> tuple[PyTree, Step]:
        current, last_tried = state
        proposal = last_tried + self.chains
        to_beat = self.log_uniforms[proposal] + self.log_weights[current]
        accepted = to_beat < self.log_weights[proposal]
        return (jnp.where(accepted, proposal, current), proposal), Step(accepted)


@dataclass
class _OneAtATime(Kernel):
    """The paper's random walk, in one parameter after another.

    Its tuning is the log step sizes. Warm-up steers each acceptance rate to the middle of 0.25 to 0.5.
    """

    target: BoxCoxTarget
    spread: Natural

    def start(self, position: Natural, key: Array) -> tuple[WalkState, Natural]:
        return WalkState(position, self.target.log_density(position)), jnp.log(self.spread)

    def step(self, key: Array, state: WalkState, tuning: Natural) -> tuple[WalkState, Step]:
        def move(state: WalkState, inputs: tuple[Natural, Array]) -> tuple[WalkState, Scalar]:
            jump, key = inputs
            position = state.position + jump
            proposal = WalkState(position, self.target.log_density(position))
            log_ratio = proposal.log_density - state.log_density
            state, acceptance, _ = metropolis(key, log_ratio, state, proposal)
            return state, acceptance

        noise_key, accept_key = jax.random.split(key)
        jumps = jnp.diag(jnp.exp(tuning) * jax.random.normal(noise_key, (4,), tuning.dtype))
        state, acceptance = jax.lax.scan(move, state, (jumps, jax.random.split(accept_key, 4)))
        return state, Step(acceptance)

    def adapt(self, tuning: Natural, step: Step, iteration: Scalar) -> Natural:
        return tune_step(tuning, step.acceptance, 0.375, iteration)


def _run_independence(
    target: BoxCoxTarget, approximation: Approximation, key: Array, options: ChainOptions
) -> tuple[Trace, Float[Array, "chains draws"]]:
    """Return the independence sampler's natural points, and their log posterior."""
    proposals_key, accept_key = jax.random.split(key)
    thin = options.thin or 1
    run = Run(_BURN_IN * thin, options.draws, thin)
    steps = run.warmup + run.draws * thin
    proposals = _propose(target, approximation, proposals_key, steps * options.chains)
    log_weights = proposals.log_weights
    log_uniforms = jnp.log(jax.random.uniform(accept_key, log_weights.shape, log_weights.dtype))
    kernel = _Independence(log_weights, log_uniforms, options.chains)
    starts = jnp.arange(options.chains, dtype=jnp.int32)

    def to_naturals(indices: Array) -> Array:
        return proposals.naturals[indices]

    trace = run_chains(kernel, starts, key, run, to_naturals, proposals.log_densities.dtype)
    indices = trace.records
    return trace._replace(records=to_naturals(indices)), proposals.log_densities[indices]


class _Walk(NamedTuple):
    """A kernel, its chains' starts, and the map from their records to natural points."""

    kernel: Kernel
    starts: Float[Array, "chains 4"]
    to_naturals: Callable[[Array], Array]


def _run_walk(
    target: BoxCoxTarget, approximation: Approximation, key: Array, options: ChainOptions
) -> tuple[Trace, Float[Array, "chains draws"]]:
    """Return the natural points of the random walk or of NUTS, and their log posterior."""
    pilot_key, starts_key, chains_key = jax.random.split(key, 3)
    pilot = _propose(target, approximation, pilot_key, _PILOT_DRAWS)
    weights = jax.nn.softmax(pilot.log_weights)
    picks = jax.random.choice(starts_key, _PILOT_DRAWS, (_PILOT_DRAWS,), p=weights)
    start_picks = picks[: options.chains]
    if options.kernel == "mh":
        spread = pilot.naturals[picks].std(0) + 1e-4
        walk = _Walk(_OneAtATime(target, spread), pilot.naturals[start_picks], jnp.asarray)
    else:
        spread = pilot.anchored[picks].std(0) + 1e-4
        walk = _no_u_turn(target, pilot.anchored[start_picks], spread, options)
    run = options.length(BOXCOX_SAMPLERS[options.kernel])
    trace = run_chains(walk.kernel, walk.starts, chains_key, run, walk.to_naturals, weights.dtype)
    naturals = walk.to_naturals(trace.records)
    return trace._replace(records=naturals), _log_densities(target, naturals)


def _no_u_turn(
    target: BoxCoxTarget, starts: Float[Array, "chains 4"], spread: Anchored, options: ChainOptions
) -> _Walk:
    """Set up NUTS in anchored coordinates of unit spread, with lam on a logit scale."""
    least_lam, most_lam = target.model.lam_range

    def anchored_at(position: Array) -> Anchored:
        lam = least_lam + (most_lam - least_lam) * jax.nn.sigmoid(position[3])
        return (spread * position).at[3].set(lam)

    def natural_at(position: Array) -> Natural:
        natural, _ = target.natural(anchored_at(position))
        return natural

    @jax.jit
    def log_density(position: Array) -> Scalar:
        log_jacobian = -jax.nn.softplus(position[3]) - jax.nn.softplus(-position[3])
        return target.log_weight(anchored_at(position)) + log_jacobian

    logits = jnp.log((starts[:, 3] - least_lam) / (most_lam - starts[:, 3]))
    positions = (starts / spread[None]).at[:, 3].set(logits)
    # NUTS never calls its metric.
    kernel = NoUTurn(log_density, metric=jnp.diag, warmup=options.warmup)
    return _Walk(kernel, positions, jax.vmap(jax.vmap(natural_at)))


def _sample_one(
    sample: Sample, model: BoxCox, options: ChainOptions, key: Array
) -> tuple[Float[Array, "4"], Code, BoxCoxChains, MeasurementScale]:
    """Return one sample's posterior medians, status and chains, and the context that they rest on."""
    sample = model.with_slope(without_derivative("A Box-Cox posterior", sample))
    target = BoxCoxTarget(model, sample)
    approximation = Approximation.of(target, sample.context.profile)
    run_sampler = _run_independence if options.kernel == "independence" else _run_walk
    trace, log_values = run_sampler(target, approximation, key, options)

    # The natural parameters are in units of the threshold.
    loc, log_scale, xi, lam = jnp.moveaxis(trace.records, -1, 0)
    unit = sample.threshold
    vectors = jnp.stack([unit * loc, unit * jnp.exp(log_scale), xi, lam], axis=-1)
    medians = jnp.median(vectors, axis=(0, 1))
    log_priors = jax.vmap(jax.vmap(lambda x: model.natural_log_prior(x, sample)))(trace.records)
    chains = BoxCoxChains(
        theta=vectors,
        diagnostics=trace.diagnostics,
        log_values=log_values,
        diverging=trace.diverging,
        loglik_per_peak=jnp.median(log_values - log_priors) / sample.n - jnp.log(unit),
        fit_p_value=model.p_value_of_fit(model._layout(sample).split(medians), sample),
    )
    status = status_where(trace.diagnostics.sound, Status.OK, Status.NOT_CONVERGED)
    return medians, status, chains, sample.context


def sample_boxcox(options: ChainOptions, model: BoxCox, sample: Sample, key: Array) -> Estimate:
    """Do `MCMC.run` for this model. Its point estimate is the median of each parameter."""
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
        elements=POSTERIOR_ELEMENTS,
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
