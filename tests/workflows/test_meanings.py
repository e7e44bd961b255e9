"""An analysis asks for what it needs of a column, and converts it or refuses."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")

HALF_HOURS = pd.date_range("2001-01-01 00:30", "2016-12-31 23:30", freq="30min")
_rng = np.random.default_rng(0)
# Storms that each fill three hours of the clock, so that every step sees the same totals.
_STORMS = _rng.exponential(4, len(HALF_HOURS) // 6 + 1) * (
    _rng.random(len(HALF_HOURS) // 6 + 1) < 0.08
)
RAIN = pd.Series(np.repeat(_STORMS / 6, 6)[: len(HALF_HOURS)], HALF_HOURS)
MILLIMETRES = {"mm": 1, "m": 1000, "in": 25.4, "0.1 mm": 0.1, "kg m-2": 1}
MILLIMETRES_AN_HOUR = {
    "mm/hr": 1,
    "mm day-1": 1 / 24,
    "kg m-2 s-1": 3600,
    "in/h": 25.4,
    "m s-1": 3.6e6,
}


def scipy_levels(hours):
    totals = RAIN.rolling(2 * hours).sum()[5::6]
    maxima = totals.groupby(totals.index.year).max()
    optimum = stats.genextreme.fit(maxima, 0, loc=maxima.mean(), scale=maxima.std())
    return stats.genextreme.isf(0.1, *optimum)


@pytest.fixture(scope="module")
def true_totals():
    return [scipy_levels(3), scipy_levels(24)]


@st.composite
def ways_to_write_rain(draw):
    step = draw(st.sampled_from(["30min", "1h", "3h"]))
    amounts = RAIN.resample(step, closed="right", label="right").sum()[:-1]
    kind = draw(st.sampled_from(["amounts", "rates", "accumulations"]))
    if kind == "rates":
        units = draw(st.sampled_from(list(MILLIMETRES_AN_HOUR)))
        hours = pd.Timedelta(step) / pd.Timedelta("1h")
        return amounts / hours / MILLIMETRES_AN_HOUR[units], units
    units = draw(st.sampled_from(list(MILLIMETRES)))
    if kind == "accumulations":
        cycle = draw(st.sampled_from(["24h", "12h", "36500D"]))
        amounts = amounts.groupby((amounts.index - pd.Timedelta(step)).floor(cycle)).cumsum()
    return amounts / MILLIMETRES[units], units


@settings(max_examples=24)
@given(ways_to_write_rain(), st.sampled_from(["table", "NetCDF", "grid"]))
def test_one_rain_record_gives_the_same_levels_however_it_is_written(
    tmp_path_factory, true_totals, written, form
):
    series, units = written
    options = {"durations": "3h,24h", "periods": 10, "interval": "none"}
    array = xr.DataArray(
        series.values, {"time": series.index.values}, name="precip", attrs={"units": units}
    )
    if form == "grid":
        maps = jaxev.idf(array.expand_dims(site=2), **options)
        totals = maps["return_level"].values[0, :, 1] * [3, 24]
        total_units = maps["return_level"].units.removesuffix(" h-1")
    else:
        path = tmp_path_factory.mktemp("rain") / "rain"
        if form == "table":
            series.rename(f"precip ({units})").rename_axis("time").to_frame().to_parquet(path)
        else:
            array.to_netcdf(path)
        results = jaxev.idf(jaxev.read_record(path), **options).results()
        totals = results.frame("totals")["estimate"].to_numpy()
        total_units = results.column_units("totals")["estimate"]
    np.testing.assert_allclose(totals * MILLIMETRES[total_units], true_totals, rtol=5e-3)


def test_units_that_the_user_gives_act_as_a_files_do(tmp_path, command, true_totals):
    rates = RAIN.resample("3h", closed="right", label="right").sum()[:-1] / 3
    rates.rename("x").rename_axis("time").to_csv(tmp_path / "a.csv")
    status, out, _ = command(
        *("fit", tmp_path / "a.csv", "--units", "mm/h", "--running-total", "24h", "--model", "gev"),
        *("--periods", 10, "--interval", "none", "--workbook", tmp_path / "a.xlsx"),
    )
    assert status == 0 and "estimate (mm)" in out
    estimate, _ = out.split("Exceedances")[0].split()[-2:]
    assert float(estimate) == pytest.approx(true_totals[1], rel=5e-3)


def test_a_flow_is_averaged_and_not_summed():
    flow = (RAIN[5::6] + 1).rename("q (m3/s)")
    options = {"durations": "3h,24h", "periods": 10, "interval": "none"}
    curves = jaxev.idf(flow, **options)
    assert curves.rates
    pd.testing.assert_frame_equal(
        curves.intensities, jaxev.idf(flow, rates=True, **options).intensities
    )
    summed = jaxev.analyse(flow, running_total="24h", interval="none")
    assert "rates_taken_as_amounts" in [note.code for note in summed.notes]


def test_totals_that_overlap_by_their_name_are_not_summed_in_silence():
    daily = RAIN.rolling(48).sum()[5::6].rename("rain_24h")
    analysis = jaxev.analyse(daily, running_total="48h", interval="none")
    assert "amounts_miss_the_step" in [note.code for note in analysis.notes]


def test_amounts_that_cover_less_than_their_step_by_their_bounds_are_not_either():
    hourly = RAIN.rolling(2).sum()[5::6]
    bounds = np.column_stack([hourly.index - pd.Timedelta("1h"), hourly.index])
    variables = {"tp": ("time", hourly, {"units": "mm"}), "time_bnds": (("time", "end"), bounds)}
    analysis = jaxev.analyse(
        xr.Dataset(variables, {"time": hourly.index}), "tp", running_total="24h", interval="none"
    )
    assert "totals are too low" in analysis.notes[0].text


def test_a_calendar_of_months_is_reduced_to_yearly_maxima(tmp_path):
    months = pd.date_range("2000", periods=12, freq="MS").strftime("%b")
    cells = np.random.default_rng(0).gumbel(20, 10, (40, 12)).round(1)
    pd.DataFrame(cells, pd.Index(range(1980, 2020), name="Year"), months).to_csv(tmp_path / "a.csv")
    analysis = jaxev.analyse(jaxev.read_record(tmp_path / "a.csv"), interval="none")
    np.testing.assert_array_equal(analysis.extremes.values, cells.max(1))


def yearly_totals():
    totals = np.random.default_rng(0).gumbel([20, 12, 15], [5, 3, 4], (40, 3)).cumsum(1)
    return pd.DataFrame(totals, pd.Index(range(1980, 2020), name="Year"))


@pytest.mark.parametrize(
    ("names", "factors"),
    [
        (["1 h (mm)", "6 h (mm)", "24 h (mm)"], [1, 1, 1]),
        (["max_60min", "max_6hr", "max_1-day"], [1, 1, 1]),
        (["1h", "6h", "24h"], [1, 1 / 6, 1 / 24]),
        (["1h (mm/h)", "6h (mm/h)", "24h (mm/h)"], [1, 1 / 6, 1 / 24]),
        (["1h (mm)", "6h (mm/h)", "24h (in)"], [1, 1 / 6, 1 / 25.4]),
    ],
)
@pytest.mark.parametrize("chosen", [(), ("--durations", "1h,6h,24h")])
def test_a_table_of_maxima_may_hold_totals_or_intensities(
    tmp_path, command, names, factors, chosen
):
    (yearly_totals() * factors).set_axis(names, axis=1).to_csv(tmp_path / "a.csv")
    _, out, _ = command(
        "idf", tmp_path / "a.csv", *chosen, "--periods", 10, "--interval", "none", "--json"
    )
    totals = [row["estimate"] for row in json.loads(out)["totals"]]
    expected = jaxev.fit(yearly_totals().to_numpy().T, "gev").return_level(10)
    np.testing.assert_allclose(totals, expected, rtol=1e-6)


def test_maxima_that_contradict_their_durations_are_refused():
    table = yearly_totals().set_axis(["1h", "6h", "24h"], axis=1)
    with pytest.raises(ValueError, match="rise from 1h to 6h"):
        jaxev.idf(table, rates=True)
    with pytest.raises(ValueError, match="fall from 6h to 24h"):
        jaxev.idf(table * [1, 1, 0.1])


@pytest.fixture(scope="module")
def buoy():
    return jaxev.simulate_buoy(8)


def wave_height(data, **options):
    waves = jaxev.waves(data, "hs", tz="tz", depth=100, periods=10, resamples=20, **options)
    return waves.heights["estimate"].item()


def with_periods(buoy, periods, units):
    table = buoy.assign(tz=periods)
    table.attrs = {"units": {"hs": "m", "tz": units}}
    return table


def test_periods_are_converted_to_seconds_or_refused(buoy):
    expected = wave_height(buoy)
    assert wave_height(with_periods(buoy, 1 / buoy.tz, "s-1")) == pytest.approx(expected)
    assert wave_height(with_periods(buoy, 10 * buoy.tz, "0.1 s")) == pytest.approx(expected)
    for periods in (1 / buoy.tz, 10 * buoy.tz):
        with pytest.raises(ValueError, match="not a wave period in seconds"):
            wave_height(with_periods(buoy, periods, None))
    with pytest.raises(ValueError, match="is in m/s"):
        wave_height(with_periods(buoy, buoy.tz, "m/s"))


def test_a_grid_converts_frequencies_too(buoy):
    def heights(periods, units):
        arrays = buoy.assign(tz=periods).to_xarray().expand_dims(site=2)
        waves = {"tz": arrays.tz.assign_attrs(units=units), "depth": 100}
        return jaxev.analyse_grid(arrays.hs, periods=10, resamples=20, waves=waves).height

    np.testing.assert_allclose(heights(1 / buoy.tz, "Hz"), heights(buoy.tz, "s"))


def test_impossible_periods_are_set_aside(buoy):
    is_wild = np.arange(len(buoy)) % 300 == 0
    wild = with_periods(buoy, buoy.tz.mask(is_wild, 60 + 10 * buoy.tz), None)
    blank = with_periods(buoy, buoy.tz.mask(is_wild), None)
    assert wave_height(wild) == pytest.approx(wave_height(blank))


def test_a_table_of_l_moments_may_give_the_l_scale_and_other_statistics_are_refused():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"n": 40, "l_1": rng.uniform(50, 300, 8), "t": rng.normal(0.2, 0.02, 8)})
    table = table.assign(t_3=rng.normal(0.2, 0.05, 8), t_4=rng.normal(0.15, 0.05, 8))
    with_scale = table.assign(l_2=table["t"] * table["l_1"]).drop(columns="t")
    growth = [
        jaxev.regional(x, model="gev", replicates=100).growth["estimate"]
        for x in (table, with_scale)
    ]
    np.testing.assert_allclose(*growth)
    with pytest.raises(ValueError, match="seem to hold statistics"):
        jaxev.regional(table.drop(columns="t_4"))


def test_rates_that_were_summed_and_kept_their_units_get_a_warning_and_an_option():
    daily = (2 * RAIN).resample("D").sum().rename("precipitation")
    options = {"running_total": "2D", "model": "gev", "interval": "none"}
    expected = jaxev.analyse(daily, **options).return_levels
    stale = jaxev.analyse(daily, units="mm/hr", **options)
    assert {"doubtful_meaning", "rates_integrated"} <= {note.code for note in stale.notes}
    settled = jaxev.analyse(daily, units="mm/hr", values_are="amounts", **options)
    pd.testing.assert_frame_equal(settled.return_levels, expected)
    assert settled.results().units == "mm"


def test_a_gauges_name_does_not_make_its_rain_a_mean():
    daily = RAIN.resample("D").sum()
    for name in ("Dirranbandi", "Txapela", "RH"):
        assert not jaxev.idf(daily.rename(name), durations="1d,2d", interval="none").rates


def test_only_columns_that_are_named_alike_are_durations():
    table = yearly_totals().set_axis(["1/2 h", "6h", "24h"], axis=1).assign(**{"date of 24h": 1})
    curves = jaxev.idf(table, periods=10, interval="none")
    assert curves.totals["hours"].tolist() == [6, 24]
    assert any("1/2 h" in warning for warning in curves.warnings)


@pytest.mark.parametrize("name", ["rain_mm_per_hr", "Rainfall intensity"])
def test_a_rate_is_known_by_its_name(name, true_totals):
    rates = RAIN.resample("3h", closed="right", label="right").sum()[:-1] / 3
    curves = jaxev.idf(rates.rename(name), durations="3h,24h", periods=10, interval="none")
    np.testing.assert_allclose(curves.totals["estimate"], true_totals, rtol=5e-3)


def test_one_site_is_picked_from_a_table_of_maxima(tmp_path, command):
    table = yearly_totals().set_axis(["1h", "6h", "24h"], axis=1)
    pd.concat({"007": table, "008": 2 * table}, names=["site"]).to_csv(tmp_path / "a.csv")
    options = ("--site", "site=008", "--periods", 10, "--interval", "none", "--json")
    totals = json.loads(command("idf", tmp_path / "a.csv", *options)[1])["totals"]
    expected = jaxev.fit(2 * table.to_numpy().T, "gev").return_level(10)
    np.testing.assert_allclose([row["estimate"] for row in totals], expected, rtol=1e-6)


def test_directions_towards_are_not_taken_for_directions_from(buoy):
    dataset = buoy.to_xarray()
    dataset["dir"].attrs["standard_name"] = "sea_surface_wave_to_direction"
    analysis = jaxev.analyse(dataset, "hs", direction="dir", peak_sector=45, interval="none")
    assert "directions_towards" in [note.code for note in analysis.notes]


def test_the_summary_gives_each_durations_own_count_of_maxima():
    table = yearly_totals().set_axis(["1h", "6h", "24h"], axis=1)
    table.iloc[10:, 0] = np.nan
    lines = jaxev.idf(table, periods=10, interval="none").describe()["Data"].splitlines()
    assert "over 1h: 10 " in lines[0] and "over 6h, 24h: 40 " in lines[1]


def test_a_duration_that_a_station_never_measured_is_left_out():
    table = yearly_totals().set_axis(["1h", "6h", "24h"], axis=1).assign(**{"5min": np.nan})
    curves = jaxev.idf(table, periods=10, interval="none")
    assert curves.totals["hours"].tolist() == [1, 6, 24]
    assert any("5min" in warning for warning in curves.warnings)
