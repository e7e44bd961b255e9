import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from jaxev import GEV, GPD, Exponential, Gumbel, PointProcess, Weibull

PAIRS = [
    *((GEV(1, 2, xi), stats.genextreme(-xi, 1, 2)) for xi in (-0.7, 0, 0.4)),
    *((GPD(1, 2, xi), stats.genpareto(xi, 1, 2)) for xi in (-0.7, 0, 0.4)),
    (PointProcess(1, 2, 0.1), stats.genextreme(-0.1, 1, 2)),
    (Gumbel(1, 2), stats.gumbel_r(1, 2)),
    (Exponential(1, 2), stats.expon(1, 2)),
    (Weibull(1, 2, 1.6), stats.weibull_min(1.6, 1, 2)),
]


@pytest.mark.parametrize("model, reference", PAIRS)
def test_matches_scipy_inside_and_outside_the_support(model, reference):
    x = np.array([-6, -1, 0.5, 1.01, 2, 3.8, 9, 60, np.nan])
    np.testing.assert_allclose(model.log_density(x), reference.logpdf(x), rtol=1e-12)
    np.testing.assert_allclose(model.cdf(x), reference.cdf(x), rtol=1e-12)
    np.testing.assert_allclose(model.survival(x), reference.sf(x), rtol=1e-12)
    np.testing.assert_array_equal(model.cdf([-np.inf, np.inf]), [0, 1])
    p = np.array([0, 1e-9, 0.3, 0.999, 1, 1.5])
    np.testing.assert_allclose(model.quantile(p), reference.ppf(p), rtol=1e-12)
    assert stats.kstest(model.sample(1, 4000), reference.cdf).pvalue > 0.01


@given(st.sampled_from([GEV, GPD]), st.floats(-0.9, 2), st.floats(1e-6, 1 - 1e-6))
def test_cdf_and_quantile_invert_each_other(family, xi, p):
    model = family(0, 3, xi)
    assert model.cdf(model.quantile(p)) == pytest.approx(p, rel=1e-8)


@pytest.mark.parametrize("family", [GEV, GPD])
def test_gradient_and_hessian_are_right_through_zero(x64, family):
    def exact(loc, scale, xi):
        t = mpmath.log1p(xi * (4 - loc) / scale) / xi
        return -mpmath.log(scale) - (1 + xi) * t - (mpmath.exp(-t) if family is GEV else 0)

    def log_density(theta):
        return family(*theta).log_density(4.0)

    derivatives = jax.jit(lambda at: (jax.grad(log_density)(at), jax.hessian(log_density)(at)))
    unit = np.eye(3, dtype=int)
    for xi in (0.0, 1e-9, -1e-4, 0.02):
        with mpmath.workdps(90):
            at = (1, 2, mpmath.mpf(xi) + mpmath.mpf("1e-30"))
            first = [float(mpmath.diff(exact, at, i.tolist())) for i in unit]
            second = [[float(mpmath.diff(exact, at, (i + j).tolist())) for j in unit] for i in unit]
        gradient, hessian = derivatives(jnp.array([1, 2, xi]))
        np.testing.assert_allclose(gradient, first, rtol=1e-10)
        np.testing.assert_allclose(hessian, second, rtol=1e-9, atol=1e-14)


@pytest.mark.parametrize("model", [GEV(0, 1, 0.5), GEV(0, 1, 0), GPD(0, 1, -0.5), Weibull(0, 1, 2)])
def test_no_nan_leaks_into_a_gradient(model):
    x = jnp.array([-jnp.inf, -1000, -2, 0, 0.5, 2, 1000, jnp.inf])

    def total(model):
        density = model.log_density(x)
        return (model.cdf(x) + model.survival(x)).sum() + jnp.exp(density).sum()

    assert np.isfinite(jax.tree.leaves(jax.jit(jax.grad(total))(model))).all()


def test_return_levels_follow_their_definitions():
    gev, gpd, process = GEV(5, 1, 0.1), GPD(4, 1, -0.2), PointProcess(5, 1, 0.1)
    assert gev.cdf(gev.return_level(50)) == pytest.approx(1 - 1 / 50)
    assert 3 * 50 * gpd.survival(gpd.return_level(50, rate=3)) == pytest.approx(1)
    assert 50 * process.exceedance_rate(process.return_level(50)) == pytest.approx(1)
    assert np.isnan(gev.return_level(1))
    assert np.isnan(gpd.return_level(0.1, rate=3))


def test_precision_follows_the_input():
    assert GEV(0, 1, 0.1).cdf([1, 2]).dtype == np.float64
    assert GEV(0, 1, 0.1).sample(0, 3).flags.writeable
    single = GEV(0, 1, 0.1).cdf(jnp.ones(2))
    assert isinstance(single, jax.Array)
    assert single.dtype == np.float32


def test_scipy_conversions_flip_the_sign_of_the_gev_shape_only():
    assert GEV.from_scipy(stats.genextreme(0.2, scale=3)).xi == -0.2
    assert GPD.from_scipy(stats.genpareto(c=0.2, loc=1)).xi == 0.2
    for model in (GEV(1, 2, 0.3), GPD(1, 2, 0.3)):
        assert model.to_scipy().cdf(4) == pytest.approx(model.cdf(4))
    with pytest.raises(ValueError, match="genextreme, not norm"):
        GEV.from_scipy(stats.norm())


def test_a_bad_parameter_is_named():
    with pytest.raises(ValueError, match="scale must be positive, not -1"):
        GEV(0, -1, 0)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_far_under_the_location_the_gradient_still_points_to_the_value(dtype):
    def log_densities(loc):
        families = GEV(loc, 1.0, 0.0), GEV(loc, 1.0, -0.001), Gumbel(loc, 1.0)
        return jax.numpy.stack([family.log_density(0.0) for family in families])

    with jax.enable_x64(dtype == np.float64):
        locations = jax.numpy.asarray(np.geomspace(1, 1e6, 500), dtype)
        slopes = jax.vmap(jax.jacrev(log_densities))(locations)
    assert np.isfinite(slopes).all() and (np.asarray(slopes) < 0).all()
