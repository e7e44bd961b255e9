"""No output replaces an input; nor, without --overwrite, a file that its command did not write."""

import shutil
import typing
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from jaxev.cli.grid import grid

import jaxev
from jaxev.cli.main import app
from jaxev.cli.options import AnalysisOptions

STORED = Path(__file__).parents[1] / "stored"
ENDINGS = {
    "--out": ".nc",
    "--save": ".nc",
    "--maps": ".png",
    "--plot": ".png",
    "--report": ".html",
    "--csv": ".csv",
    "--workbook": ".xlsx",
}
INPUT_OPTIONS = {"--threshold-map", "--perception", "--covariates", "--sites"}
# What each command needs in order to be parsed. No work can be done on this input.
REQUIRED = {
    "attribute": "{} --covariate t --cooler 1",
    "coverage": "",
    "demo": "",
    "grid": "{} --out new.nc",
    "pool": "{} --threshold 1",
    "predict": "{} places.txt",
    "response": "{} --formula x",
    "run": "study.toml",
    "simulate": "--out new.nc",
    "smooth": "{} --out new.nc",
}
COMMANDS = [name for name in app if not name.startswith("-")]
USERS_TEXT = "period,estimate,lower,upper\n100,9.5,8.0,11.0\n"


def options_of(name):
    arguments = app[name].assemble_argument_collection()
    return {flag: x for x in arguments for flag in x.names if flag.startswith("--")}


OUTPUTS = [(name, flag) for name in COMMANDS for flag in options_of(name) if flag in ENDINGS]


def words(name, flag, output, source="absent.txt"):
    required = REQUIRED.get(name, "{}").format(source)
    if flag == "--out":
        required = required.replace("--out new.nc", "")
    return name, *required.split(), flag, output


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("record.txt").write_text("no record")
    Path("study.toml").write_text('files = "record.txt"')


def test_each_option_that_takes_a_path_is_known_as_an_input_or_an_output():
    for name in COMMANDS:
        for flag, argument in options_of(name).items():
            takes_a_path = Path in (argument.hint, *typing.get_args(argument.hint))
            assert not takes_a_path or flag in {*ENDINGS, *INPUT_OPTIONS}, (name, flag)
        assert "--overwrite" in options_of(name)


@pytest.mark.parametrize(("name", "flag"), OUTPUTS)
def test_a_users_file_is_refused_before_any_work(name, flag, command):
    mine = Path(f"mine{ENDINGS[flag]}")
    mine.write_text(USERS_TEXT)
    status, out, error = command(*words(name, flag, mine))
    assert (status, out, mine.read_text()) == (2, "", USERS_TEXT)
    assert f"{mine} exists" in error and "--overwrite" in error


@pytest.mark.parametrize(
    ("name", "flag"), [x for x in OUTPUTS if x[0] not in ("coverage", "demo", "simulate")]
)
def test_an_input_is_refused_even_with_overwrite_and_by_way_of_a_link(name, flag, command):
    source = Path(f"source{ENDINGS[flag]}")
    source.write_text("data")
    Path("link.txt").symlink_to(source)
    Path("study.toml").write_text('files = "link.txt"')
    status, _, error = command(*words(name, flag, source, "link.txt"), "--overwrite")
    assert (status, source.read_text()) == (2, "data")
    assert "one of the inputs" in error


@pytest.mark.parametrize(
    ("name", "flag"),
    [(x, flag) for x in COMMANDS for flag in options_of(x) if flag in INPUT_OPTIONS],
)
def test_a_file_named_by_an_option_is_an_input_too(name, flag, command):
    shutil.copy(STORED / "format-1.nc", "given.nc")
    status, _, error = command(*words(name, "--save", "given.nc"), flag, "given.nc", "--overwrite")
    assert status == 2 and "one of the inputs" in error


def test_two_outputs_may_not_share_a_name(command):
    status, _, error = command("grid", "a.nc", "--out", "b.nc", "--save", "b.nc", "--overwrite")
    assert status == 2 and "both name" in error


@pytest.mark.parametrize("stored", ["format-1", "attribution-1", "maps-1", "result-1-regional"])
def test_a_saved_fit_does_not_replace_another_kind_of_result(stored, command):
    kept = Path(shutil.copy(STORED / f"{stored}.nc", "kept.nc"))
    before = kept.read_bytes()
    status, _, error = command("demo", "--json", "--save", kept)
    assert (status, kept.read_bytes()) == (2, before)
    assert "--overwrite" in error


