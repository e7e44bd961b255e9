"""A safeguarded Newton search for the maximum of a function of a few bounded variables."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.numerics.linalg import solve_definite
from jaxev.numerics.types import Code, Flag, Scalar, Theta

Point = Float[Array, " _"]


class Quadratic(NamedTuple):
    """A function's value and first two derivatives at a point."""

    value: Scalar
    gradient: Float[Array, " p"]
    hessian: Float[Array, "p p"]


class Box(NamedTuple):
    """Bounds on each variable, and on how far one step may move it. Equal bounds pin it."""

    lower: Point
    upper: Point
    stride: Point


# A function of the variables, as scalars, that gives a value and the parameters there.
Model = Callable[..., tuple[Scalar, Theta]]


class Problem(NamedTuple):
    """What to maximise. `model_near(point)` need only be right to second order around `point`."""

    model_near: Callable[[Point], Model]
    start: Point
    box: Box
    refuge: Point | None = None  # where to back off to, if the model does not exist at the start
    parameters: int = 3


class Maximum(NamedTuple):
    point: Point
    value: Scalar
    theta: Theta
    converged: Flag


class _Search(NamedTuple):
    point: Point
    value: Scalar
    step: Point
    theta: Theta
    converged: Flag
    iteration: Code


def _expand(model: Model, point: Point) -> Quadratic:
    """Derivatives one scalar at a time, which a batch turns into plain vector arithmetic."""
    variables = tuple(point)
    slope = jax.jit(jax.value_and_grad(lambda *at: model(*at)[0], range(len(variables))))
    columns = []
    for i, variable in enumerate(variables):

        def along(x: Scalar, i: int = i) -> tuple[Scalar, tuple[Scalar, ...]]:
            return slope(*variables[:i], x, *variables[i + 1 :])

        (value, gradient), (_, column) = jax.jvp(along, (variable,), (jnp.ones_like(variable),))
        columns.append(column)
    size = range(len(variables))
    hessian = [[columns[min(i, j)][max(i, j)] for j in size] for i in size]
    return Quadratic(value, jnp.stack(gradient), jnp.array(hessian))


def _projected_step(point: Point, local: Quadratic, box: Box) -> tuple[Point, Scalar, Flag]:
    """The Newton step that stays in the box, its predicted gain, and whether it is concave here."""

    def blocked(direction: Point) -> Array:
        return ((point <= box.lower) & (direction <= 0)) | ((point >= box.upper) & (direction >= 0))

    free = ~blocked(local.gradient)
    step, concave = solve_definite(-local.hessian, local.gradient, free)
    gain = (step * local.gradient).sum() / 2
    if len(point) > 1:
        step, _ = solve_definite(-local.hessian, local.gradient, free & ~blocked(step))
    # A hair past the bound, so that clipping lands on it exactly.
    room = 1.0001 * jnp.where(step > 0, box.upper - point, point - box.lower)
    reach = jnp.where(step == 0, 1, jnp.minimum(room, box.stride) / jnp.abs(step))
    return step * jnp.minimum(1, reach.min()), gain, concave


def maximise(
    problem: Problem, iterations: int | Code, settled: Callable[[Theta], Flag] | None = None
) -> Maximum:
    """Climb with one evaluation a turn, shortening any step that does not gain.

    The search also ends, as converged, when `settled` is true of the parameters twice in a row.
    """
    model_near, start, box, refuge, parameters = problem
    refuge = start if refuge is None else refuge
    eps = float(jnp.finfo(start.dtype).eps)

    def turn(old: _Search) -> _Search:
        trial = jnp.clip(old.point + old.step, box.lower, box.upper)
        model = model_near(trial)
        local = _expand(model, trial)
        step, gain, concave = _projected_step(trial, local, box)
        rounding = 8 * eps * (jnp.abs(local.value) + 10)
        accept = jnp.isfinite(local.value + gain) & (local.value >= old.value - rounding)
        # The last step squares the error, and needs no evaluation to be trusted.
        converged = concave & (gain < jnp.maximum(eps**0.5, rounding))
        value = local.value + jnp.where(converged, gain, 0)
        theta = model(*jnp.clip(trial + step, box.lower, box.upper))[1]
        if settled is not None:
            converged |= settled(old.theta) & settled(theta)
        moved = _Search(trial, value, step, theta, converged, old.iteration + 1)
        stayed = old._replace(step=0.4 * old.step, iteration=old.iteration + 1)
        return jax.tree.map(partial(jnp.where, accept), moved, stayed)

    unknown = jnp.full(parameters, jnp.nan, start.dtype)
    lowest = jnp.array(-jnp.inf, start.dtype)
    end = jax.lax.while_loop(
        lambda search: ~search.converged & (search.iteration < iterations),
        turn,
        _Search(refuge, lowest, start - refuge, unknown, jnp.array(False), jnp.int32(0)),
    )
    return Maximum(end.point, end.value, end.theta, end.converged)
