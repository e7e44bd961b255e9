"""The event is that of the year which the user means."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev

YEARS = np.arange(1971, 2021)
WARMTH = pd.Series(np.linspace(0, 1, 50), YEARS)
MAXIMA = pd.Series(np.random.default_rng(0).gumbel(30, 1.5, 50), YEARS) + 2 * WARMTH
TABLE = pd.DataFrame({"year": YEARS, "x": MAXIMA.values, "gmst": WARMTH.values})
ASKED = {"covariate": "gmst", "event": 2019, "cooler": 1.0, "interval": "none"}
FLAGS = "--value x --covariate gmst --event 2019 --cooler 1 --interval none".split()  # noqa: SIM905


@pytest.fixture(scope="module")
def plain():
    return jaxev.attribute(TABLE, "x", **ASKED)


def test_a_warmer_climate_is_not_taken_for_a_cooler_one():
    with pytest.raises(ValueError, match="must be positive"):
        jaxev.attribute(TABLE, "x", **ASKED | {"cooler": -0.8})


@pytest.mark.parametrize("year_start", [4, 7, 10])
def test_plain_years_keep_their_names(year_start, plain, tmp_path, command):
    TABLE.to_csv(path := tmp_path / "simulated.csv", index=False)
    result = json.loads(command("attribute", path, *FLAGS, "--year-start", year_start, "--json")[1])
    assert result["event"]["size"] == pytest.approx(MAXIMA[2019])
    assert result["params"] == pytest.approx(plain.parameters)


@pytest.mark.parametrize("calendar", ["standard", "360_day"])
@pytest.mark.parametrize("sites", [1, 2])
def test_times_at_the_end_of_their_bounds(calendar, sites, plain, tmp_path, command):
    edges = xr.date_range("1971", periods=51, freq="YS", calendar=calendar).values
    dataset = xr.Dataset(
        {
            "x": (("time", "site"), np.tile(MAXIMA.values[:, None], sites)),
            "gmst": ("time", WARMTH.values),
            "limits": (("time", "nv"), np.column_stack([edges[:-1], edges[1:]])),
        },
        {"time": ("time", edges[1:], {"bounds": "limits"})},
    )
    path = tmp_path / "simulated.nc"
    dataset.to_netcdf(path, encoding={"time": {"units": "days since 1950-01-01"}})
    if sites == 1:
        result = json.loads(command("attribute", path, *FLAGS, "--json")[1])
        assert result["params"] == pytest.approx(plain.parameters)
        sizes = result["event"]["size"], jaxev.attribute(dataset.squeeze(), "x", **ASKED).size
    else:
        assert command("attribute", path, *FLAGS, "--out", tmp_path / "maps.nc")[0] == 0
        sizes = (
            jaxev.load(tmp_path / "maps.nc")["size"],
            jaxev.attribute(dataset, "x", **ASKED)["size"],
        )
    np.testing.assert_allclose(sizes, MAXIMA[2019])


def water_years():
    """A daily record whose floods come in November and March by turns."""
    days = pd.date_range("1970-10-01", "2020-09-30", name="time")
    flow = pd.Series(np.random.default_rng(1).uniform(5, 10, len(days)), days, name="x")
    dates = [f"{year - 1}-11-20" if year % 2 else f"{year}-03-05" for year in YEARS]
    flow[pd.DatetimeIndex(dates)] = MAXIMA.values
    return flow


def test_a_water_year_is_named_for_its_end_and_the_date_is_given(plain):
    with pytest.warns(jaxev.JaxevWarning, match="October 2018 to September 2019"):
        result = jaxev.attribute(water_years(), covariates=WARMTH, year_start=10, **ASKED)
    assert result.size == MAXIMA[2019]
    assert result.parameters == pytest.approx(plain.parameters)
    assert "2018-11-20" in result.describe()["Event"]
    assert result.to_dict()["event"]["date"] == "2018-11-20"


def test_water_years_on_a_grid():
    field = water_years().to_xarray().expand_dims(site=2)
    with pytest.warns(jaxev.JaxevWarning, match="October 2018 to September 2019"):
        maps = jaxev.attribute(field, covariates=WARMTH, year_start=10, **ASKED)
    np.testing.assert_allclose(maps["size"], MAXIMA[2019])
    np.testing.assert_array_equal(maps["n"], 50)


def test_periods_of_perception_follow_the_year_start(tmp_path, command):
    gauged = pd.DataFrame({"date": [f"{x}-03-05" for x in YEARS], "peak": MAXIMA.values})
    # December 1899 is in the water year 1900, which is therefore not a quiet one.
    floods = pd.concat([pd.DataFrame({"date": ["1899-12-10"], "peak": [45.0]}), gauged])
    floods.to_csv(tmp_path / "floods.csv", index=False)
    (tmp_path / "seen.csv").write_text("first,last,threshold\n1900,1909,40\n")
    flags = "--perception", tmp_path / "seen.csv", "--year-start", 10, "--interval", "none"
    result = json.loads(command("fit", tmp_path / "floods.csv", *flags, "--json")[1])
    assert result["n"] == 50 + 10
    assert not any("no effect" in note for note in result["warnings"])


def test_yearly_values_that_are_stamped_in_mid_year_keep_their_names():
    table = TABLE.drop(columns="year").set_axis(pd.to_datetime([f"{x}-07-02" for x in YEARS]))
    assert jaxev.attribute(table, "x", year_start=7, **ASKED).size == MAXIMA[2019]


def test_an_array_that_has_lost_its_bounds_gets_a_warning():
    ends = pd.date_range("1972", periods=50, freq="YS")
    array = xr.DataArray(MAXIMA.values, {"time": ("time", ends, {"bounds": "time_bnds"})}, name="x")
    with pytest.warns(jaxev.JaxevWarning, match="pass the whole Dataset"):
        jaxev.attribute(array, covariates=WARMTH.reindex(range(1971, 2022)).ffill(), **ASKED)


def test_times_with_bounds_that_overlap_keep_their_steps(tmp_path):
    ends = pd.date_range("2001-01-01", periods=40, freq="3h")
    dataset = xr.Dataset(
        {
            "x": ("time", np.random.default_rng(0).gamma(3, size=40)),
            "time_bnds": (("time", "nv"), np.column_stack([ends.floor("D"), ends])),
        },
        {"time": ends},
    )
    dataset.to_netcdf(tmp_path / "simulated.nc")
    record = jaxev.read_record(tmp_path / "simulated.nc")
    assert record.index.tolist() == (ends - pd.Timedelta("3h")).tolist()