@pytest.mark.slow
def test_a_command_replaces_its_own_files_and_others_only_with_overwrite(command):
    maxima = np.random.default_rng(0).gumbel(20, 2, 30)
    pd.DataFrame({"year": range(1991, 2021), "x": maxima}).to_csv("simulated.csv", index=False)
    outputs = {"--csv": "a.csv", "--save": "a.nc", "--workbook": "a.xlsx", "--report": "a.html"}
    fit = ["fit", "simulated.csv", "--interval", "delta", *np.ravel(list(outputs.items()))]
    for path in outputs.values():
        Path(path).write_text(USERS_TEXT)
    assert command(*fit, "--overwrite")[0] == 0
    assert command(*fit, "--periods", "7")[0] == 0
    assert pd.read_csv("a.csv").period.tolist() == [7]
    assert jaxev.load("a.nc").return_levels.index.tolist() == [7]
    for flag, path in outputs.items():
        status, _, error = command("families", "simulated.csv", flag, path)
        assert status == 2 and "not written by jaxev families" in error

    pd.read_csv("a.csv").assign(remark="checked").to_csv("a.csv", index=False)
    assert command(*fit)[0] == 2


def test_maps_are_kept_where_the_grid_command_is_called_as_a_function():
    maxima = np.random.default_rng(0).gumbel(20, 2, (30, 2, 2))
    xr.DataArray(maxima, dims=("time", "y", "x"), name="v").to_netcdf("simulated.nc")
    maps = Path("mine.png")
    maps.write_text(USERS_TEXT)
    options = AnalysisOptions(model="gev", interval="none")
    with pytest.raises(ValueError, match=r"mine\.png exists"):
        grid("simulated.nc", out=Path("out.nc"), maps=maps, options=options)
    assert maps.read_text() == USERS_TEXT
    assert grid("simulated.nc", out=Path("out.nc"), maps=maps, options=options, overwrite=True) == 0
    assert maps.read_bytes().startswith(b"\x89PNG")


def test_in_python_a_users_table_needs_overwrite_too():
    result = jaxev.load(STORED / "result-1-trend.nc")
    Path("mine.csv").write_text(USERS_TEXT)
    with pytest.raises(ValueError, match="overwrite=True"):
        jaxev.write_csv(result, "mine.csv")
    jaxev.write_csv(result, "mine.csv", overwrite=True)
    jaxev.write_csv(result, "mine.csv")
    np.testing.assert_allclose(pd.read_csv("mine.csv").estimate, result.table().estimate)


@pytest.mark.parametrize(
    ("stored", "name"),
    [
        *((f"analysis-{x}", "fit") for x in ("peaks", "boxcox", "direction", "prior", "sampled")),
        *((x, x) for x in ("families", "largest", "idf", "joint", "waves", "response", "regional")),
        *((f"maps-{x}", x) for x in ("families", "largest", "idf")),
        *((x, "grid") for x in ("grid", "grid-sectors", "grid-smoothed", "grid-trend")),
        ("grid-waves", "waves"),
        ("attribution", "attribute"),
        ("maps-attribution", "attribute"),
        ("pooled", "pool"),
        ("prediction", "predict"),
        ("study", "run"),
    ],
)
def test_each_table_and_saved_result_is_known_by_its_own_command_alone(stored, name, command):
    with zipfile.ZipFile(STORED / "release-6cc18ef.zip") as archive:
        saved = archive.extract(f"{stored}.nc")
    is_dataset = stored.startswith(("grid", "maps", "prediction"))
    jaxev.write_csv(xr.load_dataset(saved) if is_dataset else jaxev.load(saved), "table.csv")
    sharing = {"grid", "smooth", "joint", "waves"} if stored.startswith("grid") else {name}
    for flag, path, expected in (
        ("--csv", "table.csv", sharing),
        ("--save", saved, set() if is_dataset else {name}),
    ):
        takers = [x for x in COMMANDS if flag in options_of(x) and x not in ("demo", "coverage")]
        errors = {x: command(*words(x, flag, path))[2] for x in takers}
        assert {x for x, error in errors.items() if "--overwrite" not in error} == expected
