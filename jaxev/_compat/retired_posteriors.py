"""Names that the first release's modules had for a family's posterior, as calls of the engine."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from jaxev._compat.views import Posterior
from jaxev.distributions import Family
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.sample import Sample
from jaxev.methods.family_posterior import screen_posterior
from jaxev.methods.fitting import chosen_model
from jaxev.methods.mcmc.boxcox_target import BoxCoxTarget
from jaxev.methods.mcmc.driver import Run, run_chains
from jaxev.methods.mcmc.kernels import KERNELS
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.mixture import Aggregation
from jaxev.methods.quadrature import Quadrature
from jaxev.models.boxcox import BoxCox, MeasurementScale
from jaxev.models.density import Density
from jaxev.models.priors import Prior
from jaxev.models.stationary import Stationary
from jaxev.numerics.batching import batch_map
from jaxev.numerics.precision import Precision
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, PyTree


class GridPosterior(Posterior):
    """A posterior by quadrature."""

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return estimate.method == Quadrature.name


class AggregatePosterior(Posterior):
    """A mixture of the posteriors at several thresholds."""

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return estimate.method == Aggregation.name


class ChainPosterior(Posterior):
    """A posterior by a sampler."""

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return estimate.diagnostics is not None


class BoxCoxPosterior(Posterior):
    """A posterior of the Box-Cox point process."""

    @staticmethod
    def _includes(estimate: Estimate) -> bool:
        return estimate.is_posterior and estimate.model == "boxcox-pp"


# Posteriors from a `Density`.


def _model_of(density: Density) -> Stationary:
    return Stationary(density.family, density.prior, density.sign, density.shapes)


def build_density(
    family: Family, sample: Sample, prior: Prior | None, minima: bool, precision: Precision
) -> Density:
    """Return the posterior density of a family under a prior, in the working precision."""
    model: Any = chosen_model(family, prior, minima)
    return precision.adopt(model).density(sample)


def screen_density(density: Density) -> Numeric:
    """Return each sample's status before any posterior is computed."""
    return screen_posterior(_model_of(density), density.sample)


def grid_posterior(points: int | None, density: Density) -> Estimate:
    """Return the posterior by quadrature, with `points` along each parameter."""
    return Quadrature(points).run(_model_of(density), density.sample)


def sample_posterior(sampler: str, chains: int, run: Run, density: Density, key: Array) -> Estimate:
    """Return the posterior by the named sampler."""
    method = MCMC(sampler, run.draws, run.warmup, chains, run.thin)
    return method.run(_model_of(density), density.sample, key)


def solve(
    function: Callable[..., PyTree],
    static: tuple,
    density: Density,
    status: Numeric,
    *shared: PyTree,
) -> PyTree:
    """Apply `function(*static, density, *shared)` to each sample whose status is OK."""

    def of_one(sample: Sample) -> PyTree:
        return function(*static, _model_of(density).density(sample), *shared)

    return batch_map(of_one, (density.sample,), status.shape, where=status == int(Status.OK))


def solve_on_grid(density: Density, status: Numeric, points: int | None) -> Estimate:
    """Return `grid_posterior`, which now finds each sample's status itself."""
    return grid_posterior(points, density)


# Questions of one sample's posterior.


def _by_name(post: Estimate, theta: Array) -> dict[str, Array]:
    """Return the free parameters of (loc, scale, shape), by name."""
    family: Any = post.family
    indices = zip(post.parameter_names, family.free_indices(), strict=True)
    return {name: theta[index] for name, index in indices}


def ask_each(
    question: Callable[..., PyTree], static: tuple, post: Estimate, items: Array, *shared: PyTree
) -> PyTree:
    """Apply `question(*static, post, item, *shared)` to each of the items."""
    return jax.vmap(lambda item: question(*static, post, item, *shared))(items)


predictive_level = Estimate.predictive_return_level
predictive_cdf = Estimate.predictive_cdf
contour = Estimate.contour


