"""Sampling the four-parameter Box-Cox point process."""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxev.distributions import GPD, BoxCoxProcess
from jaxev.distributions.boxcox import box_cox
from jaxev.extremes.sample import Sample, status_where
from jaxev.inference.fit_result import Fit, static_field
from jaxev.inference.fitting import estimate
from jaxev.inference.mle import fit_from_moments
from jaxev.inference.posteriors.boxcox_model import Approximation, Natural, Profile, Target
from jaxev.inference.posteriors.chains import ChainPosterior
from jaxev.inference.posteriors.density import Density
from jaxev.inference.samplers.chains import Chain, Run, keep_draws, no_u_turn, tune_step
from jaxev.inference.samplers.diagnostics import Diagnostics
from jaxev.inference.samplers.mmala import metropolis
from jaxev.inference.smooth_test import smooth_test
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import without_derivative
from jaxev.numerics.precision import namespace, working_precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, PyTree, Scalar

# Each sampler's steps between kept draws.
BOXCOX_SAMPLERS = {"independence": 1, "mh": 25, "nuts": 1}
_BURN_IN, _PILOT = 25, 512
POOR_FIT = 0.01


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class BoxCoxPosterior(ChainPosterior):
    """The posterior of `loc`, `scale`, `xi` and `lam`. Its `map` is the best of the draws.

    Attributes:
        profile: the shape on the transformed scale and the log-likelihood, along a row of `lam`.
        loglik_per_peak: the posterior median log-likelihood, over the number of peaks.
    """

    profile: Profile
    loglik_per_peak: Numeric
    lam_range: tuple[float, float] = static_field()

    @property
    def slope(self) -> Numeric:
        """c, the change in the transformed scale's shape for each unit of `lam`."""
        return self.theta[..., 0, 0, 4]

    @property
    def medians(self) -> Fit:
        """The posterior median of each parameter, as a fit."""
        theta = namespace(self).median(self.theta, axis=(-3, -2))
        return self._as_fit(theta, self.loglik_per_peak * self.sample.n)

    @property
    def point(self) -> Fit:
        """Medians, since lam makes the mode erratic."""
        return self.medians

    def further_levels(self, periods: Numeric) -> dict[str, Numeric]:
        return super().further_levels(periods) | {"ratio": self.ratio_to_three_parameters(periods)}

    def figures(self) -> dict[str, Numeric]:
        return super().figures() | {
            "loglik_per_peak": self.loglik_per_peak,
            "fit_p_value": self.fit_p_value,
        }

    @property
    def fit_p_value(self) -> Numeric:
        """Of a smooth test of the model's fit to the peaks. It does not depend on their units."""
        return self._ask(_test_of_fit)

    @property
    def poor_fit(self) -> Numeric:
        """True at 1% of the sites where the model is right."""
        return self.fit_p_value < POOR_FIT

    def ratio_to_three_parameters(self, periods: Numeric) -> Numeric:
        """The posterior median return level over the ML level of the process on the data's scale."""
        with working_precision(self) as precision:
            sample = precision.adopt(self.sample)
            plain = precision.deliver(Fit(*estimate(GPD, "mle", sample), sample, GPD, "mle"))
        return self.median(periods) / plain.return_level(periods)

    def _log_density(self, theta: Float[Array, " _"]) -> Scalar:
        unit = self.sample.threshold
        point = jnp.stack([theta[0] / unit, jnp.log(theta[1] / unit), theta[2], theta[3]])
        return Target(self.sample, self.slope, self.lam_range).log_density(point)

    def _highest(self) -> tuple[Array, Scalar]:
        theta = self.theta.reshape(-1, 5)[self.log_values.argmax()]
        return theta, BoxCoxProcess.from_theta(theta).log_likelihood(
            self.sample.values, self.sample.threshold
        )


def _test_of_fit(post: BoxCoxPosterior) -> Scalar:
    """On the scale of the median lam, the peaks are a GPD. Its fit is found anew on that scale."""
    sample, lam = post.sample, jnp.median(post.theta[..., 3])
    logs = jnp.log(sample.filled / sample.threshold)
    moved = jnp.where(sample.present, box_cox(logs, lam), jnp.nan)
    _, scale, xi = fit_from_moments(GPD, Sample(moved, sample.n, 0 * lam, sample.years)).theta

    def cdf(point: Array) -> Array:
        return GPD(0 * lam, jnp.exp(point[0]), point[1]).cdf(box_cox(logs, point[2]))

    return smooth_test(cdf, jnp.stack([jnp.log(scale), xi, lam]), sample.present)


def _weigh(
    target: Target, guess: Approximation, key: Array, count: int
) -> tuple[Array, Array, Array]:
    """Draws of the approximation, their log posterior, and their log importance weights."""
    points, log_proposal = guess.draw(key, count)
    naturals, jacobians = jax.vmap(target.natural)(points)
    values = batch_map(
        target.log_density, (naturals,), (count,), elements=target.sample.values.size
    )
    return (
        points,
        values,
        jnp.where(jnp.isfinite(jacobians), values + jacobians - log_proposal, -jnp.inf),
    )


def _independence(
    target: Target, guess: Approximation, key: Array, chains: int, run: Run
) -> tuple[Chain, Array]:
    """Independence Metropolis. No proposal waits for another, so all are weighed as one batch."""
    for_points, for_choices = jax.random.split(key)
    length = _BURN_IN + run.draws
    points, values, weights = _weigh(target, guess, for_points, length * chains)
    chances = jnp.log(jax.random.uniform(for_choices, (length, chains), values.dtype))
    proposals = jnp.arange(length * chains).reshape(length, chains)

    def choose(held: Array, given: tuple[Array, Array]) -> tuple[Array, tuple[Array, Array]]:
        accepted = given[1] + weights[held] < weights[given[0]]
        held = jnp.where(accepted, given[0], held)
        return held, (held, accepted)

    kept, accepted = (
        x[_BURN_IN:].T for x in jax.lax.scan(choose, proposals[0], (proposals, chances))[1]
    )
    naturals = jax.vmap(target.natural)(points)[0]
    return Chain(naturals[kept], accepted, jnp.zeros_like(accepted)), values[kept]


