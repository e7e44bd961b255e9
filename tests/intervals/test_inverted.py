"""The inverted bootstrap, which is the default for PWM, moments and least squares."""

import jax
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxev

NAME = "inverted-parametric-bootstrap"
MAXIMA = stats.genextreme(0.1, 5, 1).rvs((400, 30), random_state=0)
EXCESSES = stats.expon.rvs(size=40, scale=2, random_state=0)


def assert_each_side_misses_under_5_per_cent(limits, truth):
    assert limits.method == NAME
    assert not np.isnan(limits.lower + limits.upper).any()
    assert (np.mean(limits.upper < truth, axis=0) < 0.05).all()
    assert (np.mean(limits.lower > truth, axis=0) < 0.05).all()


def test_an_exponential_mean_gets_its_exact_interval():
    fit = jaxev.fit(EXCESSES, "exponential", threshold=0, years=10, method="pwm")
    limits = jaxev.interval(fit, parameter="scale", resamples=20_000)
    exact = EXCESSES.sum() / stats.gamma.ppf([0.975, 0.025], 40)
    np.testing.assert_allclose([limits.lower, limits.upper], exact, rtol=0.01)


def test_a_normal_level_by_moments_gets_the_noncentral_t_interval():
    values = MAXIMA[0]
    limits = jaxev.interval(jaxev.fit(values, "normal", method="moments"), 100, resamples=20_000)
    factors = stats.nct.ppf([0.025, 0.975], 29, stats.norm.isf(0.01) * 30**0.5) / 30**0.5
    exact = values.mean() + factors * values.std(ddof=1)
    np.testing.assert_allclose([limits.lower, limits.upper], exact, rtol=0.004)


def test_gev_levels_by_pwm_cover_and_rise_with_the_period():
    periods = np.array([10, 100, 10_000])
    limits = jaxev.interval(jaxev.fit(MAXIMA, method="pwm"), periods, resamples=399)
    assert_each_side_misses_under_5_per_cent(limits, stats.genextreme(0.1, 5, 1).isf(1 / periods))
    assert (np.diff(limits.lower) > 0).all()
    assert (np.diff(limits.upper) > 0).all()


def test_least_squares_covers_an_exponent_that_it_cannot_choose():
    truth = stats.weibull_min(1.2, 2, 1)
    peaks = truth.rvs((400, 30), random_state=1)
    fit = jaxev.fit(peaks, "weibull", threshold=2, years=15, method="least-squares")
    limits = jaxev.interval(fit, 100, resamples=399)
    assert_each_side_misses_under_5_per_cent(limits, truth.isf(1 / 200))


def test_minima_mirror_maxima():
    highs = jaxev.interval(jaxev.fit(MAXIMA[0], method="pwm"), 100)
    lows = jaxev.interval(jaxev.fit(-MAXIMA[0], method="pwm", minima=True), 100)
    np.testing.assert_allclose([lows.lower, lows.upper], [-highs.upper, -highs.lower])


def test_a_point_process_agrees_with_the_gpd_and_its_rate():
    limits = [
        jaxev.interval(jaxev.fit(EXCESSES, model, threshold=0, years=10, method="pwm"), [1, 50])
        for model in ("gpd", "pp")
    ]
    np.testing.assert_allclose(limits[1].lower, limits[0].lower, rtol=0.07)
    np.testing.assert_allclose(limits[1].upper, limits[0].upper, rtol=0.07)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
def test_a_cell_of_a_grid_gets_the_limits_of_its_record():
    values = MAXIMA[:3].copy()
    values[2] = np.nan
    field = xr.DataArray(values, {"x": range(3), "year": range(1991, 2021)})
    maps = jaxev.analyse_grid(field, model="gev", method="pwm", periods=[100])
    alone = jaxev.interval(jaxev.fit(values[1], method="pwm"), 100)
    assert maps["upper"].sel(x=1).item() == pytest.approx(alone.upper, rel=1e-4)
    assert maps["upper"].sel(x=2).isnull().all()


@pytest.mark.slow
def test_limits_are_differentiable_in_the_data():
    def upper(values):
        return jaxev.interval(jaxev.fit(values, method="pwm"), 100, resamples=79).upper

    values = MAXIMA[0]
    step = 1e-5 * np.random.default_rng(0).normal(size=30)
    with jax.enable_x64():
        gradient = np.asarray(jax.grad(upper)(jax.numpy.asarray(values)))
    change = (upper(values + step) - upper(values - step)) / 2
    assert gradient @ step == pytest.approx(change, rel=1e-3)


def test_it_needs_simulation_and_an_estimator_in_closed_form(goda):
    with pytest.raises(ValueError, match='needs the scheme "model"'):
        jaxev.Bootstrap("values", "inverted")
    with pytest.raises(ValueError, match="written for PWM, moments and least squares"):
        jaxev.interval(goda.fit(), 50, NAME)
