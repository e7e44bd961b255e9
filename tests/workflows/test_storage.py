import dataclasses
import json
from pathlib import Path

import cftime
import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.results import Results, results_in
from jaxev.workflows.storage import results_of_maps
from tests.release.figures import differences, read_record
from tests.release.inputs import unpack_results
from tests.release.readings import read

STORED = Path(__file__).parents[1] / "stored"
pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")


@pytest.fixture
def again(tmp_path):
    def save_and_load(result, name="result.nc"):
        jaxev.save(result, tmp_path / name, overwrite=True)
        return jaxev.load(tmp_path / name)

    return save_and_load


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_results_come_back_as_they_were(goda, again, name):
    from numpyro.distributions import Normal

    fit = goda.fit()
    post = jaxev.posterior(
        goda.values, "gpd", **goda.arguments(), prior={"xi": Normal(0, 0.3)}, points=40
    )
    for result in (fit, jaxev.interval(fit, [10, 50], "delta"), post, fit.distribution):
        back = again(result, name)
        assert type(back) is type(result)
        jax.tree.map(np.testing.assert_array_equal, back, result)
    assert again(fit).return_level(50) == fit.return_level(50)


@pytest.mark.parametrize("calendar", ["zoned", "360_day"])
def test_an_analysis_keeps_its_record_and_its_text(again, calendar):
    times = pd.date_range("1990", periods=4000, tz="Europe/Oslo")
    if calendar != "zoned":
        times = cftime.num2date(np.arange(4000), "days since 1990-01-01", calendar)
    table = pd.DataFrame(
        {"h/s": np.random.default_rng(0).gamma(2, size=4000), "note": "=1+1"}, times
    )
    result = jaxev.analyse(table, "h/s", interval="none", months="3-10")
    back = again(result)
    assert (back.to_dict(), back.settings) == (result.to_dict(), result.settings)
    pd.testing.assert_series_equal(back.record, result.record, check_freq=False)
    pd.testing.assert_frame_equal(back.extremes.table, result.extremes.table)
    xr.testing.assert_identical(back.to_xarray(), result.to_xarray())


def test_the_command_saves_and_spares_other_files(command, tmp_path):
    out = tmp_path / "goda.nc"
    printed = json.loads(command("demo", "--json", "--save", out)[1])
    assert jaxev.load(out).to_dict() == printed
    with xr.open_dataset(out) as plain:
        assert plain.return_level.values.tolist() == [
            x["estimate"] for x in printed["return_levels"]
        ]
    xr.Dataset({"x": 1}).to_netcdf(out)
    assert "not written by jaxev" in command("demo", "--json", "--save", out)[2]
    with pytest.raises(ValueError, match="not a saved result"):
        jaxev.load(out)


def test_a_file_cannot_name_code_or_a_later_version(goda, tmp_path):
    jaxev.save(goda.fit(), path := tmp_path / "a.nc")
    saved = xr.load_dataset(path)
    for attrs, message in (
        ({"jaxev_state": json.dumps({"class": "Path", "fields": {}})}, "needs the class Path"),
        ({"jaxev_state": "{"}, "is damaged"),
        ({"jaxev_state": json.dumps({"class": "ML", "fields": {"new": 1}})}, "ML.new, which needs"),
        ({"jaxev_result_version": 3}, "needs a newer jaxev"),
        ({"jaxev_result_version": "2"}, "is damaged"),
    ):
        saved.assign_attrs(attrs).to_netcdf(path)
        with pytest.raises(ValueError, match=message):
            jaxev.load(path)


def test_results_of_version_1_open_whole(unoptimised):
    """Of Goda's sample, with a trend in the order of its values; and of its posterior."""
    trend = jaxev.load(STORED / "result-1-trend.nc")
    levels = trend.fit.estimate.return_level(trend.return_levels.index, at={"order": 20})
    np.testing.assert_allclose(levels, trend.return_levels.estimate)
    assert trend.tests["order"].degrees == 1
    post = jaxev.load(STORED / "result-1-posterior.nc")
    assert post.posterior.median(50) == pytest.approx(post.return_levels["median"][50])
    assert jaxev.load(STORED / "format-1.nc").status.values.tolist() == [0, 2]


