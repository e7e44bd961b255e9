"""`threshold="auto"`, and the interval that allows for that choice."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxev
from jaxev.methods.automatic import with_candidates

pytestmark = pytest.mark.filterwarnings("ignore:.*far beyond", "ignore:.*taken as independent")
WEIBULL = stats.weibull_min(1.5, 2, 1.8)
PEAKS = WEIBULL.rvs((3, 100), random_state=0)


def test_a_tail_that_is_no_gpd_is_covered_and_the_limits_beat_a_high_threshold():
    values, periods = WEIBULL.rvs((400, 600), random_state=1), np.array([100, 10_000])
    truth = WEIBULL.isf(1 / (20 * periods))
    # The limits do not rest on the threshold of the estimate, so the worst one will do.
    low = jaxev.fit(values, "gpd", threshold=2, years=30)
    found = jaxev.interval(with_candidates(low, values), periods)
    high = jaxev.interval(jaxev.fit(values, "gpd", threshold=WEIBULL.isf(0.1), years=30), periods)
    assert ((jaxev.interval(low, periods).upper < truth).mean(0) > 0.3).all()
    assert ((found.upper < truth).mean(0) <= 0.05).all()
    assert ((found.lower > truth).mean(0) <= 0.06).all()
    assert (np.median(found.upper - found.lower, 0) < np.median(high.upper - high.lower, 0)).all()


@pytest.mark.parametrize("prior", [None, "xi=normal(-0.1,0.15)"])
@pytest.mark.slow
def test_one_threshold_gives_the_grid_posteriors_limits(prior):
    values = np.sort(stats.genpareto(0, 2, 1).rvs(30, random_state=2))
    post = jaxev.posterior(values, "gpd", threshold=values[0], years=10, prior=prior)
    found, grid = (
        jaxev.interval(with_candidates(post, values), [2, 50]),
        jaxev.interval(post, [2, 50]),
    )
    assert (found.method, grid.method) == ("averaged", "equal-tailed")
    np.testing.assert_allclose([found.lower, found.upper], [grid.lower, grid.upper], rtol=0.02)


@pytest.mark.slow
def test_a_batch_a_lone_sample_minima_and_units_agree(tmp_path):
    rows = np.vstack([PEAKS, np.where(np.arange(100) < 6, PEAKS[0], np.nan)])
    fit = jaxev.fit(rows, "gpd", threshold="auto", years=10)
    found = jaxev.interval(fit, 100)
    np.testing.assert_array_equal(fit.threshold, jaxev.select_threshold(rows).threshold)
    assert found.status.tolist() == [0, 0, 0, jaxev.Status.TOO_FEW]
    low = jaxev.fit(5 - 100 * PEAKS[1], "gpd", threshold="auto", years=10, minima=True)
    jaxev.save(low, tmp_path / "low.nc")
    alone = jaxev.interval(jaxev.load(tmp_path / "low.nc"), 100)
    expected = 5 - 100 * np.array([found.upper[1], found.lower[1]])
    np.testing.assert_allclose([alone.lower, alone.upper], expected, rtol=1e-5)


def test_rounded_peaks_give_nearly_the_same_limits():
    values = WEIBULL.rvs(600, random_state=3)
    fit = jaxev.fit(values, "gpd", threshold=4.05, years=30)
    exact, rounded = (
        jaxev.interval(with_candidates(fit, x), 100) for x in (values, values.round(1))
    )
    np.testing.assert_allclose(
        [rounded.lower, rounded.upper], [exact.lower, exact.upper], rtol=0.05
    )


@pytest.mark.filterwarnings("ignore:.*too wide to be of use")
def test_the_command_and_a_grid_give_the_same(command, tmp_path):
    pd.DataFrame({"x": PEAKS[0]}).to_csv(path := tmp_path / "peaks.csv", index=False)
    options = "--threshold auto --years 10 --periods 100 --json"
    printed = json.loads(command("fit", path, *options.split())[1])
    expected = jaxev.interval(jaxev.fit(PEAKS, "gpd", threshold="auto", years=10), 100).upper
    grid = jaxev.analyse_grid(
        xr.DataArray(PEAKS, dims=("site", "storm")),
        time="storm",
        threshold="auto",
        years=10,
        periods=100,
    )
    assert (printed["interval"], grid.interval) == ("averaged", "averaged")
    assert [note["code"] for note in printed["notes"]] == ["needs_a_prior"]
    assert printed["return_levels"][0]["upper"] == pytest.approx(expected[0])
    np.testing.assert_allclose(grid.upper[0], expected, rtol=1e-6)
    printed = json.loads(command("fit", path, *options.split(), "--interval", "profile")[1])
    assert "take it as given" in printed["warnings"][0]


def test_what_cannot_be_averaged_says_so(goda):
    with pytest.warns(jaxev.JaxevWarning, match="take it as given"):
        jaxev.fit(PEAKS[0], "exponential", threshold="auto", years=10)
    with pytest.raises(ValueError, match="with threshold auto"):
        jaxev.interval(goda.fit(), 50, "averaged")
    with pytest.raises(ValueError, match="too few to choose"):
        jaxev.fit(PEAKS[0, :8], "gpd", threshold="auto", years=10)
    with pytest.raises(ValueError, match="takes no threshold"):
        jaxev.fit(PEAKS[0], "gev", threshold="auto")
