"""Each study runs at its quick size. Those of the papers must then give the papers' figures."""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FOLDER = Path(__file__).parents[1] / "experiments"


@pytest.fixture
def study(tmp_path, monkeypatch):
    def run(name, table=None, **options):
        monkeypatch.syspath_prepend(FOLDER)
        monkeypatch.setattr(sys, "argv", [name, "--quick", "--out", str(tmp_path)])
        with warnings.catch_warnings(action="ignore"):
            runpy.run_path(str(FOLDER / f"{name}.py"), run_name="__main__")
        return pd.read_csv(tmp_path / table if table else min(tmp_path.glob("*.csv")), **options)

    return run


def test_caires_table_4_8(study):
    """With 400 replicates against the paper's 1,000, a difference of shares has a deviation of 1.5."""
    row = study("caires", "GPD-PWM-bootstrap.csv").iloc[0]
    assert row["coverage"] == pytest.approx(row["coverage_paper"], abs=4.5)
    assert row["amplitude"] == pytest.approx(row["amplitude_paper"], rel=0.15)


def test_jonathan_and_ewans_table_3(study):
    """Perfect dependence widens the scale's interval about ninefold, and the naive one then fails."""
    scale = study("jonathan_ewans", "table_3.csv", index_col=[0, 1]).loc["perfect", "scale"]
    np.testing.assert_allclose(scale[["critical_lower", "critical_upper"]], [-17.9, 18.7], rtol=0.1)
    assert scale["covers"] >= 80 and scale["naive covers"] <= 45


@pytest.mark.slow
def test_jones_case_2_by_a_constant_model(study):
    """It does well over all directions, and fails in the west."""
    row = study("jones", "summary.csv").iloc[0]
    assert row["KL, all"] < 2 and row["KL, west"] > 5 and row["xi covered"] < 0.5


@pytest.mark.slow
def test_murphy_case_2(study):
    """From 100 samples the root mean squared error is good to about 10%, and a share to 2 points."""
    row = study("murphy", "table.csv").iloc[0]
    assert row["RMSE"] == pytest.approx(0.599, rel=0.3) and row["averaged covers"] >= 90


def test_reeve_figure_1(study):
    """Of the million-event level, 4.685. The square scale overstates it by about a third."""
    row = study("reeve_bias", "bias.csv", header=[0, 1], index_col=0).iloc[-1]
    assert row["linear", "500"] == pytest.approx(4.685, rel=0.1)
    assert row["square", "500"] == pytest.approx(6.19, rel=0.15)


@pytest.mark.slow
def test_reeve_on_a_simulated_hindcast(study):
    """Five locations, with records as long as the paper's."""
    found = study("reeve", "summary.csv", index_col=0)["value"]
    assert found["median Q100 over the truth for all directions"] == pytest.approx(1, abs=0.35)
    assert found["share with ESS 400 and R-hat under 1.05"] == 1


@pytest.mark.slow
def test_wada_section_4_1(study):
    """From 250 samples a share is good to 1.4 points; 1.2 is the band's 99% point."""
    row = study("wada_coverage", "coverage.csv").iloc[0]
    assert row["95% region covers"] == pytest.approx(0.95, abs=0.042) and row["D / Q"] < 1.2


def test_wada_table_5(study):
    row = study("wada_goda", "table_5.csv").iloc[0]
    np.testing.assert_allclose(row[["estimate", "lower", "upper"]], [10.21, 7.53, 20.36], rtol=0.01)


@pytest.mark.slow
def test_wada_section_4_2(study):
    """With 20 values, the ML bootstrap's far quantile falls well short of the posterior's."""
    found = study("wada_methods", "table_2.csv", index_col="method")["F = 0.99"]
    assert 0.35 < found["bootstrap"] / found["grid"] < 0.75


@pytest.mark.slow
def test_attribution_limits_exist_and_mostly_hold(study):
    """Of four records, two or more are missed on one side with a chance of about 1%."""
    misses = study("attribution", header=[0, 1], index_col=[0, 1, 2]).iloc[0]
    assert misses.iloc[-1] == 0 and misses.max() <= 25


@pytest.mark.slow
def test_calibration_mends_the_profiles_misses_at_ten_values(study):
    """From 250 samples, a share near 3% is good to 1.1 points."""
    cells = study("calibration", "cells.csv", header=[0, 1], index_col=[0, 1, 2, 3])
    assert (cells.xs("calibrated", axis=1, level=1)[["below", "above"]] < 7).all(axis=None)
    assert (cells["below", "profile"] > 12).all()


@pytest.mark.slow
def test_a_design_basis_is_near_its_truth(study):
    yearly = study("design_basis", index_col=[0, 1]).xs(1, level=1)
    assert (yearly["median bias"].abs() < 0.05).all() and (yearly["none"] == 0).all()


@pytest.mark.slow
def test_clean_records_seldom_disagree_with_their_levels(study):
    assert (study("exceedances", "clean.csv")["%"] < 1).all()


def test_the_predictive_level_of_storm_peaks_is_exceeded_as_often_as_it_says(study):
    row = study("predictive", "tails.csv").iloc[0]
    assert 0.7 < row["predictive, 100"] < 1.4 and row["estimate, 100"] > 2


@pytest.mark.slow
def test_a_flood_family_misses_as_often_as_it_should(study):
    """From 2,000 samples a share of 2.5% is good to 0.35 points."""
    row = study("families").iloc[0]
    np.testing.assert_allclose([row["below"], row["above"]], 0.025, atol=0.011)


@pytest.mark.slow
def test_influence_matches_differences(study):
    table = study("influence")
    np.testing.assert_allclose(table["gradient"], table["difference"], rtol=1e-4)


@pytest.mark.slow
def test_the_table_of_coverage(study):
    """From 80 records, 5% is good to 2.4 points."""
    table = study("intervals")
    assert (table["below"] + table["above"] < 12.5).all() and (table["none"] == 0).all()


@pytest.mark.slow
def test_no_fit_falls_short_of_scipys(study):
    counts = study("optimiser_accuracy", index_col=0)["gpd"]
    assert counts["not_converged"] == counts["fits more than 1e-6 below SciPy"] == 0


@pytest.mark.slow
def test_regional_limits_widen_with_dependence(study):
    measured, ignored = study("regions")["width"]
    assert measured > 1.1 * ignored


@pytest.mark.slow
def test_smoothing_narrows_limits_that_still_hold(study):
    row = study("smoothing", "by_truth.csv").iloc[0]
    assert row["covers"] > 0.85 and row["width ratio"] < 0.7


@pytest.mark.slow
def test_smoothing_scores_better_on_held_out_years(study):
    crps = study("stations", index_col="method")["crps"]
    assert crps["smoothed"] < crps["site by site"]


def test_the_checks_of_values_are_quiet_on_clean_records(study):
    """At a rate of 1%, over three alarms in 120 records have a chance of 3%."""
    assert study("value_checks")["alarms"].sum() <= 3


def test_every_study_has_a_test():
    scripts = [x.stem for x in FOLDER.glob("*.py") if "__main__" in x.read_text()]
    assert [x for x in scripts if f'study("{x}"' not in Path(__file__).read_text()] == []
