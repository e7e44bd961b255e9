"""`jaxev.posterior`: any family, by grid or by sampler, over any leading axes."""

import dataclasses
import warnings
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.distributions import BoxCoxProcess, Family
from jaxev.extremes.prepare import Data, call_or_place, prepare, trim
from jaxev.extremes.sample import Sample, screen
from jaxev.inference.any_model import fit_model, model_for, sample_model, with_prior
from jaxev.inference.automatic import is_auto, over_chosen_threshold, warn_if_taken_as_given
from jaxev.inference.conflict import warn_of_conflict
from jaxev.inference.fit_result import Fit
from jaxev.inference.fitting import warn_if_alone_and_failed
from jaxev.inference.methods import METHODS, Task, require_method
from jaxev.inference.posteriors import lattice
from jaxev.inference.posteriors.boxcox import BOXCOX_SAMPLERS, sample_boxcox
from jaxev.inference.posteriors.chains import ChainPosterior, sample_posterior
from jaxev.inference.posteriors.density import Density
from jaxev.inference.posteriors.grid import GridPosterior, grid_posterior
from jaxev.inference.posteriors.posterior import Posterior
from jaxev.inference.samplers.chains import SAMPLERS, Run
from jaxev.models.background import Background
from jaxev.models.base import Model
from jaxev.models.priors import Prior, check_prior, read_prior, shape_bounds
from jaxev.models.registry import AnyModel, tuned_family
from jaxev.numerics.batching import batch_map
from jaxev.numerics.checks import MOST_REPEATS, require, require_choice, require_count
from jaxev.numerics.precision import Precision, as_key, is_traced, namespace, working_precision
from jaxev.numerics.sample_axis import check_sample_axis
from jaxev.numerics.status import JaxevWarning, Status
from jaxev.numerics.types import Flag, Numeric

POSTERIOR_METHODS = ("grid", "lwm", "hmc", *SAMPLERS, "independence")
# A prior conflicts with the data if it holds the log-likelihood this far under its best.
_CONFLICT = 25.0
# About the cells of one grid, or the numbers that one sample's chains keep.
_POINTS_AT_WORK = 2**15


def posterior(
    values: Numeric,
    model: AnyModel = "gev",
    *,
    threshold: Numeric | None = None,
    years: Numeric | None = None,
    method: str | None = None,
    minima: bool = False,
    delta: Numeric | None = None,
    lower: Numeric | None = None,
    upper: Numeric | None = None,
    prior: Prior | str | None = None,
    points: int | None = None,
    lam_range: tuple[float, float] = (0.0, 4.0),
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 1000,
    seed: Numeric = 0,
    covariates: Mapping[str, Numeric] | None = None,
    background: Background | None = None,
) -> Any:
    """The posterior of each sample along the last axis of `values`. The data are as for `fit`.

    Args:
        method: "grid" (the default; also "lwm", the likelihood-weighted method), "mh", "mmala" or
            "nuts". For the model "boxcox-pp": "independence" (the default), "mh" or "nuts". For
            a model with no tuned kernel, which gives a `ModelFit`: "hmc" (the default), "mh",
            "mmala" or "nuts".
        lam_range: for "boxcox-pp", the range of the uniform prior on the Box-Cox power.
        prior: a name, or distributions by parameter in the data's units, as for `fit`. The rest
            are near-uniform in (loc, log scale, xi), with xi from -3 to 3.
        points: the grid's points on each axis; by default 100 for two parameters and 36 for three.
        draws: the draws that each of the `chains` keeps, after `warmup` steps of tuning.

    >>> from jaxev import goda_sample
    >>> post = posterior(goda_sample().values, "gpd", threshold=4.0, years=10.74, delta=0.005)
    >>> round(float(post.predictive_return_level(50)), 1)
    10.2
    """
    auto, prior = is_auto(threshold), read_prior(prior)
    data = Data.read(values, 0.0 if auto else threshold, years, delta, lower, upper)
    task = Task(model_for(model, covariates), data.is_bounded, minima)
    check_sample_axis(lower if values is None else values, yearly=not task.model.uses_threshold)
    methods = [
        x
        for x in POSTERIOR_METHODS
        if not METHODS[x].cannot(task._replace(bounded=False, minima=False))
    ]
    method = method or ("independence" if "independence" in methods else methods[0])
    require_choice(f"{task.model.name} posterior method", method, methods)
    require_method(task, method)
    for name, count, least in (("chains", chains, 2), ("draws", draws, 20), ("warmup", warmup, 20)):
        require_count(name, count, least, MOST_REPEATS)
    counts = chains, warmup, draws
    varies = covariates is not None or task.varies
    work: tuple = _posterior, method, minima, prior, points, lam_range, counts, seed
    work += (covariates, background) if varies else ()
    if auto:
        task = task._replace(model=with_prior(task.model, prior, minima))
        warn_if_taken_as_given(task, data.values)
        work = over_chosen_threshold, task, *work
    result = call_or_place(varies, data, model_for(model, covariates), *work)
    warn_of_conflict(result)
    return result


