"""Newton's method for up to a few hundred bounded variables, in any units."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.numerics.newton import Point, Quadratic
from jaxev.numerics.types import Code, Flag, Scalar

Matrix = Float[Array, "p p"]

_MAX_LINE_SEARCH_TRIALS = 24
_STEP_SHRINKAGE = 0.4
# The sweeps of a matrix up to this size are written out, which is faster than their loop.
_MOST_UNROLLED = 6


class Ascent(NamedTuple):
    """The result of `ascend`.

    Attributes:
        point: The best point reached.
        value: The function's value there.
        covariance: The inverse of minus the Hessian, with zeros for variables on a bound.
        converged: Whether the point is a maximum, to within rounding.
    """

    point: Point
    value: Scalar
    covariance: Matrix
    converged: Flag


class _AscentState(NamedTuple):
    best: Ascent
    finished: Flag
    iteration: Code


class _LineSearch(NamedTuple):
    trials: Code
    value: Scalar


def by_autodiff(function: Callable[[Point], Scalar], point: Point) -> Quadratic:
    """Return a function's value, gradient and Hessian at a point, by automatic differentiation."""
    (value, gradient), derivative_along = jax.linearize(jax.value_and_grad(function), point)
    directions = jnp.eye(len(point), dtype=point.dtype)
    _, hessian = jax.vmap(derivative_along)(directions)
    return Quadratic(value, gradient, hessian)


def invert_near(matrix: Matrix, free: Bool[Array, " p"]) -> tuple[Matrix, Flag]:
    """Invert a symmetric matrix on the free variables, and say if it is positive definite there.

    If it is not, the result is the inverse of a nearby matrix that is, by the pivots of Gill and
    Murray. The sweep operator needs no LAPACK, so a batch is plain vector arithmetic.
    """
    float_info = jnp.finfo(matrix.dtype)
    index = jnp.arange(len(matrix))

    # Scaling to a unit diagonal makes the test of each pivot independent of the units.
    diagonal = jnp.abs(jnp.diag(matrix))
    safe_diagonal = jnp.where(diagonal > float_info.tiny, diagonal, 1)
    scale = jnp.where(free, jax.lax.rsqrt(safe_diagonal), 0)
    scaled = matrix * jnp.outer(scale, scale)
    scaled += jnp.diag(jnp.where(free, 0, 1).astype(matrix.dtype))

    def sweep(k: Code, state: tuple[Matrix, Flag]) -> tuple[Matrix, Flag]:
        rows, definite = state
        row = rows[k]
        is_pivot = index == k
        definite &= row[k] > 30 * float_info.eps
        modified_pivot = jnp.maximum(jnp.abs(row[k]), jnp.where(index > k, row**2, 1e-3).max())
        pivot = jnp.where(definite, row[k], modified_pivot)
        pivot_row = jnp.where(is_pivot, -1, row) / pivot
        swept = rows - jnp.outer(row, row) / pivot
        swept = jnp.where(is_pivot[None], pivot_row[:, None], swept)
        swept = jnp.where(is_pivot[:, None], pivot_row[None], swept)
        return swept, definite

    swept, definite = jax.lax.fori_loop(
        0, len(matrix), sweep, (scaled, jnp.array(True)), unroll=len(matrix) <= _MOST_UNROLLED
    )
    return -swept * jnp.outer(scale, scale), definite


def ascend(
    function: Callable[[Point], Scalar],
    expand: Callable[[Point], Quadratic],
    start: Point,
    bounds: Float[Array, "2 p"],
    iterations: int | Code,
) -> Ascent:
    """Maximise a function by projected Newton steps, with a backtracking line search.

    Args:
        function: What to maximise.
        expand: Gives the function's value, gradient and Hessian at a point.
        start: A point at which the function is finite.
        bounds: The lower and the upper bounds. Equal bounds fix a variable.
        iterations: The largest number of Newton steps.
    """
    eps = float(jnp.finfo(start.dtype).eps)
    lower, upper = bounds

    def newton_step(state: _AscentState) -> _AscentState:
        point = state.best.point
        value, gradient, hessian = expand(point)
        blocked = ((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0))
        covariance, concave = invert_near(-hessian, ~blocked)
        step = (covariance * jnp.where(blocked, 0, gradient)[None]).sum(1)
        predicted_gain = (step * gradient).sum() / 2
        rounding = 8 * eps * (jnp.abs(value) + 10)

        def trial_point(trials: Code) -> Point:
            fraction = _STEP_SHRINKAGE ** (trials - 1).astype(step.dtype)
            return jnp.clip(point + step * fraction, lower, upper)

        def is_worse(trial_value: Scalar) -> Flag:
            # Written as a negation, so that NaN counts as worse.
            return ~(trial_value >= value - rounding)

        def needs_shorter_step(search: _LineSearch) -> Flag:
            return is_worse(search.value) & (search.trials < _MAX_LINE_SEARCH_TRIALS)

        def try_next_step(search: _LineSearch) -> _LineSearch:
            trials = search.trials + 1
            return _LineSearch(trials, function(trial_point(trials)))

        untried = _LineSearch(trials=jnp.int32(0), value=jnp.nan * value)
        search = jax.lax.while_loop(needs_shorter_step, try_next_step, untried)
        stuck = is_worse(search.value)
        tolerance = jnp.maximum(eps**0.5, 4 * rounding)
        converged = concave & (predicted_gain < tolerance) & jnp.isfinite(value)
        best = Ascent(
            point=jnp.where(stuck, point, trial_point(search.trials)),
            value=jnp.where(stuck, value, search.value),
            covariance=covariance,
            converged=converged,
        )
        return _AscentState(best, finished=converged | stuck, iteration=state.iteration + 1)

    def should_continue(state: _AscentState) -> Flag:
        return ~state.finished & (state.iteration < iterations)

    false = jnp.array(False)
    # The value and the covariance only give the loop its shapes and dtypes.
    unevaluated = Ascent(
        point=jnp.clip(start, lower, upper),
        value=jnp.nan * start[0],
        covariance=jnp.outer(start, start),
        converged=false,
    )
    initial = _AscentState(unevaluated, finished=false, iteration=jnp.int32(0))
    return jax.lax.while_loop(should_continue, newton_step, initial).best
