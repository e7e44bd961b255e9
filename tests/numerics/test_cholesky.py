import jax
import numpy as np

from jaxev.numerics.cholesky import cholesky, solve_factored


def test_a_batch_of_large_systems_never_reaches_lapack_as_a_batch(x64):
    roots = np.random.default_rng(0).normal(size=(5, 30, 40))
    matrices, right = roots @ roots.transpose(0, 2, 1), roots[:, :, 0]
    solve = jax.jit(jax.vmap(lambda matrix, x: solve_factored(cholesky(matrix), x)))
    np.testing.assert_allclose(
        solve(matrices, right), np.linalg.solve(matrices, right[..., None])[..., 0]
    )
    calls = [
        line for line in solve.lower(matrices, right).as_text().splitlines() if "lapack" in line
    ]
    assert calls
    assert not any("tensor<5x" in line for line in calls)
