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
from jaxev.methods.mcmc.boxcox_target import Target
from jaxev.methods.mcmc.driver import Kernel, Run, run_chains
from jaxev.methods.mcmc.kernels import KERNELS
from jaxev.methods.mcmc.method import MCMC
from jaxev.methods.mixture import Aggregation
from jaxev.methods.quadrature import Quadrature
from jaxev.models.boxcox import BoxCox, MeasurementScale
from jaxev.models.density import Density
from jaxev.models.stationary import Stationary
from jaxev.numerics.batching import batch_map
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, PyTree


def _kind(name: str, includes: Callable[[Estimate], bool]) -> type:
    metaclass: Any = type(Posterior)
    return metaclass(name, (Posterior,), {"_includes": staticmethod(includes)})


GridPosterior = _kind("GridPosterior", lambda x: x.method == Quadrature.name)
AggregatePosterior = _kind("AggregatePosterior", lambda x: x.method == Aggregation.name)
ChainPosterior = _kind("ChainPosterior", lambda x: x.diagnostics is not None)
BoxCoxPosterior = _kind("BoxCoxPosterior", lambda x: x.is_posterior and x.model == "boxcox-pp")

# Posteriors from a `Density`.


def _model_of(density: Density) -> Stationary:
    return Stationary(density.family, density.prior, density.sign, density.shapes)


def build_density(family: Family, sample: Sample, prior: Any, minima: bool, precision: Any) -> Any:
    model: Any = chosen_model(family, prior, minima)
    return precision.adopt(model).density(sample)


def screen_density(density: Density) -> Numeric:
    return screen_posterior(_model_of(density), density.sample)


def grid_posterior(points: int | None, density: Density) -> Estimate:
    return Quadrature(points).run(_model_of(density), density.sample)


def sample_posterior(sampler: str, chains: int, run: Run, density: Density, key: Array) -> Estimate:
    method = MCMC(sampler, run.draws, run.warmup, chains, run.thin)
    return method.run(_model_of(density), density.sample, key)


def solve(function: Any, static: tuple, density: Density, status: Numeric, *shared: PyTree) -> Any:
    def of_one(sample: Sample) -> Any:
        return function(*static, _model_of(density).density(sample), *shared)

    return batch_map(of_one, (density.sample,), status.shape, where=status == int(Status.OK))


def solve_on_grid(density: Density, status: Numeric, points: int | None) -> Estimate:
    return grid_posterior(points, density)


# Questions of one sample's posterior.


def _by_name(post: Estimate, theta: Array) -> dict[str, Array]:
    family: Any = post.family
    return {
        name: theta[i] for name, i in zip(post.parameter_names, family.free_indices(), strict=True)
    }


def ask_each(question: Any, static: tuple, post: Estimate, items: Array, *shared: PyTree) -> PyTree:
    return jax.vmap(lambda item: question(*static, post, item, *shared))(items)


predictive_level = Estimate.predictive_return_level
predictive_cdf = Estimate.predictive_cdf
contour = Estimate.contour


def expectation(function: Callable[..., Array], post: Estimate) -> Array:
    return post.predictive(function)


def function_quantile(function: Callable[..., Array], post: Estimate, p: Numeric) -> Array:
    return post.quantile(function, p)


def limits(parameter: str | None, method: str, post: Estimate, period: Any, level: float) -> tuple:
    return post.credible_limits(period, parameter, method, level)


def marginal(parameter: str, bins: int, post: Estimate) -> tuple[Array, Array]:
    return post.marginal(parameter, bins)


def draws(count: int, post: Any, key: Array) -> Array:
    return post.kernel.theta(post.draws(count, key), post.sample)


def log_density(post: Estimate, theta: Array) -> Array:
    return post.log_density(**_by_name(post, theta))


def credible_level(post: Estimate, theta: Array) -> Array:
    return post.credible_level(**_by_name(post, theta))


# One chain at a time.


class Chain(NamedTuple):
    positions: Array
    acceptance: Array
    diverging: Array


def _one_chain(kernel: Kernel, start: PyTree, key: Array, run: Run, position: Any) -> Chain:
    # The driver's diagnostics compare chains, so it runs two.
    starts = jax.tree.map(lambda x: jnp.stack([x, x]), start)
    trace = run_chains(kernel, starts, key, run, lambda x: x, jax.tree.leaves(start)[0].dtype)
    positions = jax.vmap(position)(jax.tree.map(lambda x: x[0], trace.records))
    return Chain(positions, trace.diagnostics.acceptance, trace.diverging[0])


def _sampler(name: str, key: Array, log_density: Any, metric: Any, start: Array, run: Run) -> Chain:
    return _one_chain(KERNELS[name](log_density, metric, run.warmup), start, key, run, lambda x: x)


def keep_draws(step: Any, state: PyTree, key: Array, run: Run, position: Any) -> Chain:
    def thinned(state: PyTree, key: Array) -> tuple[PyTree, tuple]:
        state, acceptance = jax.lax.scan(step, state, jax.random.split(key, run.thin))
        return state, (position(state), acceptance.mean())

    positions, acceptance = jax.lax.scan(thinned, state, jax.random.split(key, run.draws))[1]
    return Chain(positions, acceptance.mean(), jnp.zeros(run.draws, bool))


SAMPLERS = {name: (partial(_sampler, name), KERNELS[name].thin) for name in ("mh", "mmala", "nuts")}
random_walk, manifold_langevin, no_u_turn = (sampler for sampler, _ in SAMPLERS.values())
POSTERIOR_METHODS = ("grid", "lwm", *SAMPLERS, "independence")


def boxcox_target(sample: Sample, slope: Numeric, lam_range: tuple[float, float]) -> Target:
    no_profile: Any = None
    return Target(BoxCox(lam_range), sample._replace(context=MeasurementScale(slope, no_profile)))
