"""What a file's numbers mean, and the checks of that against the numbers themselves."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxev
from jaxev.records.directions import in_degrees
from jaxev.records.positions import as_places
from jaxev.records.site_screening import screen_sites

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
DAYS = pd.date_range("1990", "2009-12-31", name="date")
HOURS = pd.date_range("2000-01-01 01:00", periods=24 * 400, freq="h", name="time")


def flows(seed=0):
    return np.random.default_rng(seed).lognormal(3, 0.6, len(DAYS)).round(2)


def showers():
    rng = np.random.default_rng(1)
    return (rng.exponential(2, len(HOURS)) * (rng.random(len(HOURS)) < 0.1)).round(1)


@pytest.fixture
def read(tmp_path):
    def read_table(columns, index=DAYS, value=None, **options):
        pd.DataFrame(columns, index).to_csv(tmp_path / "a.csv")
        return jaxev.read_record(tmp_path / "a.csv", value or next(iter(columns)), **options)

    return read_table


def notes_of(record):
    return {note["code"]: note for note in record.attrs["notes"]}


def running_totals(amounts, times, restart):
    if restart is None:
        return amounts.cumsum()
    started = times - pd.Timedelta("1h")
    cycles = started.to_period("M") if restart == "month" else started.floor(restart)
    return pd.Series(amounts).groupby(np.asarray(cycles)).cumsum().to_numpy()


@pytest.mark.parametrize("restart", ["24h", "6h", "2h", "month", None])
def test_running_totals_become_the_amount_in_each_step(read, restart):
    amounts = showers()
    totals = running_totals(amounts, HOURS, restart).round(1)
    record = read({"rain": totals}, HOURS)
    assert "accumulations" in notes_of(record)
    assert len(record) >= len(HOURS) - 1
    np.testing.assert_allclose(record["rain"], amounts[-len(record) :], atol=1e-9)


def daily_rain():
    rng = np.random.default_rng(3)
    amounts = rng.exponential(8, len(DAYS)) * (rng.random(len(DAYS)) < 0.3)
    return pd.Series(amounts.round(1), DAYS, name="rain")


@pytest.mark.parametrize("restart", [2, 7, 10, "month"])
def test_a_restart_at_a_set_time_is_found_where_the_total_does_not_fall(read, restart):
    rain = daily_rain()
    # Each cycle is dry but for a drop, until the next starts with a storm.
    rain["1995-05-01":"1995-06-30"] = 0.1
    cycles = DAYS.to_period("M") if restart == "month" else (np.arange(len(DAYS)) + 3) // restart
    storm_day = rain["1995-06-01":].index[~pd.Index(cycles).duplicated()[DAYS >= "1995-06-01"]][0]
    rain[storm_day] = 90
    record = read({"rain": rain.groupby(cycles).cumsum().round(1)})
    assert len(record) >= len(DAYS) - 1
    np.testing.assert_allclose(record["rain"], rain[record.index], atol=1e-9)


@pytest.mark.parametrize(("chance", "is_said"), [(1 / 7, True), (1 / 400, False)])
def test_frequent_restarts_at_no_set_time_get_a_warning(read, chance, is_said):
    cycles = (np.random.default_rng(0).random(len(DAYS)) < chance).cumsum()
    totals = daily_rain().groupby(cycles).cumsum().round(1)
    record = read({"rain": totals}, values_are="accumulations")
    assert ("restarts_missed" in notes_of(record)) == is_said


def test_totals_in_single_precision_keep_their_ties_at_a_site_and_on_a_grid():
    rain = daily_rain().rename_axis("time")
    totals = rain.groupby(DAYS.year).cumsum().astype(np.float32)
    options = {"periods": 100, "interval": "none"}
    analysis = jaxev.analyse(totals, **options)
    np.testing.assert_array_equal(analysis.record, rain[1:])
    maps = jaxev.analyse_grid(totals.to_xarray().expand_dims(site=2), **options)
    level = jaxev.analyse(rain[1:], **options).return_levels["estimate"].item()
    np.testing.assert_allclose(maps["return_level"], level, rtol=1e-5)


def test_a_gap_in_running_totals_is_not_taken_for_one_steps_rain(read):
    amounts = pd.Series(showers(), HOURS)
    totals = running_totals(amounts.to_numpy(), HOURS, "24h").copy()
    totals[100:110] = np.nan
    record = read({"rain": totals}, HOURS)
    assert record.attrs["reading"]["aside"] == {"with no total before them": 1}
    np.testing.assert_allclose(record["rain"], amounts[record.index], atol=1e-9)


def test_a_gauge_that_is_emptied_to_a_level_gives_no_rain_then(read):
    amounts = pd.Series(showers(), HOURS)
    levels = 20 + running_totals(amounts.to_numpy(), HOURS, "month")
    record = read({"rain": levels}, HOURS)
    assert len(record) == len(HOURS) - 14
    np.testing.assert_allclose(record["rain"], amounts[record.index], atol=1e-9)


def test_amounts_that_are_shared_out_over_a_day_are_no_running_totals(read):
    assert not notes_of(read({"rain": showers()[:400].repeat(24) / 24}, HOURS))


def test_the_user_settles_what_the_values_are(read):
    totals = showers().cumsum().round(1)
    assert notes_of(read({"x": totals}, HOURS))["may_be_accumulations"]["severity"] == "serious"
    assert read({"x": totals}, HOURS, values_are="accumulations")["x"].max() == pytest.approx(
        showers().max()
    )
    as_written = read({"rain": totals}, HOURS, values_are="amounts")
    assert "accumulations" not in notes_of(as_written) and as_written["rain"].max() == totals.max()
    with pytest.raises(ValueError, match="choose from instants"):
        read({"x": totals}, HOURS, values_are="totals")


def test_yearly_extremes_cannot_be_accumulations():
    years = pd.date_range("1980", periods=30, freq="YS", name="time")
    maxima = pd.Series(flows()[:30], years, name="rain")
    with pytest.raises(ValueError, match="needs a series with times"):
        jaxev.analyse(maxima, values_are="accumulations")
    with pytest.raises(ValueError, match="needs a series with times"):
        jaxev.analyse_grid(maxima.to_xarray().expand_dims(site=2), values_are="accumulations")


def test_totals_are_differenced_only_once(read):
    record = read({"rain": running_totals(showers(), HOURS, "24h")}, HOURS)
    analysis = jaxev.analyse(record, values_are="accumulations", interval="none")
    np.testing.assert_allclose(analysis.record, showers(), atol=1e-9)


@pytest.mark.parametrize("overlaps", [True, False])
def test_extra_reports_are_set_aside_only_if_they_overlap(read, overlaps):
    regular = pd.Series(showers(), HOURS)
    wet = regular[regular > 0]
    rng = np.random.default_rng(2)
    times = wet.index - pd.to_timedelta(rng.integers(1, 60, len(wet)), "min")
    parts = wet.to_numpy() * rng.random(len(wet)) if overlaps else rng.permutation(wet)
    series = pd.concat([regular, pd.Series(parts.round(1), times)]).sort_index()
    record = read({"p01i": series}, series.index)
    assert len(record) == (len(regular) if overlaps else len(series))


def test_totals_over_several_days_are_set_aside_but_not_their_maxima(read):
    periods = np.where(np.arange(len(DAYS)) % 50 == 0, 3, 1)
    days = "Days of accumulation"
    assert len(read({"Rainfall (mm)": flows(), days: periods})) == (periods == 1).sum()
    assert len(read({"Maximum temperature (degC)": flows() / 9, days: periods})) == len(DAYS)


def test_a_column_of_quality_in_words_holds_for_the_whole_row(read):
    words = np.resize(["Good", "Unchecked", "Suspect", "Estimated", "not suspect"], len(DAYS))
    assert len(read({"value": flows(), "quality": words})) == (words != "Suspect").sum()
    assert len(read({"value": flows(), "quality": words}, keep_flagged=True)) == len(DAYS)


def test_an_unknown_flag_on_the_largest_values_is_named_with_its_option(read):
    values = flows()
    is_bad = values > np.sort(values)[-6]
    columns = {"value": values, "flag": np.where(is_bad, "X", "A")}
    assert 'bad_flag=["X"]' in notes_of(read(columns))["unknown_flag"]["remedy"]
    assert len(read(columns, bad_flag="X")) == len(DAYS) - 5
    assert "option_unused" in notes_of(read(columns, bad_flag="Y"))


@pytest.mark.parametrize(("factor", "word"), [(0.001, "smaller"), (3.28, "larger")])
def test_years_in_other_units_are_named_and_can_be_rescaled(read, factor, word):
    values = flows() * np.where((DAYS.year >= 1996) & (DAYS.year <= 2001), factor, 1)
    text = notes_of(read({"value": values}))["doubtful_meaning"]["text"]
    assert "1996-2001" in text and word in text
    mended = read({"value": values}, rescale=f"1996..2001={1 / factor}")
    assert "doubtful_meaning" not in notes_of(mended)
    np.testing.assert_allclose(mended["value"], flows())


def test_rescaling_takes_dates_and_refuses_nonsense(read):
    record = read({"value": flows()}, rescale=["1990-01-02..1990-01=2"])
    np.testing.assert_allclose(record["value"][:32] / flows()[:32], [1] + [2] * 30 + [1])
    for entry in ("1996=0", "1996=-1", "soon=2", "1950=2"):
        with pytest.raises(ValueError, match="rescale"):
            read({"value": flows()}, rescale=entry)


def test_a_change_of_datum_is_named(read):
    levels = np.random.default_rng(0).normal(5, 1, len(DAYS)) + 0.6 * (DAYS.year >= 2004)
    text = notes_of(read({"level": levels.round(2)}))["doubtful_meaning"]["text"]
    assert "2004-2009" in text and "higher" in text


def test_a_grid_finds_and_mends_a_change_of_units():
    maxima = np.random.default_rng(0).gumbel(100, 15, (40, 3))
    spoilt = maxima * np.where(np.arange(40) < 10, 0.1, 1)[:, None]
    times = {"time": pd.date_range("1980", periods=40, freq="YS")}

    def maps(values, **options):
        data = xr.DataArray(values, times, ("time", "site"))
        return jaxev.analyse_grid(data, interval="none", **options)

    one_spoilt = np.column_stack([maxima[:, :2], spoilt[:, 2]])
    is_flagged = maps(one_spoilt).cautions.values & jaxev.Caution.DOUBTFUL_MEANING > 0
    assert is_flagged.tolist() == [False, False, True]
    mended = maps(spoilt, rescale="1980..1989=10")
    np.testing.assert_allclose(mended.return_level, maps(maxima).return_level, rtol=1e-6)


@pytest.mark.parametrize("code", [-9999 * 0.0283168, 99999 * 0.0283168])
def test_a_code_that_was_converted_with_the_data_is_set_aside(read, code):
    values = flows()
    values[::500] = code
    assert len(read({"value": values})) == (values != code).sum()
    assert len(read({"value": values}, keep=[code])) == len(DAYS)
    on_a_grid = np.stack([values, flows(1)])
    assert screen_sites(on_a_grid, True)[0] & jaxev.Caution.CODES
    assert np.isnan(on_a_grid).sum(1).tolist() == [(values == code).sum(), 0]


def test_dry_days_and_frost_are_not_codes(read):
    assert len(read({"value": np.where(DAYS.month == 8, 0, flows())})) == len(DAYS)
    tenths = np.random.default_rng(0).normal(50, 60, len(DAYS)).round()
    assert (read({"TN": tenths})["TN"] == -9).sum() == (tenths == -9).sum() > 5


def test_the_limit_of_an_instrument_is_noticed(read):
    assert "limit" in notes_of(read({"value": flows().clip(max=80)}))["doubtful_meaning"]["text"]
    assert not notes_of(read({"value": flows().clip(max=80)}, keep=[80]))


def test_values_that_are_impossible_in_their_units_are_kept_with_a_note(read):
    record = read({"tmax (degC)": 273.15 + flows() / 10})
    assert "impossible for air temperature" in notes_of(record)["doubtful_meaning"]["text"]
    assert len(record) == len(DAYS)


def test_directions_in_tens_of_degrees():
    tens = pd.Series(np.resize(np.arange(1.0, 37), 200), name="dir")
    for units in ("10s deg", None):
        np.testing.assert_allclose(in_degrees(tens, units), 10 * tens % 360)
    with pytest.warns(jaxev.JaxevWarning, match="numbered compass points"):
        np.testing.assert_allclose(in_degrees(tens % 16), tens % 16)
    np.testing.assert_allclose(in_degrees(tens % 16, "22.5 deg"), 22.5 * (tens % 16))
    np.testing.assert_array_equal(in_degrees(pd.Series([10, 990, 350])), [10, np.nan, 350])


def test_a_valid_range_that_xarray_has_left_behind_is_not_applied(tmp_path):
    speeds = 20 * np.random.default_rng(0).weibull(2, len(DAYS)) / 3.2
    wind = xr.DataArray(speeds, {"time": DAYS.values}, name="x", attrs={"valid_range": [0.0, 25.0]})
    with xr.set_options(keep_attrs=True):
        knots = wind * 1.94
    assert (knots > 25).sum() > 10
    analysis = jaxev.analyse(knots, interval="none")
    assert analysis.extremes.values.max() == knots.max()
    assert "stale_valid_range" in [note.code for note in analysis.notes]
    maps = jaxev.analyse_grid(knots.expand_dims(site=2), interval="none")
    np.testing.assert_allclose(
        maps.return_level[:, 0], analysis.return_levels["estimate"], rtol=1e-6
    )

    knots.to_netcdf(tmp_path / "a.nc")
    assert "valid_range_cuts_values" in notes_of(jaxev.read_record(tmp_path / "a.nc"))
    wind[5] = 80
    assert jaxev.analyse(wind, interval="none").extremes.values.max() < 25


def test_flags_with_masks_and_values_are_compared_under_their_masks(tmp_path):
    flags = np.resize([1, 2, 2 + 4, 1 + 4, 3], len(DAYS))
    meanings = {"flag_masks": [3, 3, 3, 4], "flag_values": [1, 2, 3, 4]}
    meanings["flag_meanings"] = "good bad changed night"
    variables = {
        "x": ("time", flows(), {"ancillary_variables": "q"}),
        "q": ("time", flags, meanings),
    }
    xr.Dataset(variables, {"time": DAYS.values}).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_array_equal(jaxev.read_record(tmp_path / "a.nc").x, flows()[flags & 3 != 2])


def test_a_table_of_sites_is_screened_and_turned_east():
    columns = {
        "lon (°W)": [99, 99, 100.5],
        "lat (deg S)": [-30, -31, -32],
        "height": [99, -9999, 400],
    }
    places = as_places(pd.DataFrame(columns), ["height"], "site")
    np.testing.assert_array_equal(places["lon"], [-99, -99, -100.5])
    np.testing.assert_array_equal(places["lat"], [-30, -31, -32])
    np.testing.assert_array_equal(places["height"], [99, np.nan, 400])


def censored_floods():
    floods = stats.genextreme.rvs(-0.1, 100, 30, size=60, random_state=0).round(1)
    cells = floods.astype(object)
    cells[floods < 75] = "<75"
    cells[floods > 170] = "> 170"
    years = pd.Index(range(1950, 2010), name="year")
    measured = floods[(floods >= 75) & (floods <= 170)]
    censored = stats.CensoredData(
        measured, left=[75] * (floods < 75).sum(), right=[170] * (floods > 170).sum()
    )
    optimum = stats.genextreme.fit(censored, -0.1, loc=100, scale=30)
    return pd.DataFrame({"flow": cells}, years), stats.genextreme.isf(0.01, *optimum)


@pytest.mark.parametrize("form", ["cells", "flags", "memory"])
def test_less_than_and_greater_than_go_into_the_censored_likelihood(read, form):
    table, level = censored_floods()
    if form == "flags":
        text = table["flow"].astype(str)
        table = pd.DataFrame(
            {"flow": text.str.strip("<> "), "flow_flag": text.str.extract("([<>])")[0]}
        )
    data = table["flow"].reset_index(drop=True) if form == "memory" else read(table, table.index)
    analysis = jaxev.analyse(data, periods=100)
    assert analysis.return_levels.loc[100, "estimate"] == pytest.approx(level, rel=1e-3)
    assert "known only by a bound" in analysis.describe()["Data"]


def test_a_reporting_limit_matters_only_over_the_threshold(read):
    cells = np.where(flows() < 20, "<20", flows().astype(object))
    record = read({"value": cells})
    plain = jaxev.analyse(read({"value": flows()}))
    pd.testing.assert_frame_equal(jaxev.analyse(record).return_levels, plain.return_levels)
    cells[:] = np.where(DAYS.year < 1992, "<90", cells)
    with pytest.raises(ValueError, match="threshold=90"):
        jaxev.analyse(read({"value": cells}), threshold=70)


def test_an_analysis_with_no_censored_likelihood_says_so(read):
    table, _ = censored_floods()
    table["gmst"] = np.linspace(0, 1, 60)
    record = read(table, table.index, companions=["gmst"])
    result = jaxev.attribute(
        record, "flow", covariate="gmst", event=2009, cooler=1, interval="none"
    )
    assert "bounds_taken_as_exact" in [note.code for note in result.notes]


def test_a_method_with_no_likelihood_says_so_too(read):
    table, _ = censored_floods()
    analysis = jaxev.analyse(read(table, table.index), method="pwm", interval="none")
    assert analysis.notes[0].code == "bounds_taken_as_exact"


def test_families_are_compared_by_their_censored_likelihoods(read):
    table, level = censored_floods()
    comparison = jaxev.compare_families(
        read(table, table.index), models=["gev", "gumbel"], interval="none"
    )
    assert comparison.analyses["gev"].return_levels.loc[100, "estimate"] == pytest.approx(
        level, rel=1e-3
    )


def test_the_codes_of_a_usgs_peak_file_reach_the_fit(tmp_path):
    table, level = censored_floods()
    lines = ["agency_cd\tsite_no\tpeak_dt\tpeak_va\tpeak_cd", "5s\t15s\t10d\t8s\t33s"]
    for year, cell in table["flow"].astype(str).items():
        code = {"<": "4", ">": "2,8"}.get(cell[0], "")
        lines.append(f"USGS\t01\t{year}-03-01\t{cell.strip('<> ')}\t{code}")
    lines.append("USGS\t01\t2010-03-01\t900\t3")
    (tmp_path / "peaks.txt").write_text("\n".join(lines) + "\n")
    record = jaxev.read_record(tmp_path / "peaks.txt", "peak_va")
    analysis = jaxev.analyse(record, "peak_va", interval="none")
    assert analysis.return_levels.loc[100, "estimate"] == pytest.approx(level, rel=1e-3)
    assert any("dam failure" in warning for warning in analysis.warnings)


@pytest.mark.parametrize("fault", ["jitter", "negative", "summer time", "finer steps"])
def test_running_totals_are_found_in_an_untidy_record(read, fault):
    amounts = pd.Series(showers(), HOURS)
    clock = HOURS + pd.to_timedelta(
        HOURS.month.isin(range(4, 11)) * int(fault == "summer time"), "h"
    )
    totals = pd.Series(running_totals(amounts.to_numpy(), clock, "24h").round(1), HOURS)
    if fault == "jitter":
        totals.index += pd.to_timedelta(np.random.default_rng(0).integers(3, size=len(HOURS)), "s")
    if fault == "negative":
        totals.iloc[500] = -0.1
    if fault == "finer steps":
        totals = totals[(HOURS.year == 2001) | (HOURS.hour % 3 == 0)]
    record = read({"rain": totals}, totals.index)
    assert "accumulations" in notes_of(record)
    assert record["rain"].sum() == pytest.approx(amounts.sum(), rel=0.02)


def test_a_record_that_accumulates_only_in_part_gets_a_warning(read):
    values = np.random.default_rng(0).gamma(0.4, 1, len(HOURS)).round(1)
    values[4800:] = running_totals(values, HOURS, "24h")[4800:]
    assert "in part" in notes_of(read({"rain": values}, HOURS))["may_be_accumulations"]["text"]


@pytest.mark.parametrize("is_lazy", [False, True])
def test_running_totals_are_found_on_a_small_island(is_lazy):
    def levels(series):
        values = np.full((len(HOURS), 20, 20), np.nan)
        values[:, 2, 2] = series
        data = xr.DataArray(values, {"time": HOURS}, ("time", "y", "x"), name="rain")
        maps = jaxev.analyse_grid(data.chunk() if is_lazy else data, interval="none")
        return maps.return_level.values[:, 2, 2]

    np.testing.assert_allclose(levels(running_totals(showers(), HOURS, "24h")), levels(showers()))


@pytest.mark.parametrize(
    "text", ["levee failure downstream", "more than 90% complete", "no data missing"]
)
def test_a_remark_is_no_flag(read, text):
    record = read({"value": flows(), "quality": np.where(DAYS.day == 1, text, "")})
    assert len(record) == len(DAYS) and "censored" not in record.attrs["reading"]


def test_flags_and_censoring_are_not_lost_in_silence_in_python(read):
    table, _ = censored_floods()
    column_alone = jaxev.analyse(read(table, table.index)["flow"], interval="none")
    assert column_alone.notes[0].code == "bounds_taken_as_exact"
    frame = pd.DataFrame({"q": flows(), "quality": np.where(DAYS.day == 1, "bad", "good")}, DAYS)
    assert jaxev.analyse(frame, "q", interval="none").notes[0].code == "flagged_values_kept"


def test_a_far_value_that_may_be_real_is_kept(read):
    shared_storm = flows()
    shared_storm[100:103] = 900
    dry = 1000 + flows()
    dry[::1000] = 0
    for values in (shared_storm, dry):
        record = read({"value": values})
        assert len(record) == len(DAYS) and "spike" in notes_of(record)


@pytest.mark.parametrize("name", ["u10 (m/s)", "precip_anomaly (mm)", "current (mm/s)"])
def test_a_quantity_with_a_sign_raises_no_alarm(read, name):
    assert not notes_of(read({name: np.random.default_rng(0).normal(0, 5, len(DAYS))}))


@pytest.mark.parametrize("name", ["lon (negative west)", "Longitude (+E, -W)", "lon (°E/°W)"])
def test_a_heading_that_explains_its_signs_turns_nothing(name):
    (positions,) = as_places(pd.DataFrame({name: [-3, 1.5]}), [], "site").coords.values()
    np.testing.assert_array_equal(positions, [-3, 1.5])


def test_rain_that_cannot_be_added_up_is_named(read):
    rolling = pd.Series(showers()).rolling(6, min_periods=1).sum().round(1).to_numpy()
    assert "rolling totals" in notes_of(read({"rain": rolling}, HOURS))["doubtful_meaning"]["text"]
    noisy_gauge = showers().cumsum() + np.random.default_rng(0).normal(0, 0.15, len(HOURS))
    note = notes_of(read({"rain (mm)": noisy_gauge.round(2)}, HOURS))["doubtful_meaning"]
    assert "m a year" in note["text"] and "accumulations" in note["remedy"]


def test_a_column_of_units_is_obeyed_row_by_row(read):
    is_in_feet = DAYS.year < 1995
    columns = {
        "value": np.where(is_in_feet, flows() / 0.3048**3, flows()),
        "unit": np.where(is_in_feet, "ft3/s", "m3/s"),
    }
    record = read(columns)
    np.testing.assert_allclose(record["value"], flows())
    assert record.attrs["units"] == {"value": "m3/s"}
    columns["unit"] = np.where(is_in_feet, "m", "m3/s")
    with pytest.raises(ValueError, match="in both m3/s and m"):
        read(columns)
    assert len(read(columns, site="unit=m")) == is_in_feet.sum()


def test_rows_of_several_variables_are_not_joined_in_silence(read):
    columns = {"value": flows(), "parameter": np.where(DAYS.year < 1995, "stage", "flow")}
    assert "parameter=NAME" in notes_of(read(columns))["variables_joined"]["remedy"]


def test_thousands_that_pass_for_decimals_are_named(tmp_path):
    cells = [f"{1950 + year};{flow:,.0f}" for year, flow in enumerate(25 * flows()[:70])]
    (tmp_path / "a.csv").write_text("\n".join(["year;flow", *cells]))
    assert (
        "thousands" in notes_of(jaxev.read_record(tmp_path / "a.csv"))["doubtful_meaning"]["text"]
    )
    assert jaxev.read_record(tmp_path / "a.csv", decimal=".")["flow"].max() > 1000


def test_a_stuck_sensor_is_named(read):
    assert (
        "365 days"
        in notes_of(read({"hs": np.where(DAYS.year == 1996, 0, flows() / 20)}))["stuck_sensor"][
            "text"
        ]
    )


def test_amounts_at_a_longer_step_are_not_in_other_units(read):
    rng = np.random.default_rng(0)
    times = pd.date_range("2000", "2011-12-31", freq="3h")
    rain = pd.Series(rng.gamma(0.5, 0.2, len(times)), times)
    series = pd.concat([rain[:"2003"].resample("D").sum(), rain["2004":]])
    assert not notes_of(read({"rain": series}, series.index))


def test_the_rejected_years_of_an_nrfa_file_are_set_aside(tmp_path):
    peaks = [f"13 Nov {year}, {year - 1900}.5, 2.0" for year in range(1960, 1980)]
    sections = [
        "[STATION NUMBER]",
        "1",
        "[END]",
        "[AM Rejected]",
        "1964,1965",
        "1970,1970",
        "[END]",
    ]
    (tmp_path / "1.AM").write_text("\n".join([*sections, "[AM Values]", *peaks, "[END]"]))
    record = jaxev.read_record(tmp_path / "1.AM", "flow")
    assert set(range(1960, 1980)) - set(record.index.year) == {1964, 1965, 1970}
