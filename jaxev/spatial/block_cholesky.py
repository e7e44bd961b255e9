"""The Cholesky factor of a matrix that is held as square blocks, one for each pair of fields.

Blocks are never joined, so each step stays in the processor's cache, and blocks of zeros are skipped.
"""

from collections.abc import Mapping, Sequence

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.numerics.cholesky import cholesky, solve_lower

# The blocks of a matrix on and under its diagonal, by row and then by column.
LowerBlocks = Sequence[Sequence[Float[Array, "n n"]]]
# Some rows of a matrix, by the number of each block of columns. Blocks of zeros are left out.
BlockRow = Mapping[int, Float[Array, "... n"]]


def block_cholesky(matrix: LowerBlocks) -> LowerBlocks:
    """Return the lower Cholesky factor of a symmetric, positive definite matrix."""
    factor: list[list[Array]] = []
    for *under_diagonal, on_diagonal in matrix:
        row = list(whiten(factor, dict(enumerate(under_diagonal))).values())
        remainder = on_diagonal - sum(block @ block.T for block in row)
        # It is symmetric, and its transpose lies in memory in the order that LAPACK reads.
        factor.append([*row, cholesky(remainder.T)])
    return factor


def whiten(factor: LowerBlocks, rows: BlockRow) -> BlockRow:
    """Solve `x @ factor.T = rows` by forward substitution."""
    solved: dict[int, Array] = {}
    for column in range(min(rows, default=0), len(factor)):
        known = sum(block @ factor[column][earlier].T for earlier, block in solved.items())
        remainder = jnp.subtract(rows[column], known) if column in rows else jnp.negative(known)
        solution = solve_lower(factor[column][column], remainder.T).T
        # XLA would fold the transpose into later products, which then run at half the speed.
        solved[column] = jax.lax.optimization_barrier(solution)
    return solved
