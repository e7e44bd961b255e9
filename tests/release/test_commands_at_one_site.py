"""Each command gives what the release gave, and the same again from its cache."""

import pytest

from tests.release.commands import AT_ONE_SITE, CASES, SINCE_THE_RELEASE, prepare
from tests.release.figures import read_record
from tests.release.interface import command_names
from tests.release.running import faults_of_two_runs, run


def test_every_command_has_a_case():
    assert sorted({case.command for case in CASES.values()}) == command_names()


def test_the_cases_are_the_recorded_ones():
    recorded = {name: x["line"] for name, x in read_record("commands").items()}
    lines = {name: case.line for name, case in CASES.items() if name not in SINCE_THE_RELEASE}
    assert lines == recorded


@pytest.mark.slow
@pytest.mark.parametrize("name", AT_ONE_SITE)
def test_two_runs_give_the_released_result(name, tmp_path):
    assert faults_of_two_runs(name, tmp_path) == []


def keys_in(value, path=""):
    if isinstance(value, list):
        return {key for item in value for key in keys_in(item, path)}
    if isinstance(value, dict):
        return {key for name, x in value.items() for key in keys_in(x, f"{path}/{name}")} | {path}
    return {path}


@pytest.mark.slow
def test_a_trend_with_no_method_named_is_fitted_by_ml_and_keeps_every_key(tmp_path):
    prepare(tmp_path)
    printed = run(CASES["fit-trend"]._replace(former_default=""), tmp_path, "first")["json"]
    released = read_record("commands")["fit-trend"]["result"]["json"]
    assert printed["method"] == "mle"
    assert keys_in(released) - keys_in(printed) == set()
    for now, then in zip(printed["return_levels"], released["return_levels"], strict=True):
        assert then["lower"] < now["estimate"] < then["upper"]
