"""Float32 where it is hardest: far from the unit scale, and near the end of a support."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxev

YEARS = np.arange(1971, 2021)
PASCALS = 101_325 + 300 * np.random.default_rng(1).standard_normal(50)
SECONDS = (YEARS - 1970) * 365.25 * 86_400
ARRIVALS = np.random.default_rng(0).exponential(size=(8, 50, 3)).cumsum(-1)
THREE_LARGEST = jaxev.GEV(30 + 0.07 * np.arange(50)[:, None], 4, -0.05).quantile(np.exp(-ARRIVALS))
MAXIMA = THREE_LARGEST[..., 0]


def levels(values, model, covariate):
    estimate = jaxev.fit(values, model, covariates={"x": covariate})
    at = {"x": covariate[-1]}
    limits = jaxev.interval(estimate, 100, at=at)
    assert limits.ok.all()
    return [
        limits.estimate,
        limits.lower,
        limits.upper,
        jaxev.predictive_level(estimate, 100, at=at),
    ]


def assert_agree(values, model, covariate):
    single = levels(jnp.asarray(values, jnp.float32), model, covariate)
    assert all(level.dtype == jnp.float32 for level in single)
    np.testing.assert_allclose(single, levels(values, model, covariate), rtol=2e-3)


@pytest.mark.parametrize("covariate, unit", [(YEARS, 1), (PASCALS, 3e-9), (SECONDS, 3e7)])
def test_a_trend_agrees_in_any_units(covariate, unit):
    assert_agree(unit * MAXIMA, "gev", covariate)


@pytest.mark.slow
def test_the_r_largest_agree_with_a_covariate_far_from_zero():
    assert_agree(THREE_LARGEST, "r-largest", PASCALS)


@pytest.mark.slow
def test_a_scaling_agrees_with_a_covariate_far_from_zero():
    assert_agree(MAXIMA, jaxev.Warming("gev", "x", "scale"), PASCALS)


def test_a_grid_takes_float32_with_a_covariate():
    grid = xr.DataArray(MAXIMA, {"year": YEARS}, ("site", "year"), name="wind")
    settings = {"model": "gev", "covariate": "year", "periods": [100]}
    single = jaxev.analyse_grid(grid, float32=True, **settings)
    double = jaxev.analyse_grid(grid, **settings)
    assert single.precision == "float32"
    for name in ("return_level", "lower", "upper", "predictive_level"):
        assert np.isfinite(single[name]).all()
        np.testing.assert_allclose(single[name], double[name], rtol=2e-3)


@pytest.mark.parametrize("skew", [1.99, -1.99])
def test_pearson3_keeps_its_density_near_the_end_of_its_support(skew):
    distances = np.geomspace(1e-6, 1, 200)
    values = np.float32(-2 / skew * (1 - distances))
    single = jaxev.Pearson3(0.0, 1.0, skew).log_density(jnp.asarray(values))
    exact = stats.pearson3.logpdf(np.float64(values), skew)
    np.testing.assert_allclose(single, exact, atol=2e-3)


@pytest.mark.slow
def test_pearson3_limits_agree_where_they_take_the_skewness_to_its_bound():
    values = jaxev.GEV(30.0, 4.0, -0.05).quantile(np.random.default_rng(0).random((200, 50)))
    single = jaxev.interval(jaxev.fit(jnp.asarray(values, jnp.float32), "pearson3"), 100, "profile")
    double = jaxev.interval(jaxev.fit(values, "pearson3"), 100, "profile")
    np.testing.assert_allclose(single.upper, double.upper, rtol=2e-3)
