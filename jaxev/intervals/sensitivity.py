"""Derivatives of likelihood-ratio limits, which are found without them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame, Sample
from jaxev.intervals.target import Target
from jaxev.kernels.likelihood import log_likelihood
from jaxev.numerics.derivatives import implicit_root, only_if
from jaxev.numerics.newton import Point
from jaxev.numerics.types import PyTree, Scalar, Theta

Function = Callable[[PyTree, Point], Scalar]


def moving_limit(
    height: Function,
    wanted_height: Function,
    quantity: Function,
    given: PyTree,
    theta: Point,
    free: Bool[Array, " p"],
    pinned_at: Point,
) -> Scalar:
    """The quantity at `theta`, where it is extreme along a contour of the likelihood.

    Lagrange's conditions and that of the contour fix the point, and so how it moves with `given`.
    """

    def slopes(given: PyTree, theta: Point, free: Array) -> list[Point]:
        return [jnp.where(free, jax.grad(f, 1)(given, theta), 0) for f in (height, quantity)]

    def residual(moving: tuple, unknown: Point) -> Point:
        (given, free, pinned_at), theta = moving, unknown[:-1]
        uphill, outward = slopes(given, theta, free)
        balance = jnp.where(free, uphill - unknown[-1] * outward, theta - pinned_at)
        return jnp.append(balance, height(given, theta) - wanted_height(given, theta))

    uphill, outward = slopes(jax.lax.stop_gradient(given), theta, free)
    start = jnp.append(theta, (uphill * outward).sum() / (outward**2).sum())
    return quantity(given, implicit_root(residual, (given, free, pinned_at), start)[:-1])


class Contour(NamedTuple):
    """What fixes one limit, for a sample in its frame whose best log-likelihood is `top`."""

    sample: Sample
    top: Scalar
    period: Scalar
    critical: Float[Array, " nodes"]

    def critical_at(self, family: Family, shape: Scalar) -> Scalar:
        nodes = jnp.asarray(family.shape_nodes, shape.dtype)
        return jnp.interp(shape, nodes, self.critical) if len(nodes) > 1 else self.critical[0]

    def height_at(self, family: Family, theta: Theta) -> Scalar:
        return self.top - self.critical_at(family, theta[2]) ** 2 / 2

    def variate(self, target: Target) -> Scalar:
        if target.place is not None:
            return jnp.zeros_like(self.period)
        return target.family.period_variate(self.period, self.sample.rate)


def _on_the_edge(target: Target, contour: Contour, limit: Scalar) -> Scalar:
    """At the least shape the likelihood has a corner, and a closed form."""
    family = target.family

    def residual(contour: Contour, limit: Point) -> Point:
        sample, frame = contour.sample, Frame.of(family, contour.sample)
        held = (limit[0] - frame.origin) / frame.spread, contour.variate(target)
        edge = family.edge_fit(frame.enter(sample).mean(), held)
        assert edge is not None
        height = sample.n * (edge[1] - jnp.log(frame.spread))
        return (height - contour.height_at(family, edge[0]))[None]

    return implicit_root(residual, contour, limit[None])[0]


def attach_to_limit(
    target: Target, contour: Contour, found: tuple[Scalar, Theta]
) -> tuple[Scalar, Theta]:
    """From a limit and the fit that is held there."""
    family, (limit, theta) = target.family, found
    (least, most), slack = family.shape_range, 100 * jnp.finfo(limit.dtype).eps
    contour, lowest = only_if(jnp.isfinite(limit), contour), theta[2] <= least + slack
    free = jnp.asarray(np.isin(range(3), family.free_indices()))
    free = free.at[2].set(free[2] & ~lowest & (theta[2] < most - slack))
    has_edge = target.place in (None, 0) and not contour.sample.grouped
    has_edge = has_edge and family.edge_fit(limit, (limit, limit)) is not None
    inside = only_if(~(lowest & has_edge), contour)
    moved = moving_limit(
        lambda given, at: log_likelihood(family, at, given.sample),
        lambda given, at: given.height_at(family, at),
        lambda given, at: target.value(at, given.sample.rate, given.period),
        inside,
        theta,
        free,
        theta if family.fits_location else theta.at[0].set(inside.sample.threshold),
    )
    if has_edge:
        moved = jnp.where(lowest, _on_the_edge(target, only_if(lowest, contour), limit), moved)
    return jnp.where(jnp.isfinite(limit), moved, limit), theta
