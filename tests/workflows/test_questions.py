import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import optimize, stats

import jaxev
from jaxev.extremes.low_floods import critical_values, low_flood_threshold

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
YEARS = pd.date_range("1951", periods=70, freq="YS", name="time")
WARMING = jaxev.GEV(30 + 0.03 * np.arange(70), 1.5, -0.1).sample(0, 3)
GRID = xr.DataArray(WARMING, {"site": list("abc"), "time": YEARS}, name="tx")


def test_a_life_without_a_trend_has_its_closed_form(goda):
    fit = goda.fit()
    level = jaxev.life_level(fit, 25, 1 - np.exp(-0.5))
    limits = jaxev.interval(fit, 50)
    np.testing.assert_allclose(level, [limits.estimate, limits.lower, limits.upper])
    assert jaxev.life_risk(fit, 25, limits.estimate).estimate == pytest.approx(0.3935, abs=0.001)
    sizes = [3.0, 4.5, 6, 8, 8.8]
    np.testing.assert_allclose(
        jaxev.return_period(fit, sizes).estimate, fit.return_period(sizes), 3e-3
    )
    assert jaxev.life_risk(fit, 25, limits.upper).upper == pytest.approx(0.393, abs=0.01)


@pytest.mark.slow
def test_a_life_under_a_trend_multiplies_its_years(command, tmp_path):
    GRID[0].to_series().to_csv(file := tmp_path / "tx.csv")
    asked = ["--covariate=year", "--method=mle", "--life=2025-2074", "--return-period-of=39"]
    found = json.loads(command("fit", file, *asked, "--json")[1])
    own = found["coefficients"]
    each = stats.genextreme(
        -own["xi"], own["loc"] + own["loc: year"] * np.arange(2025, 2075), np.exp(own["scale"])
    )
    level = optimize.brentq(lambda x: each.cdf(x).prod() - 0.9, 30, 60)
    row, risk = found["life_levels"][0], found["life_risks"][0]
    assert row["lower"] < row["estimate"] == pytest.approx(level, 1e-5) and level < row["upper"]
    assert risk["estimate"] == pytest.approx(1 - each.cdf(39).prod(), rel=0.02)
    grid = jaxev.analyse_grid(GRID, covariate="year", life="2025-2074", return_period_of=39)
    assert grid["life_level_upper"].sel(site="a", risk=0.1) == pytest.approx(row["upper"], 1e-4)
    assert grid["life_risk"].sel(site="a", size=39) == pytest.approx(risk["estimate"], 1e-4)
    assert "first and last years" in command("fit", file, "--covariate", "year", "--life", 50)[2]


@pytest.mark.slow
def test_each_result_inverts_its_own_levels(goda):
    dry = np.where(np.arange(70) < 9, 0, WARMING[0])
    storms = jaxev.GPD(2, 1, -0.1).sample(0, (80, 3))
    for result in (
        jaxev.analyse(goda, periods=40),
        jaxev.analyse(dry, periods=40),
        jaxev.analyse(-GRID[0].to_series(), periods=40, minima=True),
        jaxev.analyse(GRID[0].to_series(), periods=40, covariate="year", at=2000),
        jaxev.pool(storms, threshold=2, years=20, periods=40, resamples=200),
    ):
        row = result.return_levels.iloc[0]
        found = result.return_period(row[["estimate", "lower", "upper"]].to_numpy(float))
        near, far = (1, 2) if row["estimate"] > 0 else (2, 1)
        periods = found.estimate[0], found.upper[near], found.lower[far]
        np.testing.assert_allclose(periods, 40, rtol=0.04)


def test_a_stored_table_gives_periods_between_its_own():
    options = {"model": "gev", "interval": "profile", "periods": (2, 5, 10, 30, 100, 1000)}
    grid = jaxev.analyse_grid(GRID, return_period_of=35, **options)
    with pytest.warns(jaxev.JaxevWarning, match="beyond the result's own"):
        found = jaxev.return_period(grid, [35, 20])
    for read, name in zip(found, ("", "_lower", "_upper"), strict=True):
        np.testing.assert_allclose(read.sel(size=35), grid[f"return_period{name}"][:, 0], rtol=0.04)
        assert read.sel(size=20).isnull().all()
    both = jaxev.compare_families(WARMING[0], models=["gev"], periods=options["periods"])
    assert both.return_period(35).estimate.loc["gev", 35] == pytest.approx(
        float(found.estimate[0, 0]), 1e-4
    )


def test_the_test_for_low_floods_has_its_known_critical_value_and_finds_them():
    """For the least value it is Grubbs's statistic, whose tail is nearly n times Student's."""
    n = 30
    exact = stats.t(n - 2).ppf(np.array([0.005, 0.1]) / n) * np.sqrt(n / (n - 1))
    np.testing.assert_allclose(critical_values(n)[:, 0], exact, rtol=0.02)
    floods = stats.lognorm(0.5, 0, 1000).ppf((np.arange(40) + 0.5) / 40)
    spoilt = np.r_[0, 20, 25, 30, floods[4:]]
    np.testing.assert_array_equal(low_flood_threshold(np.array([floods, spoilt])), floods[[0, 4]])


def test_low_floods_are_censored_as_in_scipy():
    floods = stats.norm(100, 30).ppf((np.arange(40) + 0.5) / 40)
    floods[:3] = 0, 1, 2
    known = stats.norm.fit(
        stats.CensoredData(floods[floods >= 80], left=[80] * (floods < 80).sum())
    )
    options = {"model": "normal", "censor_below": 80, "interval": "none"}
    site = jaxev.analyse(floods, **options)
    np.testing.assert_allclose([site.params["loc"], site.params["scale"]], known, rtol=1e-4)
    grid = jaxev.analyse_grid(xr.DataArray([floods], dims=["site", "year"]), time="year", **options)
    assert grid["scale"] == pytest.approx(known[1], 1e-4) and grid["censored_below"] == 80
    logs = jaxev.analyse(floods, model="lognormal", censor_below="auto", interval="none")
    assert logs.status.label == "ok" and logs.fit.n == 40
    assert logs.extremes.values[3] <= np.nanmin(logs.fit.sample.values)
