import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import jaxev


def test_the_threshold_is_found_where_the_gpd_begins():
    rng = np.random.default_rng(0)
    values = np.hstack([rng.uniform(0.5, 1, (6, 40)) ** 0.3, 1 + rng.exponential(1, (6, 88))])
    choice = jaxev.select_threshold(values)
    assert 0.95 < np.median(choice.threshold) < 1.3
    np.testing.assert_allclose(choice.candidates[0], np.quantile(values[0], np.arange(20) / 20))
    assert np.isnan(choice.discrepancy[:, -1]).all()
    settings = {"threshold": "auto", "years": 30, "interval": "none"}
    with pytest.warns(jaxev.JaxevWarning, match="take it as given"):
        grid = jaxev.analyse_grid(xr.DataArray(values, dims=["site", "time"]), **settings)
    site = jaxev.analyse(values[2], **settings)
    assert site.threshold == pytest.approx(grid.threshold[2]) == pytest.approx(choice.threshold[2])
    assert any("take it as given" in warning for warning in site.warnings)


def test_anderson_darling_matches_scipy():
    values = stats.norm.rvs(size=60, random_state=5)
    found = jaxev.anderson_darling(jaxev.fit(values, "gumbel"), 4000)
    reference = stats.goodness_of_fit(stats.gumbel_r, values, n_mc_samples=1500, rng=0)
    assert found.statistic == pytest.approx(reference.statistic, rel=1e-5)
    assert found.p_value == pytest.approx(reference.pvalue, abs=0.03)


def test_extremal_index_of_a_moving_maximum_is_one_over_its_window():
    noise = pd.Series(
        np.random.default_rng(0).random(100_000), pd.date_range("2000", periods=100_000, freq="h")
    )
    found = jaxev.extremal_index(noise.rolling(4).max(), threshold=0.995)
    assert found.estimate == pytest.approx(0.25, abs=0.03)
    assert jaxev.extremal_index(noise, threshold=0.99).estimate > 0.9
