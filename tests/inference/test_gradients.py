"""Limits, posterior summaries and design values, against finite differences of the plain call."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import jaxev
from jaxev.methods.automatic import with_candidates

pytestmark = [
    pytest.mark.usefixtures("unoptimised", "x64"),
    pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning"),
]
PEAKS = jaxev.GPD(8, 2, -0.05).to_scipy().rvs(40, random_state=3)
MAXIMA = jaxev.GEV(10, 2, -0.05).to_scipy().rvs(40, random_state=3)


def agrees(function, *point, step=1e-5, rtol=1e-3):
    """Along one random direction in each argument, by reverse mode."""
    rng, point = np.random.default_rng(0), [np.asarray(x, np.float64) for x in point]
    slopes = jax.jit(jax.jacrev(function, range(len(point))))(*map(jnp.asarray, point))
    for i, slope in enumerate(slopes):
        nudge = rng.normal(size=point[i].shape)
        ends = [function(*point[:i], point[i] + x * nudge, *point[i + 1 :]) for x in (step, -step)]
        expected = np.subtract(*ends) / (2 * step)
        assert np.abs(expected).max() > 1e-3
        found = np.tensordot(slope, nudge, nudge.ndim)
        np.testing.assert_allclose(found, expected, rtol=rtol, atol=rtol * np.abs(expected).mean())


def stacked(*parts):
    xp = jnp if any(isinstance(x, jax.Array) for x in parts) else np
    return xp.concatenate([xp.ravel(x) for x in parts])


def limits(fit, periods, method, **options):
    found = jaxev.interval(fit, periods, method, **options)
    return stacked(found.lower, found.upper)


@pytest.mark.slow
def test_calibrated_limits_in_the_data_the_threshold_the_years_and_the_period():
    """A regular sample with a gap, one that lands on xi = -1, and one with no data."""
    rows = np.stack([PEAKS, 12 - 3 * np.linspace(0, 1, 40) ** 1.1, np.full(40, np.nan)])
    rows[0, 5] = np.nan

    def function(values, threshold, years, period):
        fit = jaxev.fit(values, "gpd", threshold=threshold, years=years)
        return limits(fit, period, "calibrated")[np.array([0, 1, 3, 4])]

    agrees(function, rows, 7.9, 11.0, 50.0)


@pytest.mark.slow
def test_averaged_limits_in_the_data_and_the_years():
    def function(values, years):
        fit = jaxev.fit(values, "gpd", threshold=8.0, years=years)
        return limits(with_candidates(fit, values), 50, "averaged")

    agrees(function, jaxev.GPD(8, 2, -0.05).to_scipy().rvs(90, random_state=3), 11.0, rtol=5e-3)


@pytest.mark.slow
def test_profile_limits_of_minima():
    agrees(lambda x: limits(jaxev.fit(x, minima=True), [5, 100], "profile"), -MAXIMA)


@pytest.mark.parametrize(
    "estimator, method",
    [("mle", "delta"), ("mle", "bootstrap"), ("pwm", "adjusted-parametric-bootstrap")],
)
@pytest.mark.slow
def test_other_limits(estimator, method):
    def function(values, threshold):
        fit = jaxev.fit(values, "gpd", threshold=threshold, years=11, method=estimator)
        return limits(fit, 50, method, resamples=60)

    agrees(function, PEAKS, 7.9, step=1e-6, rtol=5e-3)


@pytest.mark.slow
def test_a_grid_posterior_in_the_data_the_threshold_and_the_prior():
    def function(values, threshold, centre):
        prior = {"xi": dist.Normal(centre, 0.2)}
        post = jaxev.posterior(values, "gpd", threshold=threshold, years=11, prior=prior)
        found = jaxev.interval(post, 50)
        shortest = jaxev.interval(post, 50, "hpd")
        return stacked(found.estimate, found.lower, found.upper, shortest.upper, post.map.xi)

    # Long steps too, since a derivative of the grid's noise would pass with short ones alone.
    agrees(function, PEAKS, 7.9, -0.1, step=5e-3, rtol=0.02)


@pytest.mark.slow
def test_a_sampled_posterior_has_the_derivative_of_the_grids():
    def slope(method):
        def median(values):
            post = jaxev.posterior(values, "gpd", threshold=7.9, years=11, method=method)
            return post.median(10)

        return jax.jit(jax.grad(median))(jnp.asarray(PEAKS))

    np.testing.assert_allclose(slope("mh"), slope("grid"), rtol=0.15, atol=0.02)


class Memoryless(jaxev.Model):
    name, uses_threshold, ranges = "memoryless", True, {"mean": (0, np.inf)}

    def start(self, data):
        return {"mean": jnp.ones_like(data.n)}

    def log_likelihood(self, params, data):
        excess = (data.filled - data.threshold) / params["mean"]
        return data.total(-jnp.log(params["mean"]) - excess)

    def exceedance_rate(self, params, data, x, at):
        return data.rate * jnp.exp((data.threshold - x) / params["mean"])


@pytest.mark.slow
def test_the_limits_of_a_model_of_ones_own():
    def function(values, threshold):
        fit = jaxev.fit(values, Memoryless(), threshold=threshold, years=11)
        return stacked(limits(fit, 50, "profile"), limits(fit, 50, "delta"))

    agrees(function, PEAKS, 7.9, step=1e-3)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: jaxev.posterior(x, "exponential", threshold=7.9).draws(5)["scale"],
        lambda x: jaxev.posterior(x, Memoryless(), threshold=7.9, method="mh").posterior.theta,
    ],
)
def test_what_has_no_derivative_says_so(function):
    with pytest.raises(TypeError, match="cannot be differentiated"):
        jax.eval_shape(jax.grad(lambda x: function(x).sum()), PEAKS)
