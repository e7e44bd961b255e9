"""Derivatives of likelihood-ratio limits, which the searches for them do not give."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxev.distributions import Family
from jaxev.extremes.sample import Frame, Sample
from jaxev.intervals.target import LOC, SHAPE, Target
from jaxev.kernels.likelihood import log_likelihood
from jaxev.numerics.derivatives import implicit_root, only_if
from jaxev.numerics.newton import Point
from jaxev.numerics.types import PyTree, Scalar, Theta

# A function of the inputs, in which derivatives are taken, and of the parameters.
PointFunction = Callable[[PyTree, Point], Scalar]


def differentiable_limit(
    loglik: PointFunction,
    contour_loglik: PointFunction,
    quantity: PointFunction,
    inputs: PyTree,
    theta: Point,
    is_free: Bool[Array, " p"],
    pinned_at: Point,
) -> Scalar:
    """Return the quantity at `theta`, where it is extreme along a contour of the likelihood.

    The point satisfies grad loglik = multiplier * grad quantity, and loglik = contour_loglik. By the
    implicit function theorem, these fix how it moves with `inputs`. A parameter that is not free
    stays at `pinned_at`.
    """

    def gradients(inputs: PyTree, theta: Point, is_free: Array) -> tuple[Point, Point]:
        of_loglik = jnp.where(is_free, jax.grad(loglik, 1)(inputs, theta), 0)
        of_quantity = jnp.where(is_free, jax.grad(quantity, 1)(inputs, theta), 0)
        return of_loglik, of_quantity

    def residual(arguments: tuple[PyTree, Array, Point], unknowns: Point) -> Point:
        inputs, is_free, pinned_at = arguments
        theta = unknowns[:-1]
        of_loglik, of_quantity = gradients(inputs, theta, is_free)
        multiplier = unknowns[-1]
        stationarity = jnp.where(is_free, of_loglik - multiplier * of_quantity, theta - pinned_at)
        return jnp.append(stationarity, loglik(inputs, theta) - contour_loglik(inputs, theta))

    of_loglik, of_quantity = gradients(jax.lax.stop_gradient(inputs), theta, is_free)
    multiplier = (of_loglik * of_quantity).sum() / (of_quantity**2).sum()
    solution = implicit_root(residual, (inputs, is_free, pinned_at), jnp.append(theta, multiplier))
    return quantity(inputs, solution[:-1])


class LikelihoodContour(NamedTuple):
    """The contour of a plain family's likelihood on which one limit lies.

    Attributes:
        sample: The standardised sample.
        max_loglik: Its greatest log-likelihood.
        period: The return period, if the target is a level.
        critical: The signed root's critical value at each of the family's shape nodes.
    """

    sample: Sample
    max_loglik: Scalar
    period: Scalar
    critical: Float[Array, " nodes"]

    def critical_at(self, family: Family, shape: Scalar) -> Scalar:
        """Return the critical value, interpolated to a shape."""
        if len(family.shape_nodes) <= 1:
            return self.critical[0]
        return jnp.interp(shape, jnp.asarray(family.shape_nodes, shape.dtype), self.critical)

    def loglik_at(self, family: Family, theta: Theta) -> Scalar:
        """Return the log-likelihood that a point of this shape has if it is on the contour."""
        return self.max_loglik - self.critical_at(family, theta[SHAPE]) ** 2 / 2

    def variate(self, target: Target) -> Scalar:
        """Return the reduced variate of the return level; or zero, for a parameter."""
        if target.place is not None:
            return jnp.zeros_like(self.period)
        return target.family.period_variate(self.period, self.sample.rate)


def _limit_at_least_shape(target: Target, contour: LikelihoodContour, limit: Scalar) -> Scalar:
    """Return a differentiable limit at the least shape, where the likelihood has a corner.

    Lagrange's conditions fail there, but the constrained fit has a closed form.
    """
    family = target.family

    def residual(contour: LikelihoodContour, limit: Point) -> Point:
        sample = contour.sample
        frame = Frame.of(family, sample)
        constraint = ((limit[0] - frame.origin) / frame.spread, contour.variate(target))
        edge_fit = family.edge_fit(frame.enter(sample).mean(), constraint)
        assert edge_fit is not None
        theta, mean_loglik = edge_fit
        loglik = sample.n * (mean_loglik - jnp.log(frame.spread))
        return (loglik - contour.loglik_at(family, theta))[None]

    return implicit_root(residual, contour, limit[None])[0]


def attach_limit_derivatives(
    target: Target, contour: LikelihoodContour, solution: tuple[Scalar, Theta]
) -> tuple[Scalar, Theta]:
    """Return a limit and the constrained fit there, with the limit differentiable in `contour`."""
    family = target.family
    limit, theta = solution
    contour = only_if(jnp.isfinite(limit), contour)

    least_shape, greatest_shape = family.shape_range
    slack = 100 * jnp.finfo(limit.dtype).eps
    at_least_shape = theta[SHAPE] <= least_shape + slack
    shape_is_inside = ~at_least_shape & (theta[SHAPE] < greatest_shape - slack)
    is_free = jnp.asarray(np.isin(range(3), family.free_indices()))
    is_free = is_free.at[SHAPE].set(is_free[SHAPE] & shape_is_inside)

    has_edge_fit = (
        target.place in (None, LOC)
        and not contour.sample.grouped
        and family.edge_fit(limit, (limit, limit)) is not None
    )
    regular_contour = only_if(~(at_least_shape & has_edge_fit), contour)
    pinned_at = theta
    if not family.fits_location:
        pinned_at = theta.at[LOC].set(regular_contour.sample.threshold)

    def loglik(contour: LikelihoodContour, theta: Theta) -> Scalar:
        return log_likelihood(family, theta, contour.sample)

    def contour_loglik(contour: LikelihoodContour, theta: Theta) -> Scalar:
        return contour.loglik_at(family, theta)

    def quantity(contour: LikelihoodContour, theta: Theta) -> Scalar:
        return target.value(theta, contour.sample.rate, contour.period)

    differentiable = differentiable_limit(
        loglik, contour_loglik, quantity, regular_contour, theta, is_free, pinned_at
    )
    if has_edge_fit:
        on_edge = _limit_at_least_shape(target, only_if(at_least_shape, contour), limit)
        differentiable = jnp.where(at_least_shape, on_edge, differentiable)
    return jnp.where(jnp.isfinite(limit), differentiable, limit), theta
