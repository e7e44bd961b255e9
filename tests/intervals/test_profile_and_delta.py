import numpy as np
import pytest
from scipy import optimize, stats

import jaxev
from jaxev import GEV, Status

pytestmark = pytest.mark.usefixtures("unoptimised")

DROP = stats.chi2.ppf(0.95, 1) / 2


@pytest.mark.parametrize(
    "options, limits",
    [
        ({"method": "delta", "information": "expected"}, (7.743, 8.944)),
        ({"method": "delta"}, (7.413, 9.275)),
        ({"method": "profile"}, (7.731, 12.123)),
    ],
)
def test_goda(goda, options, limits):
    ci = jaxev.interval(goda.fit(), 50, **options)
    np.testing.assert_allclose([ci.lower, ci.upper], limits, atol=1e-3)
    assert ci.ok
    assert "50 years  8.3439" in repr(ci)


@pytest.mark.parametrize("index, parameter", [(0, "loc"), (1, "scale"), (2, "xi")])
@pytest.mark.slow
def test_parameter_limits_lie_where_scipys_profile_has_dropped(index, parameter):
    values = GEV(10, 2, -0.1).to_scipy().rvs(40, random_state=2)
    fit = jaxev.fit(values, "gev")
    ci = jaxev.interval(fit, parameter=parameter, method="profile")
    assert ci.lower < fit.params[parameter] < ci.upper
    for limit in (ci.lower, ci.upper):

        def cost(others, limit=limit):
            loc, scale, xi = np.insert(others, index, limit)
            return min(1e9, -stats.genextreme.logpdf(values, -xi, loc, scale).sum())

        best = optimize.minimize(cost, np.delete([10, 4, -0.05], index), method="Nelder-Mead")
        assert fit.loglik + best.fun == pytest.approx(DROP, abs=1e-4)


def test_a_limit_that_the_data_do_not_bound_is_infinite():
    fit = jaxev.fit([0.1, 0.3, 0.9, 4.0, 30.0, 400.0], "gpd", threshold=0, years=3)
    ci = jaxev.interval(fit, 100, "profile")
    assert (ci.upper, ci.status) == (np.inf, Status.UNBOUNDED)
    assert 0 < ci.lower < ci.estimate


def test_a_batch_keeps_its_statuses(goda):
    values = np.stack([goda.values, np.linspace(4.1, 6, 21), np.full(21, np.nan)])
    fit = jaxev.fit(values, "gpd", threshold=4, years=10.74)
    profile = jaxev.interval(fit, [0.1, 50], "profile")
    assert profile.status.tolist() == [[6, 0], [6, 1], [2, 2]]
    assert profile.lower[1, 1] < profile.estimate[1, 1] < profile.upper[1, 1]
    assert np.isnan(profile.lower[:, 0]).all()
    assert jaxev.interval(fit, [50], "delta").status[:, 0].tolist() == [0, Status.NO_VARIANCE, 2]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"periods": 50, "level": 95}, "between 0 and 1, such as 0.95, not 95"),
        ({"periods": 50, "method": "magic"}, "unknown interval method 'magic'; choose from"),
        ({"periods": 50, "method": "profile"}, "does not apply .* by pwm; use .*delta"),
        ({"periods": -5}, "positive number, not -5"),
        ({"parameter": "loc"}, "choose from scale, xi"),
        ({}, "give either periods"),
    ],
)
def test_a_bad_argument_is_named(goda, options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.interval(goda.fit(method="pwm"), **options)
