"""Maximum likelihood over the whole range of the shape, its edges included."""

from functools import partial

import jax
import jax.numpy as jnp

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame, Sample, Solution, standardise, status_where
from jaxev.kernels import anchors, reduced
from jaxev.kernels.anchors import Guess, ShapeRange, guess_near, usual_guess
from jaxev.kernels.likelihood import log_likelihood
from jaxev.kernels.pwm import sample_l_moments
from jaxev.kernels.shortcuts import SHORTCUTS
from jaxev.numerics.newton import Maximum, maximise
from jaxev.numerics.status import Status
from jaxev.numerics.types import Flag, Numeric, Scalar, Theta

# A batch waits for its slowest member, so passes are short, and only stragglers go on to the next.
QUICK_PASSES = (4, 10)
FULL_ITERATIONS = 60
# Below this size, or with a shape this far out, a likelihood may have a second maximum.
_SINGLE_PEAK_SIZE = 20
_SINGLE_PEAK_TAIL_INDEX = 1.0


def accept_corner(family: Family, sample: Sample, top: Maximum) -> Maximum:
    """At xi = -1 a group likelihood has corners, where a search ends with no flat top to find."""
    if not sample.grouped:
        return top
    return top._replace(converged=top.converged | (family.tail_index(top.theta[2]) <= -1))


def climb(
    family: Family, sample: Sample, guess: Guess, shapes: ShapeRange, iterations: Numeric
) -> Maximum:
    """The local maximum uphill of `guess`, for a sample in its frame."""
    searches = reduced if reduced.applies(family, sample) else anchors
    problem = searches.free_problem(family, sample, guess, shapes)
    if sample.grouped or family.edge_fit(sample.mean()) is None:
        return accept_corner(family, sample, maximise(problem, iterations))
    # A search that runs into the edge is over: the best fit there has a closed form.
    return maximise(problem, iterations, settled=lambda theta: theta[2] <= family.shape_range[0])


def _moment_guess(family: Family, sample: Sample) -> Guess:
    theta = family.from_l_moments(sample_l_moments(family, sample, plotting=False))
    if theta is None:
        return usual_guess(family, sample, family.shape_starts[0])
    return guess_near(family, sample, theta)


def edge_estimate(family: Family, sample: Sample) -> tuple[Theta, Scalar] | None:
    """The fit at the least shape and its log-likelihood, where the family has a closed form."""
    if sample.above is not None:
        # The best end point is close to the highest upper bound.
        uppers = jnp.sort(sample.values + jnp.where(jnp.isfinite(sample.above), sample.above, 0))
        edge = edge_estimate(family, Sample(uppers, sample.n, sample.threshold, sample.years))
        return edge and (edge[0], log_likelihood(family, edge[0], sample))
    frame = Frame.of(family, sample)
    edge = family.edge_fit(frame.enter(sample).mean())
    if edge is None:
        return None
    loc, scale, shape = frame.leave_theta(edge[0])
    # The end point is the largest value, which rounding must not put outside the support.
    scale = jnp.maximum(scale, sample.largest - loc) * (1 + 4 * jnp.finfo(scale.dtype).eps)
    return jnp.stack([loc, scale, shape]), sample.n * (edge[1] - jnp.log(frame.spread))


def _conclude(family: Family, sample: Sample, frame: Frame, top: Maximum) -> Solution:
    """Weigh a search against the edge, and return to the data's units."""
    theta = frame.leave_theta(top.theta)
    loglik = top.value - frame.log_jacobian(sample)
    least, most = family.shape_range
    if (edge := edge_estimate(family, sample)) is not None:
        on_edge = (edge[1] >= loglik) | ((theta[2] <= least) & (not sample.grouped))
        theta, loglik = jnp.where(on_edge, edge[0], theta), jnp.where(on_edge, edge[1], loglik)
    at_bound = (least < most) & ((theta[2] <= least) | (theta[2] >= most))
    status = status_where(at_bound, Status.BOUNDARY, Status.OK)
    return Solution(
        jnp.where(top.converged, theta, jnp.nan),
        jnp.where(top.converged, loglik, jnp.nan),
        status_where(top.converged, status, Status.NOT_CONVERGED),
    )


def fit_from_moments(
    family: Family, sample: Sample, iterations: Numeric = FULL_ITERATIONS
) -> Solution:
    """One search, from the PWM estimate."""
    frame, standard = standardise(family, sample)
    top = climb(family, standard, _moment_guess(family, standard), family.shape_range, iterations)
    return _conclude(family, sample, frame, top)


def fit_by_shortcut(family: Family, sample: Sample, iterations: Numeric) -> Solution:
    frame, standard = standardise(family, sample)
    start = family.from_l_moments(sample_l_moments(family, standard, plotting=False))
    assert start is not None
    return _conclude(family, sample, frame, SHORTCUTS[family](standard, start, iterations))


def fit_from_many_starts(family: Family, sample: Sample, known: Solution) -> Solution:
    """The best of `known` and of searches that start across the range of the shape."""
    frame, standard = standardise(family, sample)
    least, most = family.shape_range

    def search_from(shape: Scalar) -> Maximum:
        # The shape is first held, so that each search sets off from the ridge at its own start.
        def stage(guess: Guess, held: Flag) -> tuple[Guess, Maximum]:
            shapes = jnp.where(held, shape, least), jnp.where(held, shape, most)
            top = climb(family, standard, guess, shapes, jnp.where(held, 3, FULL_ITERATIONS))
            return guess_near(family, standard, top.theta), top

        _, stages = jax.lax.scan(
            stage, usual_guess(family, standard, shape), jnp.array([True, False])
        )
        return jax.tree.map(lambda x: x[1], stages)

    tops = jax.lax.map(search_from, jnp.array(family.shape_starts, sample.n.dtype))
    best = jnp.where(tops.converged, tops.value, -jnp.inf).argmax()
    found = _conclude(family, sample, frame, jax.tree.map(lambda x: x[best], tops))
    keep = (known.loglik >= found.loglik) | jnp.isnan(found.loglik)
    return jax.tree.map(partial(jnp.where, keep), known, found)


def is_doubtful(family: Family, sample: Sample, estimate: Solution) -> Numeric:
    """Which first-pass estimates deserve a search from many starts."""
    doubtful = estimate.status != int(Status.OK)
    if len(family.shape_starts) == 1:
        return doubtful
    heavy = family.tail_index(estimate.theta[..., 2]) > _SINGLE_PEAK_TAIL_INDEX
    return doubtful | heavy | (sample.n < _SINGLE_PEAK_SIZE)
