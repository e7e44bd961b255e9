"""Families, the r largest values and durations: at a site, on a grid, and from files."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.datasets import notes_in
from jaxev.pipeline.settings import Execution, Reading
from jaxev.workflows import durations, families, largest
from jaxev.workflows.runner import run_on_files, write_workflow

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
DAYS = pd.date_range("1991", "2020-12-31", name="time")
RAIN = np.random.default_rng(0).gamma(0.3, 10, (3, len(DAYS))).round(1)
# The second site loses a year.
RAIN[1, 400:700] = np.nan
GRID = xr.DataArray(RAIN, {"site": list("abc"), "time": DAYS}, name="pr", attrs={"units": "mm"})
# The three highest points of a Poisson process in each year.
HIGHEST = 100 - 20 * np.log(np.random.default_rng(0).exponential(size=(60, 3)).cumsum(1))
TWO_FAMILIES = {"models": ["gumbel", "log-pearson3"], "resamples": 50}
TWO_DURATIONS = {"durations": "1d,3d", "interval": "profile"}
LEVELS = {"return_level": "estimate", "lower": "lower", "upper": "upper"}


def codes(result):
    notes = notes_in(result) if isinstance(result, xr.Dataset) else result.notes
    return [note.code for note in notes]


def assert_same_levels(maps, table, *dims):
    for name, column in LEVELS.items():
        values = maps[name].squeeze("site").transpose(*dims).values.ravel()
        np.testing.assert_allclose(values, table[column], rtol=1e-6)


def maxima_with_a_negative_site():
    maxima = np.random.default_rng(1).gumbel(100, 30, (3, 40))
    maxima[1, 7] = -5
    return xr.DataArray(maxima, {"site": list("abc"), "year": np.arange(1981, 2021)}, name="q")


@pytest.mark.slow
def test_a_site_and_a_grid_of_one_have_the_same_families():
    site = jaxev.compare_families(GRID[1].to_series())
    maps = jaxev.compare_families(GRID[[1]])
    assert notes_in(maps) == list(site.notes) and "years_dropped" in codes(site)
    maps = maps.sel(model=list(site.fits["model"]))
    assert maps.sizes["model"] == 7
    assert_same_levels(maps, site.return_levels, "model", "period")
    for name in ("aic", "aic_change", "p_value"):
        np.testing.assert_allclose(maps[name].squeeze("site"), site.fits[name])


def test_a_site_and_a_grid_of_one_have_the_same_largest_values():
    site = jaxev.r_largest(GRID[1].to_series())
    maps = jaxev.r_largest(GRID[[1]])
    assert notes_in(maps) == list(site.notes) and "years_dropped" in codes(site)
    assert_same_levels(maps, site.return_levels, "period")
    for name in ("loc", "scale", "xi", "p_value"):
        assert maps[name].item() == pytest.approx(site.parameters[name].iloc[-1])


@pytest.mark.slow
def test_a_site_and_a_grid_of_one_have_the_same_curves():
    site = jaxev.idf(GRID[1].to_series(), durations="1d,3d")
    maps = jaxev.idf(GRID[[1]], durations="1d,3d")
    assert notes_in(maps) == list(site.notes) and "years_dropped" in codes(site)
    assert_same_levels(maps, site.intensities, "hours", "period")


@pytest.mark.parametrize(
    "setting", [{"life": 50}, {"return_period_of": 80}, {"draws": 200}, {"sectors": 4}, {"at": 1}]
)
def test_curves_on_a_grid_name_a_setting_that_has_no_effect(setting):
    (name,) = setting
    with pytest.warns(jaxev.JaxevWarning, match=f"`{name}=` has no effect"):
        jaxev.idf(GRID, **TWO_DURATIONS, **setting)


def test_families_on_a_grid_name_a_life_that_has_no_effect():
    with pytest.warns(jaxev.JaxevWarning, match="`life=` has no effect"):
        jaxev.compare_families(GRID, models=["gumbel"], resamples=50, life=50)


def test_each_duration_of_one_site_answers_for_a_life():
    curves = jaxev.idf(GRID[0].to_series(), **TWO_DURATIONS, life=50)
    assert "life_levels" in curves.analyses["3d"].answers
    assert "option_unused" not in codes(curves)


def test_curves_on_a_grid_take_a_rounding_as_one_site_does():
    site = jaxev.idf(GRID[0].to_series(), **TWO_DURATIONS, delta=5.0)
    maps = jaxev.idf(GRID, **TWO_DURATIONS, delta=5.0).sel(site=["a"])
    assert_same_levels(maps, site.intensities, "hours", "period")


@pytest.mark.parametrize(
    "setting", [{"delta": "error"}, {"lower": "low", "upper": "high"}, {"covariate": "year"}]
)
def test_curves_on_a_grid_refuse_other_variables(setting):
    with pytest.raises(ValueError, match="on a grid this takes"):
        jaxev.idf(GRID, durations="1d,3d", **setting)


def test_a_negative_site_has_no_intensities_and_harms_no_other():
    rain = GRID.copy()
    rain[0] -= 500
    # A model's rain is often a hair under zero.
    rain[2] -= 1e-9
    maps = jaxev.idf(rain, **TWO_DURATIONS)
    assert maps["return_level"].sel(site="a").isnull().all()
    assert (maps["status"].sel(site="a") == jaxev.Status.DEGENERATE).all()
    assert (maps["return_level"].sel(site=["b", "c"]) > 0).all()
    assert "negative_intensities" in codes(maps)


def test_a_grid_says_that_curves_were_moved():
    rain = GRID.copy()
    # One heavy tail at a day, which the totals of 30 days hardly have.
    rain.values[0, [100, 3000, 6000]] = 110, 150, 190
    maps = jaxev.idf(rain, durations="1d,30d", periods=10_000, interval="none")
    assert "durations_disagree" in codes(maps)


def test_an_r_beyond_the_table_is_lowered_with_a_note():
    with pytest.warns(jaxev.JaxevWarning, match="r is 3 and not 5"):
        result = jaxev.r_largest(HIGHEST, r=5)
    whole = jaxev.r_largest(HIGHEST)
    pd.testing.assert_frame_equal(result.by_r, whole.by_r)
    assert list(result.values) == ["r1", "r2", "r3"] and "r_lowered" not in codes(whole)


def test_a_series_of_yearly_maxima_has_only_an_r_of_one():
    result = jaxev.r_largest(pd.Series(HIGHEST[:, 0], pd.date_range("1961", periods=60, freq="YS")))
    assert list(result.parameters["r"]) == [1] and "r_lowered" in codes(result)


def test_an_irregular_fit_to_the_largest_values_gets_a_note():
    result = jaxev.r_largest([[52.3, 45.0, 41.2, 39.9, 33.1]])
    assert result.parameters["status"].iloc[-1] == "boundary" and "boundary" in codes(result)


def test_a_table_names_the_options_of_a_series():
    with pytest.warns(jaxev.JaxevWarning, match="`separation=` has no effect without a series"):
        jaxev.r_largest(HIGHEST, separation="5d")


def test_a_table_obeys_its_codes_for_missing():
    coded = HIGHEST.copy()
    coded[:5, 2] = -7
    expected = jaxev.r_largest(np.where(coded == -7, np.nan, coded))
    pd.testing.assert_frame_equal(jaxev.r_largest(coded, missing=[-7]).by_r, expected.by_r)


def test_a_negative_site_fails_a_family_of_logs_only_there():
    maxima = maxima_with_a_negative_site()
    maps = jaxev.compare_families(maxima, time="year", **TWO_FAMILIES)
    assert maps["aic_change"].isnull().values.tolist() == [[0, 0, 0], [0, 1, 0]]
    failed = maps.sel(model="log-pearson3", site="b")
    assert failed["status"] == jaxev.Status.DEGENERATE
    assert failed["return_level"].isnull().all() and failed["p_value"].isnull()
    assert "not_positive" in codes(maps)
    others = jaxev.compare_families(maxima.sel(site=["a", "c"]), time="year", **TWO_FAMILIES)
    xr.testing.assert_allclose(maps.sel(site=["a", "c"]), others)
    alone = jaxev.compare_families(maxima.sel(site=["b"]), time="year", **TWO_FAMILIES)
    xr.testing.assert_allclose(maps.sel(site=["b"]), alone)


@pytest.mark.slow
def test_the_default_families_keep_the_logs_where_they_can():
    maxima = maxima_with_a_negative_site()
    quick = {"interval": "none", "resamples": 20}
    maps = jaxev.compare_families(maxima, time="year", **quick)
    assert maps["aic"].sel(model="log-pearson3").notnull().values.tolist() == [True, False, True]
    site = jaxev.compare_families(maxima[1].values, **quick)
    assert len(site.fits) == 6 and "log-pearson3" not in site.analyses
    assert [note.part for note in site.notes if note.code == "not_positive"] == ["log-pearson3"]


def test_a_family_of_logs_that_is_named_refuses_one_negative_site():
    with pytest.raises(ValueError, match="log-pearson3 takes the log of every value"):
        jaxev.compare_families(maxima_with_a_negative_site()[1].values, **TWO_FAMILIES)


def test_families_are_printed_by_period_and_saved_by_family():
    comparison = jaxev.compare_families(GRID[0].to_series(), **TWO_FAMILIES)
    by_period = comparison.return_levels.sort_values("period", kind="stable", ignore_index=True)
    pd.testing.assert_frame_equal(comparison.shown()["Return levels"], by_period)
    pd.testing.assert_frame_equal(comparison.table(), comparison.return_levels)


@pytest.mark.parametrize(
    ("module", "options", "reason"),
    [
        (families, {"models": ("gev", "gpd")}, "gpd cannot be compared"),
        (families, {"models": ("kappa",)}, "kappa cannot be compared"),
        (families, {"models": ("gve",)}, "gve"),
        (families, {"year_start": 13}, "year_start"),
        (largest, {"r": 0}, "r must"),
        (largest, {"periods": "1,10"}, "longer than 1 year"),
        (largest, {"separation": "soon"}, "soon"),
        (durations, {"durations": "1h"}, "give 2 to 50 durations"),
        (durations, {"durations": "1h,2h", "periods": "ten"}, "periods must be numbers"),
    ],
)
def test_bad_options_are_refused_before_a_file_is_read(module, options, reason, tmp_path):
    workflow = module.WORKFLOW
    with pytest.raises(ValueError, match=reason):
        run_on_files(workflow, [tmp_path / "absent.csv"], workflow.options(**options), Reading())


@pytest.mark.parametrize("setting", [{"prior": "floods"}, {"method": "pwm"}, {"censor_below": 20}])
def test_only_plain_fits_are_compared(setting):
    with pytest.raises(ValueError, match="cannot be compared"):
        jaxev.compare_families(GRID, models=["gev"], **setting)


CASES = {
    "families": (families.WORKFLOW, jaxev.compare_families, TWO_FAMILIES, {"resamples": 60}),
    "largest": (largest.WORKFLOW, jaxev.r_largest, {"r": 2}, {"year_start": 10}),
    "idf": (durations.WORKFLOW, jaxev.idf, TWO_DURATIONS, {"rates": True}),
}


@pytest.mark.parametrize("case", CASES)
def test_maps_are_the_same_in_chunks_and_carry_on_only_with_the_same_options(case, tmp_path):
    workflow, function, given, changed = CASES[case]
    source = tmp_path / "pr.nc"
    out = tmp_path / "maps.nc"
    GRID.to_netcdf(source)
    options = workflow.options(**given)

    def stop_after_a_chunk(done, total):
        if done:
            raise KeyboardInterrupt

    def write(options, progress=None):
        execution = Execution(chunk_size=1, progress=progress)
        return write_workflow(workflow, source, out, options, Reading(), execution)

    with pytest.raises(KeyboardInterrupt):
        write(options, stop_after_a_chunk)
    with pytest.raises(ValueError, match="restart"):
        write(replace(options, **changed))
    write(options)
    in_memory = function(GRID, **given)
    maps = jaxev.load(out)
    xr.testing.assert_allclose(maps, in_memory, rtol=1e-5)
    xr.testing.assert_allclose(function(GRID.chunk(site=2), **given), in_memory, rtol=1e-5)
    assert maps.attrs["jaxev_maps_version"] == 1 and notes_in(maps) == notes_in(in_memory)


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("is_grid", [False, True])
def test_a_result_has_its_report_and_its_table(case, is_grid, tmp_path):
    workflow, function, given, _ = CASES[case]
    result = function(GRID if is_grid else GRID[0], **given)
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        jaxev.write_report(result, tmp_path / "report.html")
    assert "mm" in (tmp_path / "report.html").read_text()
    jaxev.write_csv(result, tmp_path / "table.csv")
    text = (tmp_path / "table.csv").read_text()
    assert any(re.match(pattern, text) for pattern in workflow.csv_starts)
    if not is_grid:
        jaxev.save(result, tmp_path / "saved.nc")
        assert jaxev.load(tmp_path / "saved.nc").to_dict() == result.to_dict()
