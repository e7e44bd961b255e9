import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpyro.distributions.transforms import biject_to

from jaxev.distributions.numpyro import GEV, GPD


@pytest.mark.parametrize("adapter", [GEV, GPD])
@pytest.mark.parametrize("xi", [-0.4, 0.0, 0.3])
def test_density_support_and_transform(adapter, xi):
    model, reference = adapter(1.0, 2.0, xi), adapter.family(1, 2, xi).to_scipy()
    np.testing.assert_allclose(
        model.log_prob(jnp.array([1.5, 4])), reference.logpdf([1.5, 4]), 1e-5
    )
    with np.errstate(invalid="ignore"):  # older SciPy divides by zero in a branch that it drops
        mean = reference.mean()
    assert float(model.mean) == pytest.approx(mean, rel=1e-5)
    x = np.array([-20, -3, 0.9, 1.1, 5.9, 6.1, 50])
    np.testing.assert_array_equal(model.support(x), np.isfinite(reference.logpdf(x)))
    transform, free = biject_to(model.support), jnp.array(0.7)
    assert float(transform.inv(transform(free) + 0)) == pytest.approx(0.7, rel=1e-4)
    slope = jnp.log(jax.grad(transform)(free))
    assert float(transform.log_abs_det_jacobian(free, transform(free))) == pytest.approx(
        float(slope), 1e-5
    )


def test_batch_shape_and_jit():
    model = GEV(jnp.zeros(3), 1.0, jnp.array([[0.1], [-0.1]]))
    draws = jax.jit(lambda m, key: m.sample(key, (5,)))(model, jax.random.PRNGKey(0))
    assert draws.shape == (5, 2, 3)
    assert model.support(draws).all()
