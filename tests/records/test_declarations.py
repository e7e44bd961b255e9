import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.records.declarations import apply_cf_masks
from jaxev.records.directions import in_degrees
from jaxev.records.gridded import open_fields
from jaxev.records.screening import find_spikes
from jaxev.records.site_screening import screen_sites

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
VALUES = np.random.default_rng(0).uniform(1, 5, 60).round(2)


def written(path, stored, dtype="f4", flags=None, dims=(), **attributes):
    with netCDF4.Dataset(path, "w") as file:
        for name, size in zip(("time", *dims), np.shape(stored), strict=True):
            file.createDimension(name, size)
        file.createVariable("time", "f8", "time").units = "days since 2000-01-01"
        file["time"][:] = np.arange(len(stored))
        file.createVariable("x", dtype, ("time", *dims))[:] = stored
        file["x"].setncatts(attributes)
        if flags is not None:
            file.createVariable("q", "i1", "time")[:] = flags[0]
            file["q"].setncatts(flags[1])
            file["x"].ancillary_variables = "q absent"
    return path


def spoilt(bad, scale=1):
    return np.r_[VALUES[:7] * scale, bad, VALUES[8:] * scale].round(2 if scale == 1 else 0)


ONE_BAD = np.arange(60) == 7
CASES = {
    "range": (spoilt(8), {"valid_range": np.float32([0, 6])}),
    "least": (spoilt(0.2), {"valid_min": 0.5}),
    "packed": (spoilt(800, 100), {"dtype": "i2", "scale_factor": 0.01, "valid_max": np.int16(600)}),
    "unpacked": (spoilt(800, 100), {"dtype": "i2", "scale_factor": 0.01, "valid_max": 6.0}),
    "float fill": (spoilt(9.969209968386869e36), {}),
    "integer fill": (spoilt(-32767, 100), {"dtype": "i2", "scale_factor": 0.01}),
    "flags": (
        spoilt(5.5),
        {"flags": (1 + ONE_BAD, {"flag_values": [1, 2], "flag_meanings": "good bad"})},
    ),
    "masks": (
        spoilt(5.5),
        {"flags": (1 + 4 * ONE_BAD, {"flag_masks": [1, 4], "flag_meanings": "day failed"})},
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_what_a_file_declares_bad_is_set_aside_by_every_reader(tmp_path, case):
    path, expected = written(tmp_path / "a.nc", CASES[case][0], **CASES[case][1]), VALUES[~ONE_BAD]
    np.testing.assert_allclose(jaxev.read_record(path).iloc[:, 0], expected, rtol=1e-6)
    with xr.open_dataset(path) as dataset:
        opened = apply_cf_masks(dataset.set_coords(set(dataset) & {"q"}).x).values
    for values in (open_fields([path], None)["values"].load(), opened):
        values = values[None].astype(float)
        assert screen_sites(values, True) == jaxev.Caution.DECLARED_BAD
        np.testing.assert_allclose(values[~np.isnan(values)], expected, rtol=1e-6)
    assert len(jaxev.read_record(path, keep_flagged=True)) == 59 + ("fill" not in case)


@pytest.mark.parametrize("dim", ["expver", "DEPTH"])
def test_a_spare_dimension_is_not_a_second_site(tmp_path, dim):
    stored = np.full((60, 2), np.nan)
    stored[:50, 0], stored[50:, 1] = VALUES[:50], VALUES[50:]
    np.testing.assert_array_equal(
        jaxev.read_record(written(tmp_path / "a.nc", stored, "f8", dims=[dim])).x, VALUES
    )


def test_two_full_depths_must_be_chosen_between(tmp_path):
    path = written(tmp_path / "a.nc", np.c_[VALUES, 2 * VALUES], "f8", dims=["depth"])
    with pytest.raises(ValueError, match=r'2 sites.*`site="depth=NAME"`'):
        jaxev.read_record(path)
    np.testing.assert_array_equal(jaxev.read_record(path, site="depth=1").x, 2 * VALUES)


def test_a_variable_in_units_of_time_is_a_measurement(tmp_path):
    path = written(tmp_path / "a.nc", VALUES, "f8", units="days")
    np.testing.assert_array_equal(jaxev.read_record(path).x, VALUES)
    with xr.open_dataset(path, decode_timedelta=True) as dataset:
        np.testing.assert_allclose(apply_cf_masks(dataset.x), VALUES)


def test_units_that_differ_between_files_are_refused(tmp_path):
    files = [
        written(tmp_path / f"{i}.nc", VALUES, units=x)
        for i, x in enumerate(["m/s", "m s**-1", "knots"])
    ]
    for read in (jaxev.read_record, lambda files: open_fields(files, None)):
        read(files[:2])
        with pytest.raises(ValueError, match="'m/s' and 'knots'"):
            read(files[::2])
    for i, units in enumerate(["m", "ft"]):
        (tmp_path / f"{i}.csv").write_text(f"date,hs ({units})\n200{i}-01-01,3\n200{i}-01-02,2\n")
    with pytest.raises(ValueError, match="'m' and 'ft'"):
        jaxev.read_record(sorted(tmp_path.glob("*.csv")), "hs")


@pytest.mark.parametrize("flags", [[1, 4, 2, 1], ["good", "Bad", "", "good"]])
def test_a_column_of_flags(tmp_path, flags):
    table = pd.DataFrame(
        {"date": pd.date_range("2000", periods=4), "hs": [1, 8, 2, 3], "hs_qc": flags}
    )
    table.to_csv(tmp_path / "a.csv", index=False)
    record = jaxev.read_record(tmp_path / "a.csv", "hs")
    assert (record.hs.tolist(), record.attrs["reading"]["aside"]) == ([1, 2, 3], {"flagged bad": 1})


def test_directions_in_radians_and_in_words():
    degrees = pd.Series(np.arange(16) * 22.5)
    for units in ("radians", None):
        np.testing.assert_allclose(in_degrees(np.radians(degrees), units), degrees)
    np.testing.assert_allclose(in_degrees(pd.Series([-np.pi / 2]), "rad"), 270)
    words = pd.Series(["N", "nne", "South-West", "calm", None, "100"])
    np.testing.assert_array_equal(in_degrees(words), [0, 22.5, 225, np.nan, np.nan, 100])
    with pytest.raises(ValueError, match="'up' is neither"):
        in_degrees(pd.Series(["N", "up"]))


@pytest.mark.parametrize("length", [40, 3000])
def test_a_grid_is_screened_as_each_site_would_be(length):
    rng = np.random.default_rng(1)
    values = 8 + 3 * np.sin(np.arange(length) / 9) + rng.normal(0, 0.2, (60, length))
    values[np.arange(50), rng.integers(length, size=50)] = np.r_[
        np.linspace(-30, 45, 48), 999, -99.9
    ]
    cautions = screen_sites(cleaned := values.copy(), True)
    spiky = [bool(find_spikes(row[~np.isnan(row)], True, ())) for row in cleaned]
    assert (cautions & jaxev.Caution.SPIKE > 0).tolist() == spiky and 5 < sum(spiky) < 48
    assert np.flatnonzero(np.isnan(cleaned).any(1)).tolist() == [48, 49]
    assert np.flatnonzero(cautions & jaxev.Caution.CODES).tolist() == [48, 49]
