"""The files that the release saved, unpacked."""

import pytest

from tests.release.inputs import unpack_results


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    unpack_results(folder)
    return folder