def test_stored_maps_of_an_attribution_and_a_stored_region_open():
    folder = Path(__file__).parents[1] / "stored"
    maps, region = (
        jaxev.load(folder / "attribution-1.nc"),
        jaxev.load(folder / "result-1-regional.nc"),
    )
    assert maps.attrs["jaxev_attribution_version"] == 1 and list(maps["n"]) == [40, 40]
    assert (maps["probability_ratio_lower"] < maps["probability_ratio"]).all()
    assert region.members == {"all": list("01234")} and list(region.growth["period"]) == [10, 100]
    assert "100 simulated regions" in repr(region)


def test_stored_maps_of_durations_and_a_stored_study_open():
    maps, study = jaxev.load(STORED / "maps-1.nc"), jaxev.load(STORED / "result-1-study.nc")
    assert maps.attrs["jaxev_maps_version"] == 1 and list(maps["hours"]) == [24, 72]
    assert (maps["return_level"].diff("hours") < 0).all()
    (row,) = study.table().itertuples()
    assert (row.site, row.estimate) == ("goda", pytest.approx(8.344, abs=1e-3))


def test_a_least_squares_fit_of_version_1_keeps_its_own_location():
    """Goda's line does not pass through the threshold."""
    fit = jaxev.load(STORED / "result-1-least-squares.nc")
    np.testing.assert_allclose(fit.return_level([10, 100]), [7.596, 8.983], atol=1e-3)


def test_a_spline_of_version_1_2_gives_the_curve_that_was_saved():
    """Of 60 simulated maxima, whose location is 2 cos(direction - 40 degrees)."""
    fit = jaxev.load(STORED / "result-1.2-spline.nc")
    curves = fit.parameters({"direction": np.array([0.0, 90.0, 180.0, 270.0])})
    np.testing.assert_allclose(curves["loc"], [1.100941, 1.272622, -2.353168, -1.459949], atol=1e-6)


def test_results_of_version_1_1_open_whole():
    """Of Goda's sample: a posterior of 20 by 20 cells, and a line in each storm's rank."""
    post = jaxev.load(STORED / "result-1.1-posterior.nc")
    assert post.estimator == jaxev.Quadrature(20)
    assert post.predictive_return_level(50) == pytest.approx(10.2, abs=0.2)
    stored = jaxev.load(STORED / "result-1.1-trend.nc")
    assert stored.fit.return_level(100) == pytest.approx(7.378584)
    assert jaxev.interval(stored.fit, 100, "delta").upper == pytest.approx(7.730655)


@pytest.fixture(scope="module")
def analysis(goda):
    """It has a note, since the period is far beyond the record."""
    return jaxev.analyse(goda, periods=[50, 1e5], interval="delta")


def test_xarray_alone_reads_a_saved_analysis(analysis, tmp_path):
    jaxev.save(analysis, tmp_path / "a.nc")
    saved = xr.load_dataset(tmp_path / "a.nc")
    state = [name for name in saved if name.startswith("jaxev_state_")]
    own_layout = analysis.to_xarray()
    rows_of_counts = ["exceedances_row", "exceedances_by_answer_row"]
    xr.testing.assert_equal(saved.drop_vars(state).drop_dims(rows_of_counts), own_layout)
    assert own_layout.attrs.items() <= saved.attrs.items()
    assert saved.attrs["jaxev_result_version"] == 2
    assert saved["upper"].attrs["long_name"].startswith("upper limit of the return level")
    assert json.loads(saved.attrs["jaxev_facts"])["n"] == 21
    assert json.loads(saved.attrs["jaxev_notes"]) == [note.to_dict() for note in analysis.notes]
    table = json.loads(saved.attrs["jaxev_tables"])["return_levels"]
    assert table["columns"]["estimate"] == "return_level"


def test_notes_come_back_with_their_codes(analysis, again):
    assert analysis.notes and again(analysis).notes == analysis.notes


