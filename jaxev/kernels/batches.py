"""A family's kernels, over a batch of prepared samples and on one resample."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxev.distributions import GEV, Family
from jaxev.extremes.sample import Sample, Solution, has_estimate, in_logs, screen
from jaxev.kernels import mle
from jaxev.kernels.sensitivity import attach_derivatives
from jaxev.kernels.shortcuts import SHORTCUTS
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import Numeric, Theta

# From the family of one value, a batch, and its screening, to the batch's solutions.
BatchSolver = Callable[[Family, Sample, Solution], Solution]


def solve_batch(solver: BatchSolver, family: Family, sample: Sample) -> Solution:
    """Screen a batch and fit it. A family of logs is fitted to those, and a process by its sizes."""
    if family.of_logs is not None:
        logs, gain = in_logs(family, sample)
        solution = solve_batch(solver, family.of_logs, logs)
        return solution._replace(loglik=solution.loglik - gain)
    missing = namespace(sample).full((*np.shape(sample.n), 3), np.nan, sample.values.dtype)
    screened = Solution(missing, missing[..., 0], screen(family, sample))
    single = family.observation_family()
    solution = solver(single, sample, screened)
    if single is family:
        return solution
    fitted = has_estimate(solution.status)
    return revise(solution, fitted, _add_count, (sample, solution), static=(family,))


def revise(
    solution: Solution, where: Numeric, kernel: Callable[..., Solution], rows: tuple, **options: Any
) -> Solution:
    """Replace some of a batch's solutions by a kernel's. The options are `batch_map`'s."""
    shape = np.shape(solution.status)
    return batch_map(kernel, rows, shape, where=where, otherwise=solution, **options)


def maximise_batch(
    family: Family, sample: Sample, screened: Solution, chunk_size: int | None = None
) -> Solution:
    """Find the maximum likelihood in short passes, of which each takes the last one's stragglers."""
    options: dict[str, Any] = {"static": (family,), "chunk_size": chunk_size}
    traced = is_traced(sample)
    data = jax.lax.stop_gradient(sample) if traced else sample
    passes: list[tuple[Any, int]] = [(mle.fit_from_moments, x) for x in mle.QUICK_PASSES]
    if family in SHORTCUTS and not sample.grouped:
        passes = [(mle.fit_by_shortcut, 6), (mle.fit_by_shortcut, 16), passes[-1]]
    if traced:
        # Each pass would be compiled apart.
        passes = passes[-1:]
    usable = screened.status == int(Status.OK)
    solution = screened
    pending = usable
    for search, iterations in passes:
        solution = revise(
            solution, pending, search, (data,), shared=(np.int32(iterations),), **options
        )
        pending = solution.status == int(Status.NOT_CONVERGED)
    doubtful = usable & mle.is_doubtful(family, data, solution)
    solution = revise(solution, doubtful, mle.fit_from_many_starts, (data, solution), **options)
    solution = _without_collapses(family, data, solution)
    if not traced:
        return solution
    fitted = has_estimate(solution.status)
    return revise(solution, fitted, attach_derivatives, (sample, solution), **options)


def _without_collapses(family: Family, sample: Sample, solution: Solution) -> Solution:
    """Ties at a GEV's least value let its likelihood grow without bound as the scale shrinks."""
    if family is not GEV or sample.grouped:
        return solution
    xp = namespace(sample, solution)
    xi = solution.theta[..., 2]
    suspect = (sample.values[..., :2].max(-1) == sample.values[..., 0]) & ~(xi < 1)
    if xp is np and not suspect.any():
        return solution
    inside = np.arange(sample.values.shape[-1]) < sample.n[..., None]
    ties = ((sample.values == sample.values[..., :1]) & inside).sum(-1)
    xi = xp.where(solution.status == int(Status.NOT_CONVERGED), family.shape_range[1], xi)
    collapsed = suspect & (ties * (xi + 1) >= 0.999 * sample.n)
    status = xp.where(collapsed, int(Status.DEGENERATE), solution.status)
    return Solution(
        xp.where(collapsed[..., None], np.nan, solution.theta),
        xp.where(collapsed, np.nan, solution.loglik)[()],
        status.astype(solution.status.dtype)[()],
    )


def _add_count(family: Family, sample: Sample, single: Solution) -> Solution:
    """The rate's estimate is n / years whatever the sizes are, so the two fits only combine."""
    observation = family.observation_family().from_theta(single.theta)
    process = family.from_observation(observation, sample.rate)
    count = sample.n * (jnp.log(sample.rate) - 1)
    return Solution(process.theta, single.loglik + count, single.status)


def maximise_resample(family: Family, sample: Sample) -> Theta:
    """Return the estimate from one search, or NaN. An estimate on the boundary counts."""
    solution = mle.fit_from_moments(family, jax.lax.stop_gradient(sample))
    return with_derivatives(partial(_moving, family), sample, solution).theta


def _moving(family: Family, sample: Sample, solution: Solution) -> Solution:
    return attach_derivatives(family, only_if(has_estimate(solution.status), sample), solution)


def solve_resample(
    solver: Callable[[Family, Sample], Theta], family: Family, sample: Sample
) -> Theta:
    """Screen one resample and fit it, as `solve_batch` does a batch."""
    single = family.observation_family()
    theta = solver(single, sample)
    rate = only_if(jnp.isfinite(theta[1]), sample.rate)
    theta = family.from_observation(single.from_theta(theta), rate).theta
    return jnp.where(screen(family, sample) == int(Status.OK), theta, jnp.nan)
