"""A family's kernels, over a batch of prepared samples and on one resample."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from jaxev.distributions import GEV, Family
from jaxev.extremes.sample import Sample, Solution, has_estimate, in_logs, screen
from jaxev.kernels import mle
from jaxev.kernels.sensitivity import attach_derivatives
from jaxev.kernels.shortcuts import SHORTCUTS
from jaxev.numerics.batching import batch_map
from jaxev.numerics.derivatives import only_if, with_derivatives
from jaxev.numerics.precision import is_traced, namespace
from jaxev.numerics.status import Status
from jaxev.numerics.types import AnyArray, Numeric, PyTree, Theta

# From the family of one value, a batch, and its screening, to the batch's solutions.
BatchSolver = Callable[[Family, Sample, Solution], Solution]

# The iterations of each pass with a family's shortcut.
_SHORTCUT_PASSES = (6, 16)
# A batch this large is likely to be followed by one with a sample that a shortcut cannot fit.
_MANY_SAMPLES = 64


def solve_batch(solver: BatchSolver, family: Family, sample: Sample) -> Solution:
    """Screen a batch and fit it.

    A family of logarithms is fitted to those. A point process is fitted by the sizes of its peaks,
    and then combined with their rate.
    """
    if family.of_logs is not None:
        logs, log_jacobian = in_logs(family, sample)
        solution = solve_batch(solver, family.of_logs, logs)
        return solution._replace(loglik=solution.loglik - log_jacobian)
    no_theta = namespace(sample).full((*np.shape(sample.n), 3), np.nan, sample.values.dtype)
    screened = Solution(theta=no_theta, loglik=no_theta[..., 0], status=screen(family, sample))
    observation_family = family.observation_family()
    solution = solver(observation_family, sample, screened)
    if observation_family is family:
        return solution
    fitted = has_estimate(solution.status)
    return revise(solution, fitted, _add_count, (sample, solution), static=(family,))


def revise(
    solution: Solution,
    where: Bool[AnyArray, " *batch"],
    kernel: Callable[..., Solution],
    rows: tuple[PyTree, ...],
    **options: Any,
) -> Solution:
    """Replace some of a batch's solutions by a kernel's. The options are `batch_map`'s."""
    batch_shape = np.shape(solution.status)
    return batch_map(kernel, rows, batch_shape, where=where, otherwise=solution, **options)


def maximise_batch(
    family: Family, sample: Sample, screened: Solution, chunk_size: int | None = None
) -> Solution:
    """Find the maximum likelihood in short passes, of which each takes the last one's stragglers.

    The searches take no derivatives. Under tracing, those are attached to their result.
    """
    revise_by = partial(revise, static=(family,), chunk_size=chunk_size)
    traced = is_traced(sample)
    detached = jax.lax.stop_gradient(sample) if traced else sample
    usable = screened.status == int(Status.OK)

    def search(solution: Solution, where: AnyArray, iterations: int, shape: Numeric) -> Solution:
        start = (np.int32(iterations), namespace(shape).asarray(shape, sample.values.dtype))
        is_many = np.size(usable) >= _MANY_SAMPLES
        return revise_by(
            solution, where, mle.fit_from_start, (detached,), shared=start, compile_if_idle=is_many
        )

    solution = screened
    pending = usable
    shortcut_passes, general_passes = _iterations_of_passes(family, sample)
    for iterations in shortcut_passes:
        shared = (np.int32(iterations),)
        solution = revise_by(solution, pending, mle.fit_by_shortcut, (detached,), shared=shared)
        pending = solution.status == int(Status.NOT_CONVERGED)
    for iterations in general_passes:
        solution = search(solution, pending, iterations, np.nan)
        pending = solution.status == int(Status.NOT_CONVERGED)

    needs_restarts = usable & mle.is_doubtful(family, detached, solution)

    def restart(best: Solution, shape: Numeric) -> Solution:
        return better_of(best, search(best, needs_restarts, mle.FULL_ITERATIONS, shape))

    if traced:
        shapes = jnp.array(family.shape_starts, sample.values.dtype)
        solution, _ = jax.lax.scan(lambda *step: (restart(*step), None), solution, shapes)
    elif needs_restarts.any():
        solution = reduce(restart, family.shape_starts, solution)
    solution = _without_collapses(family, detached, solution)
    if not traced:
        return solution
    fitted = has_estimate(solution.status)
    return revise_by(solution, fitted, attach_derivatives, (sample, solution))


