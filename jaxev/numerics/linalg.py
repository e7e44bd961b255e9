"""Unrolled algebra for 1x1 to 4x4 systems, where a LAPACK call costs more than the arithmetic."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.numerics.types import Flag


def solve_definite(
    matrix: Float[Array, "p p"], vector: Float[Array, " p"], free: Bool[Array, " p"] | None = None
) -> tuple[Float[Array, " p"], Flag]:
    """Solve a symmetric system on the `free` coordinates, and say if it was positive definite.

    A pivot that is not positive is replaced by its absolute value, so that an indefinite Hessian
    still gives a direction of ascent. Coordinates that are not free get zero.
    """
    size = len(vector)
    if free is not None:
        both_free = free[:, None] & free[None, :]
        matrix = jnp.where(both_free, matrix, jnp.eye(size, dtype=matrix.dtype))
        vector = jnp.where(free, vector, 0)
    float_info = jnp.finfo(matrix.dtype)
    rows = [[matrix[i, j] for j in range(size)] for i in range(size)]
    solution = list(vector)

    # Gaussian elimination, on the upper triangle alone.
    definite = jnp.array(True)
    for k in range(size):
        smallest_pivot = float_info.eps * jnp.abs(matrix[k, k]) + float_info.tiny**0.5
        definite &= rows[k][k] > smallest_pivot
        rows[k][k] = jnp.maximum(jnp.abs(rows[k][k]), smallest_pivot)
        for i in range(k + 1, size):
            factor = rows[k][i] / rows[k][k]
            solution[i] -= factor * solution[k]
            for j in range(i, size):
                rows[i][j] -= factor * rows[k][j]

    # Back substitution.
    for k in reversed(range(size)):
        solved_terms = sum(rows[k][j] * solution[j] for j in range(k + 1, size))
        solution[k] = (solution[k] - solved_terms) / rows[k][k]
    return jnp.stack(solution), definite


def invert_definite(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """Return the inverse of a symmetric matrix, or NaN if it is not positive definite."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    inverse, definite = jax.vmap(partial(solve_definite, matrix))(identity)
    return jnp.where(definite[0], inverse, jnp.nan)


def sandwich(outer: Float[Array, "q p"], inner: Float[Array, "p p"]) -> Float[Array, "q q"]:
    """Return outer @ inner @ outer.T by plain sums, which accelerators keep at full precision."""
    left = (outer[:, :, None] * inner[None, :, :]).sum(1)
    return (left[:, None, :] * outer[None, :, :]).sum(2)
