"""Each study runs at its quick size. Those of the papers must then give the papers' figures."""

import runpy
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FOLDER = Path(__file__).parents[1] / "experiments"
OF_PAPERS = ("caires", "jonathan", "jones", "murphy", "reeve", "wada")
OTHERS = sorted(
    x.stem
    for x in FOLDER.glob("*.py")
    if "__main__" in x.read_text() and not x.stem.startswith(OF_PAPERS)
)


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


@pytest.mark.parametrize("name", OTHERS)
@pytest.mark.slow
def test_a_further_study_gives_numbers(study, name):
    numbers = study(name).apply(pd.to_numeric, errors="coerce")
    assert np.isfinite(numbers.to_numpy(float)).sum() >= 2
