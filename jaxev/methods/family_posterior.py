"""What a grid and chains share for a stationary family with one shape: screening, and the mode."""

import dataclasses
from collections.abc import Callable
from functools import cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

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
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import implicit_root, with_derivatives
from jaxev.numerics.newton import Problem, maximise
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Code, Flag, Numeric, PyTree, Scalar, Theta

# A prior conflicts with the data if it holds the log-likelihood this far under its best.
_CONFLICT = 25.0
# About the cells of one grid, or the numbers that one sample's chains keep.
POINTS_AT_WORK = 2**15
_MODE_ITERATIONS = 40


def logs_have_no_posterior(model: Model) -> str | None:
    family = model._family
    if family is None or family.of_logs is None:
        return None
    return f"{model.name} takes no covariates and has no posterior; fit the values' logs instead"


def _prior_excludes_data(sample: Sample, model: Stationary) -> Flag:
    density = jax.lax.stop_gradient(model.density(sample))

    def best_log_likelihood(density: Density) -> Scalar:
        box = lattice.find_box(density)
        centres = lattice.cell_centres(box, lattice.COARSE_POINTS[box.shape[1]])
        weights = lattice.log_weights(density, centres)
        value = density.log_likelihood(density.chart(centres[weights.argmax()])[0])
        return jnp.where(jnp.isfinite(weights.max()), value, -jnp.inf)

    shapes = shape_bounds(density.family, {})
    flat = dataclasses.replace(density, prior={}, shapes=shapes, anchored=True)
    # A firm prior that is a little off costs a long record much likelihood, and is still meant.
    return best_log_likelihood(density) < best_log_likelihood(flat) - _CONFLICT - sample.n / 2


def screen_posterior(model: Stationary, sample: Sample) -> Numeric:
    """Return the status before any work, with `degenerate` where the prior rules the data out."""
    status = screen(model.family, sample)
    if not model.prior:
        return status
    usable = status == int(Status.OK)
    excluded = _map_heavy(_prior_excludes_data, sample, usable, (model,))
    if not is_traced(excluded) and usable.any() and excluded[usable].all():
        raise ValueError(
            f"the prior of {', '.join(model.prior)} has no mass where the data are; "
            "check its units, and compare it with the result of jaxev.fit"
        )
    return namespace(excluded).where(excluded, int(Status.DEGENERATE), status).astype(np.int32)


def _map_heavy(
    function: Callable[..., PyTree], sample: Sample, where: Numeric, shared: tuple
) -> Any:
    shape = np.shape(sample.n)
    options: dict[str, Any] = {"where": where, "elements": POINTS_AT_WORK, "on_cpu": 1}
    return batch_map(function, (sample,), shape, shared=shared, **options)


def draw_batch(
    draw: Callable[..., tuple[PyTree, Code]], model: Stationary, sample: Sample, *shared: PyTree
) -> tuple[Any, Numeric]:
    """Screen a batch, and map `draw(sample, model, *shared)`, which gives draws and a status."""
    screened = screen_posterior(model, sample)
    usable = screened == int(Status.OK)
    draws, status = _map_heavy(draw, sample, usable, (model, *shared))
    return draws, namespace(status).where(usable, status, screened)


def run_for_family(
    method: Method,
    draw: Callable[..., tuple[Draws, Code]],
    model: Any,
    sample: Sample,
    *shared: Any,
) -> Estimate:
    """`Method.run`, for a function that gives one sample's draws."""
    sample = trim(sample)
    (draws, vector, loglik), status = draw_batch(_and_mode(draw), model, sample, method, *shared)
    params = model._layout(sample).split(vector)
    return Estimate.of(model, sample, method, params, loglik, status, posterior=draws)


@cache
def _and_mode(draw: Callable[..., tuple[Draws, Code]]) -> Callable[..., tuple[PyTree, Code]]:
    """One program for the draws and their mode, which saves a lone sample a fifth of its time."""

    def draw_with_mode(sample: Sample, model: Stationary, *shared: PyTree) -> tuple[PyTree, Code]:
        draws, status = draw(sample, model, *shared)
        point = _highest_point(_without_mode(Mode(), model, sample, draws, status))
        return (draws, *(jnp.where(_has_draws(status), x, jnp.nan) for x in point)), status

    return draw_with_mode


