"""The rest of the commands, in a file of their own so that another worker can take them."""

import pytest

from tests.release.commands import AT_SEA_AND_ON_GRIDS
from tests.release.running import faults_of_two_runs


@pytest.mark.slow
@pytest.mark.parametrize("name", AT_SEA_AND_ON_GRIDS)
def test_two_runs_give_the_released_result(name, tmp_path):
    assert faults_of_two_runs(name, tmp_path) == []
