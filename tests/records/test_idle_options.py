"""An option for reading either has an effect, or is named in a note."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
YEARS = np.arange(1950, 2000)


@pytest.fixture
def folder(tmp_path):
    maxima = np.random.default_rng(0).gumbel(10, 1, (len(YEARS), 2, 2))
    years = pd.Index(YEARS, name="year")
    pd.DataFrame({"flow": maxima[:, 0, 0]}, years).to_csv(tmp_path / "site.csv")
    pd.DataFrame(maxima[:, 0], years, ["north", "south"]).to_csv(tmp_path / "wide.csv")
    labels = {"year": YEARS, "lat": [55.0, 60.0], "lon": [1.0, 2.5]}
    grid = xr.DataArray(maxima, labels, name="flow")
    grid.to_netcdf(tmp_path / "grid.nc")
    grid.isel(lat=0, lon=0).to_netcdf(tmp_path / "site.nc")
    return tmp_path


@pytest.mark.parametrize(
    ("file", "flags"),
    [
        ("site.csv", "--sheet peaks"),
        ("site.csv", "--units flwo=m"),
        ("site.csv", "--unlisted quiet"),
        ("site.csv", "--separation 24h"),
        ("site.nc", "--decimal ,"),
        ("wide.csv", "--sheet peaks"),
        ("wide.csv", "--value north"),
        ("grid.nc", "--units flwo=m"),
        ("grid.nc", "--date-order day-first"),
    ],
)
def test_an_idle_option_is_named(folder, command, file, flags):
    start = ["fit"] if file.startswith("site") else ["grid", "--out", folder / "maps.nc"]
    status, out, _ = command(*start, folder / file, *flags.split(), "--json", "--interval", "none")
    assert status == 0
    assert sum(text.startswith(flags.split()[0]) for text in json.loads(out)["warnings"]) == 1


def test_units_for_the_variable_and_for_others_are_not_idle(folder, command):
    _, _, said = command("fit", folder / "site.csv", "--units", "FLOW=m,tz=s", "--interval", "none")
    assert "--units" not in said


def test_a_cell_is_chosen_as_the_refusal_says(folder, command):
    status, _, said = command("fit", folder / "grid.nc")
    assert status == 2 and "--site lat=NAME,lon=NAME" in said
    record = jaxev.read_record(folder / "grid.nc", site="lat=60, lon=2.5")
    expected = xr.load_dataarray(folder / "grid.nc").sel(lat=60, lon=2.5)
    np.testing.assert_array_equal(record["flow"], expected)


def test_yearly_peaks_have_a_gap_only_where_a_year_is_missing(tmp_path):
    days = np.random.default_rng(0).integers(0, 365, len(YEARS))
    dates = pd.to_datetime(YEARS.astype(str)) + pd.to_timedelta(days, "D")
    peaks = pd.Series(np.linspace(1, 2, len(YEARS)), dates.rename("date"), name="flow")
    for kept, gaps in ((peaks, 0), (peaks.drop(dates[20:23]), 1)):
        kept.to_csv(tmp_path / "peaks.csv")
        assert jaxev.read_record(tmp_path / "peaks.csv").attrs["reading"]["gaps"] == gaps
