"""The default intervals allow for a rate that is only a count over the years."""

import numpy as np
import pytest
from scipy import stats

import jaxev

TRUTH = jaxev.GPD(2, 1.2, -0.1)
VALUES = TRUTH.to_scipy().rvs(60, random_state=0)


def test_both_tails_at_two_storms_a_year():
    options = {"rate": 2, "replicates": 4000, "poisson": True}
    found = jaxev.coverage(TRUTH, 60, ["calibrated", "profile"], [1, 100], **options)
    tails = np.stack([found.below[0], found.above[0]])
    assert ((tails > 0.015) & (tails < 0.035)).all()
    assert min(found.below[1, 0], found.above[1, 0]) > 0.06


def test_a_posterior_matches_exact_draws_of_the_scale_and_the_rate():
    post = jaxev.posterior(VALUES, "exponential", threshold=2, years=30)
    rng = np.random.default_rng(0)
    scales, rates = (VALUES - 2).sum() / rng.gamma(60, size=10**6), rng.gamma(60.5, 1 / 30, 10**6)
    found = jaxev.interval(post, 1)
    levels = 2 + scales * np.log(rates)
    tails = np.mean(levels < found.lower), np.mean(levels > found.upper)
    np.testing.assert_allclose(tails, 0.025, atol=0.005)


@pytest.mark.parametrize("sign", [1, -1])
def test_another_default_is_widened_and_a_named_profile_is_not(sign, unoptimised):
    peaks = {"threshold": 2 * sign, "years": 30, "minima": sign < 0}
    rounded = jaxev.fit(sign * VALUES, "exponential", delta=0.001, **peaks)
    default, named = jaxev.interval(rounded, 1), jaxev.interval(rounded, 1, "profile")
    exact = jaxev.interval(jaxev.fit(sign * VALUES, "exponential", **peaks), 1)
    np.testing.assert_allclose(
        [default.lower, default.upper], [exact.lower, exact.upper], rtol=0.015
    )
    assert named.upper - named.lower < 0.7 * (default.upper - default.lower)


def test_a_limit_stops_at_the_threshold():
    fit = jaxev.fit(stats.expon.rvs(5, size=12, random_state=0), "gpd", threshold=5, years=10)
    found = jaxev.interval(fit, 1)
    assert found.lower == pytest.approx(5, abs=0.01)
    assert found.lower < found.estimate < found.upper


def test_a_point_process_has_the_gpds_limits():
    process, plain = (
        jaxev.interval(jaxev.fit(VALUES, model, threshold=2, years=30), [1, 100])
        for model in ("pp", "gpd")
    )
    np.testing.assert_allclose(
        [process.lower, process.upper], [plain.lower, plain.upper], rtol=1e-6
    )
