import numpy as np
import pytest
from scipy import special

import jaxev
from jaxev import GEV

MAXIMA = GEV(10, 2, 0.2).to_scipy().rvs(100, random_state=3)


def test_gpd_expected_covariance_is_smiths(goda):
    fit = goda.fit()
    scale, xi = fit.scale, fit.xi
    exact = (1 + xi) / 21 * np.array([[2 * scale**2, -scale], [-scale, 1 + xi]])
    np.testing.assert_allclose(fit.covariance("expected"), exact, rtol=1e-6)


def test_gev_expected_information_is_prescott_and_waldens():
    fit = jaxev.fit(MAXIMA, "gev")
    scale, xi = fit.scale, fit.xi
    p, gamma = (1 + xi) ** 2 * special.gamma(1 + 2 * xi), special.gamma(2 + xi)
    q = gamma * (special.digamma(1 + xi) + (1 + xi) / xi)
    shape = np.pi**2 / 6 + (1 - np.euler_gamma + 1 / xi) ** 2 - 2 * q / xi + p / xi**2
    exact = [p / scale**2, (1 - 2 * gamma + p) / (scale * xi) ** 2, shape / xi**2]
    np.testing.assert_allclose(np.diag(fit.information("expected")), 100 * np.array(exact), 1e-8)


def test_observed_information_is_the_curvature_of_scipys_likelihood():
    fit = jaxev.fit(MAXIMA, "gev")

    def loglik(theta):
        return GEV(*theta).to_scipy().logpdf(MAXIMA).sum()

    for step in 1e-4 * np.random.default_rng(0).normal(size=(6, 3)):
        curvature = 2 * fit.loglik - loglik(fit.theta + step) - loglik(fit.theta - step)
        assert step @ fit.information() @ step == pytest.approx(curvature, rel=1e-4)


def test_gpd_pwm_covariance_is_hosking_and_walliss(goda):
    fit = goda.fit(method="pwm")
    scale, k = fit.scale, -fit.xi
    mixed = -scale * (2 + k) * (2 + 6 * k + 7 * k**2 + 2 * k**3)
    exact = [
        [scale**2 * (7 + 18 * k + 11 * k**2 + 2 * k**3), mixed],
        [mixed, (1 + k) * (2 + k) ** 2 * (1 + k + 2 * k**2)],
    ]
    np.testing.assert_allclose(21 * (1 + 2 * k) * (3 + 2 * k) * fit.covariance(), exact, rtol=1e-7)


def test_gev_pwm_covariance_matches_the_scatter_of_simulated_fits():
    values = GEV(0, 1, -0.1).to_scipy().rvs((6000, 400), random_state=0)
    scatter = np.cov(jaxev.fit(values, "gev", method="pwm").theta.T)
    ideal = GEV(0, 1, -0.1).quantile((np.arange(400) + 0.5) / 400)
    np.testing.assert_allclose(
        400 * jaxev.fit(ideal, "gev", method="pwm").covariance(), 400 * scatter, atol=0.05
    )


def test_point_process_adds_the_poisson_variance_of_the_rate(goda):
    gpd, process = (
        jaxev.interval(goda.fit(m), 50, "delta", information="expected") for m in ("gpd", "pp")
    )
    fit = goda.fit()
    by_log_rate = fit.scale * (21 / 10.74 * 50) ** fit.xi
    variances = [((ci.upper - ci.estimate) / 1.959964) ** 2 for ci in (gpd, process)]
    assert variances[1] - variances[0] == pytest.approx(by_log_rate**2 / 21, rel=1e-4)
