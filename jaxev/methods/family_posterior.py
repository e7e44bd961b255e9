"""What a grid and chains share for a stationary family with one shape: screening, and the mode."""

import dataclasses
from collections.abc import Callable
from functools import cache, partial
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxev.estimates.core import EstimateCore
from jaxev.estimates.draws import Draws
from jaxev.estimates.estimate import Estimate
from jaxev.extremes.prepare import trim
from jaxev.extremes.sample import Sample, has_estimate, screen
from jaxev.kernels.anchors import shape_box
from jaxev.methods import lattice
from jaxev.methods.base import Method, Mode
from jaxev.models.base import Model
from jaxev.models.density import Density
from jaxev.models.priors import shape_bounds
from jaxev.models.stationary import Stationary
from jaxev.models.tail_density import TailDensity, has_tail_form
from jaxev.numerics.ascent import by_autodiff
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import implicit_root, with_derivatives
from jaxev.numerics.newton import Problem, maximise
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, PyTree, Scalar, Theta

# A prior excludes the data if it holds the log-likelihood this far under its best, and 0.5 a value.
_MOST_LIKELIHOOD_LOSS = 25.0
# About the number of cells in one sample's grid, or of the numbers that its chains keep.
POSTERIOR_ELEMENTS = 2**15
_MODE_ITERATIONS = 40

# A function of one sample, its model and any shared arguments, which gives draws and a status.
DrawFunction = Callable[..., tuple[PyTree, Code]]


class FamilyDraws(Draws):
    """Draws of a stationary family's posterior, whose mode is sought from the best of them."""

    def candidates_for_mode(
        self, estimate: EstimateCore, least_shape: float
    ) -> tuple[Array, Array]:
        """Return vectors from which to seek the mode, and their log densities."""
        return self.weighted(estimate).vector, self.log_densities(estimate)


def stationary_model(estimate: EstimateCore) -> Stationary:
    """Return the model of an estimate that is known to be of a stationary family."""
    return cast(Stationary, estimate.kernel)


def density_of(estimate: EstimateCore) -> Density:
    """Return the posterior density of one sample of a stationary family."""
    return stationary_model(estimate).density(estimate.sample)


def logs_have_no_posterior(model: Model) -> str | None:
    """Return the refusal for a family of logarithms, or None for any other model."""
    family = model._family
    if family is None or family.of_logs is None:
        return None
    return f"{model.name} takes no covariates and has no posterior; fit the values' logs instead"


def _prior_excludes_data(sample: Sample, model: Stationary) -> Flag:
    """Whether the posterior's mode has a far lower likelihood than under the default prior."""

    def log_likelihood_at_mode(density: Density) -> Scalar:
        searched = TailDensity(density) if has_tail_form(density) else density
        points = lattice.COARSE_POINTS[len(density.free)]
        centres = lattice.cell_centres(lattice.find_box(searched, points), points)
        log_weights = searched.log_weights(centres)
        best = centres[log_weights.argmax()]
        if isinstance(searched, TailDensity):
            best = searched.whole_point(best)
        theta, _ = density.chart(best)
        return jnp.where(jnp.isfinite(log_weights.max()), density.log_likelihood(theta), -jnp.inf)

    density = jax.lax.stop_gradient(model.density(sample))
    least_shape, most_shape = shape_bounds(density.family, {})
    # Under the range that is fitted the likelihood has no bound, and tied values would reach that.
    shapes = (max(least_shape, density.family.shape_range[0]), most_shape)
    default_density = dataclasses.replace(density, prior={}, shapes=shapes, anchored=True)
    with_prior = log_likelihood_at_mode(density)
    without_prior = log_likelihood_at_mode(default_density)
    # The allowance grows with n, since a narrow prior that is a little off costs a long record much
    # likelihood, and is still what the user means.
    return with_prior < without_prior - _MOST_LIKELIHOOD_LOSS - sample.n / 2


def screen_posterior(model: Stationary, sample: Sample) -> Numeric:
    """Return the status before any work, with `degenerate` where the prior rules the data out."""
    status = screen(model.family, sample)
    if not model.prior:
        return status
    usable = status == int(Status.OK)
    excluded = _map_posteriors(_prior_excludes_data, sample, usable, (model,))
    if not is_traced(excluded) and usable.any() and excluded[usable].all():
        raise ValueError(
            f"the prior of {', '.join(model.prior)} has no mass where the data are; "
            "check its units, and compare it with the result of jaxev.fit"
        )
    return namespace(excluded).where(excluded, int(Status.DEGENERATE), status).astype(np.int32)


def _map_posteriors(
    function: Callable[..., PyTree], sample: Sample, where: Numeric, shared: tuple
) -> PyTree:
    """Map a function over a batch, in chunks that suit the cost of a whole posterior."""
    return batch_map(
        function,
        (sample,),
        np.shape(sample.n),
        shared=shared,
        where=where,
        elements=POSTERIOR_ELEMENTS,
        on_cpu=1,
    )


def draw_batch(
    draw: DrawFunction, model: Stationary, sample: Sample, *shared: PyTree
) -> tuple[PyTree, Numeric]:
    """Screen a batch, and map `draw(sample, model, *shared)`, which gives draws and a status."""
    screened = screen_posterior(model, sample)
    usable = screened == int(Status.OK)
    draws, status = _map_posteriors(draw, sample, usable, (model, *shared))
    return draws, namespace(status).where(usable, status, screened)


