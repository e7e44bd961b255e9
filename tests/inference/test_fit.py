from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxev
from jaxev import GEV, GPD, Status

MAXIMA = GEV(10, 2, 0.1).to_scipy().rvs(60, random_state=0)
PEAKS = {"threshold": 9.0, "years": 20.0}


def test_goda_by_each_estimator(goda):
    fit = goda.fit()
    assert (fit.loc, fit.n, fit.status) == (4, 21, Status.OK)
    np.testing.assert_allclose(
        [fit.xi, fit.scale, fit.loglik], [-0.46319, 2.28568, -28.63294], atol=1e-5
    )
    assert fit.aic == pytest.approx(4 + 2 * 28.63294)
    assert fit.return_level(50) == pytest.approx(8.3439, abs=1e-4)
    assert goda.fit(method="pwm").return_level(50) == pytest.approx(8.143, abs=1e-3)
    assert goda.fit(method="pwm-plotting").return_level(50) == pytest.approx(8.048, abs=1e-3)
    assert "xi     -0.463189" in repr(fit)


def test_two_parameter_families_match_scipy(goda):
    gumbel = jaxev.fit(MAXIMA, "gumbel")
    np.testing.assert_allclose([gumbel.loc, gumbel.scale], stats.gumbel_r.fit(MAXIMA), 1e-7)
    assert goda.fit("exponential").scale == pytest.approx(goda.values.mean() - 4)
    weibull, (k, _, scale) = goda.fit("weibull"), stats.weibull_min.fit(goda.values, floc=4)
    np.testing.assert_allclose(
        [weibull.params["k"], weibull.scale, weibull.xi], [k, scale, 0], 1e-4
    )


def test_point_process_has_the_gpd_levels_and_its_own_likelihood(goda):
    fit = goda.fit("pp")
    np.testing.assert_allclose(fit.return_level([10, 100]), goda.fit().return_level([10, 100]))
    bracket = 1 + fit.xi * (np.append(goda.values, 4) - fit.loc) / fit.scale
    intensity = bracket[:-1] ** (-1 / fit.xi - 1) / fit.scale
    assert fit.loglik == pytest.approx(
        np.log(intensity).sum() - 10.74 * bracket[-1] ** (-1 / fit.xi)
    )


def test_gev_pwm_has_the_l_moments_of_the_sample():
    fit = jaxev.fit(MAXIMA, "gev", method="pwm")
    k, gamma = -fit.xi, special.gamma(1 - fit.xi)
    mean, spread = fit.loc + fit.scale * (1 - gamma) / k, fit.scale * (1 - 2**-k) * gamma / k
    skew = 2 * (1 - 3**-k) / (1 - 2**-k) - 3
    np.testing.assert_allclose([mean, spread, skew], stats.lmoment(MAXIMA, [1, 2, 3]), 1e-10)


@given(
    st.sampled_from(["gev", "gpd"]),
    st.sampled_from(["mle", "pwm", "pwm-plotting"]),
    st.floats(-6, 6),
    st.floats(-1e4, 1e4),
)
def test_units_and_origin_change_nothing_else(model, method, exponent, origin):
    def fitted(unit, shift):
        peaks = PEAKS | {"threshold": unit * (9 + shift)} if model == "gpd" else {}
        return jaxev.fit(unit * (MAXIMA + shift), model, method=method, **peaks)

    unit = 10.0**exponent
    base, moved = fitted(1, 0), fitted(unit, origin)
    assert moved.xi == pytest.approx(base.xi, abs=1e-8)
    assert moved.return_level(100) / unit - origin == pytest.approx(
        base.return_level(100), rel=1e-8
    )
    assert moved.loglik + base.n * np.log(unit) == pytest.approx(base.loglik, rel=1e-8)


def test_each_sample_of_a_batch_gets_its_own_status():
    values = np.tile(MAXIMA, (2, 3, 1))
    values[0, 1, 30:] = np.nan
    values[0, 2] = np.nan
    values[1, 0] = 5
    values[1, 1, 3] = np.inf
    values[1, 2] = 1 - np.linspace(0, 1, 60) ** 4
    fit = jaxev.fit(values, "gev")
    labels = [Status(code).label for code in fit.status.ravel()]
    assert labels == ["ok", "ok", "too_few", "degenerate", "degenerate", "boundary"]
    assert fit.xi[0, 1] == pytest.approx(jaxev.fit(MAXIMA[:30], "gev").xi, abs=1e-12)
    assert fit.xi[1, 2] == -1
    assert fit.loglik[1, 2] == pytest.approx(
        fit.distribution.log_density(values[1, 2, :, None, None])[:, 1, 2].sum()
    )
    levels = fit.return_level([10, 100])
    assert levels.shape == (2, 3, 2)
    np.testing.assert_array_equal(np.isnan(levels[..., 0]), fit.status > Status.BOUNDARY)
    assert "2 ok, 1 boundary, 1 too_few, 2 degenerate" in repr(fit)