def _iterations_of_passes(
    family: Family, sample: Sample
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Return the iterations of each pass with the family's shortcut, and of each without."""
    longest = mle.QUICK_PASSES[-1:]
    if is_traced(sample):
        # Each pass would be compiled apart.
        return (), longest
    if family in SHORTCUTS and not sample.grouped:
        return _SHORTCUT_PASSES, longest
    return (), mle.QUICK_PASSES


def better_of(known: Solution, restarted: Solution) -> Solution:
    """Return the solution of each sample that has the higher likelihood; in a tie, the known one."""
    xp = namespace(known, restarted)
    keeps_known = (known.loglik >= restarted.loglik) | xp.isnan(restarted.loglik)
    return Solution(
        theta=xp.where(keeps_known[..., None], known.theta, restarted.theta),
        loglik=xp.where(keeps_known, known.loglik, restarted.loglik),
        status=xp.where(keeps_known, known.status, restarted.status),
    )


def _without_collapses(family: Family, sample: Sample, solution: Solution) -> Solution:
    """Mark as degenerate each GEV fit that has collapsed onto ties at the least value.

    With k such ties, the likelihood grows without bound as the scale shrinks if k (xi + 1) > n.
    """
    if family is not GEV or sample.grouped:
        return solution
    xp = namespace(sample, solution)
    xi = solution.theta[..., 2]
    least_is_tied = sample.values[..., :2].max(-1) == sample.values[..., 0]
    # A search that failed has NaN for xi, and is suspect too.
    suspect = least_is_tied & ~(xi < 1)
    if xp is np and not suspect.any():
        return solution
    present = np.arange(sample.values.shape[-1]) < sample.n[..., None]
    ties = ((sample.values == sample.values[..., :1]) & present).sum(-1)
    xi = xp.where(solution.status == int(Status.NOT_CONVERGED), family.shape_range[1], xi)
    collapsed = suspect & (ties * (xi + 1) >= 0.999 * sample.n)
    status = xp.where(collapsed, int(Status.DEGENERATE), solution.status)
    return Solution(
        theta=xp.where(collapsed[..., None], np.nan, solution.theta),
        loglik=xp.where(collapsed, np.nan, solution.loglik)[()],
        status=status.astype(solution.status.dtype)[()],
    )


def _add_count(family: Family, sample: Sample, sizes_fit: Solution) -> Solution:
    """Combine the fit of the peaks' sizes with their rate, whose estimate is always n / years."""
    observation = family.observation_family().from_theta(sizes_fit.theta)
    process = family.from_observation(observation, sample.rate)
    count_loglik = sample.n * (jnp.log(sample.rate) - 1)
    return Solution(process.theta, sizes_fit.loglik + count_loglik, sizes_fit.status)


def maximise_resample(family: Family, sample: Sample) -> Theta:
    """The ML estimate from one search, or NaN. An estimate on the boundary counts."""
    solution = mle.fit_from_moments(family, jax.lax.stop_gradient(sample))
    return with_derivatives(partial(_differentiable_solution, family), sample, solution).theta


def _differentiable_solution(family: Family, sample: Sample, solution: Solution) -> Solution:
    """The solution as a function of the sample, with no derivative where the search failed."""
    sample = only_if(has_estimate(solution.status), sample)
    return attach_derivatives(family, sample, solution)


def solve_resample(
    solver: Callable[[Family, Sample], Theta], family: Family, sample: Sample
) -> Theta:
    """Screen one resample and fit it, as `solve_batch` does a batch."""
    observation_family = family.observation_family()
    theta = solver(observation_family, sample)
    rate = only_if(jnp.isfinite(theta[1]), sample.rate)
    theta = family.from_observation(observation_family.from_theta(theta), rate).theta
    return jnp.where(screen(family, sample) == int(Status.OK), theta, jnp.nan)
