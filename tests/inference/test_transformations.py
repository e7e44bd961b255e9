"""Fits under jit, vmap, grad and export, and the fast path against plain autodiff."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxev
from jaxev import GEV, GPD
from jaxev.extremes.sample import Sample
from jaxev.kernels import reduced
from jaxev.kernels.anchors import usual_guess
from jaxev.kernels.likelihood import log_likelihood

pytestmark = pytest.mark.usefixtures("unoptimised")

VALUES = GEV(10, 2, 0.1).to_scipy().rvs((2, 24), random_state=1)


@pytest.mark.parametrize("model, method", [("gev", "mle"), ("gpd", "mle"), ("gev", "pwm")])
@pytest.mark.slow
def test_gradient_in_the_data_matches_finite_differences(x64, model, method):
    def levels(values):
        peaks = {"threshold": 8.0, "years": 10.0} if model == "gpd" else {}
        return jaxev.fit(values, model, method=method, **peaks).return_level(50)

    # A regular sample with a gap, one that lands on xi = -1, and one with no data.
    values = np.stack([VALUES[0], 12 - 3 * np.linspace(0, 1, 24) ** 3, np.full(24, np.nan)])
    values[0, 5] = np.nan
    gradient = jax.jit(jax.grad(lambda x: levels(x)[:2].sum()))(jnp.asarray(values))
    nudge = 1e-5 * np.random.default_rng(0).normal(size=values.shape)
    change = (levels(values + nudge) - levels(values - nudge)) / 2
    np.testing.assert_allclose((gradient * nudge).sum(1)[:2], change[:2], rtol=1e-5)
    assert np.isfinite(gradient).all()


def test_jit_and_vmap_agree_with_the_plain_call_under_strict_promotion():
    def upper(values):
        return jaxev.interval(jaxev.fit(values, "gpd", threshold=8, years=10), 50, "profile").upper

    with jax.numpy_dtype_promotion("strict"):
        traced = jax.jit(jax.vmap(upper))(jnp.asarray(VALUES, jnp.float32))
    np.testing.assert_allclose(traced, upper(VALUES), rtol=2e-3)


@pytest.mark.parametrize("platform", ["cuda", "tpu"])
def test_the_batched_fit_exports_for_an_accelerator_with_no_host_callback(platform):
    function = jax.jit(lambda values: jaxev.fit(values, "gev").return_level([10.0, 100.0]))
    shape = jax.ShapeDtypeStruct((1000, 50), jnp.float32)
    module = jax.export.export(function, platforms=[platform])(shape).mlir_module()
    assert "stablehlo.while" in module
    assert "custom_call" not in module
    assert "xf64" not in module


def test_new_data_of_a_like_shape_compile_nothing(traces):
    def analyse(seed, n):
        values = GPD(0, 1, 0.1).to_scipy().rvs(n, random_state=seed)
        return jaxev.interval(jaxev.fit(values, "gpd", threshold=0, years=9), [10, 50], "profile")

    analyse(0, 60)
    traces.clear()
    analyse(1, 75)
    assert not traces
    jax.jit(lambda x: x + 1)(1.0)
    assert traces


@pytest.mark.parametrize("family", [GEV, GPD])
@pytest.mark.parametrize("held", [None, (0.7, 2.0), (2.5, 6.0)])
def test_closed_forms_match_autodiff(x64, family, held):
    values = jnp.array([0.0 if family is GEV else 0.02, 0.1, 0.15, 0.3, 0.45, 0.6, 1.0, jnp.nan])
    sample = Sample(values, jnp.array(7.0), jnp.array(0.0), jnp.array(5.0))

    @jax.jit
    def both(xi):
        guess = usual_guess(family, sample, xi)
        if held is None:
            problem = reduced.free_problem(family, sample, guess, family.shape_range)
        else:
            problem = reduced.quantile_problem(family, sample, guess, tuple(jnp.array(held)))

        def expansion(function):
            return jax.value_and_grad(function)(problem.start), jax.hessian(function)(problem.start)

        model = problem.model_near(problem.start)
        return (
            expansion(lambda at: model(*at)[0]),
            expansion(lambda at: log_likelihood(family, model(*at)[1], sample)),
        )

    for xi in (-0.3, 0.0, 1e-3, 0.8):
        jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, rtol=2e-4, atol=1e-9), *both(xi))