def test_minima_mirror_maxima():
    high = jaxev.fit(MAXIMA, "gpd", **PEAKS)
    low = jaxev.fit(-MAXIMA, "gpd", threshold=-9, years=20, minima=True)
    assert (low.loc, low.xi, low.return_level(50)) == (-9, high.xi, -high.return_level(50))
    upper, lower = (jaxev.interval(fit, 50, "profile") for fit in (high, low))
    assert (lower.lower, lower.upper) == (-upper.upper, -upper.lower)


def test_float32_agrees_and_stays_float32():
    level = jaxev.fit(jnp.asarray(MAXIMA, jnp.float32), "gev").return_level(100)
    assert isinstance(level, jax.Array)
    assert level.dtype == jnp.float32
    assert float(level) == pytest.approx(jaxev.fit(MAXIMA, "gev").return_level(100), rel=1e-4)


def test_a_users_family_gets_fits_and_intervals():
    @dataclass(frozen=True, eq=False)
    class Rayleigh(jaxev.Peaks):
        name = "rayleigh"
        expand = staticmethod(lambda t, shape: jnp.sqrt(2 * t))
        reduce = staticmethod(lambda z, shape: z * jnp.abs(z) / 2)
        log_slope = staticmethod(lambda t, shape: -jnp.log(2 * t) / 2)

    fit = jaxev.fit(MAXIMA, Rayleigh, threshold=0, years=10)
    assert fit.scale == pytest.approx(np.sqrt(np.mean(MAXIMA**2) / 2))
    ratio = (fit.return_level(50) / jaxev.interval(fit, 50, "profile").upper) ** 2
    assert 2 * 60 * (ratio - 1 - np.log(ratio)) == pytest.approx(stats.chi2.ppf(0.95, 1))
    with pytest.raises(ValueError, match="use method 'mle'"):
        jaxev.fit(MAXIMA, Rayleigh, threshold=0, method="pwm")


@pytest.mark.parametrize(
    "arguments, options, message",
    [
        (([], "gev"), {}, "values is empty"),
        (([[1, 2], [3]], "gev"), {}, "pad with NaN"),
        ((MAXIMA, "gamma"), {}, "unknown model 'gamma'; choose from gev"),
        ((MAXIMA, "gev"), {"method": "best"}, "unknown method 'best'"),
        ((MAXIMA, "gpd"), {}, "needs a threshold"),
        ((MAXIMA, "gev"), {"threshold": 1}, "takes no threshold"),
        ((MAXIMA, "pp"), {"threshold": 1}, "needs years"),
        (
            (MAXIMA, "gpd"),
            {"threshold": 1, "years": -2},
            "years must be positive and finite, not -2",
        ),
        ((MAXIMA, "gpd"), {"threshold": [1, 2]}, r"threshold has shape \(2,\)"),
    ],
)
def test_a_bad_argument_is_named(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.fit(*arguments, **options)


@pytest.mark.parametrize(
    "values, threshold, cause",
    [
        (MAXIMA, 99, "no values above the threshold 99"),
        ([2.0] * 9, 0, "all 9 values above the threshold 0 are equal"),
        ([*MAXIMA, np.inf], 0, "infinity"),
    ],
)
def test_a_lone_sample_with_no_estimate_warns(values, threshold, cause):
    with pytest.warns(jaxev.JaxevWarning, match=cause):
        assert np.isnan(jaxev.fit(values, GPD, threshold=threshold).xi)


def test_a_period_must_suit_the_rate(goda):
    with pytest.raises(ValueError, match=r"longer than 0\.5114 years, not 0\.2"):
        goda.fit().return_level(0.2)
    with pytest.raises(ValueError, match="pass `years=`"):
        jaxev.fit(goda.values, "gpd", threshold=4).return_level(10)
