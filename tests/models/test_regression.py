import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import jaxev
from jaxev import Linear, Regression, Spline
from jaxev.pipeline.terms import read_terms

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")


@pytest.mark.slow
def test_a_rise_of_the_whole_record_is_followed_at_both_ends():
    days = pd.date_range("1981", "2020-12-31")
    plain = stats.weibull_min(1.8, 0, 1.6)
    values = plain.rvs((300, len(days)), random_state=1) + np.linspace(0, 2, len(days))
    record = xr.DataArray(values, {"site": range(300), "time": days})
    for year, rise in ((1981, 0), (2021, 2)):
        grid = jaxev.analyse_grid(record, covariate="year", at=year, periods=[100])
        truth = plain.isf(1 / 36525) + rise
        assert grid.return_level.mean() == pytest.approx(truth, rel=0.02)
        assert ((grid.lower < truth) & (truth < grid.upper)).mean() >= 0.92
    assert grid.trend.mean() == pytest.approx(0.05, rel=0.02)
    assert grid.trend_p_value.max() < 1e-6


def test_the_table_along_a_covariate_has_the_levels_at_those_values(unoptimised):
    warmth = np.linspace(0, 1.2, 41)
    maxima = stats.genextreme(0.1, 30 + 2 * warmth, 1.5).rvs(random_state=0)
    years = pd.date_range("1980", periods=41, freq="YS", name="time")
    record = pd.DataFrame({"tx": maxima, "gmst": warmth}, years)
    options = {"model": "gev", "covariate": "gmst", "periods": [100], "interval": "delta"}
    analysis = jaxev.analyse(record, "tx", **options)
    params = analysis.estimate.params
    loc = params["loc"] + params["loc: gmst"] * np.array([0, 0.6, 1.2])
    fitted = stats.genextreme(-params["xi"], loc, np.exp(params["scale"]))
    table = analysis.groups["covariates"]
    np.testing.assert_allclose(table["estimate"], fitted.isf(0.01), rtol=1e-8)
    limits = jaxev.interval(analysis.estimate, 100, "delta", at={"gmst": 1.2})
    np.testing.assert_allclose(table["upper"].iloc[-1], limits.upper, rtol=1e-8)


def test_a_moving_process_of_peaks_is_scipys_point_process(unoptimised):
    rng = np.random.default_rng(0)
    time = np.linspace(0, 1, 2001)
    when = rng.random(6000)
    values = 0.8 * when + stats.genpareto.rvs(-0.1, size=6000, random_state=rng)
    is_peak = values > 3
    when = when[is_peak]
    values = values[is_peak]
    model = Regression("gpd", loc=Linear("t"))
    background = jaxev.Background({"t": time})
    fit = jaxev.fit(
        values, model, threshold=3, years=30, covariates={"t": when}, background=background
    )

    def cost(params):
        loc, slope, scale, xi = params
        at_peaks = stats.genextreme(-xi, loc + slope * when, scale)
        over_record = stats.genextreme(-xi, loc + slope * time, scale)
        log_intensities = at_peaks.logpdf(values) - at_peaks.logcdf(values)
        expected_count = -30 * over_record.logcdf(3).mean()
        return min(1e9, expected_count - log_intensities.sum())

    best = optimize.minimize(
        cost, [4, 1, 0.6, -0.05], method="Nelder-Mead", options={"xatol": 1e-7, "maxiter": 4000}
    ).x
    assert (fit.params["loc: t"], fit.params["xi"]) == pytest.approx((best[1], best[3]), abs=2e-3)
    level = stats.genextreme.ppf(np.exp(-1 / 100), -best[3], best[0] + best[1], best[2])
    assert fit.return_level(100, at={"t": 1}) == pytest.approx(level, rel=1e-3)


def test_nested_models_of_fremantle(data, unoptimised):
    table = pd.read_csv(data / "coles/fremantle.csv")
    soi = jaxev.fit(table.SeaLevel, covariates={"SOI": table.SOI})
    assert (soi.params["loc"], soi.params["loc: SOI"], soi.loglik) == pytest.approx(
        (1.48985, 0.06189, 47.2111), abs=1e-4
    )
    plain = jaxev.fit(table.SeaLevel)
    test = jaxev.compare(plain, soi)
    assert (test.degrees, test.aic_change) == pytest.approx(
        (1, 2 - 2 * (soi.loglik - plain.loglik))
    )
    with pytest.raises(ValueError, match="different values"):
        jaxev.compare(jaxev.fit(table.SeaLevel[1:]), soi)


def test_a_spline_finds_a_bend_and_leaves_a_line_straight(unoptimised):
    x = np.linspace(0, 1, 400)
    means = np.stack([2 * np.sin(5 * x), 2 * x])
    values = means + np.random.default_rng(0).gumbel(size=(2, 400))
    fit = jaxev.fit(values, Regression("gumbel", loc=Spline("x", 12)), covariates={"x": x})
    assert fit.degrees[0] > 6 and 3 <= fit.degrees[1] < 5  # a line and a scale are 3, of 13
    levels = fit.return_level(10, at={"x": 0.3})
    np.testing.assert_allclose(levels, means[:, 120] + stats.gumbel_r.isf(0.1), atol=0.3)


def test_terms_as_text():
    assert read_terms("loc=linear(year)+spline(soi, 8), xi=constant") == {
        "loc": Linear("year") + Spline("soi", 8),
        "xi": jaxev.Constant(),
    }
    for text in ("loc", "loc=year", "loc=cubic(year)"):
        with pytest.raises(ValueError, match="term"):
            read_terms(text)
    with pytest.raises(ValueError, match="unknown gev parameter 'rate'"):
        Regression("gev", rate=Linear("year"))
