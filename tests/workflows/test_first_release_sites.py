"""The functions of the first release's `jaxev.sites` still do their jobs, by the pipeline."""

import importlib

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")


def module(name):
    return importlib.import_module(f"jaxev.sites.{name}")


@pytest.fixture(scope="module")
def waves():
    """Daily values at two sites, with the latest first."""
    times = pd.date_range("2000", periods=3000)[::-1]
    values = np.random.default_rng(0).gamma(3, size=(2, len(times)))
    return xr.DataArray(values, {"time": times}, ["site", "time"], "hs", {"units": "m"})


def test_one_site_step_by_step(waves):
    record = waves[0].to_series()
    settings = jaxev.Settings(threshold=7, method="pwm", interval="none", periods=50)
    analysis = module("varying").analyse_varying(record, None, settings)
    extremes, family = module("extraction").extract(record, None, settings)
    assert family is module("extraction").choose_family(settings, False) is jaxev.GPD

    estimation = module("estimation")
    fit = estimation.estimate(extremes.values, family, settings, **extremes.arguments())
    assert estimation.point_levels(fit, 50) == pytest.approx(analysis.return_levels.estimate[50])
    assert estimation.further_levels(fit, 50) == estimation.diagnostics_of(fit) == {}


@pytest.mark.parametrize("minima", [False, True])
def test_a_grid_step_by_step(waves, minima):
    options = {"method": "pwm", "interval": "none", "minima": minima}
    maps = jaxev.analyse_grid(waves, **options)
    times = waves["time"].values
    plan, _ = module("grid").make_plan(times, jaxev.Settings(**options), None, False)
    arrays = module("grid_block").analyse_block(plan, waves.values)
    described = module("grid_output").describe(arrays, waves, "time", plan)
    xr.testing.assert_equal(described["return_level"], maps["return_level"])
    assert module("grid_block").blank_results(plan, len(times), []).keys() == arrays.keys()

    sign = -1 if minima else 1
    upper_tail = sign * waves.values[:, ::-1]
    extremes, _ = module("grid_extremes").extract_grid(upper_tail, plan, None, None)
    np.testing.assert_allclose(sign * extremes.threshold, maps["threshold"])
    is_over = extremes.take(upper_tail) > extremes.threshold[:, None]
    np.testing.assert_array_equal(is_over.sum(1), maps["n"])


def test_the_selection_of_months(waves):
    times = waves.indexes["time"]
    selection = module("preparation").select(jaxev.Settings(months="1"), times, waves.values, None)
    np.testing.assert_array_equal(selection.where[0], times.month == 1)
    np.testing.assert_array_equal(module("grid_plan").year_covariate(times.values), times.year)
