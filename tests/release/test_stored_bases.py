"""Smooth curves of stored format 1 do not depend on the processor that opens them."""

import numpy as np
import pytest
import xarray as xr

import jaxev
from jaxev._compat import stored_bases
from jaxev._compat.covariate_fit import Threshold
from jaxev.models.formula import Formula
from jaxev.models.responses import Quantile

ANALYSES = ["analysis-direction.nc", "analysis-season.nc"]
pytestmark = pytest.mark.filterwarnings("error::jaxev.JaxevWarning")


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
def test_curves_that_cannot_be_rebuilt_get_a_lasting_warning(
    name, saved, other_processor, monkeypatch, tmp_path
):
    monkeypatch.setattr(stored_bases, "_table", dict)
    with pytest.warns(jaxev.JaxevWarning, match="could not be checked"):
        analysis = jaxev.load(saved / name)
    assert np.isfinite(analysis.return_levels["estimate"]).any()
    jaxev.save(analysis, tmp_path / name)
    with pytest.warns(jaxev.JaxevWarning, match="could not be checked"):
        jaxev.load(tmp_path / name)


@pytest.mark.parametrize("version", [1, 1.1])
def test_an_old_curve_with_nothing_to_check_is_read_as_on_this_machine(version, tmp_path):
    spline, beta = jaxev.Spline("direction", 12), np.arange(12.0)
    formula = Formula(Quantile(0.5), (spline,), (("direction", (0.0, 360.0)),))
    jaxev.save(Threshold(formula, beta, 0.0, 1.0), tmp_path / "new.nc")
    old = xr.load_dataset(tmp_path / "new.nc").assign_attrs(jaxev_result_version=version)
    old.to_netcdf(tmp_path / "old.nc")
    with pytest.warns(jaxev.JaxevWarning, match="could not be checked"):
        threshold = jaxev.load(tmp_path / "old.nc")

    directions = np.array([10.0, 100.0, 250.0])
    roughness, vectors = np.linalg.eigh(spline.penalty())
    columns = spline.functions(directions / 360) @ vectors[:, 1:] / np.sqrt(roughness[1:])
    expected = beta[0] + columns @ beta[1:]
    np.testing.assert_allclose(threshold.at({"direction": directions}, 3), expected)


@pytest.mark.parametrize("name", ANALYSES)
def test_a_result_that_is_saved_again_opens_anywhere(name, saved, tmp_path, monkeypatch):
    jaxev.save(jaxev.load(saved / name), tmp_path / name)
    monkeypatch.setattr(stored_bases, "_table", dict)
    monkeypatch.delattr(np.linalg, "eigh")
    assert jaxev.load(tmp_path / name).params == pytest.approx(stored_means(saved / name), rel=1e-9)