def _one_at_a_time(target: Target, key: Array, start: Natural, spread: Natural, run: Run) -> Chain:
    """The paper's random walk. Warm-up steers each acceptance rate to the middle of 0.25 to 0.5."""

    def sweep(state: PyTree, key: Array, log_steps: Natural) -> tuple[PyTree, Natural]:
        for_noise, for_choices = jax.random.split(key)
        jumps = jnp.diag(jnp.exp(log_steps) * jax.random.normal(for_noise, (4,), start.dtype))

        def move(state: PyTree, given: tuple[Array, Array]) -> tuple[PyTree, Scalar]:
            proposal = state[0] + given[0], target.log_density(state[0] + given[0])
            return metropolis(given[1], proposal[1] - state[1], state, proposal)[:2]

        return jax.lax.scan(move, state, (jumps, jax.random.split(for_choices, 4)))

    def learn(carried: PyTree, given: tuple[Array, Scalar]) -> tuple[PyTree, None]:
        state, acceptance = sweep(carried[0], given[0], carried[1])
        return (state, tune_step(carried[1], acceptance, 0.375, given[1])), None

    for_warmup, for_draws = jax.random.split(key)
    schedule = jax.random.split(for_warmup, run.warmup), jnp.arange(run.warmup, dtype=start.dtype)
    (state, log_steps), _ = jax.lax.scan(
        learn, ((start, target.log_density(start)), jnp.log(spread)), schedule
    )
    return keep_draws(lambda state, key: sweep(state, key, log_steps), state, for_draws, run)


def _hamiltonian(target: Target, key: Array, start: Array, spread: Array, run: Run) -> Chain:
    least, most = target.lam_range

    def anchored(position: Array) -> Array:
        return (spread * position).at[3].set(least + (most - least) * jax.nn.sigmoid(position[3]))

    @jax.jit
    def log_density(position: Array) -> Scalar:
        return (
            target.log_weight(anchored(position))
            - jax.nn.softplus(position[3])
            - jax.nn.softplus(-position[3])
        )

    position = (start / spread).at[3].set(jnp.log((start[3] - least) / (most - start[3])))
    chain = no_u_turn(key, log_density, None, position, run)
    return chain._replace(
        positions=jax.vmap(lambda x: target.natural(anchored(x))[0])(chain.positions)
    )


def _walk(
    sampler: str, target: Target, guess: Approximation, key: Array, chains: int, run: Run
) -> tuple[Chain, Array]:
    for_pilot, for_starts, for_chains = jax.random.split(key, 3)
    points, _, weights = _weigh(target, guess, for_pilot, _PILOT)
    points = points[jax.random.choice(for_starts, _PILOT, (_PILOT,), p=jax.nn.softmax(weights))]
    if sampler == "mh":
        points = jax.vmap(target.natural)(points)[0]
    move = _one_at_a_time if sampler == "mh" else _hamiltonian
    keys = jax.random.split(for_chains, chains)
    chain = jax.vmap(lambda k, start: move(target, k, start, points.std(0) + 1e-4, run))(
        keys, points[:chains]
    )
    return chain, batch_map(
        target.log_density,
        (chain.positions,),
        (chains, run.draws),
        elements=target.sample.values.size,
    )


def sample_boxcox(
    sampler: str,
    chains: int,
    run: Run,
    lam_range: tuple[float, float],
    density: Density,
    key: Array,
) -> BoxCoxPosterior:
    """Chains for one sample."""
    sample = without_derivative("A Box-Cox posterior", density.sample)
    profile = Profile.of(sample, lam_range)
    target = Target(sample, profile.slope(), lam_range)
    guess = Approximation.of(target, profile)
    if sampler == "independence":
        chain, values = _independence(target, guess, key, chains, run)
    else:
        chain, values = _walk(sampler, target, guess, key, chains, run)
    loc, log_scale, xi, lam = jnp.moveaxis(chain.positions, -1, 0)
    unit = sample.threshold
    theta = jnp.stack([unit * loc, unit * jnp.exp(log_scale), xi, lam, target.slope + 0 * lam], -1)
    logliks = values - jax.vmap(jax.vmap(target.log_prior))(chain.positions)
    diagnostics = Diagnostics.of(chain.positions, chain.acceptance, chain.diverging)
    status = status_where(diagnostics.sound, Status.OK, Status.NOT_CONVERGED)
    parts: list[Numeric] = [
        None,
        status,
        theta,
        values,
        chain.diverging,
        diagnostics,
        sampler,
        profile,
    ]
    return BoxCoxPosterior(*parts, *[jnp.median(logliks) / sample.n - jnp.log(unit), lam_range])


def flag_poor_fits(loglik_per_peak: Numeric, limit: float = 3.5) -> Numeric:
    """The sites whose median log-likelihood per peak is over `limit` robust standard deviations
    under that of the sites as a whole.

    This is the screen of Reeve et al. (2012). It also flags sites whose values are merely large;
    a posterior's `poor_fit` does not.
    """
    values = np.asarray(loglik_per_peak, np.float64)
    if not (found := values[np.isfinite(values)]).size:
        return np.zeros(values.shape, bool)
    spread = 1.4826 * np.median(np.abs(found - np.median(found)))
    return values < np.median(found) - limit * spread
