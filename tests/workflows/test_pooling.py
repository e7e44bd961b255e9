import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxev

STORMS = stats.genpareto.rvs(-0.1, 2.5, 2.7, (150, 8), random_state=0)


def pooled(values, **options):
    return jaxev.pool(values, threshold=2.5, years=105, **options)


def test_independent_sites_give_the_naive_interval_and_the_papers_errors():
    result = pooled(STORMS)
    xi, _, scale = stats.genpareto.fit(STORMS.ravel(), floc=2.5)
    table = result.parameters
    np.testing.assert_allclose(table.estimate, [xi, scale], atol=1e-3)
    errors = np.sqrt(np.array([(1 + xi) ** 2, 2 * scale**2 * (1 + xi)]) / 1200)
    np.testing.assert_allclose((table.naive_upper - table.estimate) / 1.959964, errors, rtol=1e-3)
    np.testing.assert_allclose(table.critical_upper - table.critical_lower, 2 * 1.96, rtol=0.2)
    assert result.return_levels.estimate[100] == pytest.approx(
        stats.genpareto.isf(105 / 15_000, xi, 2.5, scale), 1e-3
    )
    assert result.effective_sites > 6.5


def test_copies_of_one_site_tell_no_more_than_the_site():
    copies, alone = pooled(np.repeat(STORMS[:, :1], 8, axis=1)), pooled(STORMS[:, :1])
    ends = ["estimate", "lower", "upper"]
    pd.testing.assert_frame_equal(copies.return_levels[ends], alone.return_levels[ends], rtol=1e-4)
    assert copies.effective_sites < 1.3
    assert copies.mean_rank_correlation == pytest.approx(1)


def test_missing_storms_get_a_status_and_leave_the_rate_alone(command, tmp_path):
    table = pd.DataFrame(STORMS, columns=list("abcdefgh")).rename_axis("storm")
    table.loc[:49, "b"] = np.nan
    table["h"] = np.nan
    table.to_csv(tmp_path / "storms.csv")
    status, out, err = command(
        "pool", tmp_path / "storms.csv", *["--threshold", "2.5", "--years", "105", "--json"]
    )
    result = json.loads(out)
    assert status == 0
    assert "storms are missing at b, h" in err
    assert [site["status"] for site in result["sites"]] == [
        "ok",
        "incomplete",
        *["ok"] * 5,
        "empty",
    ]
    level = jaxev.GPD(**result["params"]).return_level(100, 150 / 105)
    assert result["return_levels"][1]["estimate"] == pytest.approx(level)
    assert "--years" in command("pool", tmp_path / "storms.csv", "--threshold", "2.5")[2]


def test_storms_are_matched_across_sites():
    times = pd.date_range("2000-01-01", periods=9, freq="D")
    series = pd.DataFrame(
        {"a": [5, 1, 1, 1, 1, 1, 2, 1, 1], "b": [1, 1, 6, 1, 1, 1, 4, 1, 1]}, times
    )
    storms = jaxev.match_storms(series, 3)
    assert storms.peaks.to_numpy().tolist() == [[5, 6], [2, 4]]
    assert storms.peaks.index.equals(times[[2, 6]])


def test_the_atlantic_transect(command, data):
    status, out, _ = command(
        "pool",
        data / "grids/atlantic_transect.nc",
        *["--value", "hs", "--threshold", "7", "--json"],
    )
    result = json.loads(out)
    level = result["return_levels"][1]
    assert status == 0
    assert 1 <= result["effective_sites"] < 7
    assert level["upper"] - level["lower"] > level["naive_upper"] - level["naive_lower"]


def test_stability_rows_are_the_fits_at_each_threshold():
    values = STORMS[:100, 0]
    row = jaxev.threshold_stability(values, [2.5, 3, 4], years=50).loc[4]
    fit, excesses = jaxev.fit(values, "gpd", threshold=4, years=50), values[values > 4] - 4
    assert row["modified_scale", "estimate"] == pytest.approx(fit.scale - 4 * fit.xi)
    assert row["return_level", "upper"] == pytest.approx(jaxev.interval(fit, 100, "profile").upper)
    assert row["mean_excess", "upper"] == pytest.approx(
        excesses.mean() + 1.959964 * stats.sem(excesses)
    )


@pytest.mark.slow
def test_partly_dependent_sites_are_covered():
    rng, truth, missed = np.random.default_rng(0), jaxev.GPD(2.5, 2.7, -0.1), 0
    for _ in range(200):
        scores = 0.75**0.5 * rng.normal(size=(150, 1)) + 0.5 * rng.normal(size=(150, 8))
        levels = pooled(truth.quantile(stats.norm.cdf(scores)), resamples=40).return_levels
        missed += not levels.lower[100] < truth.return_level(100, 150 / 105) < levels.upper[100]
    assert 2 <= missed <= 14


def test_the_papers_bootstrap_is_there_by_name():
    result = pooled(STORMS, interval="studentised-bootstrap")
    assert result.to_dict()["interval"] == "studentised-bootstrap"
    np.testing.assert_allclose(
        result.return_levels.upper, pooled(STORMS).return_levels.upper, rtol=0.02
    )


def test_a_result_holds_its_notes():
    storms = STORMS.copy()
    storms[0, 1] = np.nan
    with pytest.warns(jaxev.JaxevWarning, match="storms are missing at 1"):
        result = pooled(storms)
    assert [note["code"] for note in result.to_dict()["notes"]] == ["storms_missing"]


def test_storms_with_times_are_not_matched_again():
    days = pd.date_range("2000-01-01", periods=len(STORMS))
    assert pooled(pd.DataFrame(STORMS, days)).storms == len(STORMS)


def test_options_of_series_are_named_for_a_table_of_storms(command, tmp_path):
    pd.DataFrame(STORMS).add_prefix("site ").to_csv(tmp_path / "storms.csv", index=False)
    words = ["pool", tmp_path / "storms.csv", "--threshold", 2.5, "--years", 105]
    status, _, error = command(*words, "--separation", "3d")
    assert status == 0 and "--separation has no effect without series with times" in error


def test_series_give_their_span_to_every_output(command, tmp_path):
    days = pd.date_range("2000-01-01", "2009-12-31", name="time")
    values = np.random.default_rng(0).exponential(size=(len(days), 3))
    pd.DataFrame(values, days, list("abc")).to_csv(tmp_path / "series.csv")
    words = ["pool", tmp_path / "series.csv", "--threshold", 4, "--resamples", 100]
    assert "(span 10.00)" in command(*words)[1]
    printed = json.loads(command(*words, "--json", "--save", tmp_path / "pooled.nc")[1])
    assert printed["span_years"] == pytest.approx(10, abs=0.01)
    assert jaxev.load(tmp_path / "pooled.nc").to_dict() == printed
