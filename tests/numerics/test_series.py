import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

from jaxev.numerics.series import expm1_ratio, log1p_ratio, log_gamma_ratio

POINTS = [0.0, 1e-12, -1e-7, 1e-3, -0.029, 0.031, -0.149, 0.151, 0.6, -0.9]


@pytest.mark.parametrize("dtype, tolerance", [(np.float64, 1e-10), (np.float32, 1e-3)])
@pytest.mark.parametrize(
    "function, numerator",
    [
        (log1p_ratio, mpmath.log1p),
        (expm1_ratio, mpmath.expm1),
        (log_gamma_ratio, lambda a: mpmath.loggamma(1 - a)),
    ],
)
def test_value_and_two_derivatives_match_mpmath(x64, function, numerator, dtype, tolerance):
    for order in range(3):
        with mpmath.workdps(80):
            exact = [
                float(
                    mpmath.diff(
                        lambda a: numerator(a) / a, mpmath.mpf(a) + mpmath.mpf("1e-30"), order
                    )
                )
                for a in POINTS
            ]
        found = jax.jit(jax.vmap(function))(jnp.array(POINTS, dtype))
        assert found.dtype == dtype
        np.testing.assert_allclose(found, exact, rtol=tolerance)
        function = jax.grad(function)
