"""Every answer is checked against its record. The counts here are made again in plain NumPy."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxev
from jaxev.metocean.contours import PairedRecord
from jaxev.metocean.crossings import count_crossings
from jaxev.metocean.half_planes import circle
from jaxev.report.tables import grid_table
from jaxev.validation.exceedances import Counts, are_far_apart, count_exceedances

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
FLAG = jaxev.Caution.RECORD_DISAGREES
PERIODS = np.array([2.0, 10.0, 100.0])
PLAIN = {"periods": PERIODS, "interval": "none"}


def maxima(shape, xi=0.1, seed=0):
    return stats.genextreme.rvs(-xi, 100, 25, shape, random_state=np.random.default_rng(seed))


def alarms(findings):
    return [note for note in findings.notes if note.code == "record_disagrees"]


def over(values, levels):
    return [int((np.asarray(values) > level).sum()) for level in levels]


def as_grid(values):
    years = 1500 + np.arange(values.shape[1])
    return xr.DataArray(values, {"year": years}, ("site", "year"), "flow")


def one_count(observed, expected, unknown=0, **law):
    return Counts(*np.array([[observed], [unknown], [expected]], float), **law)


@pytest.fixture(scope="module")
def buoy():
    return jaxev.simulate_buoy(12, 0)


# The test.


def test_the_p_values_are_those_of_scipy():
    years = np.array([60.0])
    cases = [
        (one_count(15, 6), 2 * stats.poisson.sf(14, 6)),
        (one_count(1, 9), 2 * stats.poisson.cdf(1, 9)),
        (one_count(15, 6, trials=years), 2 * stats.binom.sf(14, 60, 0.1)),
        (one_count(0, 30, unknown=2, trials=years), 2 * stats.binom.cdf(2, 60, 0.5)),
        (one_count(45, 18, design_effect=3), 2 * stats.poisson.sf(14, 6)),
        (one_count(15, 6, is_a_ceiling=True, largest_of=9), 9 * stats.poisson.sf(14, 1.5 * 6)),
    ]
    for counts, p_value in cases:
        assert counts.p_values()[0] == pytest.approx(p_value, rel=1e-9, abs=0)


def test_what_raises_no_alarm():
    assert are_far_apart([one_count(16, 6)]).all()
    assert not are_far_apart([one_count(16, 6)] * 10).any()
    assert not are_far_apart([one_count(14_000, 10_000)]).any()
    assert not are_far_apart([one_count(0, 30, unknown=40)]).any()
    assert not are_far_apart([one_count(0, 30, is_a_ceiling=True)]).any()
    assert not are_far_apart([one_count(np.nan, np.nan)]).any()


def test_ties_and_straddling_bounds_are_unknown():
    lower = np.array([1, 5, 6, -np.inf, 4, np.nan])
    upper = np.array([1, 5, 6, 7, np.inf, np.nan])
    observed, unknown = count_exceedances(lower, upper, np.array([5.0, 8.0]))
    assert (observed.tolist(), unknown.tolist()) == ([1, 0], [3, 1])


# Levels.


@pytest.mark.parametrize("sign", [1, -1])
def test_yearly_extremes_are_counted(sign):
    values = sign * maxima(60)
    analysis = jaxev.analyse(values, model="gev", minima=sign < 0, **PLAIN)
    table = analysis.exceedances
    assert list(table) == ["answer", "period", "observed", "expected"]
    levels = analysis.return_levels["estimate"]
    assert table["observed"].tolist() == over(sign * values, sign * levels)
    np.testing.assert_allclose(table["expected"], 60 / PERIODS)
    assert not alarms(analysis)
    assert list(analysis.return_levels) == ["estimate", "lower", "upper", "status", "predictive"]


def test_dry_years_at_a_level_of_zero_are_unknown():
    values = np.where(np.arange(100) < 40, 0, maxima(100))
    analysis = jaxev.analyse(values, model="gev", minima=True, periods=[5], interval="none")
    (row,) = analysis.exceedances.to_dict("records")
    assert (row["observed"], row["unknown"], row["expected"]) == (0, 40, 20)
    assert not alarms(analysis) and "0 to 40 (20.0)" in str(analysis.shown())


def test_a_wrong_family_is_flagged_at_a_site_and_on_a_grid():
    values = np.stack([maxima(300, 0.4), np.random.default_rng(0).normal(100, 10, 300)])
    analysis = jaxev.analyse(values[0], model="normal", **PLAIN)
    (note,) = alarms(analysis)
    assert note.severity.label == "serious"
    rows = analysis.exceedances.itertuples()
    assert any(f"{x.observed} times, where {x.expected:.3g}" in note.text for x in rows)

    maps = jaxev.analyse_grid(as_grid(values), time="year", model="normal", **PLAIN)
    assert (maps["cautions"] & FLAG > 0).values.tolist() == [True, False]
    np.testing.assert_array_equal(maps["exceedances"][:, 0], analysis.exceedances["observed"])
    assert not [column for column in grid_table(maps) if "exceedances" in column]


def test_a_held_covariate_expects_what_the_model_gives():
    years = np.arange(1940, 2020)
    table = pd.DataFrame({"year": years, "flow": maxima(80) + np.linspace(150, 0, 80)})
    analysis = jaxev.analyse(table, "flow", model="gev", covariate="year", at="last", **PLAIN)
    fitted = analysis.estimate.parameters({"year": years})
    law = stats.genextreme(-fitted["xi"], fitted["loc"], fitted["scale"])
    levels = analysis.return_levels["estimate"]
    expected = [law.sf(level).sum() for level in levels]
    np.testing.assert_allclose(analysis.exceedances["expected"], expected, rtol=1e-6)
    assert analysis.exceedances["observed"].tolist() == over(table["flow"], levels)
    assert expected[1] > 30 and not alarms(analysis)


def test_sectors_allow_for_storms_with_no_direction(buoy):
    record = buoy.assign(dir=buoy["dir"].where(buoy.index.year % 3 > 0))
    analysis = jaxev.analyse(
        record, "hs", direction="dir", sectors=4, method="mle", periods=[5], interval="none"
    )
    storms = analysis.extremes.table
    years = analysis.extremes.years
    counts = analysis.exceedances.set_index("answer")
    assert counts.loc["hs", "expected"] == pytest.approx(years / 5)
    levels = analysis.groups["sectors"].query("status != 'under_threshold'")["estimate"].dropna()
    assert len(levels) == len(counts) - 1 > 0
    for (name, _), level in levels.items():
        is_inside = (storms["dir"] + 45) % 360 // 90 == "NESW".index(name)
        row = counts.loc[f"sector {name}"]
        assert row["observed"] == (storms["hs"][is_inside] > level).sum()
        assert row["expected"] == pytest.approx(years * storms["dir"].notna().mean() / 5)


@pytest.mark.slow
def test_a_month_expects_its_own_observed_years(buoy):
    is_out = (buoy.index.month == 1) & (buoy.index.year % 2 == 0)
    analysis = jaxev.analyse(
        buoy[~is_out], "hs", season=True, method="mle", periods=[20], interval="none"
    )
    expected = analysis.exceedances.set_index("answer")["expected"]
    np.testing.assert_allclose(expected[["month Jan", "month Feb"]], [6 / 20, 12 / 20], rtol=0.1)


def test_the_counts_are_in_every_output(command, tmp_path):
    pd.DataFrame({"year": range(1960, 2020), "flow": maxima(60)}).to_csv(tmp_path / "flow.csv")
    run = ("fit", tmp_path / "flow.csv", "--value", "flow", "--model", "gev", "--interval", "none")
    outputs = ("--save", tmp_path / "out.nc", "--workbook", tmp_path / "out.xlsx")
    _, printed, _ = command(*run, *outputs, "--csv", tmp_path / "out.csv")
    table = jaxev.load(tmp_path / "out.nc").exceedances
    assert f"{table['observed'][0]} (6.0)" in printed
    assert json.loads(command(*run, "--json")[1])["exceedances"] == table.to_dict("records")
    stored = xr.load_dataset(tmp_path / "out.nc")
    np.testing.assert_array_equal(stored["exceedances_observed"], table["observed"])
    sheet = pd.read_excel(tmp_path / "out.xlsx", "Exceedances")
    np.testing.assert_array_equal(sheet["observed"], table["observed"])
    assert "observed" not in (tmp_path / "out.csv").read_text()


def test_smoothed_maps_keep_the_counts_as_the_sites_own():
    grid = as_grid(maxima((16, 40))).assign_coords(
        x=("site", np.arange(16.0) % 4), y=("site", np.arange(16.0) // 4)
    )
    maps = jaxev.analyse_grid(grid, time="year", model="gev")
    smoothed = jaxev.smooth_grid(maps)
    assert "exceedances" not in smoothed and "left_unsmoothed" not in smoothed.attrs["jaxev_notes"]
    np.testing.assert_array_equal(smoothed["raw_exceedances"], maps["exceedances"])


# The other workflows.


def test_each_family_is_counted():
    values = maxima(60)
    comparison = jaxev.compare_families(values, models=["gumbel", "gev"], resamples=20, **PLAIN)
    assert comparison.exceedances["answer"].tolist() == comparison.return_levels["model"].tolist()
    levels = comparison.return_levels["estimate"]
    assert comparison.exceedances["observed"].tolist() == over(values, levels)


def test_the_r_largest_are_checked_by_the_yearly_maxima():
    table = -np.sort(-maxima((40, 20)))[:, :3]
    largest = jaxev.r_largest(pd.DataFrame(table), periods=PERIODS)
    levels = largest.return_levels["estimate"]
    assert largest.exceedances["observed"].tolist() == over(table[:, 0], levels)
    np.testing.assert_allclose(largest.exceedances["expected"], 40 / PERIODS)


def test_pooled_sites_are_counted_together():
    peaks = 2 + np.random.default_rng(0).exponential(size=(150, 1)) * np.ones(6)
    pooled = jaxev.pool(peaks, threshold=2.5, years=30, periods=PERIODS, resamples=100)
    assert pooled.exceedances["observed"].tolist() == over(peaks, pooled.return_levels["estimate"])
    np.testing.assert_allclose(pooled.exceedances["expected"], 6 * 30 / PERIODS)
    assert not alarms(pooled)


def test_a_response_counts_its_storms(buoy):
    response = jaxev.analyse_response(buoy, "hs", ["tz"], "hs**2 / tz", resamples=0)
    levels = response.return_levels["estimate"]
    assert response.exceedances["observed"].tolist() == over(response.storms["response"], levels)


@pytest.mark.parametrize("factor", [1, 3])
def test_durations_are_counted_after_the_curves_are_moved(factor):
    totals = maxima((60, 1)) * [1, 1.2 * factor, 1.5 * factor]
    table = pd.DataFrame(totals, columns=["1h", "2h", "6h"])
    curves = jaxev.idf(table, **PLAIN)
    for name, hours in zip(table, (1, 2, 6), strict=True):
        levels = curves.totals.loc[curves.totals["hours"] == hours, "estimate"]
        counts = curves.exceedances[curves.exceedances["answer"] == name]
        assert counts["observed"].tolist() == over(table[name], levels)
    assert len(alarms(curves)) == (factor > 1)
    assert not any(alarms(analysis) for analysis in curves.analyses.values())
    assert "prior" not in " ".join(curves.warnings)


def test_durations_on_a_grid_are_counted_after_the_curves_are_moved():
    times = pd.date_range("1980", "2009-12-31", freq="D")
    rain = np.random.default_rng(0).gamma(0.3, 10, (2, len(times)))
    grid = xr.DataArray(rain, {"time": times}, ("site", "time"), "pr")
    maps = jaxev.idf(grid, durations="24h,48h", **PLAIN)
    daily_maxima = grid.groupby("time.year").max()
    counts = (daily_maxima > 24 * maps["return_level"].sel(hours=24)).sum("year")
    xr.testing.assert_equal(
        maps["exceedances"].sel(hours=24), counts.transpose("period", "site").astype(float)
    )
    assert not (maps["cautions"] & FLAG).any()


def test_regions_pool_their_station_years():
    values = maxima((12, 40))
    names = ["north"] * 5 + ["south"] * 7
    regional = jaxev.regional(values, regions=names, model="gev", periods=PERIODS, replicates=100)
    levels = regional.return_levels["estimate"].to_numpy().reshape(12, 3)
    by_site = (values[:, :, None] > levels[:, None]).sum(1)
    counts = regional.exceedances.set_index("answer")
    assert counts.loc["all sites", "observed"].tolist() == by_site.sum(0).tolist()
    assert counts.loc["region north", "observed"].tolist() == by_site[:5].sum(0).tolist()
    np.testing.assert_allclose(counts.loc["region south", "expected"], 7 * 40 / PERIODS)
    moments = regional.sites[["n", "mean", "t", "t3", "t4"]]
    assert jaxev.regional(moments, model="gev", replicates=100).exceedances is None


def test_one_wide_storm_is_no_alarm_but_a_wrong_growth_curve_is():
    options = {"periods": [10, 1000], "replicates": 100}
    values = maxima((30, 40), 0)
    values[:, 7] = 330
    with_storm = jaxev.regional(values, model="gumbel", **options)
    assert with_storm.exceedances["observed"].iloc[-1] >= 15 and not alarms(with_storm)
    assert alarms(jaxev.regional(maxima((30, 40), 0.3), model="gumbel", **options))


# Contours.


def test_a_contour_is_crossed_by_storms_and_not_by_sea_states():
    pairs = np.random.default_rng(0).uniform(-1, 1, (2, 20_000))
    storm = np.arange(20_000) // 10
    # Three whole storms along the main axis, two at 60 degrees, and one in the calm direction.
    pairs[:, :30] = [[5.5], [0]]
    pairs[:, 30:50] = [[2.75], [4.8]]
    pairs[:, 50:60] = [[-9], [0]]
    record = PairedRecord(pairs, None, storm, 20.0)
    outlines = 5 * circle(360)[None]
    periods = np.array([10.0])
    by_line = count_crossings(record, "direct-iform", outlines, periods)
    by_any_line = count_crossings(record, "isorm", outlines, periods)
    assert (by_line.observed[0], by_any_line.observed[0], by_line.expected[0]) == (3, 5, 2)


def test_iform_is_crossed_in_normal_space():
    model = jaxev.SeaStateModel(2.776, 1.471, (0.1, 1.489, 0.19), (0.04, 0.175, -0.224), 0.89)
    scores = np.random.default_rng(0).normal(size=(2, 20_000))
    record = PairedRecord(np.asarray(model.from_normal(*scores)), None, np.arange(20_000), 20.0)
    outlines = np.asarray(model.contour("iform", 1e-3))[None]
    counts = count_crossings(record, "iform", outlines, np.array([1.0]), model)
    angles = np.radians(np.arange(-60, 61, 15))[:, None]
    projections = np.cos(angles) * scores[0] + np.sin(angles) * scores[1]
    assert counts.observed[0] == (projections > stats.norm.isf(1e-3)).sum(1).max()


@pytest.mark.slow
def test_joint_counts_its_levels_sectors_and_contours(buoy):
    joint = jaxev.joint(
        buoy, "hs", ["tz"], direction="dir", sectors=2, contour=["direct-iform"], resamples=0
    )
    counts = joint.exceedances.set_index("answer")
    levels = joint.return_levels["estimate"]
    assert counts.loc["hs", "observed"].tolist() == over(joint.storms["hs"], levels)
    assert "direct-iform contour with tz" in counts.index and not alarms(joint)
    directions = buoy["dir"][joint.storms.index]
    southern = joint.storms["hs"][(directions >= 90) & (directions < 270)]
    levels = joint.sectors.query("sector == 'S' and name == 'hs'")["estimate"].dropna()
    assert counts.loc["sector S", "observed"].tolist() == over(southern, levels)
