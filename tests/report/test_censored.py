"""A year that is known only to be under a threshold is never shown as a flood of that size."""

import re

import numpy as np
import pandas as pd
import pytest

import jaxev
from jaxev.report.return_levels import observed_periods

# Ten gauged years; and twenty earlier ones, in which one flood passed the threshold of 100.
GAUGED = [20.0, 31, 38, 44, 50, 57, 63, 72, 85, 110]
KNOWN = [*GAUGED, 140]
# By hand: 2 of 30 years pass 100, and the nine lower floods share the rest in tenths.
EXCEEDANCE = np.r_[1 - 28 / 30 * np.arange(1, 10) / 10, 2 / 30 * np.array([2, 1]) / 3]


@pytest.mark.parametrize(("floor", "sign"), [(-np.inf, 1), (0.0, 1), (-np.inf, -1)])
def test_known_floods_take_the_positions_of_hirsch_and_stedinger(floor, sign):
    bounds = sign * np.array([KNOWN + [floor] * 19, KNOWN + [100] * 19])
    lower, upper = np.sort(bounds, axis=0)
    fit = jaxev.fit(None, "gumbel", lower=lower, upper=upper, minima=sign < 0)
    observed = observed_periods(fit)
    np.testing.assert_allclose(sign * observed.values, KNOWN)
    np.testing.assert_allclose(1 / observed.index, EXCEEDANCE)
    table = jaxev.quantile_table(fit)
    np.testing.assert_allclose(table.expected_p, 1 - EXCEEDANCE)
    assert table.expected_p.between(table.lower_p, table.upper_p).all()
    density = jaxev.density_table(fit)
    assert density.observed.sum() * abs(np.diff(density.index)[0]) == pytest.approx(1)

    lines = {x.get_label(): x for x in jaxev.plot_return_levels(fit, [2, 100], "delta").lines}
    np.testing.assert_allclose(sign * lines["observed"].get_ydata(), KNOWN)
    assert f"19 known only to be {'under 100' if sign > 0 else 'over -100'}" in lines


def test_a_flood_that_is_only_known_to_have_passed_a_mark_is_ranked_but_not_drawn():
    fit = jaxev.fit(None, "gumbel", lower=[*GAUGED, 140], upper=[*GAUGED, np.inf])
    observed = observed_periods(fit)
    assert observed.tolist() == GAUGED
    assert observed.index[-1] == pytest.approx(12 / 2)


@pytest.mark.slow
def test_the_report_and_the_workbook(tmp_path, command, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"year": [*range(1991, 2001), 1980], "peak": KNOWN}).to_csv("a.csv", index=False)
    (tmp_path / "seen.csv").write_text("first,last,threshold\n1971,1990,100\n")
    flags = "--perception seen.csv --model gumbel --report a.html --workbook a.xlsx"
    assert command("fit", "a.csv", *flags.split())[0] == 0
    page = (tmp_path / "a.html").read_text()
    assert re.search(r"most extreme values are (.*?)\.<", page)[1] == "140, 110, 85, 72, 63"
    assert "19 under 100" in page
    assert "30 years, with 19 values that are known only by a bound" in page
    assert "exact samples" not in page
    assert sorted(pd.read_excel("a.xlsx", "Extremes").peak.dropna()) == KNOWN
