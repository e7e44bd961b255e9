import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxev
from jaxev.extremes.running import running
from jaxev.workflows.durations.curves import consistent

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
DAYS = pd.date_range("1981", "2020-12-31", name="time")
RAIN = np.random.default_rng(0).gamma(0.3, 10, (3, len(DAYS))).round(1)
GRID = xr.DataArray(RAIN, {"site": list("abc"), "time": DAYS}, name="pr", attrs={"units": "mm"})
QUICK = {"model": "gev", "interval": "profile"}


@pytest.mark.parametrize("steps", [1, 3, 100])
def test_windows_are_those_of_pandas(steps):
    seconds, values = 3600.0 * np.arange(500), RAIN[:, :500].copy()
    values[1, 200] = np.nan
    windows = pd.DataFrame(values.T).rolling(steps, min_periods=int(np.ceil(0.9 * steps)))
    for total, wanted in ((True, windows.sum()), (False, windows.mean())):
        found = running(values, seconds, 3600 * steps, total)
        np.testing.assert_allclose(found, np.where(np.isnan(values), np.nan, wanted.T), atol=1e-9)


def test_a_mean_weighs_each_value_by_its_own_step():
    hours = np.r_[np.arange(0, 30, 3), np.arange(28, 60)]
    found = running(1.0 * (hours[None] > 27), 3600.0 * hours, 6 * 3600, False)[0]
    assert found[hours == 31] == pytest.approx(4 / 7) and found[hours == 40] == 1


@pytest.mark.parametrize("minima", [False, True])
def test_a_site_and_a_grid_fit_the_extremes_of_the_windows(minima):
    means = pd.Series(RAIN[1], DAYS).rolling(30, min_periods=27).mean()
    yearly = means.groupby(DAYS.year).agg("min" if minima else "max")
    site = jaxev.analyse(GRID[1].to_series(), running_mean="30d", minima=minima, **QUICK)
    np.testing.assert_allclose(site.extremes.values, yearly)
    grid = jaxev.analyse_grid(GRID, running_mean="30d", minima=minima, **QUICK)
    np.testing.assert_allclose(grid["upper"][:, 1], site.return_levels["upper"], rtol=1e-6)


def test_overlapping_windows_are_one_storm():
    found = jaxev.analyse(GRID[0].to_series(), running_total="10d", interval="none")
    assert np.diff(found.extremes.times).min() > pd.Timedelta("10D")


def test_windows_that_cannot_be_formed_are_refused():
    series = GRID[0].to_series()
    for record, window, why in (
        (series, "36h", "whole number of the record's steps, of 24 h"),
        (series[series > 1], "3d", "add the others"),
        (series.resample("YS").max(), "3d", "need a series"),
    ):
        with pytest.raises(ValueError, match=why):
            jaxev.analyse(record, running_total=window, **QUICK)
    holed = series.mask(np.random.default_rng(0).random(len(series)) < 0.06)
    found = jaxev.analyse(holed, running_total="5d", min_coverage=0.5, **QUICK)
    assert jaxev.Caution.WINDOWS_LOST.message in found.warnings


def test_any_curves_are_made_to_agree_and_sound_ones_are_kept():
    hours = np.array([1.0, 2, 6, 24, 72])
    wild = np.sort(np.sort(np.random.default_rng(0).lognormal(size=(3, 50, 4, 5)), 2), 0)[[1, 0, 2]]
    found = consistent(wild, hours)
    assert (np.diff(found) < 1e-12).all() and (np.diff(found * hours) > -1e-12).all()
    assert (np.diff(found, axis=2) >= 0).all()
    sound = np.array([2, 1, 3])[:, None, None] * np.array([[10], [20]]) / (hours + 1) ** 0.7
    np.testing.assert_allclose(consistent(sound, hours), sound)


def test_curves_of_a_table_of_maxima_hold_a_known_truth(command, tmp_path):
    hours = {"30min": 0.5, "2h": 2, "24h": 24}
    law = stats.genextreme(-0.1, 20, 6)
    table = pd.DataFrame({k: law.rvs(60, i) * x**0.3 for i, (k, x) in enumerate(hours.items())})
    table.set_index(pd.RangeIndex(1961, 2021, name="year")).to_csv(file := tmp_path / "idf.csv")
    rows = pd.DataFrame(json.loads(command("idf", file, "--json")[1])["intensities"])
    truth = law.isf(1 / rows["period"]) * rows["hours"] ** -0.7
    assert len(rows) == 9 and ((rows["lower"] < truth) & (truth < rows["upper"])).sum() >= 8
    np.testing.assert_allclose(rows["estimate"], truth, rtol=0.25)


def test_a_grid_has_each_sites_curves(command, tmp_path):
    GRID.to_netcdf(file := tmp_path / "pr.nc")
    options = "--durations", "1d,2d,5d", "--interval", "profile"
    out, page = tmp_path / "idf.nc", tmp_path / "idf.html"
    assert command("idf", file, *options, "--out", out, "--report", page)[0] == 0
    maps = jaxev.load(out)
    site = jaxev.idf(GRID[2].to_series(), durations="1d,2d,5d", periods="2,10,100", **QUICK)
    for name, column in (("return_level", "estimate"), ("upper", "upper")):
        own = maps[name].sel(site="c").transpose("hours", "period").values.ravel()
        np.testing.assert_allclose(own, site.intensities[column], rtol=1e-6)
    assert maps["return_level"].units == "mm h-1" and "mm h-1" in page.read_text()


@pytest.mark.slow
def test_a_grid_has_each_sites_families_and_largest_values():
    series, models = GRID[1].to_series(), ["gev", "gumbel"]
    site = jaxev.compare_families(series, models=models, resamples=100)
    maps = jaxev.compare_families(GRID, models=models, resamples=100).sel(site="b")
    for name in ("aic", "aic_change", "p_value"):
        np.testing.assert_allclose(
            maps[name].sel(model=list(site.fits.model)), site.fits[name], 1e-6
        )
    site, maps = jaxev.r_largest(series, r=3), jaxev.r_largest(GRID, r=3).sel(site="b")
    np.testing.assert_allclose(maps["upper"], site.return_levels["upper"], rtol=1e-4)
    assert maps["p_value"] == pytest.approx(site.parameters["p_value"].iloc[-1], rel=1e-4)
    peaks = series[series == series.rolling(5, center=True, min_periods=1).max()]
    assert list(site.values.loc[1990]) == list(peaks["1990"].nlargest(3))