def _posterior(
    data: Data,
    model: Model,
    method: str,
    minima: bool,
    prior: Prior | None,
    points: int | None,
    lam_range: tuple[float, float],
    counts: tuple[int, int, int],
    seed: Numeric,
    *covariates: Any,
) -> Any:
    chains, warmup, draws = counts
    if (family := tuned_family(model)) is None:
        start = fit_model(with_prior(model, prior, minima), data, minima, *covariates)
        return sample_model(start, method, chains, warmup, draws, seed)
    key = None if method == "grid" else as_key(seed)
    with working_precision(data, key, prior if is_traced(prior) else None) as precision:
        data = jax.tree.map(precision.cast, data)
        sample = trim(prepare(family, data, minima, precision))
        density = build_density(family, sample, prior, minima, precision)
        status = screen_density(density)
        warn_if_alone_and_failed(Fit(None, None, status, sample, family, method, minima))
        if family is BoxCoxProcess:
            static = (
                method,
                chains,
                Run(warmup, draws, BOXCOX_SAMPLERS[method]),
                _checked_range(lam_range),
            )
            result = solve(sample_boxcox, static, density, _screen_boxcox(density, status), key)
        elif method in SAMPLERS:
            run = Run(warmup, draws, SAMPLERS[method][1])
            result = solve(sample_posterior, (method, chains, run), density, status, key)
        else:
            result = solve_on_grid(density, status, points)
        if isinstance(result, ChainPosterior):
            result.diagnostics.warn()
        return precision.deliver(result)


def _checked_range(lam_range: tuple[float, float]) -> tuple[float, float]:
    if np.shape(lam_range) != (2,) or not 0 <= lam_range[0] < lam_range[1] <= 20:
        raise ValueError(f"lam_range must be two rising numbers from 0 to 20, not {lam_range}")
    return float(lam_range[0]), float(lam_range[1])


def _screen_boxcox(density: Density, status: Numeric) -> Numeric:
    sample = density.sample
    if sample.grouped or density.prior or density.sign < 0:
        raise ValueError("boxcox-pp takes no delta, bounds, prior or minima")
    if np.ndim(status) == 0:
        require(
            sample.threshold,
            lambda u: u > 0,
            "a Box-Cox scale needs the values and the threshold above zero",
        )
    return (
        namespace(sample)
        .where(sample.threshold <= 0, int(Status.DEGENERATE), status)
        .astype(np.int32)
    )


def build_density(
    family: Family, sample: Sample, prior: Prior | None, minima: bool, precision: Precision
) -> Density:
    prior, xp = check_prior(family, prior), namespace(sample)
    shapes, anchored = shape_bounds(family, prior), not {"loc", "scale"} & set(prior)
    prior = jax.tree.map(
        lambda x: xp.broadcast_to(precision.cast(x), sample.n.shape + np.shape(x)), prior
    )
    return Density(sample, prior, family, shapes, anchored, -1 if minima else 1)


def _conflicts(density: Density) -> Flag:
    density = jax.lax.stop_gradient(density)

    def best_log_likelihood(of: Density) -> jax.Array:
        box = lattice.find_box(of)
        centres = lattice.cell_centres(box, lattice.COARSE_POINTS[box.shape[1]])
        weights = lattice.log_weights(of, centres)
        value = of.log_likelihood(of.chart(centres[weights.argmax()])[0])
        return jnp.where(jnp.isfinite(weights.max()), value, -jnp.inf)

    shapes = shape_bounds(density.family, {})
    flat = dataclasses.replace(density, prior={}, shapes=shapes, anchored=True)
    # A firm prior that is a little off costs a long record much likelihood, and is still meant.
    return (
        best_log_likelihood(density) < best_log_likelihood(flat) - _CONFLICT - density.sample.n / 2
    )


def screen_density(density: Density) -> Numeric:
    """The status before any work, with `degenerate` where the prior rules the data out."""
    status = screen(density.family, density.sample)
    if not density.prior:
        return status
    usable = status == int(Status.OK)
    options: dict[str, Any] = {"where": usable, "elements": _POINTS_AT_WORK, "on_cpu": 1}
    conflict = batch_map(_conflicts, (density,), np.shape(status), **options)
    if not is_traced(conflict) and usable.any() and conflict[usable].all():
        raise ValueError(
            f"the prior of {', '.join(density.prior)} has no mass where the data are; "
            "check its units, and compare it with the result of jaxev.fit"
        )
    return namespace(conflict).where(conflict, int(Status.DEGENERATE), status).astype(np.int32)


def solve(
    function: Any, static: tuple, density: Density, status: Numeric, *shared: Any
) -> Posterior:
    usable = status == int(Status.OK)
    result = batch_map(
        function,
        (density,),
        np.shape(status),
        static=static,
        shared=shared,
        where=usable,
        elements=_POINTS_AT_WORK,
        on_cpu=1,
    )
    status = namespace(result).where(usable, result.status, status)
    return dataclasses.replace(result, density=density, status=status)


def solve_on_grid(density: Density, status: Numeric, points: int | None) -> GridPosterior:
    points = lattice.FINE_POINTS[len(density.free)] if points is None else points
    require_count("points", points, 8)
    result = solve(grid_posterior, (points,), density, status)
    assert isinstance(result, GridPosterior)
    if is_traced(result):
        return result
    remedies = {
        Status.BOUNDARY: f"up to {np.nanmax(np.append(result.edge_mass, 0)):.1%} of the posterior lies at "
        "the edge of the grid{}, so the range of the shape matters; consider a prior on it",
        Status.NOT_CONVERGED: "the grid is too coarse for the posterior{}; ask for more points",
    }
    for code, message in remedies.items():
        if (found := result.status == int(code)).any():
            where = f" for {found.sum()} of {found.size} samples" if found.ndim else ""
            warnings.warn(message.format(where), JaxevWarning, stacklevel=3)
    return result