def expectation(function: Callable[..., Array], post: Estimate) -> Array:
    """Return the posterior mean of a function."""
    return post.predictive(function)


def function_quantile(function: Callable[..., Array], post: Estimate, p: Numeric) -> Array:
    """Return posterior quantiles of a function."""
    return post.quantile(function, p)


def limits(
    parameter: str | None, method: str, post: Estimate, period: Numeric, level: float
) -> tuple[Numeric, Numeric]:
    """Return the credible limits of a parameter, or of the period's return level."""
    return post.credible_limits(period, parameter, method, level)


def marginal(parameter: str, bins: int, post: Estimate) -> tuple[Array, Array]:
    """Return a parameter's marginal posterior density."""
    return post.marginal(parameter, bins)


def draws(count: int, post: Any, key: Array) -> Array:
    """Return draws of (loc, scale, shape), with shape (count, 3)."""
    return post.kernel.theta(post.draws(count, key), post.sample)


def log_density(post: Estimate, theta: Array) -> Array:
    """Return the log posterior density at (loc, scale, shape)."""
    return post.log_density(**_by_name(post, theta))


def credible_level(post: Estimate, theta: Array) -> Array:
    """Return the probability of the smallest credible region that holds (loc, scale, shape)."""
    return post.credible_level(**_by_name(post, theta))


# One chain at a time.


class Chain(NamedTuple):
    """One chain's kept positions, its mean acceptance rate, and which draws diverged."""

    positions: Array
    acceptance: Array
    diverging: Array


def _run_one_chain(
    name: str,
    key: Array,
    log_density: Callable[[Array], Array],
    metric: Callable[[Array], Array],
    start: Array,
    run: Run,
) -> Chain:
    """Run the named kernel from `start`."""
    kernel = KERNELS[name](log_density, metric, run.warmup)
    # The driver's diagnostics compare chains, so it runs two, and the second is dropped.
    starts = jax.tree.map(lambda leaf: jnp.stack([leaf, leaf]), start)
    dtype = jax.tree.leaves(start)[0].dtype
    trace = run_chains(kernel, starts, key, run, lambda position: position, dtype)
    positions = jax.tree.map(lambda leaf: leaf[0], trace.records)
    return Chain(positions, trace.diagnostics.acceptance, trace.diverging[0])


def keep_draws(
    step: Callable[[PyTree, Array], tuple[PyTree, Array]],
    state: PyTree,
    key: Array,
    run: Run,
    position: Callable[[PyTree], Array],
) -> Chain:
    """Run a tuned `step` on from `state`, and keep one `position` in every `run.thin` steps."""

    def advance_one_draw(state: PyTree, key: Array) -> tuple[PyTree, PyTree]:
        state, acceptance = jax.lax.scan(step, state, jax.random.split(key, run.thin))
        return state, (position(state), acceptance.mean())

    keys = jax.random.split(key, run.draws)
    _, (positions, acceptance) = jax.lax.scan(advance_one_draw, state, keys)
    return Chain(positions, acceptance.mean(), diverging=jnp.zeros(run.draws, bool))


random_walk = partial(_run_one_chain, "mh")
manifold_langevin = partial(_run_one_chain, "mmala")
no_u_turn = partial(_run_one_chain, "nuts")
# Each sampler, with its default thinning.
SAMPLERS = {
    "mh": (random_walk, KERNELS["mh"].thin),
    "mmala": (manifold_langevin, KERNELS["mmala"].thin),
    "nuts": (no_u_turn, KERNELS["nuts"].thin),
}
POSTERIOR_METHODS = ("grid", "lwm", *SAMPLERS, "independence")


def boxcox_target(sample: Sample, slope: Numeric, lam_range: tuple[float, float]) -> BoxCoxTarget:
    """Build the Box-Cox sampler's target from the arguments that its class once took."""
    scale = MeasurementScale(slope, None)  # type: ignore[arg-type]
    return BoxCoxTarget(BoxCox(lam_range), sample._replace(context=scale))
