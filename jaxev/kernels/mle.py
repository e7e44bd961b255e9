"""Maximum likelihood over the whole range of the shape, its edges included.

The edge is the least shape that a family allows, such as xi = -1. There the support ends at the
largest value, and the best fit may have a closed form.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Bool

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame, Sample, Solution, standardise, status_where
from jaxev.kernels import anchors, reduced
from jaxev.kernels.anchors import Guess, ShapeRange, guess_near, usual_guess
from jaxev.kernels.likelihood import log_likelihood
from jaxev.kernels.pwm import sample_l_moments
from jaxev.kernels.shortcuts import SHORTCUTS
from jaxev.numerics.newton import Maximum, Problem, maximise
from jaxev.numerics.status import Status
from jaxev.numerics.types import AnyArray, Code, Flag, Scalar, Theta

# A batch waits for its slowest member, so passes are short, and only stragglers go on to the next.
QUICK_PASSES = (4, 10)
FULL_ITERATIONS = 60
_HELD_SHAPE_ITERATIONS = 3
# Below this size, or with a shape this far out, a likelihood may have a second maximum.
_SINGLE_PEAK_SIZE = 20
_SINGLE_PEAK_TAIL_INDEX = 1.0


def fit_from_moments(
    family: Family, sample: Sample, iterations: int | Code = FULL_ITERATIONS
) -> Solution:
    """Fit one sample by a single search, which starts from the PWM estimate."""
    frame, standard = standardise(family, sample)
    guess = _moment_guess(family, standard)
    maximum = maximise_likelihood(family, standard, guess, family.shape_range, iterations)
    return _to_solution(family, sample, frame, maximum)


def fit_by_shortcut(family: Family, sample: Sample, iterations: int | Code) -> Solution:
    """Fit one sample by the family's search in `SHORTCUTS`, from the PWM estimate."""
    frame, standard = standardise(family, sample)
    start = family.from_l_moments(sample_l_moments(family, standard, plotting=False))
    assert start is not None
    maximum = SHORTCUTS[family](standard, start, iterations)
    return _to_solution(family, sample, frame, maximum)


def fit_from_start(family: Family, sample: Sample, iterations: Code, shape: Scalar) -> Solution:
    """Fit one sample by a search from this shape; or if that is NaN, from the PWM estimate.

    A shape is first held for a few steps, so as to set off from the likelihood's ridge there. Both
    kinds of start are in one kernel, so that a batch's hard samples need no program of their own.
    """
    frame, standard = standardise(family, sample)
    has_shape = ~jnp.isnan(shape)
    least, most = family.shape_range

    def stage(index: Code, state: tuple[Guess, Maximum]) -> tuple[Guess, Maximum]:
        guess, _ = state
        is_held = index == 0
        shapes = (jnp.where(is_held, shape, least), jnp.where(is_held, shape, most))
        steps = jnp.where(is_held, _HELD_SHAPE_ITERATIONS, iterations)
        maximum = maximise_likelihood(family, standard, guess, shapes, steps)
        next_guess = jax.lax.cond(
            is_held, lambda: guess_near(family, standard, maximum.theta), lambda: guess
        )
        return next_guess, maximum._replace(point=no_maximum.point)

    first_guess = jax.lax.cond(
        has_shape,
        lambda: usual_guess(family, standard, shape),
        lambda: _moment_guess(family, standard),
    )
    # The search's own coordinates differ from family to family, and are not needed.
    no_maximum = Maximum(jnp.zeros(0, shape.dtype), shape, jnp.full(3, shape), jnp.array(False))
    first_stage = jnp.where(has_shape, 0, 1).astype(jnp.int32)
    _, maximum = jax.lax.fori_loop(first_stage, jnp.int32(2), stage, (first_guess, no_maximum))
    return _to_solution(family, sample, frame, maximum)


def is_doubtful(family: Family, sample: Sample, estimate: Solution) -> Bool[AnyArray, " *batch"]:
    """Which first estimates may not be the global maximum, and so need searches from many starts."""
    is_irregular = estimate.status != int(Status.OK)
    if len(family.shape_starts) == 1:
        return is_irregular
    is_heavy_tailed = family.tail_index(estimate.theta[..., 2]) > _SINGLE_PEAK_TAIL_INDEX
    return is_irregular | is_heavy_tailed | (sample.n < _SINGLE_PEAK_SIZE)


