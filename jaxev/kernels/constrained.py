"""Maximum likelihood with a quantile or a parameter held fixed, for a sample in its frame."""

import jax.numpy as jnp

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample
from jaxev.kernels import anchors, reduced
from jaxev.kernels.anchors import Anchor, guess_near
from jaxev.kernels.mle import FULL_ITERATIONS, accept_corner, maximise_until_edge
from jaxev.numerics.newton import Maximum, maximise
from jaxev.numerics.types import Scalar, Theta

# Positions in (loc, scale, shape).
_LOC = 0
_SHAPE = 2


def fit_through(family: Family, sample: Sample, near: Theta, held: Anchor) -> Maximum:
    """The best fit that passes through the anchor `held`, from a search that starts at `near`."""
    problems = reduced if reduced.applies(family, sample) else anchors
    problem = problems.quantile_problem(family, sample, guess_near(family, sample, near), held)
    edge = family.edge_fit(sample.mean(), held)
    if edge is None or sample.grouped:
        return accept_corner(family, sample, maximise(problem, FULL_ITERATIONS))

    maximum = maximise_until_edge(family, problem, FULL_ITERATIONS)
    edge_theta, edge_mean_loglik = edge
    edge_loglik = sample.n * edge_mean_loglik
    on_edge = edge_loglik >= maximum.value
    return maximum._replace(
        value=jnp.where(on_edge, edge_loglik, maximum.value),
        theta=jnp.where(on_edge, edge_theta, maximum.theta),
    )


def fit_holding(family: Family, sample: Sample, near: Theta, index: int, value: Scalar) -> Maximum:
    """The best fit with the parameter at `index` of (loc, scale, shape) held at `value`."""
    if index == _LOC:
        # The location is the quantile at a variate of zero.
        return fit_through(family, sample, near, (value, jnp.zeros_like(value)))
    guess = guess_near(family, sample, near)
    if index == _SHAPE:
        problem = anchors.free_problem(family, sample, guess._replace(shape=value), (value, value))
    else:
        problem = anchors.scale_problem(family, sample, guess, value)
    return accept_corner(family, sample, maximise(problem, FULL_ITERATIONS))
