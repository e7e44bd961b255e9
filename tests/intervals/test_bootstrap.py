import numpy as np
import pytest
from scipy import stats

import jaxev

EXCESSES = stats.expon.rvs(size=40, scale=2, random_state=0)
LOG_EVENTS = np.log(40 / 10 * 50)


def exponential_limits(method, **options):
    fit = jaxev.fit(EXCESSES, "exponential", threshold=0, years=10, method="pwm")
    ci = jaxev.interval(fit, 50, method, resamples=20_000, **options)
    return np.array([ci.lower, ci.upper]) / LOG_EVENTS


def test_parametric_limits_of_an_exponential_mean_are_gamma_quantiles():
    exact = stats.gamma.ppf([0.025, 0.975], 40, scale=EXCESSES.mean() / 40)
    np.testing.assert_allclose(exponential_limits("parametric-bootstrap"), exact, rtol=0.01)


def test_percentile_and_studentised_limits_match_numpy():
    means = np.random.default_rng(1).choice(EXCESSES, (200_000, 40)).mean(1)
    ends = np.quantile(means, [0.025, 0.975])
    np.testing.assert_allclose(exponential_limits("bootstrap"), ends, rtol=0.01)
    # The standard error of an exponential mean is proportional to it.
    studentised = EXCESSES.mean() ** 2 / ends[::-1]
    np.testing.assert_allclose(exponential_limits("studentised-bootstrap"), studentised, rtol=0.01)


def test_adjustment_centres_the_parameters_before_levels_are_taken(goda):
    fit = goda.fit()
    resamples = np.random.default_rng(0).choice(goda.values, (20_000, 21))
    refits = jaxev.fit(resamples, "gpd", threshold=4)
    scale, xi = (
        x - x.mean() + centre for x, centre in ((refits.scale, fit.scale), (refits.xi, fit.xi))
    )
    levels = 4 + scale * ((21 / 10.74 * 50) ** xi - 1) / xi
    ci = jaxev.interval(fit, 50, "adjusted-bootstrap", resamples=20_000)
    np.testing.assert_allclose([ci.lower, ci.upper], np.quantile(levels, [0.025, 0.975]), rtol=0.02)


def test_a_sample_gets_the_same_resamples_alone_as_in_a_batch(goda):
    rows = np.stack([np.pad(goda.values, (0, 19), constant_values=np.nan), 4 + EXCESSES])
    batch = jaxev.interval(
        jaxev.fit(rows, "gpd", threshold=4, years=10.74, method="pwm"), 50, seed=3
    )
    alone = jaxev.interval(goda.fit(method="pwm"), 50, seed=3)
    assert alone.method == "inverted-parametric-bootstrap"
    assert batch.upper[0] == pytest.approx(alone.upper, rel=1e-12)
    assert jaxev.interval(goda.fit(method="pwm"), 50, seed=4).upper != alone.upper


def test_resamples_with_no_estimate_are_counted():
    fit = jaxev.fit([1, 1, 1, 1, 2], "exponential", threshold=0, years=1, method="pwm")
    ci = jaxev.interval(fit, 10, "bootstrap")
    constant = 0.8**5 + 0.2**5
    assert ci.failures == pytest.approx(1000 * constant, abs=50)
    assert "resamples failed" in repr(ci)


def test_too_few_resamples_are_refused(goda):
    with pytest.raises(ValueError, match=r"at level 0\.99, must be a whole number of at least 200"):
        jaxev.interval(goda.fit(), 50, "bootstrap", 0.99, resamples=100)