def maximise_likelihood(
    family: Family, sample: Sample, guess: Guess, shapes: ShapeRange, iterations: int | Code
) -> Maximum:
    """The local maximum uphill of `guess`, for a sample in its frame."""
    problems = reduced if reduced.applies(family, sample) else anchors
    problem = problems.free_problem(family, sample, guess, shapes)
    if sample.grouped or family.edge_fit(sample.mean()) is None:
        return accept_corner(family, sample, maximise(problem, iterations))
    return maximise_until_edge(family, problem, iterations)


def maximise_until_edge(family: Family, problem: Problem, iterations: int | Code) -> Maximum:
    """Maximise, but stop on meeting the edge, for a family whose best fit there has a closed form."""

    def is_on_edge(theta: Theta) -> Flag:
        return theta[2] <= family.shape_range[0]

    return maximise(problem, iterations, settled=is_on_edge)


def accept_corner(family: Family, sample: Sample, top: Maximum) -> Maximum:
    """Count a search as converged at xi = -1, where a group likelihood has corners and no flat top."""
    if not sample.grouped:
        return top
    at_corner = family.tail_index(top.theta[2]) <= -1
    return top._replace(converged=top.converged | at_corner)


def _moment_guess(family: Family, sample: Sample) -> Guess:
    theta = family.from_l_moments(sample_l_moments(family, sample, plotting=False))
    if theta is None:
        return usual_guess(family, sample, family.shape_starts[0])
    return guess_near(family, sample, theta)


def edge_estimate(family: Family, sample: Sample) -> tuple[Theta, Scalar] | None:
    """The fit at the least shape and its log-likelihood, or None if there is no closed form."""
    if sample.above is None:
        return _exact_edge_estimate(family, sample)
    # The best end point is close to the highest upper bound.
    finite_above = jnp.where(jnp.isfinite(sample.above), sample.above, 0)
    upper_bounds = jnp.sort(sample.values + finite_above)
    at_upper_bounds = Sample(upper_bounds, sample.n, sample.threshold, sample.years)
    edge = _exact_edge_estimate(family, at_upper_bounds)
    if edge is None:
        return None
    theta, _ = edge
    return theta, log_likelihood(family, theta, sample)


def _exact_edge_estimate(family: Family, sample: Sample) -> tuple[Theta, Scalar] | None:
    frame = Frame.of(family, sample)
    edge = family.edge_fit(frame.enter(sample).mean())
    if edge is None:
        return None
    standard_theta, mean_loglik = edge
    loc, scale, shape = frame.leave_theta(standard_theta)
    # The end point is the largest value, which rounding must not put outside the support.
    scale = jnp.maximum(scale, sample.largest - loc) * (1 + 4 * jnp.finfo(scale.dtype).eps)
    loglik = sample.n * (mean_loglik - jnp.log(frame.spread))
    return jnp.stack([loc, scale, shape]), loglik


def _to_solution(family: Family, sample: Sample, frame: Frame, maximum: Maximum) -> Solution:
    """Convert a search's maximum to the data's units, and take the edge instead if it is better."""
    theta = frame.leave_theta(maximum.theta)
    loglik = maximum.value - frame.log_jacobian(sample)
    least, most = family.shape_range
    edge = edge_estimate(family, sample)
    if edge is not None:
        edge_theta, edge_loglik = edge
        edge_is_better = edge_loglik >= loglik
        stopped_at_edge = (theta[2] <= least) & (not sample.grouped)
        on_edge = edge_is_better | stopped_at_edge
        theta = jnp.where(on_edge, edge_theta, theta)
        loglik = jnp.where(on_edge, edge_loglik, loglik)
    has_free_shape = least < most
    at_bound = has_free_shape & ((theta[2] <= least) | (theta[2] >= most))
    status = status_where(at_bound, Status.BOUNDARY, Status.OK)
    return Solution(
        theta=jnp.where(maximum.converged, theta, jnp.nan),
        loglik=jnp.where(maximum.converged, loglik, jnp.nan),
        status=status_where(maximum.converged, status, Status.NOT_CONVERGED),
    )