def _has_draws(status: Numeric) -> Numeric:
    """Chains that mix poorly are flagged, but their draws can still be looked at."""
    return has_estimate(status) | (status == int(Status.NOT_CONVERGED))


def _without_mode(
    method: Method, model: Stationary, sample: Sample, draws: Draws, status: Numeric
) -> Estimate:
    unknown = namespace(sample, status).full(np.shape(status), np.nan, sample.n.dtype)
    params = dict.fromkeys(model.family.parameter_names(), unknown)
    return Estimate.of(model, sample, method, params, unknown, status, posterior=draws)


def with_mode(
    method: Method, model: Stationary, sample: Sample, draws: Draws, status: Numeric
) -> Estimate:
    """Return a batch's estimate, whose point is that of highest density."""
    estimate = _without_mode(method, model, sample, draws, status)
    vector, loglik = estimate.map_with(
        model, Mode(), _highest_point, where=_has_draws(status), elements=POINTS_AT_WORK, on_cpu=1
    )
    return dataclasses.replace(estimate, vector=vector, loglik=loglik)


def _highest_point(estimate: Any) -> tuple[Array, Scalar]:
    theta = with_derivatives(_moving_mode, estimate, _find_mode(jax.lax.stop_gradient(estimate)))
    density = estimate.kernel.density(estimate.sample)
    loglik = density.log_likelihood(theta) - density.frame.log_jacobian(estimate.sample)
    return density.frame.leave_theta(theta)[density.free], loglik


def _log_density_in_frame(estimate: Any, theta: Theta) -> Scalar:
    density = estimate.kernel.density(estimate.sample)
    return estimate.posterior.log_density(estimate, density.frame.leave_theta(theta)[density.free])


def _find_mode(estimate: Any) -> Theta:
    """In the sample's frame, by Newton steps from the densest draw."""
    density = estimate.kernel.density(estimate.sample)
    family = density.family
    least, most = density.shapes
    if not estimate.sample.grouped:
        # The density of exact values has no bound beyond the range that is fitted.
        least = min(max(least, family.shape_range[0]), most)
    vectors, heights = estimate.posterior.candidates_for_mode(estimate, least)
    thetas = estimate.kernel.theta(estimate.layout.split(vectors), estimate.sample)
    densest = jnp.where(thetas[:, 2] >= least, heights, -jnp.inf).argmax()
    best = density.frame.enter_theta(thetas[densest])

    def model(*point: Scalar) -> tuple[Scalar, Theta]:
        loc = point[0] if family.fits_location else best[0]
        theta = jnp.stack([loc, jnp.exp(point[-2]), point[-1]])
        return _log_density_in_frame(estimate, theta), theta

    start = jnp.stack([best[0], jnp.log(best[1]), best[2]])
    if not family.fits_location:
        start = start[1:]
    top = maximise(
        Problem(lambda _: model, start, shape_box(start, (least, most))), _MODE_ITERATIONS
    )
    return jnp.where(top.converged, top.theta, model(*top.point)[1])


def _moving_mode(estimate: Any, mode: Theta) -> Theta:
    def score(given: tuple[Estimate, Array, Theta], theta: Theta) -> Theta:
        estimate, free, pinned_at = given
        slope = jax.grad(_log_density_in_frame, 1)(estimate, theta)
        return jnp.where(free, slope, theta - pinned_at)

    density = estimate.kernel.density(estimate.sample)
    free = jnp.asarray(np.isin(range(3), density.free))
    free = free.at[2].set(free[2] & (mode[2] != jnp.array(density.shapes, mode.dtype)).all())
    return implicit_root(score, (estimate, free, mode), mode)


class FamilyDraws(Draws):
    """Draws of a stationary family's posterior, whose mode is sought from the best of them."""

    def candidates_for_mode(self, estimate: Estimate, least_shape: float) -> tuple[Array, Array]:
        """Return vectors from which to seek the mode, and their log densities."""
        return self.weighted(estimate).vector, self.log_densities(estimate)
