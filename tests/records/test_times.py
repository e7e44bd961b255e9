import cftime
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.records.gridded import open_fields
from tests.workflows.drawing import extremes_at_site

DAYS = pd.date_range("1991", "2000-12-31")
VALUES = np.random.default_rng(0).gamma(2, size=len(DAYS)).round(2)
MAXIMA = pd.Series(VALUES, DAYS).groupby(DAYS.year).max().tolist()


def maxima(data, value=None):
    return extremes_at_site(data, value, jaxev.Settings(model="gev")).values.tolist()


@pytest.mark.parametrize(
    "columns",
    [
        {"zeit": DAYS.strftime("%Y%m%d")},
        {"k": DAYS.strftime("%Y%m%d%H%M")},
        {"JJJJ": DAYS.year, "b": DAYS.month, "c": DAYS.day},
        {"YEAR": DAYS.year, "DOY": DAYS.day_of_year},
        {"yr": DAYS.year - 1990, "mo": DAYS.month, "dy": DAYS.day.where(DAYS.day != 29, 28)},
        {"year": DAYS.year, "month": DAYS.strftime("%b"), "day": DAYS.day},
        {"t": DAYS.year + (DAYS.day_of_year - 0.5) / (365 + DAYS.is_leap_year)},
    ],
)
@pytest.mark.filterwarnings("ignore:.*repeated times")
def test_time_is_found_by_its_content(tmp_path, columns):
    table = pd.DataFrame(columns | {"x": VALUES})
    table.to_csv(tmp_path / "a.csv", index=False)
    assert maxima(jaxev.read_record(tmp_path / "a.csv"), "x") == MAXIMA == maxima(table, "x")


@pytest.mark.parametrize(
    "index",
    [
        DAYS.strftime("%Y-%m-%d"),
        DAYS.strftime("%d/%m/%Y"),
        DAYS.date,
        DAYS.strftime("%Y%m%d").astype(int),
        DAYS.to_period(),
    ],
)
def test_an_index_of_any_kind_of_date(index):
    series = pd.Series(VALUES, index)
    assert maxima(series) == MAXIMA == jaxev.block_maxima(series).values.tolist()


def test_a_data_array_keeps_its_times():
    assert maxima(xr.DataArray(VALUES, {"time": DAYS})) == MAXIMA


def test_thousands_of_rows_are_never_taken_for_yearly_maxima(tmp_path, command):
    flows = pd.Series(VALUES).rolling(3).mean().dropna().round(2)
    for options in ({}, {"model": "gev"}):
        with pytest.raises(ValueError, match="look more like a series"):
            jaxev.analyse(flows.to_numpy(), **options)
    flows.to_csv(tmp_path / "a.csv", index=False, header=["flow"])
    status, _, error = command("fit", tmp_path / "a.csv")
    assert status == 2 and "--time none" in error
    assert len(maxima(jaxev.read_record(tmp_path / "a.csv", time="none"))) == len(flows)


def test_model_years_and_unknown_days(tmp_path):
    (path := tmp_path / "a.csv").write_text(
        "year,x\n" + "".join(f"{i},{i % 7}\n" for i in range(1, 121))
    )
    assert jaxev.read_record(path).index.year.tolist() == list(range(1, 121))
    path.write_text("date,x\n1951-03-04,5\n1952-00-00,7\n1953-06-00,6\n")
    with pytest.warns(jaxev.JaxevWarning, match="unknown day"):
        assert jaxev.read_record(path).index.strftime("%F").tolist() == [
            "1951-03-04",
            "1952-01-01",
            "1953-06-01",
        ]


@pytest.mark.parametrize(
    ("units", "numbers", "third"),
    [
        ("years since 1950-01-01", np.arange(9), "1952-01-01"),
        ("months since 1950-11-01", np.arange(9), "1951-01-01"),
        ("day as %Y%m%d.%f", 19500101.5 + np.arange(9), "1950-01-03"),
        ("days since 2299-12-30", np.arange(9), "2300-01-01"),
        ("days since 0001-01-01", np.arange(9), "0001-01-03"),
    ],
)
def test_the_axes_of_netcdf_files(tmp_path, units, numbers, third):
    data = xr.Dataset(
        {"x": ("time", np.arange(9.0))}, {"time": ("time", numbers, {"units": units})}
    )
    data.to_netcdf(tmp_path / "a.nc")
    assert jaxev.read_record(tmp_path / "a.nc").index[2].isoformat()[:10] == third


def test_files_whose_time_dimensions_differ_in_name_and_pass_2262(tmp_path):
    for name, year in (("time", 2260), ("valid_time", 2262)):
        times = cftime.num2date(np.arange(730), f"days since {year}-01-01", "proleptic_gregorian")
        xr.Dataset({"x": ((name, "n"), np.ones((730, 2)))}, {name: times}).to_netcdf(
            tmp_path / f"{name}.nc"
        )
    field = open_fields(sorted(tmp_path.iterdir()), None)["values"]
    assert field.load().shape == (2, 1460)
    assert str(field.times[-1])[:10] == "2263-12-31"
