"""Whatever the release saved opens with the same figures, and can still be worked with."""

import pytest

import jaxev
from tests.release.figures import SMOOTHED, TIGHT, differences, read_record
from tests.release.readings import load, read, use

RECORD = read_record("results")
USABLE = [name for name, recorded in RECORD.items() if recorded["computed"]]
pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")


def test_every_stored_file_is_on_record(saved):
    assert {path.name for path in saved.iterdir()} == {*RECORD, "README.txt"}


@pytest.mark.parametrize("name", RECORD)
def test_a_stored_result_reads_as_it_did(name, saved):
    result = load(saved / name)
    assert [x for x in RECORD[name]["classes"] if not isinstance(result, getattr(jaxev, x))] == []
    assert list(differences(RECORD[name]["read"], read(name, result), 1e-7)) == []


@pytest.mark.parametrize("name", [x for x in RECORD if x.startswith("grid")])
def test_a_stored_grid_opens_lazily(name, saved):
    with jaxev.open_result(saved / name) as result:
        assert list(differences(RECORD[name]["read"], read(name, result), 1e-7)) == []


@pytest.mark.slow
@pytest.mark.parametrize("name", USABLE)
def test_a_stored_result_still_computes(name, saved, unoptimised):
    computed = use(name, load(saved / name))
    tolerance = SMOOTHED if name.startswith("grid") else TIGHT
    assert list(differences(RECORD[name]["computed"], computed, tolerance)) == []