def run_for_family(
    method: Method, draw: DrawFunction, model: Model, sample: Sample, *shared: PyTree
) -> Estimate:
    """Do `Method.run`, by a function that gives one sample's draws of a stationary family."""
    sample = trim(sample)
    results, status = draw_batch(_and_mode(draw), cast(Stationary, model), sample, method, *shared)
    draws, vector, loglik = results
    params = model._layout(sample).split(vector)
    return Estimate.of(model, sample, method, params, loglik, status, posterior=draws)


@cache
def _and_mode(draw: DrawFunction) -> DrawFunction:
    """Make one program of the draws and their mode, which saves a lone sample a fifth of its time."""

    def draw_with_mode(sample: Sample, model: Stationary, *shared: PyTree) -> tuple[PyTree, Code]:
        draws, status = draw(sample, model, *shared)
        vector, loglik = _mode_and_loglik(_without_mode(Mode(), model, sample, draws, status))
        vector = jnp.where(_has_draws(status), vector, jnp.nan)
        loglik = jnp.where(_has_draws(status), loglik, jnp.nan)
        return (draws, vector, loglik), status

    return draw_with_mode


def _has_draws(status: Numeric) -> Numeric:
    """Whether a sample has draws to look at, as it does even if its chains mix poorly."""
    return has_estimate(status) | (status == int(Status.NOT_CONVERGED))


def _without_mode(
    method: Method, model: Stationary, sample: Sample, draws: Draws, status: Numeric
) -> Estimate:
    """Return an estimate that has its draws, and NaN for its point."""
    unknown = namespace(sample, status).full(np.shape(status), np.nan, sample.n.dtype)
    params = dict.fromkeys(model.family.parameter_names(), unknown)
    return Estimate.of(model, sample, method, params, unknown, status, posterior=draws)


def with_mode(
    method: Method, model: Stationary, sample: Sample, draws: Draws, status: Numeric
) -> Estimate:
    """Return a batch's estimate, whose point is that of highest density."""
    estimate = _without_mode(method, model, sample, draws, status)
    vector, loglik = estimate.map_with(
        model,
        Mode(),
        _mode_and_loglik,
        where=_has_draws(status),
        elements=POSTERIOR_ELEMENTS,
        on_cpu=1,
    )
    return dataclasses.replace(estimate, vector=vector, loglik=loglik)


def _mode_and_loglik(estimate: EstimateCore) -> tuple[Array, Scalar]:
    """Return one sample's mode and the log-likelihood there, in the data's units."""
    mode = _find_mode(jax.lax.stop_gradient(estimate))
    mode = with_derivatives(_differentiable_mode, estimate, mode)
    density = density_of(estimate)
    loglik = density.log_likelihood(mode) - density.frame.log_jacobian(estimate.sample)
    return density.frame.leave_theta(mode)[density.free], loglik


def _log_density_in_frame(estimate: EstimateCore, theta: Theta) -> Scalar:
    """Return the log posterior of parameters that are given in the sample's frame."""
    assert estimate.posterior is not None
    density = density_of(estimate)
    vector = density.frame.leave_theta(theta)[density.free]
    return estimate.posterior.log_density(estimate, vector)


def _find_mode(estimate: EstimateCore) -> Theta:
    """Return the mode in the sample's frame, by Newton steps from the densest draw."""
    density = density_of(estimate)
    family = density.family
    least_shape, most_shape = density.shapes
    if not estimate.sample.grouped:
        # The density of exact values has no bound beyond the range that is fitted.
        least_shape = min(max(least_shape, family.shape_range[0]), most_shape)

    draws = cast(FamilyDraws, estimate.posterior)
    vectors, log_densities = draws.candidates_for_mode(estimate, least_shape)
    thetas = stationary_model(estimate).theta(estimate.layout.split(vectors), estimate.sample)
    densest = jnp.where(thetas[:, 2] >= least_shape, log_densities, -jnp.inf).argmax()
    best_draw = density.frame.enter_theta(thetas[densest])

    # The search is over (loc, log scale, shape), or the last two where loc is the threshold.
    def theta_at(*point: Scalar) -> Theta:
        loc = point[0] if family.fits_location else best_draw[0]
        return jnp.stack([loc, jnp.exp(point[-2]), point[-1]])

    def log_density_and_theta(*point: Scalar) -> tuple[Scalar, Theta]:
        theta = theta_at(*point)
        return _log_density_in_frame(estimate, theta), theta

    start = jnp.stack([best_draw[0], jnp.log(best_draw[1]), best_draw[2]])
    if not family.fits_location:
        start = start[1:]
    box = shape_box(start, (least_shape, most_shape))
    expand = partial(by_autodiff, lambda point: log_density_and_theta(*point)[0])
    problem = Problem(lambda _: log_density_and_theta, start, box, expand=expand)
    maximum = maximise(problem, _MODE_ITERATIONS)
    return jnp.where(maximum.converged, maximum.theta, theta_at(*maximum.point))


def _differentiable_mode(estimate: EstimateCore, mode: Theta) -> Theta:
    """Return the mode again, with its derivatives by the implicit function theorem."""

    def score(inputs: tuple[EstimateCore, Array, Theta], theta: Theta) -> Theta:
        estimate, free, pinned_at = inputs
        gradient = jax.grad(_log_density_in_frame, argnums=1)(estimate, theta)
        return jnp.where(free, gradient, theta - pinned_at)

    density = density_of(estimate)
    free = jnp.asarray(np.isin(range(3), density.free))
    shape_is_interior = (mode[2] != jnp.array(density.shapes, mode.dtype)).all()
    free = free.at[2].set(free[2] & shape_is_interior)
    return implicit_root(score, (estimate, free, mode), mode)
