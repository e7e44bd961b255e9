"""What every workflow gets from the pipeline and the registry."""

import json
import re
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.numerics.notes import warn
from jaxev.workflows.registry import all_workflows
from tests.release.interface import describe_command

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
READING = {"--value", "--time", "--missing", "--keep", "--site", "--sheet", "--units"}
OUTPUTS = {"--json", "--csv", "--workbook", "--report", "--save", "--overwrite"}
MAPPING = {"--out", "--chunk-size", "--restart", "--scheduler", "--distributed"}
QUICK = "--model", "gumbel", "--interval", "delta", "--periods", "100"


@pytest.fixture
def maxima(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    values = np.random.default_rng(0).gumbel(6, 1, (40, 3))
    times = pd.date_range("1981", periods=40, freq="YS")
    grid = xr.DataArray(values, {"time": times}, ("time", "cell"), "hs", {"units": "m"})
    grid.to_netcdf("grid.nc")
    pd.DataFrame({"year": times.year, "hs": values[:, 0]}).to_csv("site.csv", index=False)
    return grid


@pytest.mark.parametrize("name", all_workflows())
def test_each_command_has_the_common_flags(name):
    assert set(describe_command(name)["options"]) >= READING | OUTPUTS
    if all_workflows()[name].maps:
        assert set(describe_command("grid" if name == "fit" else name)["options"]) >= MAPPING


def test_every_output_gives_the_same_number_in_the_same_units(maxima, command):
    outputs = "--csv", "a.csv", "--workbook", "a.xlsx", "--save", "a.nc"
    _, printed, _ = command("fit", "site.csv", *QUICK, "--units", "ft", *outputs)
    in_json = json.loads(command("fit", "site.csv", *QUICK, "--json")[1])
    upper = in_json["return_levels"][0]["upper"]
    stored = xr.load_dataset("a.nc")["upper"]
    assert (stored.item(), stored.attrs["units"]) == (upper, "ft")
    assert pd.read_csv("a.csv")["upper"].item() == pytest.approx(upper, 1e-14)
    assert pd.read_excel("a.xlsx")["upper (ft)"].item() == pytest.approx(upper, 1e-14)
    assert "upper (ft)" in printed
    levels, _ = printed.split("Exceedances in the record")
    assert float(levels.split()[-1]) == pytest.approx(upper, abs=1e-3)


def test_a_note_names_a_flag_for_a_command_and_an_argument_for_python(maxima, command):
    found = json.loads(command("fit", "site.csv", *QUICK, "--risk", 0.5, "--json")[1])
    assert found["warnings"] == ["--risk has no effect without --life"]
    assert [note["code"] for note in found["notes"]] == ["option_unused"]
    analysis = jaxev.analyse(maxima[:, 0], model="gumbel", interval="none", risk=0.5)
    assert analysis.warnings == ("`risk=` has no effect without `life=`",)


def test_flags_of_a_grid_or_a_report_are_named_where_there_is_none(maxima, command):
    _, _, said = command("largest", "grid.nc", "--site", "cell=0", "--r", 1, "--restart")
    assert "--restart has no effect without --out" in said
    _, _, said = command("fit", "site.csv", *QUICK, "--title", "North")
    assert "--title has no effect without --report or --workbook" in said


@pytest.mark.parametrize(
    "words",
    [["families"], ["largest", "--value", "hs"], ["idf", "--durations", "1d", "--value", "hs"]],
)
def test_a_message_names_only_flags_that_its_command_has(words, maxima, command):
    pd.concat(
        [pd.read_csv("site.csv").assign(hs=lambda x, i=i: x.hs + i) for i in range(3)]
    ).to_csv("runs.csv", index=False)
    status, _, said = command(*words, "runs.csv")
    assert status == 2
    assert set(re.findall("--[a-z-]+", said)) <= set(describe_command(words[0])["options"])


def test_units_that_contradict_a_grids_are_refused_before_any_work(maxima, command, monkeypatch):
    monkeypatch.setattr("jaxev.pipeline.grid.job.blank_results", pytest.fail)
    status, _, said = command("grid", "grid.nc", "--out", "out.nc", *QUICK, "--units", "ft")
    assert status == 2 and "ft" in said
    assert not list(Path().glob("out*"))


def test_notes_do_not_cross_between_threads():
    both_are_collecting = threading.Barrier(2)

    def collect(code):
        with jaxev.collect_notes() as notes:
            both_are_collecting.wait()
            warn(jaxev.Note.warning(code, "a doubt"))
            both_are_collecting.wait()
        return [note.code for note in notes]

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(collect, ["a", "b"])) == [["a"], ["b"]]


@pytest.mark.slow
def test_minima_under_a_chosen_threshold_mirror_maxima():
    heights = jaxev.simulate_buoy(12, 0)["hs"]
    highs = jaxev.analyse(heights, threshold="auto", periods=50).return_levels
    lows = jaxev.analyse(-heights, threshold="auto", periods=50, minima=True).return_levels
    np.testing.assert_allclose(
        -lows[["estimate", "upper", "lower"]], highs[["estimate", "lower", "upper"]], rtol=1e-6
    )


def test_no_code_branches_on_the_text_of_a_message_or_a_title():
    text = r"\b(note|message|warning|title|error)(\.(text|message|title))?\)?"
    pattern = re.compile(
        rf"{text}\.(startswith|endswith)\(|\" (not )?in (str\()?{text}[:\s]|{text} [!=]= \""
    )
    sources = Path(jaxev.__file__).parent.rglob("*.py")
    found = [(path.name, len(pattern.findall(path.read_text()))) for path in sources]
    # XLA's error for a lack of memory has no class or code of its own.
    assert [(name, count) for name, count in found if count] == [("errors.py", 1)]
