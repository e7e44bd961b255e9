"""Cholesky factors and solves that are safe under `vmap` and threads.

On a CPU, jaxlib shares a batch of LAPACK calls out over its thread pool and waits inside that
pool. With as many such calls under way as there are cores, it waits for ever. So here a batch of
large systems is solved one system after another.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import cho_solve, solve_triangular
from jaxtyping import Array, Float

Matrix = Float[Array, "p p"]

_LARGEST_BATCHED_SIZE = 4


def _call_unbatched(function: Callable[..., Array], matrix: Matrix, *rest: Array) -> Array:
    """Call a LAPACK routine so that, on a CPU, `vmap` takes large matrices one at a time."""
    if len(matrix) > _LARGEST_BATCHED_SIZE and jax.default_backend() == "cpu":
        function = sequential_vmap(function)
    return function(matrix, *rest)


@jax.custom_jvp
def cholesky(matrix: Matrix) -> Matrix:
    """Return the lower Cholesky factor of a positive definite matrix."""
    return _call_unbatched(lambda x: jnp.linalg.cholesky(x, symmetrize_input=False), matrix)


@cholesky.defjvp
def _cholesky_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    # `sequential_vmap` has no reverse mode, so the tangent passes through products alone.
    (matrix,) = primals
    (matrix_tangent,) = tangents
    factor = cholesky(matrix)
    inverse = solve_lower(factor, jnp.eye(len(factor), dtype=factor.dtype))
    whitened = inverse @ matrix_tangent @ inverse.T
    lower_half = jnp.tril(whitened) - jnp.diag(jnp.diag(whitened)) / 2
    return factor, factor @ lower_half


def solve_upper(upper: Matrix, right: Float[Array, "p ..."]) -> Float[Array, "p ..."]:
    """Solve upper @ x = right, for an upper triangular matrix."""
    return _call_unbatched(lambda a, b: solve_triangular(a, b), upper, right)


def solve_lower(lower: Matrix, right: Float[Array, "p ..."]) -> Float[Array, "p ..."]:
    """Solve lower @ x = right, for a lower triangular matrix."""
    return _call_unbatched(lambda a, b: solve_triangular(a, b, lower=True), lower, right)


def solve_factored(factor: Matrix, right: Float[Array, " p"]) -> Float[Array, " p"]:
    """Solve factor @ factor.T @ x = right, for a lower Cholesky factor."""
    return _call_unbatched(lambda a, b: cho_solve((a, True), b), factor, right)
