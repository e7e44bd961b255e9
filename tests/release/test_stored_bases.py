"""Smooth curves of stored format 1 do not depend on the processor that opens them."""

import numpy as np
import pytest
import xarray as xr

import jaxev
from jaxev._compat import stored_bases
from tests.release.inputs import unpack_results

ANALYSES = ["analysis-direction.nc", "analysis-season.nc"]
pytestmark = pytest.mark.filterwarnings("error::jaxev.JaxevWarning")


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    unpack_results(folder)
    return folder


@pytest.fixture
def other_processor(monkeypatch):
    """A LAPACK that gives each eigenvector the opposite sign to the one in the files."""
    table = stored_bases._table()
    monkeypatch.setattr(
        stored_bases, "lapack_vectors", lambda x: -table[stored_bases.entry_name("Haswell", x)]
    )


def stored_means(path):
    with xr.open_dataset(path) as dataset:
        return {name: float(dataset[name]) for name in ("loc", "scale", "xi")}


@pytest.mark.parametrize("name", ANALYSES)
def test_curves_are_rebuilt_on_another_processor(name, saved, other_processor):
    assert jaxev.load(saved / name).params == pytest.approx(stored_means(saved / name), rel=1e-9)


@pytest.mark.parametrize("name", ANALYSES)
def test_curves_that_cannot_be_rebuilt_get_a_warning(name, saved, other_processor, monkeypatch):
    monkeypatch.setattr(stored_bases, "_table", dict)
    with pytest.warns(jaxev.JaxevWarning, match="another kind of processor"):
        analysis = jaxev.load(saved / name)
    assert np.isfinite(analysis.return_levels["estimate"]).any()


@pytest.mark.parametrize("name", ANALYSES)
def test_a_result_that_is_saved_again_opens_anywhere(name, saved, tmp_path, monkeypatch):
    jaxev.save(jaxev.load(saved / name), tmp_path / name)
    monkeypatch.setattr(stored_bases, "_table", dict)
    monkeypatch.delattr(np.linalg, "eigh")
    assert jaxev.load(tmp_path / name).params == pytest.approx(stored_means(saved / name), rel=1e-9)
