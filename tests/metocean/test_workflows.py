"""The metocean workflows: their options, their notes, their tables and their maps."""

import runpy
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
import jaxev.metocean
from jaxev.pipeline.datasets import notes_in
from jaxev.pipeline.settings import Execution, Reading
from jaxev.workflows.joint import WORKFLOW as JOINT
from jaxev.workflows.joint import JointOptions
from jaxev.workflows.response import WORKFLOW as RESPONSE
from jaxev.workflows.response import ResponseOptions
from jaxev.workflows.runner import run_at_site, run_on_files, run_on_grid, write_workflow
from jaxev.workflows.waves import WORKFLOW as WAVES
from jaxev.workflows.waves import SingleWaveOptions, WavesOptions

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
SEAS = runpy.run_path(str(Path(__file__).parents[2] / "experiments/seas.py"))
HS = Reading(value="hs")
QUICK = {"periods": (1, 10), "resamples": 40}
LIMITS = ["estimate", "lower", "upper"]


@pytest.fixture(scope="module")
def grid():
    return SEAS["records"](SEAS["PEAKS"]["GPD"], 3, 12, 0)


@pytest.fixture(scope="module")
def storms():
    """A simulated list of storms, with no times."""
    rng = np.random.default_rng(0)
    values = rng.multivariate_normal([4, 9], [[0.25, 0.17], [0.17, 0.25]], 600)
    table = pd.DataFrame(values, columns=["hs", "tz"])
    return table.assign(dir=rng.uniform(0, 360, len(table)))


@pytest.fixture(scope="module")
def joint(storms):
    return jaxev.joint(storms, "hs", "tz", years=30, **QUICK)


def unused(notes):
    return {note.text.split("=")[0].strip("`") for note in notes if note.code == "option_unused"}


def limits_in(maps, name):
    return np.stack([maps[name + end].values.ravel() for end in ("", "_lower", "_upper")], axis=1)


