"""A user's own method, interval and model go wherever the package's own do."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from jax.scipy.special import logsumexp
from scipy import stats

import jaxev
from tests.engine.cases import IN_TIME, MAXIMA, OVER, PEAKS


@dataclass(frozen=True)
class GumbelMoments(jaxev.Method):
    lost_degrees: int = 1

    name = "gumbel-moments"

    def solve(self, model, sample, key):
        variance = sample.total((sample.filled - sample.mean()) ** 2) / (
            sample.n - self.lost_degrees
        )
        scale = jnp.sqrt(6 * variance) / np.pi
        return {"loc": sample.mean() - np.euler_gamma * scale, "scale": scale}


class TenPerCent(jaxev.IntervalMethod):
    name = "ten-per-cent"

    def limits(self, estimate, quantity, level, key):
        value = quantity(estimate.kernel, estimate.model_params, estimate.sample)
        return jaxev.Limits(value - 0.1 * abs(value), value + 0.1 * abs(value))


class Shape(NamedTuple):
    loc: float
    scale: float


class Nested(jaxev.Model):
    name, ranges = "nested", {"tail.scale": (0, np.inf)}

    def start(self, data):
        return {"tail": Shape(data.mean(), jnp.nanstd(data.values))}

    def log_likelihood(self, params, data):
        return data.total(jaxev.Gumbel(*params["tail"]).log_density(data.filled))

    def exceedance_rate(self, params, data, x, at):
        return jaxev.Gumbel(*params["tail"]).survival(x)


class TwoGumbels(jaxev.Model):
    """The larger of two Gumbel variates."""

    name, ranges = "two-gumbels", {"scale": (0, np.inf)}

    def start(self, data):
        spread = jnp.nanstd(data.values)
        return {
            "loc": data.mean() - spread * jnp.array([0.5, 2]),
            "scale": spread * jnp.array([0.4, 1]),
        }

    def log_likelihood(self, params, data):
        z = (data.filled[None] - params["loc"][:, None]) / params["scale"][:, None]
        return data.total(logsumexp(-z - jnp.log(params["scale"])[:, None], 0) - jnp.exp(-z).sum(0))

    def exceedance_rate(self, params, data, x, at):
        return -jnp.expm1(-jnp.exp((params["loc"] - x) / params["scale"]).sum())


def test_a_method_gets_its_levels_and_a_bootstrap_of_its_own_estimates():
    fit = jaxev.fit(MAXIMA, "gumbel", method=GumbelMoments())
    scale = 6**0.5 * MAXIMA.std(1, ddof=1) / np.pi
    known = stats.gumbel_r.isf(0.02, MAXIMA.mean(1) - np.euler_gamma * scale, scale)
    np.testing.assert_allclose(fit.return_level(50), known)
    limits = jaxev.interval(fit[0], parameter="scale", resamples=4000)
    theirs = stats.bootstrap(
        (MAXIMA[0],), lambda x: 6**0.5 * x.std(ddof=1) / np.pi, method="percentile", rng=0
    )
    assert limits.method == "bootstrap"
    np.testing.assert_allclose([limits.lower, limits.upper], theirs.confidence_interval, rtol=0.02)


def test_a_method_gets_coverage_and_a_test_of_fit():
    check = jaxev.coverage(
        jaxev.Gumbel(30, 3), 80, method=GumbelMoments(), replicates=200, resamples=200
    )
    assert 0.85 < check.coverage[0, 0] < 0.98
    assert (
        jaxev.anderson_darling(jaxev.fit(MAXIMA[0], "gumbel", method=GumbelMoments), 200).p_value
        > 0.05
    )


def test_a_method_and_an_interval_run_on_a_grid_and_at_a_site():
    years = pd.date_range("1941", periods=80, freq="YS")
    options = {
        "model": "gumbel",
        "method": GumbelMoments(0),
        "interval": TenPerCent,
        "periods": [50],
    }
    grid = jaxev.analyse_grid(
        xr.DataArray(MAXIMA, {"site": [0, 1], "time": years}, name="x"), **options
    )
    site = jaxev.analyse(pd.Series(MAXIMA[1], years), **options)
    level = jaxev.fit(MAXIMA, "gumbel", method=GumbelMoments(0)).return_level(50)
    np.testing.assert_allclose(grid["upper"].sel(period=50), 1.1 * level)
    assert site.return_levels.loc[50, "lower"] == pytest.approx(0.9 * level[1])
    assert (site.method, site.interval) == ("gumbel-moments", "ten-per-cent")
    assert "lost_degrees=0" in grid.attrs["settings"]


def test_a_method_that_names_other_parameters_is_refused():
    with pytest.raises(ValueError, match="the parameters of gev are loc, scale, xi"):
        jaxev.fit(MAXIMA, "gev", method=GumbelMoments())


def test_parameters_may_be_any_pytree(tmp_path):
    fit = jaxev.fit(MAXIMA[0], Nested)
    np.testing.assert_allclose(fit.model_params["tail"], stats.gumbel_r.fit(MAXIMA[0]), rtol=1e-6)
    assert list(fit.params) == ["tail.loc", "tail.scale"]
    mine = jaxev.interval(fit, quantity=lambda params: params["tail"].scale)
    theirs = jaxev.interval(jaxev.fit(MAXIMA[0], "gumbel"), parameter="scale")
    np.testing.assert_allclose([mine.lower, mine.upper], [theirs.lower, theirs.upper], rtol=1e-4)
    jaxev.save(fit, tmp_path / "fit.nc")
    assert jaxev.load(tmp_path / "fit.nc").return_level(50) == fit.return_level(50)


def test_a_model_of_ones_own_has_residuals_and_a_test_of_fit():
    fit, family = (jaxev.fit(MAXIMA[0], model) for model in (Nested, "gumbel"))
    known = -stats.gumbel_r.logsf(np.sort(MAXIMA[0]), *stats.gumbel_r.fit(MAXIMA[0]))
    np.testing.assert_allclose(jaxev.residual_table(fit)["observed"], known, rtol=1e-5)
    mine, theirs = (jaxev.anderson_darling(x, 400) for x in (fit, family))
    assert mine.statistic == pytest.approx(theirs.statistic, rel=1e-4)
    assert mine.p_value == pytest.approx(theirs.p_value, abs=0.1)


@pytest.mark.slow
def test_a_profile_search_that_fails_is_never_an_unbounded_limit():
    random = np.random.default_rng(0)
    values = np.maximum(random.gumbel(10, 1, (20, 100)), random.gumbel(7, 2.5, (20, 100)))
    fit = jaxev.fit(values, TwoGumbels)
    limits = jaxev.interval(fit, 100)
    # The level has no bound only if one Gumbel, with a 1% chance of any size, fits nearly as well.
    single = [stats.gumbel_r.logpdf(x, *stats.gumbel_r.fit(x)).sum() for x in values]
    has_no_bound = fit.loglik - single - 100 * np.log(0.99) < stats.chi2.ppf(0.95, 1) / 2
    assert not np.isinf(limits.lower).any() and not np.isinf(limits.upper[~has_no_bound]).any()
    assert limits.ok[~has_no_bound].mean() > 0.8
    assert not limits.ok[np.isnan(limits.lower + limits.upper)].any()


def test_a_prior_changes_neither_the_class_nor_the_shapes():
    plain, shrunk = (jaxev.fit(MAXIMA, prior=prior) for prior in (None, "floods"))
    assert type(plain) is type(shrunk) and isinstance(shrunk, jaxev.Fit)
    known = 1 - stats.genextreme.cdf([40, 45], -shrunk.xi, shrunk.loc, shrunk.scale) ** 25
    np.testing.assert_allclose(shrunk.exceedance_probability(np.array([40, 45]), 25), known)
    assert shrunk.maximum(25).quantile(0.5).shape == (2,)
    assert shrunk.covariance("observed").shape == plain.covariance("observed").shape == (2, 3, 3)


def test_an_analysis_of_a_trend_has_the_intervals_of_its_estimate():
    table = pd.DataFrame({"x": MAXIMA[0], "gmst": IN_TIME["covariates"]["time"]})
    analysis = jaxev.analyse(table, "x", model="gev", covariate="gmst", method="mle", periods=[100])
    limits = jaxev.interval(analysis.fit, 100)
    np.testing.assert_allclose(
        [limits.lower, limits.upper],
        analysis.return_levels.loc[100, ["lower", "upper"]].astype(float),
    )
    with pytest.raises(TypeError, match="return_period takes no `level=`"):
        analysis.estimate.return_period(40.0, level=0.9)


@pytest.mark.parametrize("model", ["gev", "gumbel", "glo", "gpd", "exponential", "weibull", "pp"])
def test_a_familys_own_kernels_reach_the_maximum_of_the_general_search(model):
    is_peaks = model not in ("gev", "gumbel", "glo")
    tuned = jaxev.fit(PEAKS, model, **OVER) if is_peaks else jaxev.fit(MAXIMA, model)

    class General(jaxev.ML):
        def run(self, model, sample, key=None):
            return self.run_any_model(model, sample)

    general = (
        jaxev.fit(PEAKS, model, method=General(), **OVER)
        if is_peaks
        else jaxev.fit(MAXIMA, model, method=General())
    )
    assert tuned.curvature is None and general.curvature is not None
    np.testing.assert_allclose(general.loglik, tuned.loglik, atol=1e-7)
    np.testing.assert_allclose(general.covariance(), tuned.covariance(), rtol=2e-3, atol=1e-7)
    ours, theirs = (jaxev.interval(x, 50, "profile") for x in (general, tuned))
    np.testing.assert_allclose([ours.lower, ours.upper], [theirs.lower, theirs.upper], rtol=1e-4)


@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
@pytest.mark.parametrize("link", ["log", "identity"])
def test_an_analysis_keeps_a_regressions_link_and_prior(link):
    from numpyro.distributions import Normal

    model = jaxev.Regression("gev", link=link, scale=jaxev.Linear("gmst"))
    model = model.with_prior({"xi": Normal(0.3, 0.01)})
    table = pd.DataFrame({"x": MAXIMA[0], "gmst": IN_TIME["covariates"]["time"]})
    analysis = jaxev.analyse(table, "x", model=model, method="mle", interval="none")
    alone = jaxev.fit(MAXIMA[0], model, covariates=table[["gmst"]])
    assert analysis.estimate.params == pytest.approx(alone.params)
    assert alone.params["xi"] == pytest.approx(0.3, abs=0.01)


def test_a_model_of_ones_own_never_fits_censored_values_as_exact():
    class WithHelper(Nested):
        def distribution(self, params):
            return jaxev.Gumbel(*params["tail"])

    lower, upper = np.minimum(MAXIMA[0], 35), np.where(MAXIMA[0] > 35, np.inf, MAXIMA[0])
    with pytest.raises(ValueError, match="bounds are for stationary families"):
        jaxev.fit(None, WithHelper(), lower=lower, upper=upper)
