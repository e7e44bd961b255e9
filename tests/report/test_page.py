import hashlib
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxev

MARKUP = "=cmd|'x' <script>alert(1)</script> $a^$"


def test_a_site_report_is_whole_and_keeps_text_as_text(command, tmp_path):
    days = pd.date_range("2000", periods=3000, name="time")
    series = pd.Series(np.random.default_rng(0).exponential(size=3000), days, name=MARKUP)
    series.drop(days[500:700]).to_csv(source := tmp_path / "buoy.csv")
    options = "--model", "exponential", "--method", "pwm", "--quantile", "0.992", "--seed", "7"
    status, out, _ = command(
        "fit", source, *options, "--report", tmp_path / "r.html", "--csv", tmp_path / "t.csv"
    )
    page = (tmp_path / "r.html").read_text()
    assert status == 0
    assert "1 gap of 201 days" in out
    headings = [
        "Design values",
        "How far to trust them",
        "Data",
        "Method",
        "How well the model fits",
        "The threshold",
        "Interval methods",
        "To reproduce",
    ]
    assert [
        h[: len(want)] for h, want in zip(re.findall("<h2>(.*)</h2>", page), headings, strict=True)
    ] == headings
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert hashlib.sha256(source.read_bytes()).hexdigest() in page
    assert "--seed 7" in page
    assert f"<td>{pd.read_csv(tmp_path / 't.csv').estimate.iloc[-1]:.1f}</td>" in page
    status, _, err = command("fit", source, "--csv", source)
    assert (status, "not written by jaxev" in err) == (2, True)


def test_grid_and_pool_reports_and_formula_free_tables(tmp_path):
    values = 1 + np.random.default_rng(0).exponential(size=(60, 3))
    stations = [MARKUP, "-2+3", "plain"]
    data = xr.DataArray(values, {"year": np.arange(1950, 2010), "station": stations}, name=MARKUP)
    results = {"grid": jaxev.analyse_grid(data, interval="none")}
    results["pool"] = jaxev.pool(pd.DataFrame(values, columns=stations), threshold=1, years=60)
    for name, result in results.items():
        jaxev.write_report(result, tmp_path / f"{name}.html")
        page = (tmp_path / f"{name}.html").read_text()
        assert "<script" not in page
        assert "data:image/png" in page
    jaxev.write_csv(results["grid"], tmp_path / "grid.csv")
    assert pd.read_csv(tmp_path / "grid.csv").station.unique().tolist() == [
        f"'{MARKUP}",
        "'-2+3",
        "plain",
    ]


def test_bands_are_those_of_order_statistics(goda):
    from scipy import stats

    fit, rank = goda.fit(), np.arange(1, 22)
    table = jaxev.quantile_table(fit)
    np.testing.assert_allclose(table.upper_p, stats.beta.ppf(0.975, rank, rank[::-1]), atol=0.03)
    np.testing.assert_allclose(table.expected, fit.distribution.to_scipy().ppf(rank / 22))
    density = jaxev.density_table(fit)
    assert density.observed.sum() * np.diff(density.index)[0] == pytest.approx(1)


def test_results_display_as_tables(goda):
    analysis = jaxev.analyse(goda, periods=50, interval="profile")
    for result in (analysis, jaxev.interval(analysis.fit, [10, 50], "profile")):
        assert "<td>8.3439</td>" in result._repr_html_()
    assert "<td>-0.46319</td>" in analysis.fit._repr_html_()
