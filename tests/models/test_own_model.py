"""A whole model from outside the package, whose answers are known in closed form."""

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import optimize, stats

import jaxev

EXCESSES = np.random.default_rng(0).exponential(2.0, 24)
PEAKS = {"threshold": 1.0, "years": 8.0}


@jaxev.register
class Memoryless(jaxev.Model):
    name = "memoryless"
    uses_threshold = True
    ranges = {"mean": (0, np.inf)}  # noqa: RUF012

    def start(self, data):
        return {"mean": jnp.ones_like(data.n)}

    def log_likelihood(self, params, data):
        return data.total(
            -jnp.log(params["mean"]) - (data.filled - data.threshold) / params["mean"]
        )

    def exceedance_rate(self, params, data, x, at):
        return data.rate * jnp.exp((data.threshold - x) / params["mean"])


def level(mean):
    return 1 + mean * np.log(300)


@pytest.fixture(scope="module")
def fit():
    return jaxev.fit(1 + EXCESSES, "memoryless", **PEAKS)


def test_its_estimate_and_intervals(fit, unoptimised):
    mean = EXCESSES.mean()
    critical = stats.norm.isf(0.025)
    assert fit.return_level(100) == pytest.approx(level(mean))
    ratios = [
        optimize.brentq(lambda r: 48 * (np.log(r) + 1 / r - 1) - critical**2, *x)
        for x in ((0.1, 1), (1, 9))
    ]
    for method, expected in (
        ("profile", ratios),
        ("delta", 1 + np.array([-1, 1]) * critical / 24**0.5),
    ):
        limits = jaxev.interval(fit, 100, method)
        np.testing.assert_allclose(
            [limits.lower, limits.upper], level(mean * np.array(expected)), rtol=1e-5
        )
    limits = jaxev.interval(fit, 100, "parametric-bootstrap")
    exact = np.array(stats.gamma.interval(0.95, 24, 0, mean / 24))
    np.testing.assert_allclose([limits.lower, limits.upper], level(exact), rtol=0.04)


def test_its_posterior(unoptimised):
    post = jaxev.posterior(1 + EXCESSES, Memoryless, **PEAKS, method="mh")
    limits = jaxev.interval(post, 100)
    exact = stats.invgamma(24, scale=EXCESSES.sum())
    np.testing.assert_allclose(
        [limits.lower, limits.upper], level(np.array(exact.interval(0.95))), rtol=0.04
    )
    assert limits.estimate == pytest.approx(1 + EXCESSES.sum() * (300 ** (1 / 24) - 1), rel=0.02)
    assert post.to_xarray()["mean draws"].shape == (4, 1000)


def test_its_coverage_and_its_grid(fit, unoptimised):
    assert jaxev.coverage(fit, replicates=500).coverage.item() == pytest.approx(0.95, abs=0.025)
    sites = xr.DataArray(1 + np.c_[EXCESSES, 2 * EXCESSES], dims=("time", "site"))
    grid = jaxev.analyse_grid(sites, model=Memoryless(), periods=[100], interval="none", **PEAKS)
    np.testing.assert_allclose(grid["mean"], EXCESSES.mean() * np.array([1, 2]))


def test_it_is_saved_and_plotted(fit, tmp_path):
    jaxev.save(fit, tmp_path / "own.nc")
    assert jaxev.load(tmp_path / "own.nc").return_level(100) == fit.return_level(100)
    table = jaxev.quantile_table(fit)
    np.testing.assert_allclose(
        table.observed_p, stats.expon.cdf(np.sort(EXCESSES), 0, EXCESSES.mean())
    )
