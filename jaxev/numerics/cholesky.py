"""Cholesky factors and solves that are safe under `vmap` and threads.

On a CPU, jaxlib shares a batch of LAPACK calls out over its thread pool and waits inside that
pool. With as many such calls under way as there are cores, it waits for ever. So here a batch of
large systems is solved one system after another.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Float

Matrix = Float[Array, "p p"]
_LARGEST_BATCHED = 4


def _unbatched(function: Callable[..., Array], matrix: Matrix, *rest: Array) -> Array:
    if len(matrix) > _LARGEST_BATCHED and jax.default_backend() == "cpu":
        function = sequential_vmap(function)
    return function(matrix, *rest)


@jax.custom_jvp
def cholesky(matrix: Matrix) -> Matrix:
    """The lower factor."""
    return _unbatched(lambda x: jnp.linalg.cholesky(x, symmetrize_input=False), matrix)


@cholesky.defjvp
def _moved_factor(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[Matrix, Matrix]:
    """`sequential_vmap` has no reverse mode, so the tangent passes through products alone."""
    factor = cholesky(*primals)
    inverse = solve_lower(factor, jnp.eye(len(factor), dtype=factor.dtype))
    whitened = inverse @ tangents[0] @ inverse.T
    return factor, factor @ (jnp.tril(whitened) - jnp.diag(jnp.diag(whitened)) / 2)


def solve_upper(upper: Matrix, right: Float[Array, "p ..."]) -> Float[Array, "p ..."]:
    return _unbatched(lambda matrix, x: solve_triangular(matrix, x), upper, right)


def solve_lower(lower: Matrix, right: Float[Array, "p ..."]) -> Float[Array, "p ..."]:
    return _unbatched(lambda matrix, x: solve_triangular(matrix, x, lower=True), lower, right)


def solve_factored(factor: Matrix, right: Float[Array, " p"]) -> Float[Array, " p"]:
    """The solution of the system whose lower factor is given."""
    return _unbatched(lambda lower, x: jax.scipy.linalg.cho_solve((lower, True), x), factor, right)
