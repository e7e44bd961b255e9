import json

import numpy as np
import pandas as pd
import pytest

import jaxev

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
# From R's ismev: r, the log-likelihood, loc, scale, xi, and the 100-year level.
VENICE = [
    (1, -222.7145, 111.098, 17.176, -0.0767, 177.67),
    (5, -731.9667, 118.569, 13.660, -0.0879, 170.25),
    (10, -1139.090, 120.545, 12.784, -0.1130, 166.41),
]


def test_venice(data, command, tmp_path):
    source = data / "reference/venice_r_largest.csv"
    saved = tmp_path / "venice.nc"
    status, out, error = command(
        "largest",
        source,
        "--periods",
        100,
        "--json",
        "--save",
        saved,
        "--report",
        tmp_path / "r.html",
    )
    assert status == 0, error
    printed = json.loads(out)
    for r, *expected in VENICE:
        fitted = [printed["parameters"][r - 1][x] for x in ("loglik", "loc", "scale", "xi")]
        np.testing.assert_allclose(
            [*fitted, printed["by_r"][r - 1]["estimate"]], expected, atol=6e-4, rtol=2e-4
        )
    assert jaxev.load(saved).to_dict() == printed
    table = pd.read_csv(source, index_col=0)
    trend = jaxev.fit(table.values[:, :5], "r-largest", covariates={"t": (table.index - 1930) / 50})
    fitted = [trend.loglik, *(trend.params[x] for x in ("loc", "loc: t", "scale", "xi"))]
    np.testing.assert_allclose(fitted, [-704.760, 104.23, 22.91, 12.29, -0.037], atol=0.01)
    with pytest.raises(ValueError, match="depend on each other"):
        jaxev.interval(trend, 100, "bootstrap", at={"t": 1})


def test_a_series_gives_separate_storms_and_the_test_finds_one_counted_twice():
    times = pd.date_range("1901", "2000-12-31", freq="D")
    peaks = np.random.default_rng(0).exponential(size=len(times) // 3 + 1)
    # Each storm lasts three days.
    series = pd.Series(np.outer(peaks, [0.97, 1, 0.98]).ravel()[: len(times)], times)
    apart, twice = (
        jaxev.r_largest(series, r=3, separation=x, periods=[100]) for x in ("36h", "1h")
    )
    level = apart.return_levels.iloc[0]
    assert level["lower"] < np.log(121.75 * 99.5) < level["upper"]
    assert apart.parameters["p_value"].min() > 0.05 and twice.parameters["p_value"].min() < 1e-3


@pytest.mark.slow
def test_a_comparison_prefers_the_true_family(command, tmp_path):
    flows = jaxev.GLO(100, 30, 0.25).sample(0, 100)
    source = tmp_path / "q.csv"
    pd.DataFrame({"year": range(1901, 2001), "q": flows}).to_csv(source, index=False)
    words = "families", source, "--model", "normal", "--model", "glo", "--json"
    status, out, error = command(
        *words, "--report", tmp_path / "families.html", "--save", tmp_path / "families.nc"
    )
    assert status == 0, error
    printed = json.loads(out)
    best, worst = printed["fits"]
    assert best["model"] == "glo" and best["p_value"] > 0.05 > worst["p_value"]
    assert worst["aic"] == pytest.approx(4 + 100 * (np.log(2 * np.pi * flows.var()) + 1))
    assert jaxev.load(tmp_path / "families.nc").to_dict() == printed
