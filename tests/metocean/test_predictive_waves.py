"""The predictive levels of single waves and of responses."""

import runpy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.metocean.predictive_tail import PredictiveTail

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
SEAS = runpy.run_path(str(Path(__file__).parents[2] / "experiments/seas.py"))
PEAKS = SEAS["PEAKS"]["Weibull"]
OPTIONS = {"periods": [0.05, 1, 100, 10_000], "resamples": 0}


@pytest.fixture(scope="module")
def grid():
    return SEAS["records"](PEAKS, 2, 15, 0)


@pytest.fixture(scope="module")
def record(grid):
    return grid.isel(site=0).to_dataframe()


@pytest.fixture(scope="module")
def waves(record):
    return jaxev.waves(record, "hs", tz="tz", depth=60, **OPTIONS)


@pytest.mark.parametrize("xi", [-0.2, 0.2])
def test_the_tail_agrees_with_the_predictive_level_of_a_fit(xi, x64):
    peaks = jaxev.GPD(2.0, 1.0, xi).sample(0, 60)
    fit = jaxev.fit(peaks, "gpd", threshold=2.0, years=20)
    periods = np.array([1.0, 100.0, 1000.0])
    levels = PredictiveTail.of_peaks(peaks, np.float64(2)).levels(
        3 * periods, fit.return_level(periods)
    )
    np.testing.assert_allclose(levels, jaxev.predictive_level(fit, periods), rtol=0.03)


@pytest.mark.slow
def test_a_height_is_exceeded_about_once_in_its_period():
    seas = SEAS["records"](PEAKS, 150, 15, 1)
    of_waves = {"tz": seas["tz"], "depth": 60.0}
    maps = jaxev.analyse_grid(seas["hs"], waves=of_waves, periods=100, interval="none", resamples=0)
    hs, tz, rates = SEAS["weighted_storms"](PEAKS, 2000)
    law = jaxev.height_law(hs, tz)

    def true_rate(height):
        log_chances = np.log1p(-np.exp(-((height / law.scale) ** law.shape))) * SEAS["STEP"] / tz
        return 100 * rates @ -np.expm1(log_chances.sum(1))

    of_estimate = np.mean([true_rate(x) for x in maps["height"].values.ravel()])
    of_predictive = np.mean([true_rate(x) for x in maps["height_predictive"].values.ravel()])
    assert 0.7 < of_predictive < 1.4 < of_estimate


@pytest.mark.slow
def test_a_site_has_it_beside_each_estimate_and_says_what_it_rests_on(waves):
    for table in (waves.heights, waves.crests):
        assert table.columns[-1] == "predictive"
        np.testing.assert_array_equal(table["predictive"].isna(), [True, False, False, False])
        assert (table["predictive"][1:].diff()[1:] > 0).all()
        assert (table["predictive"] > table["estimate"])[2:].all()
    assert "weak prior" in waves.results().variables["crest_predictive"].title
    assert "weak prior" in jaxev.plot_waves(waves).get_legend().get_texts()[-1].get_text()


@pytest.mark.slow
def test_a_grid_agrees_with_a_site_and_holds_it_where_waves_break(grid, waves):
    of_waves = {"tz": grid["tz"], "depth": grid["hs"][:, 0].drop_vars("time") * 0 + [60.0, 8.0]}
    maps = jaxev.analyse_grid(grid["hs"], waves=of_waves, interval="none", **OPTIONS)
    np.testing.assert_allclose(maps["crest_predictive"][:, 0], waves.crests["predictive"], 1e-6)
    assert maps["height_predictive"][-1, 1] == 0.78 * 8
    without = jaxev.analyse_grid(
        grid["hs"], waves=of_waves, interval="none", predictive=False, **OPTIONS
    )
    assert not [name for name in without if "predictive" in name]


@pytest.mark.slow
def test_responses_have_the_levels_of_the_crest_and_of_the_height(record, waves):
    def crest(state, depth):
        return jaxev.crest_law(state["hs"], state["tz"], depth)

    options = {"periods": [100], "resamples": 100}
    of_cycles = jaxev.analyse_response(record, "hs", "tz", crest, 60.0, **options)
    expected = waves.crests["predictive"][2]
    assert of_cycles.return_levels["predictive"][0] == pytest.approx(expected, rel=0.02)

    of_values = jaxev.analyse_response(record, "hs", "tz", "2 * hs", **options)
    expected = 2 * waves.analysis.return_levels["predictive"][100]
    assert of_values.return_levels["predictive"][0] == pytest.approx(expected, rel=0.02)
    assert list(of_values.table())[-2:] == ["predictive", "predictive_prior"]


@pytest.mark.slow
def test_waves_without_it_still_print_and_their_file_is_replaced(waves, tmp_path):
    def without(table):
        return table.drop(columns="predictive")

    analysis = replace(waves.analysis, return_levels=without(waves.analysis.return_levels))
    old = replace(
        waves, heights=without(waves.heights), crests=without(waves.crests), analysis=analysis
    )
    assert "predictive" not in repr(old).lower()
    for result in (old, waves, waves):
        jaxev.write_csv(result, tmp_path / "waves.csv")


@pytest.mark.slow
def test_a_sector_of_a_joint_model_has_the_level_of_its_own_storms():
    rng = np.random.default_rng(0)
    hs = PEAKS.rvs(600, rng)
    tz = SEAS["median_period"](hs) * rng.lognormal(0, 0.07, 600)
    storms = pd.DataFrame({"hs": hs, "tz": tz, "dir": rng.choice([0.0, 90.0], 600)})
    options = {"direction": "dir", "sectors": 4, "contour": None, "years": 30, "resamples": 0}
    table = jaxev.joint(storms, "hs", "tz", periods=[10, 100], **options).sectors
    has_level = table["estimate"].notna() & (table["name"] == "hs")
    np.testing.assert_array_equal(table["predictive"].notna(), has_level)

    northerly = hs[storms["dir"] == 0]
    fit = jaxev.fit(northerly, "gpd", threshold=np.quantile(northerly, 0.7), years=30)
    found = table[has_level & (table["sector"] == "N")]
    np.testing.assert_allclose(found["predictive"], jaxev.predictive_level(fit, [10, 100]), 0.01)
