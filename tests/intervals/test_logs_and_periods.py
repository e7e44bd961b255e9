import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
FLOWS = jaxev.LogPearson3(2, 0.25, 0.3).sample(0, 60)


def test_log_families_match_scipy():
    x, law, logs = (
        np.array([-1, 0, 20, 100, 900.0]),
        jaxev.LogPearson3(2, 0.25, 0.3),
        stats.pearson3(0.3, 2, 0.25),
    )
    np.testing.assert_allclose(law.cdf(x), [0, 0, *logs.cdf(np.log10(x[2:]))], rtol=1e-8)
    np.testing.assert_allclose(
        law.log_density(x[2:]), logs.logpdf(np.log10(x[2:])) - np.log(x[2:] * np.log(10))
    )
    np.testing.assert_allclose(
        jaxev.Lognormal(4, 0.5).log_density(x), stats.lognorm(0.5, 0, np.exp(4)).logpdf(x)
    )


@pytest.mark.parametrize("minima", [False, True])
def test_a_fit_is_that_of_the_logs(minima):
    found, logs = (
        jaxev.fit(FLOWS, "lognormal", minima=minima),
        jaxev.fit(np.log(FLOWS), "normal", minima=minima),
    )
    reference = stats.lognorm(*stats.lognorm.fit(FLOWS, floc=0))
    assert found.loglik == pytest.approx(reference.logpdf(FLOWS).sum())
    assert found.return_level(50) == pytest.approx(reference.ppf(0.02 if minima else 0.98))
    ours, theirs = (jaxev.interval(x, 50, "profile") for x in (found, logs))
    np.testing.assert_allclose([ours.lower, ours.upper], np.exp([theirs.lower, theirs.upper]))
    assert found.return_period(found.return_level(50)) == pytest.approx(50)


def test_potomac_by_moments(data):
    found = jaxev.fit(
        pd.read_csv(data / "reference/potomac.csv").iloc[:, -1].values,
        "log-pearson3",
        method="moments",
    )
    np.testing.assert_allclose(found.theta, [5.022105, 0.231670, 0.215610], atol=1e-6)
    np.testing.assert_allclose(found.return_level([100, 1000]), [395_792, 645_171], rtol=1e-5)


def test_a_zero_flow_is_refused_or_is_a_mass_at_zero():
    flows = np.append(FLOWS, [0, 0, 0])
    with pytest.raises(ValueError, match="mass at zero"):
        jaxev.fit(flows, "lognormal")
    assert list(jaxev.fit([flows, flows - 1, flows + 1], "lognormal").status) == [3, 3, 0]
    found = jaxev.analyse(flows, model="lognormal", periods=[100], interval="none").return_levels
    assert found["estimate"][100] == pytest.approx(
        jaxev.fit(FLOWS, "lognormal").return_level(100 * 60 / 63)
    )


@pytest.mark.slow
def test_return_periods_invert_the_levels_and_their_limits(goda):
    values = jaxev.GEV(10, 2, 0.1).sample(0, (3, 60))
    for fit in (
        jaxev.fit(values, "gev"),
        jaxev.fit(-values[0], "gev", minima=True),
        goda.fit(),
        jaxev.posterior(values[0], "gev"),
    ):
        limits = jaxev.interval(fit, 40)
        near, far = (limits.lower, limits.upper)[:: fit.point.sign]
        for level, name in ((limits.estimate, "estimate"), (far, "lower"), (near, "upper")):
            found = getattr(jaxev.return_period(fit, np.ravel(level)[0]), name)
            assert np.ravel(found)[0] == pytest.approx(40, rel=0.03)
    assert goda.fit().return_period([3.0, 50.0]) == pytest.approx([np.nan, np.inf], nan_ok=True)
