"""A site and a grid are attributed alike, and no option is ignored in silence."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.datasets import notes_in
from jaxev.pipeline.settings import Execution, Reading
from jaxev.workflows.attribution import WORKFLOW, AttributionOptions
from jaxev.workflows.runner import write_workflow

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
YEARS = np.arange(1971, 2021)
WARMTH = np.linspace(0, 1, 50)
EVENT = {"covariate": "gmst", "cooler": 1.0, "event": 2019}
QUICK = EVENT | {"interval": "none"}


def yearly_grid(sites=3):
    maxima = jaxev.GEV(30 + 2 * WARMTH, 1.5, -0.1).sample(0, sites)
    variables = {
        "x": (("site", "time"), np.array(maxima), {"units": "K"}),
        "gmst": ("time", WARMTH),
    }
    return xr.Dataset(variables, {"time": pd.to_datetime(YEARS.astype(str))})


def yearly_table(site=0):
    return pd.DataFrame({"year": YEARS, "x": yearly_grid()["x"][site].values, "gmst": WARMTH})


def test_a_site_and_a_grid_of_one_agree_in_numbers_and_notes():
    days = pd.date_range("1970-09-01", "2020-12-31")
    warmth = (days.year.to_numpy() - 1970) / 50
    values = np.random.default_rng(0).uniform(size=len(days)) ** 0.01 + 0.001 * warmth
    values += np.random.default_rng(1).normal(size=len(days)) + 4 * warmth
    record = xr.Dataset({"x": ("time", values), "gmst": ("time", warmth)}, {"time": days})
    site = jaxev.attribute(record, "x", **EVENT)
    maps = jaxev.attribute(record.assign(x=record["x"].expand_dims("site")), "x", **EVENT)

    variables = site.results().variables
    for name in set(maps) - {"n", "status", "cautions"}:
        np.testing.assert_allclose(maps[name].item(), variables[name].values, rtol=1e-9)
        assert maps[name].attrs.get("units") == variables[name].units
    assert notes_in(maps) == list(site.notes)
    assert "years_dropped" in [note.code for note in site.notes] and len(site.notes) > 1


@pytest.mark.parametrize("data", [yearly_table(), yearly_grid()], ids=["site", "grid"])
def test_options_with_no_effect_are_named(data, recwarn):
    jaxev.attribute(data, "x", **QUICK | {"event": 2030}, size=34, at=1, exclude_event=True)
    jaxev.attribute(data, "x", **QUICK, resamples=200, level=0.9)
    notes = [x.message.note for x in recwarn if x.category is jaxev.JaxevWarning]
    assert [note.text for note in notes if note.code == "option_unused"] == [
        "`exclude_event=` has no effect without an event that is in the record",
        "`level=` has no effect without an interval",
        '`resamples=` has no effect without `interval="bootstrap"`',
    ]


def test_resamples_are_named_only_without_a_bootstrap(command, tmp_path):
    yearly_table().to_csv(tmp_path / "heat.csv", index=False)
    words = ["attribute", tmp_path / "heat.csv", "--value", "x", "--covariate", "gmst"]
    words += ["--cooler", 1, "--event", 2019, "--resamples", 50]
    assert "--resamples has no effect without --interval bootstrap" in command(*words)[2]
    assert "no effect" not in command(*words, "--interval", "bootstrap")[2]


def test_the_members_that_a_message_names_can_be_given(command, tmp_path):
    runs = pd.concat([yearly_table(run).assign(run=run) for run in range(3)])
    runs.to_csv(tmp_path / "runs.csv", index=False)
    words = ["attribute", tmp_path / "runs.csv", "--value", "x", "--covariate", "gmst"]
    words += ["--cooler", 1, "--event", 2019, "--interval", "none"]
    status, _, error = command(*words)
    assert status == 2 and "--members" in error
    assert "give its size with --size" in command(*words, "--members", "run")[2]

    pooled = json.loads(command(*words, "--members", "run", "--size", 34, "--json")[1])
    # The same values and covariates, as if they were one long record.
    in_a_row = runs.drop(columns="run").assign(year=range(1801, 1951))
    expected = jaxev.attribute(in_a_row, "x", **QUICK, size=34, at=WARMTH[-2])
    assert pooled["params"] == pytest.approx(expected.parameters, rel=1e-6)
    assert pooled["members"] == 3 and pooled["other_way"] == {}

    table = jaxev.attribute(runs, "x", **QUICK, size=34, members="run")
    assert table.parameters == pytest.approx(expected.parameters, rel=1e-6)
    grid = yearly_grid().rename(site="run")
    grid["x"] = grid["x"].expand_dims(site=2)
    maps = jaxev.attribute(grid, "x", **QUICK, size=34, members="run")
    np.testing.assert_allclose(maps["slope_1"], expected.parameters["slope: gmst"], rtol=1e-6)
    np.testing.assert_array_equal(maps["n"], 150)


def test_sites_that_lack_the_event_are_named():
    grid = yearly_grid()
    grid["x"][1, -2] = np.nan
    maps = jaxev.attribute(grid, "x", **QUICK)
    (note,) = [note for note in notes_in(maps) if note.code == "event_missing"]
    assert note.sites.positions == (1,) and np.isnan(maps["probability_ratio"][1])
    grid["x"][:, -2] = np.nan
    with pytest.raises(ValueError, match="2019 has no value"):
        jaxev.attribute(grid, "x", **QUICK)


def test_a_covariate_is_needed_only_for_years_that_have_a_value():
    grid = yearly_grid()
    grid["gmst"] = grid["gmst"].where(YEARS > 1972)
    with pytest.raises(ValueError, match="it lacks 2 years"):
        jaxev.attribute(grid, "x", **QUICK)
    grid["x"][:, :2] = np.nan
    shorter = jaxev.attribute(grid.isel(time=slice(2, None)), "x", **QUICK)
    xr.testing.assert_allclose(jaxev.attribute(grid, "x", **QUICK), shorter)


def test_a_grid_that_is_backed_by_dask_is_done_at_once_with_its_progress():
    reports = []
    grid = yearly_grid()
    maps = jaxev.attribute(grid.chunk(site=1), "x", **QUICK, progress=lambda *x: reports.append(x))
    assert maps["size"].chunks is None and reports[-1] == (3, 3)
    xr.testing.assert_allclose(maps, jaxev.attribute(grid, "x", **QUICK))


def test_a_run_carries_on_only_for_the_same_event(tmp_path):
    yearly_grid().to_netcdf(tmp_path / "in.nc")

    def stop_after_one(done, total):
        if done:
            raise KeyboardInterrupt

    def write(size, progress=None):
        options = AttributionOptions(**QUICK, size=size)
        execution = Execution(chunk_size=1, progress=progress)
        paths = (tmp_path / "in.nc", tmp_path / "out.nc")
        return write_workflow(WORKFLOW, *paths, options, Reading(value="x"), execution)

    with pytest.raises(KeyboardInterrupt):
        write(34.0, stop_after_one)
    with pytest.raises(ValueError, match="size"):
        write(35.0)
    assert write(34.0).statuses == {"ok": 3}
    expected = jaxev.attribute(yearly_grid(), "x", **QUICK, size=34.0)
    xr.testing.assert_allclose(jaxev.load(tmp_path / "out.nc"), expected)


def test_a_saved_result_keeps_the_events_date_and_the_members(tmp_path):
    dates = pd.to_datetime([f"{year}-07-{10 + year % 9}" for year in YEARS])
    dated = jaxev.attribute(yearly_table().drop(columns="year").set_axis(dates), "x", **QUICK)
    runs = pd.concat([yearly_table(run).assign(run=run) for run in range(3)])
    pooled = jaxev.attribute(runs, "x", **QUICK, size=34, members="run")
    assert dated.event_date == "2019-07-13"
    for name, result in (("dated.nc", dated), ("pooled.nc", pooled)):
        jaxev.save(result, tmp_path / name)
        assert jaxev.load(tmp_path / name).to_dict() == result.to_dict()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--event 2019 --kind stretch", "unknown kind"),
        ("--size 3", "--event"),
        ("--event 2019 --year-start 13", "a month from 1 to 12"),
        ("--event 2019 --covariate gmst", "different covariates"),
        ("--event 2019 --running-mean 3d --running-total 3d", "not both"),
    ],
)
def test_bad_options_are_refused_before_a_file_is_read(flags, message, command, tmp_path):
    words = ["attribute", tmp_path / "absent.csv", "--covariate", "gmst", "--cooler", 1]
    assert message in command(*words, *flags.split())[2]
