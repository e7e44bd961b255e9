"""A report says only what is true of its result, and agrees with the terminal."""

import dataclasses
import html
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import jaxev
from jaxev.numerics.notes import Note
from jaxev.pipeline.datasets import notes_attribute
from jaxev.report.labels import Units
from jaxev.report.site.checks import checks_section
from jaxev.report.trust import record_trust, site_trust

NO_UNITS = Units("flow", {})


def text_of(path):
    body = path.read_text().partition("</style>")[2]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", body)).split())


def yearly_record():
    years = pd.date_range("1960", periods=60, freq="YS", name="time")
    values = 10 + 0.03 * np.arange(60) + np.random.default_rng(0).gumbel(size=60)
    return pd.Series(values, years, name="flow")


@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
@pytest.mark.parametrize("shape", [1.0, 1.25, 1.4, 2.5])
def test_the_report_and_the_terminal_give_one_verdict(shape):
    peaks = 1 + np.random.default_rng(3).weibull(shape, 60)
    analysis = jaxev.analyse(
        peaks, model="exponential", method="pwm", threshold=1, years=20, interval="none", seed=7
    )
    p_value = float(jaxev.anderson_darling(analysis.fit, seed=7).p_value)
    assert analysis.fit_p_value in (None, p_value)
    assert ("speak against this model" in analysis.describe()["Fit"]) == (p_value < 0.05)
    statement = site_trust(analysis, NO_UNITS)["Fit"]
    assert ("speak against this model" in statement) == (p_value < 0.05)
    assert f"(p = {p_value:.2g})" in statement


def test_a_p_value_that_the_analysis_kept_is_the_one_shown(goda):
    analysis = jaxev.analyse(goda, periods=50, interval="profile")
    analysis = dataclasses.replace(analysis, fit_p_value=0.012)
    assert "speak against this model (p = 0.012)" in analysis.describe()["Fit"]
    assert "speak against this model (p = 0.012)" in site_trust(analysis, NO_UNITS)["Fit"]
    assert "0.012. The data speak against" in checks_section(analysis, NO_UNITS).parts[1]


@pytest.mark.slow
def test_a_gev_with_a_trend_has_no_threshold_and_no_gaps(tmp_path):
    analysis = jaxev.analyse(yearly_record(), model="gev", covariate="year", interval="delta")
    jaxev.write_report(analysis, tmp_path / "trend.html")
    text = text_of(tmp_path / "trend.html")
    assert "Against no trend in year" in text
    assert "threshold" not in text.lower()
    assert "gaps" not in text.lower().replace("gaps none to speak of", "")


@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
@pytest.mark.parametrize(("missing", "statement"), [(0, "None"), (1, "2% "), (15, "25% ")])
def test_each_missing_year_of_a_yearly_list_is_a_gap(missing, statement):
    record = yearly_record()
    record = record.drop(record.index[5 : 5 + missing])
    analysis = jaxev.analyse(record, model="gumbel", method="pwm", interval="none")
    assert record_trust(analysis)["Gaps"].startswith(statement)


def test_the_notes_of_maps_are_shown_with_the_serious_first_and_marked(tmp_path):
    values = np.random.default_rng(0).gumbel(size=(60, 3))
    data = xr.DataArray(values, {"year": np.arange(1950, 2010), "station": list("abc")}, name="x")
    notes = [Note.info("mild", "a mild note"), Note.serious("grave", "a grave note")]
    maps = jaxev.analyse_grid(data, interval="none").assign_attrs(
        jaxev_notes=notes_attribute(notes)
    )
    untouched = maps.copy(deep=True)
    more = {"warnings": ["a caller's note", "a grave note"], "units": "m"}
    jaxev.write_report(maps, tmp_path / "maps.html", **more)
    jaxev.write_workbook(maps, tmp_path / "maps.xlsx", **more)
    jaxev.write_csv(maps, tmp_path / "maps.csv")

    text = text_of(tmp_path / "maps.html")
    assert "Warnings Serious: a grave note. a caller's note. a mild note." in text
    assert "median (m)" in text
    book = openpyxl.load_workbook(tmp_path / "maps.xlsx")
    assert [row for row in book["About"].values if "note" in row[1]] == [
        ("Serious", "a grave note"),
        ("Warning", "a caller's note"),
        ("Warning", "a mild note"),
    ]
    assert "return level (m)" in next(book["Results"].values)
    xr.testing.assert_identical(maps, untouched)
