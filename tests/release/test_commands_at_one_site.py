"""Each command gives what the release gave, and the same again from its cache."""

import pytest

from tests.release.commands import AT_ONE_SITE, CASES, SINCE_THE_RELEASE
from tests.release.figures import read_record
from tests.release.interface import command_names
from tests.release.running import faults_of_two_runs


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
