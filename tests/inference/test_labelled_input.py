"""Data whose labels show that the last axis is not a sample are refused."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev

YEARS = np.arange(1981, 2021)
MAXIMA = np.random.default_rng(0).gumbel(20, 2, (40, 6))
TABLE = pd.DataFrame(MAXIMA, YEARS, list("abcdef"))
DAYS = pd.date_range("2001", "2010-12-31")
DAILY = pd.Series(np.random.default_rng(1).gamma(2, size=len(DAYS)), DAYS)
WRONG = {
    "years by sites": TABLE,
    "dates by sites": TABLE.set_axis(pd.date_range("1981", periods=40, freq="YS")),
    "a column of years": TABLE.rename_axis("year").reset_index(),
    "year, site": xr.DataArray(MAXIMA, dims=("year", "site")),
    "time, lat, lon": xr.DataArray(MAXIMA.reshape(40, 1, 6), dims=("time", "lat", "lon")),
    "winters by sites": TABLE.rename(index=lambda year: f"{year}/{(year + 1) % 100:02}"),
    "a coordinate of years": xr.DataArray(MAXIMA, {"year": ("t", YEARS)}, ("t", "site")),
    "a daily Series": DAILY,
    "days as text": DAILY.set_axis(DAYS.strftime("%d/%m/%Y")),
    "a daily DataArray": DAILY.to_xarray(),
    "a model's days": xr.DataArray(
        DAILY.values, {"t": xr.date_range("2001", periods=len(DAYS), calendar="noleap")}
    ),
}


@pytest.mark.parametrize("function", [jaxev.fit, jaxev.posterior])
@pytest.mark.parametrize("name", WRONG)
def test_refused(function, name):
    with pytest.raises(ValueError, match=r"jaxev\.analyse"):
        function(WRONG[name], "gev")


def test_labelled_samples_are_fitted_as_their_bare_values_are():
    expected = jaxev.fit(MAXIMA.T).return_level(100)
    cells = xr.DataArray(MAXIMA.reshape(40, 2, 3), dims=("year", "lat", "lon"))
    for data in (
        TABLE.T,
        WRONG["year, site"].T,
        WRONG["year, site"].T.variable,
        cells.stack(site=("lat", "lon")).T,
        xr.DataArray(MAXIMA.T, dims=("year", "member")),
        xr.DataArray(MAXIMA.T, dims=("year", "window")),
    ):
        np.testing.assert_allclose(jaxev.fit(data).return_level(100), expected)
    for column in (TABLE["a"], WRONG["dates by sites"]["a"]):
        assert jaxev.fit(column).return_level(100) == pytest.approx(expected[0])
    assert jaxev.fit(DAILY, "gpd", threshold=7.0, years=10).n == (DAILY > 7).sum()


def test_a_table_with_no_labels_on_its_rows_gets_a_warning():
    with pytest.warns(jaxev.JaxevWarning, match="each row"):
        jaxev.fit(TABLE.reset_index(drop=True))


def test_a_region_that_is_laid_out_the_other_way_is_refused():
    years_by_sites = MAXIMA * np.geomspace(1, 5, 6)
    with pytest.raises(ValueError, match="transpose"):
        jaxev.regional(years_by_sites, correlation=0)
    with pytest.raises(ValueError, match="transpose"):
        jaxev.regional(TABLE.T)


@pytest.mark.slow
def test_sites_that_share_their_storms_are_not_mistaken_for_years():
    sites_by_years = MAXIMA[:, 0] + 0.2 * MAXIMA[:, 1:].T
    with warnings.catch_warnings(action="ignore"):
        result = jaxev.regional(sites_by_years, model="gev", replicates=100)
    assert len(result.sites) == 5
    assert not any("transpose" in note for note in result.warnings)
