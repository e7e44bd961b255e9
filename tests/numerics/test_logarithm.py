import jax
import numpy as np

from jaxev.numerics.logarithm import expm1, log, log1p


def test_matches_numpy_to_rounding_over_the_whole_range(x64):
    rng = np.random.default_rng(0)
    sizes = 10.0 ** rng.uniform(-300, 300, 20_000)
    x = np.concatenate([sizes, rng.uniform(0.5, 2, 20_000), [1, 0, -1, np.inf, np.nan]])
    a = np.concatenate(
        [
            sizes,
            -sizes,
            rng.uniform(-1, 1, 20_000),
            10 ** rng.uniform(-18, -1, 9000),
            [0, -1, np.inf, np.nan],
        ]
    )
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(jax.jit(log)(x), np.log(x), rtol=7e-16)
        np.testing.assert_allclose(jax.jit(log1p)(a), np.log1p(a), rtol=7e-16)
        np.testing.assert_allclose(jax.jit(expm1)(a), np.expm1(a), rtol=1e-15)
    assert jax.grad(jax.grad(expm1))(jax.numpy.zeros(())) == 1
    assert jax.grad(jax.grad(log1p))(jax.numpy.ones(())) == -0.25
