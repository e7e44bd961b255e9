"""The predictive level of a smoothed map."""

import json

import jax
import numpy as np
import pytest
import xarray as xr
from scipy.special import ndtr

import jaxev
from jaxev.report.maps import summary_maps
from jaxev.spatial.links import Link
from jaxev.spatial.predictive import predictive_levels

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
SIDE = 6
LOC = 6 + 0.2 * np.arange(SIDE) + np.zeros((SIDE, 1))
LAW = jaxev.GEV(LOC, 0.15 * LOC, -0.1)
OPTIONS = {"time": "year", "periods": [2, 10, 100], "interval": "none"}
PLACES = {"lon": [1.5, 3.2], "lat": [2.0, 4.4]}


def maxima(seed, years=25):
    """Every site shares much of each year's weather, so the smoothed map is still unsure."""
    rng = np.random.default_rng(seed)
    scores = 0.7 * rng.normal(size=(years, 1, 1)) + 0.51**0.5 * rng.normal(size=(years, SIDE, SIDE))
    coords = {"lat": np.arange(SIDE, dtype=float), "lon": np.arange(SIDE, dtype=float)}
    return xr.DataArray(
        LAW.quantile(ndtr(scores)), coords, ("year", "lat", "lon"), "hs", {"units": "m"}
    )


@pytest.fixture(scope="module")
def raw():
    data = maxima(0)
    data[:, 0, 0] = np.nan
    # Its dry years keep this site from being smoothed.
    data[:4, 3, 3] = 0
    return jaxev.analyse_grid(data, **OPTIONS)


@pytest.fixture(scope="module")
def smooth(raw):
    return jaxev.smooth_grid(raw)


@pytest.mark.parametrize("family", [jaxev.GEV, jaxev.GPD])
@pytest.mark.parametrize("xi", [-0.3, 0.2])
def test_the_quadrature_agrees_with_random_draws(family, xi, x64):
    link = Link(family, ratio=False)
    mean = np.array([6.0, 0.0, xi])
    root = np.array([[0.1, 0, 0], [0.03, 0.08, 0], [0, -0.03, 0.05]])
    chances = np.array([0.1, 0.01, 1e-4])
    variates = family.variate.quantile(1 - chances)
    levels = jax.jit(predictive_levels, static_argnums=0)(link, mean, root @ root.T, variates)

    loc, log_scale, shape = (mean + np.random.default_rng(0).normal(size=(400_000, 3)) @ root.T).T
    drawn = family(loc, np.exp(log_scale), shape).survival(np.asarray(levels)[:, None])
    np.testing.assert_allclose(drawn.mean(1), chances, rtol=0.03)


@pytest.mark.slow
def test_it_is_exceeded_about_once_in_its_period():
    rates = []
    for seed in range(30):
        maps = jaxev.analyse_grid(maxima(seed), smooth=True, **OPTIONS).sel(period=100)
        levels = [maps["return_level"].values, maps["predictive_level"].values]
        rates.append([100 * LAW.survival(level).mean() for level in levels])
    of_estimate, of_predictive = np.mean(rates, 0)
    assert 0.7 < of_predictive < 1.4
    assert abs(of_predictive - 1) < abs(of_estimate - 1)


def test_the_sites_own_are_renamed_and_one_that_is_not_smoothed_keeps_its_own(raw, smooth):
    predictive = smooth["predictive_level"]
    np.testing.assert_array_equal(smooth["raw_predictive_level"], raw["predictive_level"])
    np.testing.assert_array_equal(predictive.isnull(), smooth["return_level"].isnull())
    assert (predictive.diff("period").fillna(1) > 0).all()

    is_own = (predictive == raw["predictive_level"]).all("period")
    is_left_out = smooth["cautions"] & int(jaxev.Caution.NOT_SMOOTHED) > 0
    np.testing.assert_array_equal(is_own, is_left_out)
    assert is_own.sum() == 1
    assert "from the smoothed fields" in predictive.attrs["long_name"]
    assert "xi=normal" in predictive.attrs["long_name"]
    assert "site by site" in smooth["raw_predictive_level"].attrs["long_name"]


def test_smoothing_again_changes_nothing(smooth):
    xr.testing.assert_identical(jaxev.smooth_grid(smooth), smooth)


def test_maps_that_were_saved_without_it_get_it(raw, smooth):
    once = jaxev.smooth_grid(raw.drop_vars("predictive_level").assign_attrs(jaxev_facts="{}"))
    for maps in (once, jaxev.smooth_grid(once)):
        assert "raw_predictive_level" not in maps
        assert maps["predictive_level"][:, 3, 3].isnull().all()
        np.testing.assert_allclose(maps["predictive_level"][:, 2], smooth["predictive_level"][:, 2])
        assert json.loads(maps.attrs["jaxev_facts"])["predictive_prior"] is None


def test_it_can_be_turned_off():
    maps = jaxev.analyse_grid(maxima(0), smooth=True, predictive=False, **OPTIONS)
    assert not [name for name in maps if "predictive" in name]
    assert "predictive_level" not in jaxev.predict_levels(maps, PLACES)


def test_new_places_have_it_last_and_a_site_has_its_own(smooth):
    prediction = jaxev.predict_levels(smooth, {"lon": [1.5, 2.0], "lat": [2.5, 1.0]})
    assert list(prediction)[-1] == "predictive_level"
    assert prediction["predictive_level"].attrs["units"] == "m"
    at_site = smooth["predictive_level"].sel(lon=2, lat=1)
    np.testing.assert_allclose(prediction["predictive_level"][:, 1], at_site, rtol=1e-6)


def test_minima_are_the_mirror_of_maxima():
    # Neither has a true zero, so that both have the same fields.
    data = maxima(1).assign_attrs(units="degC")
    highs = jaxev.analyse_grid(data, smooth=True, **OPTIONS)
    lows = jaxev.analyse_grid(-data, smooth=True, minima=True, **OPTIONS)
    np.testing.assert_allclose(lows["predictive_level"], -highs["predictive_level"], rtol=1e-4)
    at_places = [jaxev.predict_levels(maps, PLACES)["predictive_level"] for maps in (lows, highs)]
    np.testing.assert_allclose(at_places[0], -at_places[1], rtol=1e-4)


@pytest.mark.slow
def test_peaks_have_it_wherever_they_have_an_estimate():
    heights = jaxev.simulate_hindcast((4, 4), 10, land=0)["hs"].load()
    maps = jaxev.analyse_grid(heights, periods=[0.05, 1, 100], interval="none", smooth=True)
    predictive = maps["predictive_level"]
    np.testing.assert_array_equal(predictive.isnull(), maps["return_level"].isnull())
    assert predictive[0].isnull().all()
    np.testing.assert_allclose(predictive[1], maps["return_level"][1], rtol=0.02)
    assert (predictive[2] > maps["return_level"][2]).all()


def test_the_plots_say_what_each_map_rests_on(raw, smooth):
    def titles(figure):
        return " | ".join(ax.get_title().replace("\n", " ") for ax in figure.axes)

    assert "100-year predictive return level, under the weak" in titles(summary_maps(raw))
    both = titles(jaxev.plot_smoothing(smooth))
    assert "under the weak prior" in both and "from the smoothed fields" in both
