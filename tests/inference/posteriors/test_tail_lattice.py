"""The GEV's and the GPD's own grids, against plain sums over all the parameters."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxev
from jaxev.methods.family_posterior import density_of
from jaxev.methods.quadrature import Lattice
from jaxev.numerics.row_cdf import RowCdf, quantile_of

pytestmark = pytest.mark.usefixtures("unoptimised")

PERIODS = np.array([1.5, 5, 20, 1000])


def maxima(n=40, xi=0.1):
    return stats.genextreme(-xi, 30, 2).rvs(n, random_state=3)


def test_gev_levels_match_a_plain_scipy_sum():
    values = maxima()
    post = jaxev.posterior(values, "gev")
    unit = stats.qmc.Sobol(3, rng=0).random(2**19)
    loc, log_scale, xi = stats.qmc.scale(unit, [27.8, -0.2, -0.7], [32, 1.5, 1.0]).T
    gev = stats.genextreme(-xi, loc, np.exp(log_scale))
    weights = special.softmax(sum(gev.logpdf(x) for x in values) - xi**2 / 200)

    limits = jaxev.interval(post, PERIODS)
    found = np.stack([limits.lower, post.median(PERIODS), limits.upper], axis=1)
    for period, quantiles, predictive in zip(PERIODS, found, limits.estimate, strict=True):
        levels = gev.isf(1 / period)
        below = [weights[levels < x].sum() for x in quantiles]
        np.testing.assert_allclose(below, [0.025, 0.5, 0.975], atol=1.5e-3)
        assert period * weights @ gev.sf(predictive) == pytest.approx(1, rel=0.01)
    ends = jaxev.interval(post, parameter="loc")
    below = [weights[loc < x].sum() for x in (ends.lower, ends.upper)]
    np.testing.assert_allclose(below, [0.025, 0.975], atol=1.5e-3)
    assert post.draws(20_000)["loc"].mean() == pytest.approx(weights @ loc, abs=0.01)


@pytest.mark.parametrize(("n", "xi"), [(10, -0.6), (500, -0.6), (500, 0.8)])
def test_the_weights_are_those_of_the_general_density(n, xi):
    post = jaxev.posterior(maxima(n, xi), "gev", prior={"xi": "normal(0,0.5)"})
    with jax.enable_x64(True):
        post = jax.tree.map(jnp.asarray, post)
        density = density_of(post)
        points, log_weight, _ = post.posterior.grid(density)
        matters = log_weight > log_weight.max() - 8
        general = jax.jit(type(density).log_weights)(density, points[matters][::20])
        np.testing.assert_allclose(log_weight[matters][::20], general, atol=2e-3)
    assert float(post.posterior.edge_mass) < 1e-3


@pytest.mark.parametrize(("n", "ties"), [(30, 2), (48, 3)])
def test_tied_largest_values_give_the_levels_of_nearly_tied_ones(n, ties):
    tied = np.sort(maxima(n, -0.1))
    tied[-ties:] = tied[-ties]
    post = jaxev.posterior(np.stack([tied, tied + 1e-5 * np.arange(n)]), "gev")
    np.testing.assert_array_equal(post.status, jaxev.Status.OK)
    limits = jaxev.interval(post, PERIODS)
    for levels in (limits.estimate, limits.lower, limits.upper):
        np.testing.assert_allclose(levels[0], levels[1], rtol=1e-3)


def test_tied_largest_values_do_not_rule_out_a_prior():
    tied = np.sort(maxima(10, 0.0))
    tied[-3:] = tied[-3]
    assert jaxev.posterior(tied, "gev", prior={"xi": "normal(0,0.2)"}).ok


def test_gpd_levels_match_those_of_its_cells():
    peaks = stats.genpareto(0.2, 4, 1).rvs(50, random_state=0)
    post = jaxev.posterior(peaks, "gpd", threshold=4, years=10)
    fields = {name: x for name, x in vars(post.posterior).items() if name != "low"}
    by_cells = replace(post, posterior=Lattice(**fields))
    own, general = (jaxev.interval(x, PERIODS) for x in (post, by_cells))
    np.testing.assert_allclose(own.estimate, general.estimate, rtol=1e-8)
    np.testing.assert_allclose([own.lower, own.upper], [general.lower, general.upper], rtol=3e-3)


def test_single_precision_holds_a_very_short_tail():
    values = maxima(40, -0.9)
    single = jaxev.interval(jaxev.posterior(jnp.asarray(values, jnp.float32), "gev"), PERIODS)
    double = jaxev.interval(jaxev.posterior(values, "gev"), PERIODS)
    for name in ("estimate", "lower", "upper"):
        np.testing.assert_allclose(getattr(single, name), getattr(double, name), rtol=1e-4)


@pytest.mark.slow
def test_gradients_of_levels_match_finite_differences():
    def figures(values):
        limits = jaxev.interval(jaxev.posterior(values, "gev"), np.array([2.0, 100.0]))
        return jnp.stack([limits.estimate, limits.lower, limits.upper])

    values = maxima()
    direction = np.random.default_rng(0).normal(size=len(values))
    with jax.enable_x64(True):
        jacobian = jax.jit(jax.jacrev(figures))(jnp.asarray(values))
        change = figures(values + 1e-5 * direction) - figures(values - 1e-5 * direction)
        np.testing.assert_allclose(jacobian @ direction, change / 2e-5, rtol=0.02, atol=2e-3)


@pytest.mark.parametrize("sign", [1, -1])
def test_rows_give_the_quantiles_of_a_lognormal(sign):
    along, across = np.meshgrid(*[np.linspace(-5, 5, 36)] * 2, indexing="ij")
    values = np.exp(0.3 * (0.6 * sign * along + 0.8 * across))
    weights = np.exp(-(along**2 + across**2) / 2)
    with jax.enable_x64(True):
        cdf = RowCdf.of(jnp.asarray(values), jnp.asarray(weights))
        quantile = quantile_of(RowCdf.at, cdf, jnp.array(0.975), cdf.low, cdf.mass)
    assert float(quantile) == pytest.approx(np.exp(0.3 * stats.norm.ppf(0.975)), rel=1e-4)


@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
def test_float32_gives_a_vast_limit_as_float64_does_or_as_infinite():
    peaks = stats.genpareto(1.5).rvs(60, random_state=2)
    periods = [1e4, 1e5, 1e15]
    exact, rounded = (
        jaxev.interval(jaxev.posterior(values, "gpd", threshold=0, years=20), periods).upper
        for values in (peaks, jnp.asarray(peaks, jnp.float32))
    )
    assert exact[1] > 1e8 * peaks.max()
    np.testing.assert_allclose(rounded[:2], exact[:2], rtol=0.01)
    assert np.isfinite(exact[2])
    assert rounded[2] == np.inf
