"""Every workflow gives one site and a grid of one the same numbers and the same notes."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxev
from jaxev.pipeline.datasets import notes_in
from jaxev.pipeline.settings import Reading
from jaxev.workflows.registry import all_workflows
from jaxev.workflows.runner import run_at_site, run_on_files, run_on_grid

# For each workflow that maps: what it cannot do without, and answers that must be compared.
MAPPING = {
    "fit": ({}, {"return_level", "lower", "upper", "xi", "threshold", "years"}),
    "families": ({}, {"return_level", "lower", "upper", "aic", "p_value"}),
    "largest": ({}, {"return_level", "lower", "upper"}),
    "idf": ({"durations": "6h,24h"}, {"return_level", "lower", "upper"}),
    "attribute": (
        {"covariate": "warming", "cooler": 0.5, "event": 2015},
        {"probability_ratio", "intensity_change", "return_period"},
    ),
    "joint": ({"companions": ("tz",)}, {"return_level", "associated_tz"}),
    "waves": ({"tz": "tz", "depth": 60}, {"return_level", "height", "crest", "crest_upper"}),
}
# These give one result, however their sites are laid out.
NOT_MAPPING = {
    "response": {"formula": "hs**2 / tz", "companions": ("tz",)},
    "regional": {},
    "validate": {"splits": 1},
    "pool": {"threshold": 5.0, "years": 20},
}
RECORDS = {"seed": st.integers(0, 999), "outage": st.sampled_from([0, 3000])}


def simulated_site(seed, outage):
    table = jaxev.simulate_buoy(24, seed)[["hs", "tz", "dir"]].tz_localize(None)
    table.iloc[9000 : 9000 + outage] = np.nan
    table["warming"] = 0.03 * (table.index.year - 2000)
    return table


def as_a_grid_of_one(table):
    dataset = table.drop(columns="warming").to_xarray().expand_dims(lat=[55.0], lon=[2.0])
    for name, units in table.attrs["units"].items():
        if name in dataset:
            dataset[name].attrs["units"] = units
    return dataset.assign_coords(warming=("time", table["warming"]))


def assert_the_same_parameters(analysis, cell):
    expected = analysis.params
    if analysis.at:
        expected = analysis.fit.parameters(analysis.at)
    for name, value in expected.items():
        # A grid takes its mean over directions in narrow bins.
        np.testing.assert_allclose(cell[name], value, rtol=1e-3, err_msg=name)


def assert_the_same(name, keywords, answers, table):
    workflow = all_workflows()[name]
    options = workflow.options(**keywords)
    analysis = run_at_site(workflow, table, options, Reading(value="hs"))
    site = analysis.results()
    maps = run_on_grid(workflow, as_a_grid_of_one(table), options, Reading(value="hs"))
    cell = maps.squeeze(["lat", "lon"], drop=True)
    at_site = site.to_xarray()
    if name == "joint":
        at_site["associated_tz"] = at_site["associated"].sel(companion="tz", drop=True)
        at_site["associated_tz"].attrs["units"] = site.input_units["tz"]
    if name == "largest":
        # A site also has the fits of every smaller r.
        at_site = at_site.isel(r=-1, drop=True)
    if name == "fit" and analysis.is_regression:
        # A site's parameters are means over its extremes, and a grid's are where its levels are.
        assert_the_same_parameters(analysis, cell)
        at_site = at_site.drop_vars([*analysis.params, "threshold"], errors="ignore")
    shared = [x for x in at_site.data_vars if x in cell and at_site[x].dtype.kind == "f"]
    assert answers <= set(shared)
    for variable in shared:
        # A site's table leaves out a default period that is too short to have a level.
        expected, found = xr.align(at_site[variable], cell[variable], join="left")
        np.testing.assert_allclose(
            found.transpose(*expected.dims), expected, rtol=1e-6, err_msg=variable
        )
        assert found.attrs.get("units") == expected.attrs.get("units"), variable
    assert notes_in(maps) == site.notes


def test_no_workflow_is_left_out():
    workflows = all_workflows()
    assert {name for name, x in workflows.items() if x.maps} == set(MAPPING)
    assert {name for name, x in workflows.items() if not x.maps} == set(NOT_MAPPING)


@pytest.mark.parametrize(
    "name", [x if x == "fit" else pytest.param(x, marks=pytest.mark.slow) for x in MAPPING]
)
@settings(max_examples=4)
@given(**RECORDS)
def test_with_defaults(name, seed, outage):
    assert_the_same(name, *MAPPING[name], simulated_site(seed, outage))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("keywords", "answers"),
    [
        ({"direction": "dir"}, {"sector_return_level", "sector_upper"}),
        ({"model": "gev", "covariate": ("year",), "at": "last"}, {"upper"}),
        ({"threshold": "auto"}, {"upper"}),
        ({"threshold": "auto", "minima": True}, {"upper"}),
        ({"running_mean": "24h", "months": "10-3"}, {"upper"}),
        ({"model": "gev", "censor_below": "auto", "life": 50}, {"life_level"}),
        ({"method": "lwm", "sectors": 4}, {"median"}),
    ],
    ids=lambda case: "-".join(sorted(case)),
)
def test_with_the_options_of_a_fit(keywords, answers):
    assert_the_same("fit", keywords, {"return_level", *answers}, simulated_site(0, 3000))


@pytest.mark.slow
@pytest.mark.parametrize("name", MAPPING)
def test_a_site_among_others_has_the_answers_that_it_has_alone(name):
    workflow = all_workflows()[name]
    keywords, answers = MAPPING[name]
    options = workflow.options(**keywords)
    alone = as_a_grid_of_one(simulated_site(0, 3000))
    other = as_a_grid_of_one(simulated_site(1, 0)).assign_coords(lon=[3.0])
    pair = xr.concat([alone, other], "lon", coords="minimal", compat="override")
    reading = Reading(value="hs")
    expected, found = (run_on_grid(workflow, x, options, reading) for x in (alone, pair))
    for answer in answers:
        xr.testing.assert_allclose(found[answer].isel(lon=[0]), expected[answer], rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", NOT_MAPPING)
@settings(max_examples=2)
@given(**RECORDS)
def test_a_table_and_a_labelled_array_give_one_result(name, seed, outage, tmp_path_factory):
    table = simulated_site(seed, outage)
    if name == "response":
        array = as_a_grid_of_one(table)
        reading = Reading(value="hs")
    else:
        sites = {f"site {i}": simulated_site(seed + i, outage)["hs"] for i in range(4)}
        array = xr.concat([x.to_xarray() for x in sites.values()], "site").T
        array = array.assign_coords(site=list(sites))
        table = array.to_pandas()
        reading = Reading()
    workflow = all_workflows()[name]
    options = workflow.options(**NOT_MAPPING[name])
    if name == "pool":
        # Only its command takes series. The rows that `jaxev.pool` takes are storms.
        folder = tmp_path_factory.mktemp("pool")
        table.to_csv(folder / "sites.csv")
        array.to_netcdf(folder / "sites.nc")
        paths = (folder / "sites.csv", folder / "sites.nc")
        first, second = (run_on_files(workflow, [path], options, reading) for path in paths)
    else:
        first, second = (run_at_site(workflow, x, options, reading) for x in (table, array))
    column = "quantile_score" if name == "validate" else "upper"
    np.testing.assert_allclose(first.table()[column], second.table()[column], rtol=1e-9)
    assert first.notes == second.notes
