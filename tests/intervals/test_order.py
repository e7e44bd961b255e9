"""Levels and both of their limits rise with the period."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev

PERIODS = np.array([2, 5, 10, 30, 100, 300, 1000, 10_000.0])
SHAPES = np.linspace(-0.4, 0.6, 200)[:, None]


def assert_rising(*curves):
    for curve in map(np.asarray, curves):
        assert not np.isnan(curve).all()
        assert not (curve[..., 1:] < curve[..., :-1]).any()


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "profile"])
@pytest.mark.parametrize("model", ["gev", "gpd"])
def test_at_a_site(model, method):
    chances = np.random.default_rng(0).random((len(SHAPES), 25))
    if model == "gev":
        fits = jaxev.fit(jaxev.GEV(10, 3, SHAPES).quantile(chances))
    else:
        fits = jaxev.fit(jaxev.GPD(0, 3, SHAPES).quantile(chances), "gpd", threshold=0, years=10)
    limits = jaxev.interval(fits, PERIODS, method)
    assert_rising(limits.estimate, limits.lower, limits.upper)


@pytest.mark.slow
def test_in_regions_of_sites_that_differ_widely():
    rng = np.random.default_rng(0)
    sites = jaxev.GEV(100, rng.uniform(15, 45, (60, 1)), rng.uniform(-0.3, 0.6, (60, 1)))
    maxima = pd.DataFrame(np.maximum(sites.quantile(rng.random((60, 40))), 1).T)
    places = pd.DataFrame({"site": range(60), "x": rng.random(60), "y": rng.random(60)})
    shuffled = rng.permutation(PERIODS)
    with warnings.catch_warnings(action="ignore"):
        result = jaxev.regional(
            maxima, regions="influence", sites=places, model="gev", periods=shuffled
        )
    for table, label in ((result.return_levels, "site"), (result.growth, "region")):
        wide = table.pivot(index=label, columns="period")
        assert_rising(wide["estimate"], wide["lower"], wide["upper"])
        # The limits rise of themselves, and are not just held at those of a shorter period.
        assert (wide["lower"][1000] > wide["lower"][100]).mean() > 0.8


@pytest.mark.slow
def test_on_a_smoothed_map():
    maxima = jaxev.GEV(10, 4, 0.3).sample(0, (6, 6, 15))
    field = xr.DataArray(maxima, {"y": range(6), "x": range(6), "year": range(2001, 2016)})
    with warnings.catch_warnings(action="ignore"):
        result = jaxev.analyse_grid(field, periods=PERIODS, interval="none", smooth=True)
    result = result.transpose(..., "period")
    assert_rising(result.return_level, result.lower, result.upper)


def test_the_delta_method_keeps_its_definition_and_says_when_it_turns_back():
    maxima = jaxev.GEV(10, 3, 0.3).sample(0, 25)
    far = jaxev.analyse(maxima, model="gev", interval="delta", periods=PERIODS)
    assert far.return_levels.lower[10_000] < far.return_levels.lower[10]
    assert any("turns back" in note for note in far.warnings)
    near = jaxev.analyse(maxima, model="gev", interval="delta", periods=[2, 5])
    assert not any("turns back" in note for note in near.warnings)
