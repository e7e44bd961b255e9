"""Whatever the release saved opens with the same figures, and can still be worked with."""

import pytest

import jaxev
from jaxev.intervals.computation import compute_intervals
from jaxev.numerics.precision import as_key
from tests.release.figures import SMOOTHED, TIGHT, differences, plain, read_record
from tests.release.readings import load, read, use

RECORD = read_record("results")
USABLE = [name for name, recorded in RECORD.items() if recorded["computed"]]
# Figures that differ from the release's, because a default that was at fault has been corrected.
CORRECTED = {
    # The release's default was the profile, whose upper limit is too low. It is now calibrated.
    "model-egpd.nc": {"interval": {"lower": 8.960001416861093, "upper": 15.193855129437534}},
}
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
    expected = dict(RECORD[name]["computed"])
    for key, figures in CORRECTED.get(name, {}).items():
        expected[key] = expected[key] | figures
    assert list(differences(expected, computed, tolerance)) == []


@pytest.mark.slow
def test_the_former_default_of_the_extended_gpd_keeps_its_figures(saved, unoptimised):
    fit = load(saved / "model-egpd.nc")
    # As a default, the profile was widened for the uncertainty in the rate of peaks.
    (former,) = compute_intervals(
        fit, jaxev.ReturnLevel(50), [jaxev.Profile()], [True], 0.95, as_key(0)
    )
    recorded = RECORD["model-egpd.nc"]["computed"]["interval"]
    assert list(differences(recorded, plain(former._asdict()), TIGHT)) == []
