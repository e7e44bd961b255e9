"""A site's result does not depend on the other sites of its batch."""

import numpy as np
import pytest

import jaxev
from tests.engine.cases import MAXIMA


def test_an_empty_site_leaves_a_trend_as_it_is():
    year, nothing = np.arange(1941.0, 2021), np.full(80, np.nan)
    rising = MAXIMA[0] + 0.1 * (year - 1941)
    alone = jaxev.fit(rising, covariates={"year": year})
    beside = jaxev.fit(np.stack([rising, nothing]), covariates={"year": np.stack([year, nothing])})
    assert beside.definition.spans == (("year", (1941, 2020)),)
    assert beside.return_level(100)[0] == pytest.approx(alone.return_level(100), rel=1e-6)


@pytest.mark.slow
def test_a_longer_record_leaves_a_back_fitted_site_as_it_is():
    random = np.random.default_rng(0)
    direction = random.uniform(0, 360, (2, 400))
    peaks = random.exponential(1 + 0.6 * np.cos(np.radians(direction)))
    peaks[0, 150:] = np.nan
    model = jaxev.Regression("gpd", scale=jaxev.Spline("direction", 8), rate=jaxev.Constant())

    def first_site(sites):
        fit = jaxev.fit(
            peaks[:sites],
            model,
            threshold=0,
            years=20,
            covariates={"direction": direction[:sites]},
            method=jaxev.Backfit(resamples=40),
        )
        limits = jaxev.interval(fit, 100)
        return limits.estimate[0], limits.lower[0], limits.upper[0]

    np.testing.assert_allclose(first_site(2), first_site(1), rtol=1e-6)
