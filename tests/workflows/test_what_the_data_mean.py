"""What the data say of themselves, such as their tail, codes and units, reaches every path."""

import threading
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.datasets import notes_in
from jaxev.records.library_warnings import ignore_warnings

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
QUICK = {"interval": "none", "periods": 100}


@pytest.fixture
def table():
    generator = np.random.default_rng(0)
    index = generator.normal(size=60)
    years = pd.date_range("1950", periods=60, freq="YS", name="time")
    return pd.DataFrame({"level": generator.gumbel(10, 1, 60) + index, "soi": index}, years)


def as_grid(table):
    dataset = table.to_xarray()
    return dataset.assign(level=dataset["level"].expand_dims(station=["a", "b"]))


def level_of(analysis):
    return analysis.return_levels["estimate"].item()


def test_extremes_are_fitted_in_the_tail_from_which_they_were_drawn(table):
    lows = jaxev.analyse(table["level"], minima=True, **QUICK)
    assert level_of(lows) < table["level"].quantile(0.1)
    assert level_of(jaxev.analyse(lows.extremes, **QUICK)) == pytest.approx(level_of(lows))
    highs = jaxev.analyse(table["level"], **QUICK)
    with pytest.raises(ValueError, match="of the upper tail"):
        jaxev.analyse(highs.extremes, minima=True)


def test_a_sector_is_not_silently_left_out():
    peaks = jaxev.analyse(jaxev.simulate_buoy(10, 0), "hs", **QUICK).extremes
    analysis = jaxev.analyse(peaks, direction="dir", peak_sector=20, **QUICK)
    assert "option_unused" in [note.code for note in analysis.notes]


def test_a_code_in_a_covariate_is_missing_on_every_path(table, tmp_path, command):
    table.iloc[[5, 20, 59], 1] = np.nan
    options = {"covariate": "soi", "at": "last", **QUICK}
    expected = level_of(jaxev.analyse(table, "level", **options))
    coded = table.fillna(-7.5)
    in_memory = jaxev.analyse(coded, "level", missing=[-7.5], **options)
    assert level_of(in_memory) == pytest.approx(expected)
    as_grid(coded).to_netcdf(tmp_path / "in.nc")
    flags = "--value level --covariate soi --missing=-7.5 --interval none --periods 100"
    command("grid", tmp_path / "in.nc", "--out", tmp_path / "out.nc", *flags.split())
    np.testing.assert_allclose(jaxev.load(tmp_path / "out.nc")["return_level"], expected, 1e-5)


def test_a_code_in_a_direction_is_missing():
    record = jaxev.simulate_buoy(10, 0)
    record.iloc[::50, record.columns.get_loc("dir")] = np.nan
    options = {"direction": "dir", "peak_sector": 45, **QUICK}
    expected = level_of(jaxev.analyse(record, "hs", **options))
    coded = record.fillna({"dir": 777})
    assert level_of(jaxev.analyse(coded, "hs", missing=[777], **options)) == expected
    grid = coded.tz_localize(None).to_xarray().expand_dims(station=["a", "b"])
    maps = jaxev.analyse_grid(grid["hs"], missing=[777], **options | {"direction": grid["dir"]})
    np.testing.assert_allclose(maps["return_level"], expected, 1e-5)


@pytest.mark.parametrize(("model", "units"), [("gumbel", "m"), ("lognormal", None)])
def test_a_parameter_of_logarithms_has_no_units(table, model, units):
    site = jaxev.analyse(table["level"], model=model, **QUICK).results("m")
    assert (site.variables["loc"].units, site.variables["return_level"].units) == (units, "m")
    grid = as_grid(table)["level"].assign_attrs(units="m")
    assert jaxev.analyse_grid(grid, model=model, **QUICK)["scale"].attrs.get("units") == units


def test_a_map_of_thresholds_in_other_units_is_refused():
    heights = jaxev.simulate_buoy(3, 0)["hs"].tz_localize(None).to_xarray()
    grid = heights.expand_dims(station=["a", "b"]).assign_attrs(units="m")
    in_feet = xr.DataArray([4.0, 4.0], {"station": ["a", "b"]}, attrs={"units": "ft"})
    with pytest.raises(ValueError, match="is in ft, and the data are in m"):
        jaxev.analyse_grid(grid, threshold=in_feet)


@pytest.mark.parametrize(("units", "is_said"), [("mm/h", True), ("mm/day", True), ("mm", False)])
def test_a_rate_is_not_silently_summed(units, is_said):
    days = pd.date_range("1990", "2019-12-31", name="time")
    amounts = np.random.default_rng(0).gamma(0.5, 4, (len(days), 2))
    rain = xr.DataArray(amounts, {"time": days, "station": [1, 2]}, attrs={"units": units})
    site = jaxev.idf(rain.isel(station=0), durations="1d,3d", **QUICK)
    for notes in (site.notes, notes_in(jaxev.idf(rain, durations="1d,3d", **QUICK))):
        assert ("rates_integrated" in [note.code for note in notes]) == is_said


def test_hiding_a_librarys_warnings_hides_no_note_of_another_thread():
    def warn_twice():
        warnings.warn("a library's", UserWarning, stacklevel=1)
        warnings.warn("a note", jaxev.JaxevWarning, stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as caught, ignore_warnings(Warning):
        thread = threading.Thread(target=warn_twice)
        thread.start()
        thread.join()
    assert [str(warning.message) for warning in caught] == ["a note"]
