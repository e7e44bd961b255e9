"""Unrolled algebra for 1x1 to 4x4 systems, where a LAPACK call costs more than the arithmetic."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from jaxev.numerics.types import Flag


def solve_definite(
    matrix: Float[Array, "p p"], vector: Float[Array, " p"], free: Bool[Array, " p"] | None = None
) -> tuple[Float[Array, " p"], Flag]:
    """Solve a symmetric system on the `free` coordinates, and say if it was positive definite.

    A pivot that is not positive is replaced by its size, so that an indefinite Hessian still
    gives a direction of ascent. Coordinates that are not free get zero.
    """
    size = len(vector)
    if free is not None:
        matrix = jnp.where(free[:, None] & free[None, :], matrix, jnp.eye(size, dtype=matrix.dtype))
        vector = jnp.where(free, vector, 0)
    limits = jnp.finfo(matrix.dtype)
    rows = [[matrix[i, j] for j in range(size)] for i in range(size)]
    right = list(vector)
    definite = jnp.array(True)
    for k in range(size):
        floor = limits.eps * jnp.abs(matrix[k, k]) + limits.tiny**0.5
        definite &= rows[k][k] > floor
        rows[k][k] = jnp.maximum(jnp.abs(rows[k][k]), floor)
        for i in range(k + 1, size):
            factor = rows[k][i] / rows[k][k]
            right[i] -= factor * right[k]
            for j in range(i, size):
                rows[i][j] -= factor * rows[k][j]
    for k in reversed(range(size)):
        right[k] = (right[k] - sum(rows[k][j] * right[j] for j in range(k + 1, size))) / rows[k][k]
    return jnp.stack(right), definite


def invert_definite(matrix: Float[Array, "p p"]) -> Float[Array, "p p"]:
    """The inverse of a symmetric matrix, or NaN if it is not positive definite."""
    identity = jnp.eye(len(matrix), dtype=matrix.dtype)
    inverse, definite = jax.vmap(lambda column: solve_definite(matrix, column))(identity)
    return jnp.where(definite[0], inverse, jnp.nan)


def sandwich(outer: Float[Array, "q p"], inner: Float[Array, "p p"]) -> Float[Array, "q q"]:
    """outer @ inner @ outer.T as plain sums, which accelerators keep at full precision."""
    left = (outer[:, :, None] * inner[None, :, :]).sum(1)
    return (left[:, None, :] * outer[None, :, :]).sum(2)