def test_a_result_is_still_built_with_warnings(analysis):
    changed = dataclasses.replace(analysis, warnings=[*analysis.warnings, "checked by hand"])
    assert changed.notes[:-1] == analysis.notes
    assert (changed.notes[-1].code, changed.warnings[-1]) == ("uncoded", "checked by hand")
    parts = (analysis.extremes, analysis.fit, analysis.return_levels, "delta", analysis.settings)
    assert jaxev.Analysis(*parts, ("one",)).warnings == ("one",)
    assert dataclasses.replace(analysis, notes=()).warnings == ()


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The folder of the files that the release saved."""
    folder = tmp_path_factory.mktemp("released")
    unpack_results(folder)
    return folder


@pytest.mark.parametrize("name", read_record("results"))
def test_every_kind_of_released_result_can_be_saved_again(name, released, again):
    result = jaxev.load(released / name)
    assert list(differences(read(name, result), read(name, again(result)), 1e-12)) == []


def test_stored_warnings_become_uncoded_notes(released):
    path = released / "analysis-sampled.nc"
    loaded = jaxev.load(path)
    assert "\n".join(loaded.warnings) == xr.load_dataset(path).attrs["warnings"] != ""
    assert {note.code for note in loaded.notes} == {"uncoded"}


@pytest.mark.parametrize("name", ["result.nc", "result.zarr"])
def test_tables_with_awkward_names_and_cells_are_stored(again, name):
    table = pd.DataFrame({"h/s": [1.0, 2.0], "h_s": [3, None], "why": ["calm", None]}, dtype=object)
    results = Results()
    results.add_table("sea", "Sea states", table)
    results.add_table("nothing", "No rows", table.iloc[:0])
    stored = results_in(again(results, name))
    expected = pd.DataFrame({"h/s": [1.0, 2.0], "h_s": [3, np.nan], "why": ["calm", ""]})
    pd.testing.assert_frame_equal(stored.frame("sea"), expected, check_dtype=False)
    assert stored.frame("nothing").shape == (0, 3)


@pytest.mark.parametrize(
    "name, workflow, site_dim, variable, title",
    [
        ("format-1.nc", "fit", "station", "upper", "upper limit of the return level"),
        ("maps-1.nc", "idf", "site", "lower", "lower limit of the intensity"),
        ("attribution-1.nc", "attribute", "site", "probability_ratio", "probability ratio"),
    ],
)
def test_old_maps_get_their_meanings(name, workflow, site_dim, variable, title):
    maps = jaxev.load(STORED / name)
    results = results_of_maps(maps)
    assert (results.workflow, results.site_dims) == (workflow, (site_dim,))
    assert results.variables[variable].title == title
    assert results.variables[variable].units == maps[variable].attrs.get("units")
    assert results.variables["status"].meaning.codes == "status"
    assert results.facts["settings"] == json.loads(maps.attrs["settings"])
    xr.testing.assert_identical(maps, jaxev.load(STORED / name))


def test_lazy_maps_are_computed_once_and_get_their_notes():
    values = np.random.default_rng(0).gumbel(30, size=(40, 3))
    values[3, 1] = 9999
    reads = []

    def count(block):
        reads.append(block.size)
        return block

    data = xr.DataArray(values, dims=["year", "site"], name="tx")
    lazy = data.copy(data=data.chunk().data.map_blocks(count, meta=np.empty((0, 0))))
    options = {"time": "year", "method": "pwm", "interval": "none"}
    maps = jaxev.analyse_grid(lazy, **options)
    reads.clear()
    results = results_of_maps(maps)
    assert reads == [values.size]
    assert results.notes == results_of_maps(jaxev.analyse_grid(data, **options)).notes != []
    assert results_of_maps(maps.isel(site=0)).site_dims == ()


def test_a_stored_prior_opens_and_can_be_used():
    path = STORED / "result-2-prior.nc"
    assert jaxev.load(path) == jaxev.LearntPrior(0.1, 0.05, 0.04, 0.02, sites=50)
    assert (
        jaxev.Settings(prior=path).prior
        == "xi=learnt(0.1,0.05) # from 50 sites in result-2-prior.nc"
    )


def test_a_result_of_version_2_opens_whole():
    """Of Goda's sample, with delta intervals at 50 and 100,000 years."""
    path = STORED / "result-2-analysis.nc"
    stored = jaxev.load(path)
    assert stored.return_levels.loc[50, "estimate"] == pytest.approx(8.344, abs=1e-3)
    assert stored.fit.return_level(50) == pytest.approx(8.344, abs=1e-3)
    assert stored.return_period(8.344).estimate == pytest.approx(50, rel=0.01)
    plain = results_in(xr.load_dataset(path))
    assert stored.notes and list(stored.notes) == plain.notes
    pd.testing.assert_frame_equal(plain.frame("return_levels"), stored.level_table())
