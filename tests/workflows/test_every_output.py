"""Every workflow can write every output, alone and as a part of a study."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.results import Results, results_in
from jaxev.workflows.registry import all_workflows

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
# What each workflow that takes one site's record cannot do without.
KEYS = {
    "families": {"model": ["gev", "gumbel"]},
    "largest": {"r": 2},
    "idf": {"durations": "6h,24h"},
    "attribute": {"covariate": "warming", "cooler": 0.5, "event": 2015},
    "joint": {"with": "tz", "resamples": 100},
    "waves": {"tz": "tz", "depth": 60},
    "response": {"formula": "hs**2 / tz", "with": "tz"},
    "validate": {"splits": 1},
}
OUTPUTS = {"report": "out.html", "workbook": "out.xlsx", "csv": "out.csv", "save": "out.nc"}


@pytest.fixture(scope="module")
def record(tmp_path_factory):
    table = jaxev.simulate_buoy(24, 0)[["hs", "tz"]]
    table["warming"] = 0.03 * (table.index.year - 2000)
    path = tmp_path_factory.mktemp("record") / "buoy.csv"
    table.to_csv(path)
    return path


def as_flags(keys):
    for key, value in keys.items():
        for item in value if isinstance(value, list) else [value]:
            yield from (f"--{key}", item)


def as_toml(keys):
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


def run_study(command, record, folder, text):
    top = as_toml({"files": str(record), "value": "hs", "units": "hs=m,tz=s"} | OUTPUTS)
    (folder / "study.toml").write_text(top + text)
    return command("run", folder / "study.toml")


def assert_that_the_outputs_agree(folder):
    results = jaxev.load(folder / "out.nc").results()
    stored = results_in(xr.load_dataset(folder / "out.nc"))
    for key in results.listings:
        numbers = results.frame(key).select_dtypes("number")
        np.testing.assert_array_equal(stored.frame(key)[numbers.columns], numbers)
    numbers = results.csv_frame().select_dtypes("number")
    np.testing.assert_allclose(pd.read_csv(folder / "out.csv")[numbers.columns], numbers)
    assert "<h2>How far to trust them</h2>" in (folder / "out.html").read_text()
    assert "About" in pd.read_excel(folder / "out.xlsx", None)


def test_no_workflow_is_left_out():
    assert set(all_workflows()) == {*KEYS, "fit", "regional", "pool"}


@pytest.mark.slow
@pytest.mark.parametrize("name", KEYS)
def test_a_workflow_writes_every_output(name, record, tmp_path, command):
    outputs = {key: tmp_path / file for key, file in OUTPUTS.items()}
    status, _, said = command(name, record, "--value", "hs", *as_flags(KEYS[name] | outputs))
    assert status == 0, said
    assert_that_the_outputs_agree(tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("name", KEYS)
def test_a_part_of_a_study_is_in_every_output(name, record, tmp_path, command):
    status, _, said = run_study(command, record, tmp_path, f"[{name}]\n{as_toml(KEYS[name])}")
    assert status == 0, said
    assert_that_the_outputs_agree(tmp_path)


@pytest.mark.slow
def test_a_study_shows_the_answers_to_its_questions(record, tmp_path, command):
    text = "life = 50\nreturn_period_of = 12\n[by_month]\n"
    status, printed, _ = run_study(command, record, tmp_path, text)
    assert status == 0 and "buoy, by month: By month" in printed
    all_round = jaxev.load(tmp_path / "out.nc").sites["buoy"]["all_round"]
    stored = xr.load_dataset(tmp_path / "out.nc")
    sheets = pd.read_excel(tmp_path / "out.xlsx", None)
    assert len(all_round.answers) == 3
    for key, title in all_round.answer_titles().items():
        assert f"buoy, all round: {title}" in printed
        expected = all_round.answers[key]["estimate"]
        np.testing.assert_array_equal(stored[f"site_1_all_round_{key}"], expected)
    assert sum(name.startswith("buoy, all round") for name in sheets) == 3
    assert (tmp_path / "out.html").read_text().count("How far to trust them") == 1


def test_a_table_cannot_take_a_variable_from_another():
    results = Results()
    results.add_table("a", "A", pd.DataFrame({"xi": [0.1, 0.2]}), names={"xi": "xi"})
    with pytest.raises(TypeError, match="xi is a column of the table a"):
        results.add_table("b", "B", pd.DataFrame({"xi": [0.3]}), names={"xi": "xi"})
