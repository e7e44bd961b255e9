"""The predictive levels of regions, and of pooled sites."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import gamma, ndtr

import jaxev
from jaxev.workflows.pooling.predictive import pooled_predictive_levels

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")


def shared_uniforms(rng, shape, correlation):
    """The sites, along the last axis but one, share part of each year or storm."""
    common = rng.normal(size=(*shape[:-2], 1, shape[-1]))
    return ndtr(correlation**0.5 * common + (1 - correlation) ** 0.5 * rng.normal(size=shape))


@pytest.fixture(scope="module")
def region():
    maxima = jaxev.GEV(100, 30, 0.1).sample(0, (8, 30))
    maxima[2, 3:] = np.nan
    return jaxev.regional(maxima, model="gev", periods=[100, 1.1, 1e4, 10], replicates=200)


@pytest.fixture(scope="module")
def pooled():
    storms = jaxev.GPD(2.5, 1.0, 0.0).sample(0, (60, 1)).repeat(4, axis=1)
    return jaxev.pool(storms, threshold=2.5, years=20, periods=[10, 100], resamples=100)


@pytest.mark.slow
def test_regions_are_exceeded_about_once_in_the_period():
    rng = np.random.default_rng(0)
    count, sites = 200, 8
    law = jaxev.GEV(100, 30 * np.exp(0.15 * rng.normal(size=(count, sites, 1))), 0.05)
    maxima = law.quantile(shared_uniforms(rng, (count, sites, 25), 0.4)).reshape(-1, 25)
    regions = np.arange(count).repeat(sites)
    result = jaxev.regional(maxima, regions=regions, model="gev", periods=100, replicates=200)

    def rate_over(levels):
        return 100 * law.survival(levels).mean()

    means = law.loc + law.scale * (gamma(1 - law.xi) - 1) / law.xi
    for table, unit in ((result.return_levels, 1), (result.growth, means)):
        of_estimate = rate_over(unit * table["estimate"].to_numpy().reshape(count, -1, 1))
        of_predictive = rate_over(unit * table["predictive"].to_numpy().reshape(count, -1, 1))
        assert 0.7 < of_predictive < 1.4
        assert abs(of_predictive - 1) < abs(of_estimate - 1)


def test_a_region_has_it_last_and_rising_and_only_beside_an_estimate(region):
    for table in (region.return_levels, region.growth):
        assert table.columns[-1] == "predictive"
        np.testing.assert_array_equal(table["predictive"].isna(), table["estimate"].isna())
        by_period = table.dropna().pivot(index=table.columns[0], columns="period")
        assert (np.diff(by_period["predictive"]) > 0).all()
        assert (by_period["predictive"][1e4] > by_period["estimate"][1e4]).all()
        np.testing.assert_allclose(by_period["predictive"][10], by_period["estimate"][10], 0.02)
    assert region.return_levels["predictive"].isna().sum() == 4
    assert "simulated regions" in region.results().variables["predictive_level"].title
    assert "predictive" in jaxev.plot_growth(region).get_legend().get_texts()[-1].get_text()


def test_copies_of_one_site_have_the_level_of_that_site(pooled):
    peaks = np.unique(jaxev.GPD(2.5, 1.0, 0.0).sample(0, (60, 1)))
    alone = jaxev.predictive_level(jaxev.fit(peaks, "gpd", threshold=2.5, years=20), [10, 100])
    np.testing.assert_allclose(pooled.return_levels["predictive"], alone, rtol=0.01)
    assert "weak prior" in pooled.results().summary["Predictive"]
    assert list(pooled.table())[-2:] == ["predictive", "predictive_prior"]


def test_very_many_independent_peaks_leave_the_estimate_alone():
    peaks = jaxev.GPD(0.0, 1.0, 0.1).sample(0, (1000, 100))
    fit = jaxev.fit(peaks.ravel(), "gpd", threshold=0, years=10_000)
    periods = np.array([10.0, 100.0])
    levels = pooled_predictive_levels(fit, peaks, 1.0, periods)
    np.testing.assert_allclose(levels, fit.return_level(periods), rtol=1e-3)


@pytest.mark.slow
def test_pooled_sites_are_exceeded_about_once_in_the_period():
    rng = np.random.default_rng(0)
    law = jaxev.GPD(2.5, 1.0, 0.1)
    options = {"threshold": 2.5, "years": 20, "resamples": 40, "interval": "studentised-bootstrap"}
    levels = []
    for _ in range(150):
        storms = law.quantile(shared_uniforms(rng, (6, 60), 0.9)).T
        levels.append(jaxev.pool(storms, **options).return_levels.loc[100])
    rates = {x: 300 * law.survival([row[x] for row in levels]).mean() for x in levels[0].index}
    assert 0.7 < rates["predictive"] < 1.4 < rates["estimate"]


def test_results_without_it_still_print_and_their_files_are_replaced(region, pooled, tmp_path):
    def without(table):
        return table.drop(columns="predictive")

    old_region = replace(
        region, growth=without(region.growth), return_levels=without(region.return_levels)
    )
    old_pooled = replace(pooled, return_levels=without(pooled.return_levels))
    for name, (old, new) in {"region": (old_region, region), "pool": (old_pooled, pooled)}.items():
        assert "predictive" not in repr(old).lower()
        jaxev.write_report(old, tmp_path / f"{name}.html")
        for result in (old, new, new):
            jaxev.write_csv(result, tmp_path / f"{name}.csv")