@pytest.mark.parametrize(
    "workflow, options, message",
    [
        (JOINT, JointOptions(), "at least one other variable"),
        (JOINT, JointOptions(companions="tz", contour="iforn"), "unknown contour"),
        (JOINT, JointOptions(companions="tz", form="dvn"), "unknown form"),
        (JOINT, JointOptions(companions="tz", sectors=1), "number of sectors"),
        (JOINT, JointOptions(companions="tz", dependence_quantile=7), "dependence quantile"),
        (JOINT, JointOptions(companions="tz", failure="hs >"), "cannot be read"),
        (JOINT, JointOptions(companions="tz", resamples=-1), "resamples"),
        (JOINT, JointOptions(companions="tz", unlisted="calm"), "unlisted"),
        (WAVES, WavesOptions(), "either `tz=` or `tp=`"),
        (WAVES, WavesOptions(tz="tz"), "`depth=`"),
        (WAVES, WavesOptions(tz="tz", depth="-3"), "positive number of metres"),
        (WAVES, WavesOptions(tz="tz", depth="bed"), "at one site"),
        (WAVES, WavesOptions(tz="tz", depth="50", crests="stokes"), "unknown law of crests"),
        (WAVES, WavesOptions(tz="tz", depth="50", periods="ten"), "periods must be numbers"),
        (RESPONSE, ResponseOptions(formula="hs.max()"), "the formula cannot use"),
    ],
)
def test_bad_options_are_refused_before_a_file_is_read(workflow, options, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        run_on_files(workflow, [tmp_path / "absent.csv"], options, HS)


def test_single_waves_are_wanted_only_if_an_option_of_theirs_is_set():
    assert SingleWaveOptions().keywords is None
    assert SingleWaveOptions(tz="tz", depth="50").keywords["depth"] == "50"


def test_the_options_import_nothing_heavy():
    program = (
        "import sys, jaxev.metocean, jaxev.workflows.joint, jaxev.workflows.waves, "
        "jaxev.workflows.response; sys.exit(bool({'numpy', 'pandas', 'jax'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


def test_the_metocean_names_are_those_of_the_top_level():
    assert {"joint", "waves", "fit_joint", "plot_contours"} <= set(jaxev.metocean.__all__)
    for name in jaxev.metocean.__all__:
        assert getattr(jaxev.metocean, name) is getattr(jaxev, name)


@pytest.mark.slow
def test_a_form_or_sectors_with_no_effect_is_named(storms, joint):
    assert not unused(joint.notes)
    options = {"form": "dnv", "sectors": 4, "years": 30, **QUICK}
    assert unused(jaxev.joint(storms, "hs", "tz", **options).notes) == {"form", "sectors"}
    with_effect = jaxev.joint(storms, "hs", "tz", direction="dir", contour="iform", **options)
    assert not unused(with_effect.notes)


@pytest.mark.slow
def test_a_code_among_the_directions_is_in_no_sector(storms):
    coded = storms.assign(dir=storms["dir"].where(storms.index % 3 > 0, 999.0))
    options = {"direction": "dir", "sectors": 4, "contour": None, "years": 30, **QUICK}
    sectors = jaxev.joint(coded, "hs", "tz", missing=[999], **options).sectors
    assert sectors.groupby("sector")["storms"].first().sum() == 400


@pytest.mark.slow
def test_a_list_of_no_known_length_gives_only_its_dependence(storms, tmp_path):
    result = jaxev.joint(storms, "hs", "tz", **QUICK)
    assert result.analysis is None and list(result.shown()) == ["Dependence"]
    assert "no_return_periods" in [note.code for note in result.notes]
    assert unused(result.notes) == {"periods"}
    jaxev.save(result, tmp_path / "joint.nc")
    assert jaxev.load(tmp_path / "joint.nc").to_dict() == result.to_dict()


@pytest.mark.slow
def test_writing_a_csv_file_leaves_the_result_as_it_was(joint, tmp_path):
    # Such a name gets an apostrophe in the file, so that a spreadsheet does not run it.
    result = replace(joint, contours=joint.contours.assign(name="=tz"))
    jaxev.write_csv(result, tmp_path / "contours.csv")
    assert set(pd.read_csv(tmp_path / "contours.csv")["name"]) == {"'=tz"}
    assert set(result.contours["name"]) == {"=tz"}


@pytest.mark.slow
def test_each_table_has_the_units_of_its_own_variables(joint):
    results = joint.results("hs=m,tz=s")
    assert results.column_units("return_levels") == dict.fromkeys([*LIMITS, "predictive"], "m")
    assert results.row_units("associated") == ["s", "s"]
    assert results.row_units("margins") == ["m", "s"]
    of_tops = results.column_units("contour_tops")
    assert (of_tops["largest hs"], of_tops["upper"], of_tops["its largest"]) == ("m", "m", "s")
    assert not results.column_units("dependence") and not results.column_units("associated")


@pytest.mark.slow
def test_units_do_not_depend_on_the_words_of_a_title(storms):
    # The title of the associated values then holds the word "contours".
    table = storms.rename(columns={"hs": "contours"})
    result = jaxev.joint(table, "contours", "tz", years=30, **QUICK)
    results = result.results("contours=m,tz=s")
    assert results.row_units("associated") == ["s", "s"]
    assert not results.column_units("associated")


@pytest.mark.slow
@pytest.mark.parametrize("is_a_list", [False, True])
def test_a_grid_of_one_has_the_associated_values_of_a_site(grid, storms, is_a_list):
    site = grid.isel(site=0, drop=True).to_dataframe()
    options = JointOptions(companions="tz")
    if is_a_list:
        site = storms[["hs", "tz"]].rename_axis("time")
        options = replace(options, years=30)
    site = site.assign(tz=site["tz"].where(site["hs"] < site["hs"].max()))
    reading = replace(HS, time="time")
    maps = run_on_grid(JOINT, site.to_xarray().expand_dims(site=1), options, reading)
    alone = run_at_site(JOINT, site, replace(options, contour="none"), HS)
    np.testing.assert_allclose(limits_in(maps, "associated_tz"), alone.associated[LIMITS])
    np.testing.assert_allclose(maps["return_level"].squeeze(), alone.return_levels["estimate"])
    assert notes_in(maps) == list(alone.notes)
    assert "storms_lack_a_companion" in [note.code for note in alone.notes]


@pytest.mark.slow
def test_a_grid_of_one_has_the_single_waves_of_a_site(grid):
    site = grid.isel(site=0, drop=True).to_dataframe()
    site.loc[site["hs"].idxmax(), "tz"] = 3.0
    options = WavesOptions(tz="tz", depth="15")
    maps = run_on_grid(WAVES, site.to_xarray().expand_dims(site=1), options, HS)
    alone = run_at_site(WAVES, site, options, HS)
    np.testing.assert_allclose(limits_in(maps, "height"), alone.heights[LIMITS])
    np.testing.assert_allclose(limits_in(maps, "crest"), alone.crests[LIMITS])
    assert notes_in(maps) == list(alone.notes)
    assert {"bad_periods", "shallow"} <= {note.code for note in alone.notes}


@pytest.mark.slow
def test_the_maps_of_joint_and_waves_are_those_of_grid(grid, tmp_path):
    source = tmp_path / "seas.nc"
    grid.assign(bed=("site", [-60.0, -8.0, np.nan])).to_netcdf(source)
    waves = {"tz": "tz", "depth": "bed"}
    jaxev.write_grid(source, tmp_path / "grid.nc", "hs", companions="tz", waves=waves, **QUICK)
    whole = jaxev.load(tmp_path / "grid.nc")
    assert whole["height"].values[1, 1] == 0.78 * 8
    assert "depths_negative" in [note.code for note in notes_in(whole)]
    cases = [
        (JOINT, JointOptions(companions="tz", form="dnv", sectors=4, **QUICK), {"form", "sectors"}),
        (WAVES, WavesOptions(**waves, **QUICK), set()),
    ]
    for workflow, options, without_effect in cases:
        out = tmp_path / f"{workflow.name}.nc"
        written = write_workflow(workflow, source, out, options, HS, Execution())
        assert unused(written.notes) == without_effect
        maps = jaxev.load(out).drop_vars("cautions")
        assert maps.attrs["settings"] == whole.attrs["settings"]
        xr.testing.assert_allclose(maps, whole[list(maps)])


@pytest.mark.slow
def test_a_lazy_grid_flags_a_code_in_a_companion(grid):
    periods = grid["tz"].copy()
    periods[{"site": 1, "time": slice(0, 50)}] = 999.0
    waves = {"tz": periods.chunk(), "depth": 60}
    maps = jaxev.analyse_grid(grid["hs"].chunk(), waves=waves, **QUICK)
    assert maps["height"].chunks is not None
    maps = maps.compute()
    assert (maps["cautions"] & int(jaxev.Caution.CODES) > 0).values.tolist() == [False, True, False]
    assert maps["height"].notnull().all()


def test_a_grid_refuses_what_is_for_one_site(grid):
    with pytest.raises(ValueError, match="for one site"):
        run_on_grid(JOINT, grid, JointOptions(companions="tz", contour="iform"), HS)
    with pytest.raises(ValueError, match="for storm peaks"):
        jaxev.analyse_grid(grid["hs"], companions=grid["tz"], model="gev")


def test_a_grid_refuses_what_a_site_does(grid):
    with pytest.raises(ValueError, match="need metres"):
        run_on_grid(WAVES, grid, WavesOptions(tz="tz", depth=50), replace(HS, units="ft"))
    bearings = grid["tz"].assign_attrs(units="degrees_true")
    with pytest.raises(ValueError, match="is a direction"):
        jaxev.analyse_grid(grid["hs"], companions={"mwd": bearings})


def test_no_companion_of_a_grid_hides_another(grid):
    with pytest.raises(ValueError, match="both give associated_t_z"):
        jaxev.analyse_grid(grid["hs"], companions={"t z": grid["tz"], "t_z": grid["tz"]})
    with pytest.raises(ValueError, match="two companions are named 'tz'"):
        jaxev.analyse_grid(grid["hs"], companions=[grid["tz"], 2 * grid["tz"]])


@pytest.mark.slow
def test_a_formula_takes_no_parameters_and_no_duration(storms, tmp_path):
    result = jaxev.analyse_response(
        storms, "hs", "tz", "hs**2 / tz", 2.0, duration="3h", years=30, **QUICK
    )
    assert unused(result.notes) == {"parameters", "duration"}
    assert list(result.table()["quantity"]) == ["response", "response", "hs", "tz", "hs", "tz"]
    jaxev.write_report(result, tmp_path / "response.html", units="hs=m,tz=s")
    assert "The most likely sea states" in (tmp_path / "response.html").read_text()
