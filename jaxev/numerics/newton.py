"""A safeguarded Newton search for the maximum of a function of a few bounded variables."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.numerics.linalg import solve_definite
from jaxev.numerics.types import Code, Flag, Scalar, Theta

Point = Float[Array, " _"]

# A function of the search's variables, each a scalar. It returns the value to maximise, and the
# distribution's parameters at those variables.
Model = Callable[..., tuple[Scalar, Theta]]

_STEP_SHRINKAGE = 0.4


class Quadratic(NamedTuple):
    """A function's value and first two derivatives at a point."""

    value: Scalar
    gradient: Float[Array, " p"]
    hessian: Float[Array, "p p"]


class Box(NamedTuple):
    """Bounds on each variable, and on how far one step may move it. Equal bounds fix it."""

    lower: Point
    upper: Point
    stride: Point


class Problem(NamedTuple):
    """What `maximise` solves.

    Attributes:
        model_near: Gives the function to maximise, which need only be right to second order
            around the point that it is given.
        start: The first point to try.
        box: The bounds on the variables and on their steps.
        refuge: The point to back off towards, if the function is not finite at the start.
        parameters: The number of parameters that the function returns beside its value.
        expand: Gives the function's derivatives at a point. By default they are taken one
            variable at a time, which runs fastest in a batch but is slow to compile.
    """

    model_near: Callable[[Point], Model]
    start: Point
    box: Box
    refuge: Point | None = None
    parameters: int = 3
    expand: Callable[[Point], Quadratic] | None = None


class Maximum(NamedTuple):
    """The result of `maximise`: the variables, the value, and the parameters that they stand for."""

    point: Point
    value: Scalar
    theta: Theta
    converged: Flag


class _NewtonState(NamedTuple):
    """The last accepted point, and the step to try from it."""

    point: Point
    value: Scalar
    step: Point
    theta: Theta
    converged: Flag
    iteration: Code


def _local_quadratic(model: Model, point: Point) -> Quadratic:
    """Differentiate one scalar at a time, which a batch turns into plain vector arithmetic."""
    variables = tuple(point)
    indices = range(len(variables))

    def objective(*arguments: Scalar) -> Scalar:
        value, _ = model(*arguments)
        return value

    value_and_gradient = jax.jit(jax.value_and_grad(objective, indices))

    def along_variable(i: int, x: Scalar) -> tuple[Scalar, tuple[Scalar, ...]]:
        return value_and_gradient(*variables[:i], x, *variables[i + 1 :])

    columns = []
    for i, variable in enumerate(variables):
        primals, tangents = jax.jvp(
            partial(along_variable, i), (variable,), (jnp.ones_like(variable),)
        )
        value, gradient = primals
        _, column = tangents
        columns.append(column)

    # Only one triangle is read, so the Hessian is exactly symmetric.
    hessian = [[columns[min(i, j)][max(i, j)] for j in indices] for i in indices]
    return Quadratic(value, jnp.stack(gradient), jnp.array(hessian))


def _projected_step(point: Point, local: Quadratic, box: Box) -> tuple[Point, Scalar, Flag]:
    """Return the Newton step within the box, its predicted gain, and whether `local` is concave."""

    def is_blocked(direction: Point) -> Bool[Array, " p"]:
        by_lower = (point <= box.lower) & (direction <= 0)
        by_upper = (point >= box.upper) & (direction >= 0)
        return by_lower | by_upper

    free = ~is_blocked(local.gradient)
    step, concave = solve_definite(-local.hessian, local.gradient, free)
    predicted_gain = (step * local.gradient).sum() / 2
    if len(point) > 1:
        # The step may point out of the box even where the gradient does not.
        step, _ = solve_definite(-local.hessian, local.gradient, free & ~is_blocked(step))

    # Slightly beyond the bound, so that clipping lands on it exactly.
    room = 1.0001 * jnp.where(step > 0, box.upper - point, point - box.lower)
    allowed_fraction = jnp.where(step == 0, 1, jnp.minimum(room, box.stride) / jnp.abs(step))
    return step * jnp.minimum(1, allowed_fraction.min()), predicted_gain, concave


def maximise(
    problem: Problem, iterations: int | Code, settled: Callable[[Theta], Flag] | None = None
) -> Maximum:
    """Maximise by Newton steps, with one evaluation an iteration. A step that loses is shortened.

    Args:
        problem: The function, its start and its bounds.
        iterations: The largest number of evaluations.
        settled: A test of the parameters. The search also ends, as converged, when it is true
            twice in a row.
    """
    box = problem.box
    start = problem.start
    refuge = start if problem.refuge is None else problem.refuge
    eps = float(jnp.finfo(start.dtype).eps)

    def iterate(state: _NewtonState) -> _NewtonState:
        trial = jnp.clip(state.point + state.step, box.lower, box.upper)
        model = problem.model_near(trial)
        expand = problem.expand or partial(_local_quadratic, model)
        local = expand(trial)
        step, predicted_gain, concave = _projected_step(trial, local, box)

        rounding = 8 * eps * (jnp.abs(local.value) + 10)
        is_finite = jnp.isfinite(local.value + predicted_gain)
        accept = is_finite & (local.value >= state.value - rounding)

        # The last step squares the error, and needs no evaluation to be trusted.
        converged = concave & (predicted_gain < jnp.maximum(eps**0.5, rounding))
        value = local.value + jnp.where(converged, predicted_gain, 0)
        _, theta = model(*jnp.clip(trial + step, box.lower, box.upper))
        if settled is not None:
            converged |= settled(state.theta) & settled(theta)

        accepted = _NewtonState(trial, value, step, theta, converged, state.iteration + 1)
        rejected = state._replace(step=_STEP_SHRINKAGE * state.step, iteration=state.iteration + 1)
        return jax.tree.map(partial(jnp.where, accept), accepted, rejected)

    def should_continue(state: _NewtonState) -> Flag:
        return ~state.converged & (state.iteration < iterations)

    # The first trial is the start. If it is rejected, the shorter steps approach the refuge.
    initial = _NewtonState(
        point=refuge,
        value=jnp.array(-jnp.inf, start.dtype),
        step=start - refuge,
        theta=jnp.full(problem.parameters, jnp.nan, start.dtype),
        converged=jnp.array(False),
        iteration=jnp.int32(0),
    )
    final = jax.lax.while_loop(should_continue, iterate, initial)
    return Maximum(final.point, final.value, final.theta, final.converged)
