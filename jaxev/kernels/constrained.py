"""Maximum likelihood with a quantile or a parameter held fixed, for a sample in its frame."""

import jax.numpy as jnp

from jaxev.distributions import Family
from jaxev.extremes.sample import Sample
from jaxev.kernels import anchors, reduced
from jaxev.kernels.anchors import Anchor, guess_near
from jaxev.kernels.mle import FULL_ITERATIONS, accept_corner
from jaxev.numerics.newton import Maximum, maximise
from jaxev.numerics.types import Scalar, Theta


def fit_through(family: Family, sample: Sample, near: Theta, held: Anchor) -> Maximum:
    """The best fit whose quantile at the variate `held[1]` is `held[0]`, starting from `near`."""
    searches = reduced if reduced.applies(family, sample) else anchors
    problem = searches.quantile_problem(family, sample, guess_near(family, sample, near), held)
    edge = family.edge_fit(sample.mean(), held)
    if edge is None or sample.grouped:
        return accept_corner(family, sample, maximise(problem, FULL_ITERATIONS))
    top = maximise(problem, FULL_ITERATIONS, lambda theta: theta[2] <= family.shape_range[0])
    on_edge = sample.n * edge[1] >= top.value
    return top._replace(
        value=jnp.where(on_edge, sample.n * edge[1], top.value),
        theta=jnp.where(on_edge, edge[0], top.theta),
    )


def fit_holding(family: Family, sample: Sample, near: Theta, index: int, value: Scalar) -> Maximum:
    """The best fit with one of (loc, scale, shape) held at `value`."""
    if index == 0:
        return fit_through(family, sample, near, (value, jnp.zeros_like(value)))
    guess = guess_near(family, sample, near)
    if index == 2:
        problem = anchors.free_problem(family, sample, guess._replace(shape=value), (value, value))
    else:
        problem = anchors.scale_problem(family, sample, guess, value)
    return accept_corner(family, sample, maximise(problem, FULL_ITERATIONS))
