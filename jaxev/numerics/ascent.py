"""Newton's method for up to a few hundred bounded variables, in any units."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.numerics.newton import Point, Quadratic
from jaxev.numerics.types import Code, Flag, Numeric, Scalar

Matrix = Float[Array, "p p"]
_SHORTENINGS = 24


class Ascent(NamedTuple):
    """`covariance` is the inverse of minus the Hessian, with zeros for variables on a bound."""

    point: Point
    value: Scalar
    covariance: Matrix
    converged: Flag


def by_autodiff(function: Callable[[Point], Scalar], point: Point) -> Quadratic:
    (value, gradient), along = jax.linearize(jax.value_and_grad(function), point)
    return Quadratic(value, gradient, jax.vmap(along)(jnp.eye(len(point), dtype=point.dtype))[1])


def invert_near(matrix: Matrix, free: Bool[Array, " p"]) -> tuple[Matrix, Flag]:
    """The inverse on the free variables, and whether the matrix is positive definite there.

    If not, it is the inverse of one that is, by the pivots of Gill and Murray. Sweeping needs no
    LAPACK, so a batch is plain vector arithmetic.
    """
    limits, index = jnp.finfo(matrix.dtype), jnp.arange(len(matrix))
    size = jnp.abs(jnp.diag(matrix))
    scale = jnp.where(free, jax.lax.rsqrt(jnp.where(size > limits.tiny, size, 1)), 0)
    scaled = matrix * jnp.outer(scale, scale) + jnp.diag(jnp.where(free, 0, 1).astype(matrix.dtype))

    def sweep(k: Code, state: tuple[Matrix, Flag]) -> tuple[Matrix, Flag]:
        rows, definite = state
        row, here = rows[k], index == k
        definite &= row[k] > 30 * limits.eps
        safe = jnp.maximum(jnp.abs(row[k]), jnp.where(index > k, row**2, 1e-3).max())
        pivot = jnp.where(definite, row[k], safe)
        edge = jnp.where(here, -1, row) / pivot
        swept = rows - jnp.outer(row, row) / pivot
        return jnp.where(
            here[:, None], edge[None], jnp.where(here[None], edge[:, None], swept)
        ), definite

    swept, definite = jax.lax.fori_loop(0, len(matrix), sweep, (scaled, jnp.array(True)))
    return -swept * jnp.outer(scale, scale), definite


def ascend(
    function: Callable[[Point], Scalar],
    expand: Callable[[Point], Quadratic],
    start: Point,
    bounds: Float[Array, "2 p"],
    iterations: Numeric,
) -> Ascent:
    """Climb from a start at which the function is finite. Equal bounds pin a variable."""
    eps, (lower, upper) = float(jnp.finfo(start.dtype).eps), bounds

    def turn(state: tuple[Ascent, Flag, Code]) -> tuple[Ascent, Flag, Code]:
        point = state[0].point
        value, gradient, hessian = expand(point)
        blocked = ((point <= lower) & (gradient <= 0)) | ((point >= upper) & (gradient >= 0))
        covariance, concave = invert_near(-hessian, ~blocked)
        step = (covariance * jnp.where(blocked, 0, gradient)[None]).sum(1)
        gain, rounding = (step * gradient).sum() / 2, 8 * eps * (jnp.abs(value) + 10)

        def moved(tries: Code) -> Point:
            return jnp.clip(point + step * 0.4 ** (tries - 1).astype(step.dtype), lower, upper)

        def falls(search: tuple[Code, Scalar]) -> Flag:
            return ~(search[1] >= value - rounding) & (search[0] < _SHORTENINGS)

        tries, reached = jax.lax.while_loop(
            falls, lambda s: (s[0] + 1, function(moved(s[0] + 1))), (jnp.int32(0), jnp.nan * value)
        )
        stuck = ~(reached >= value - rounding)
        converged = concave & (gain < jnp.maximum(eps**0.5, 4 * rounding)) & jnp.isfinite(value)
        point, value = jnp.where(stuck, point, moved(tries)), jnp.where(stuck, value, reached)
        return Ascent(point, value, covariance, converged), converged | stuck, state[2] + 1

    no = jnp.array(False)
    first = Ascent(jnp.clip(start, lower, upper), jnp.nan * start[0], jnp.outer(start, start), no)
    return jax.lax.while_loop(
        lambda s: ~s[1] & (s[2] < iterations), turn, (first, no, jnp.int32(0))
    )[0]
