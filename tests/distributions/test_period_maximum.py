import numpy as np
import pytest
from scipy import stats

import jaxev
from jaxev import GEV, PeriodMaximum, Weibull


def test_peaks_match_simulated_lifetimes(goda):
    fit, rng = goda.fit(), np.random.default_rng(0)
    counts = rng.poisson(25 * 21 / 10.74, 4000)
    maxima = [stats.genpareto.rvs(fit.xi, 4, fit.scale, n, random_state=rng).max() for n in counts]
    assert stats.kstest(maxima, fit.maximum(25).cdf).pvalue > 0.01
    assert fit.maximum(25).cdf(fit.maximum(25).quantile(0.375)) == pytest.approx(0.375)
    assert fit.exceedance_probability(fit.return_level(100), 25) == pytest.approx(1 - np.exp(-0.25))


def test_yearly_maxima_raise_the_cdf_to_a_power():
    model = GEV(5, 1, 0.1)
    assert PeriodMaximum(model, 30.0).cdf(9) == pytest.approx(model.to_scipy().cdf(9) ** 30)


@pytest.mark.parametrize("model", [GEV(5, 1, -0.3), jaxev.GPD(0, 1, 0.2), Weibull(0, 1, 1.7)])
def test_the_mode_is_where_the_cdf_is_steepest(model):
    maximum = PeriodMaximum(model, 80.0)
    x = np.linspace(*maximum.quantile([0.01, 0.99]), 20_001)
    assert maximum.mode() == pytest.approx(x[np.diff(maximum.cdf(x)).argmax()], rel=1e-3)


def test_minima_mirror_maxima(goda):
    low = jaxev.fit(-goda.values, "gpd", threshold=-4, years=10.74, minima=True).maximum(25)
    high = goda.fit().maximum(25)
    assert low.quantile(0.1) == pytest.approx(-high.quantile(0.9))
    assert low.cdf(-8) == pytest.approx(high.exceedance_probability(8))
