"""The scoring rules, against closed forms and SciPy's integration."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, special, stats

import jaxev

OBSERVED = np.array([-9.0, 1.0, 4.5, 5.0, 7.0, 30.0])


def crps_of_a_gev(loc, scale, xi, y):
    """The closed form of Friederichs and Thorarinsdottir (2012), for xi under 1."""
    below = stats.genextreme.cdf(y, -xi, loc, scale)
    with np.errstate(divide="ignore"):
        lower_gamma = special.gammainc(1 - xi, -np.log(below)) * special.gamma(1 - xi)
    spread = 2**xi * special.gamma(1 - xi) - 2 * lower_gamma
    return (loc - y - scale / xi) * (1 - 2 * below) - scale / xi * spread


def test_the_quantile_score_is_the_pinball_loss():
    scores = jaxev.quantile_score([[1.0], [5.0], [np.nan]], [2.0, 5.0], 0.9)
    np.testing.assert_allclose(scores, [[0.1, 0.4], [2.7, 0], [np.nan, np.nan]])
    assert isinstance(scores, np.ndarray) and scores.dtype == np.float64


def test_the_mean_quantile_score_is_least_at_the_true_quantile():
    values = stats.gumbel_r.ppf((np.arange(10_000) + 0.5) / 10_000)
    truth = stats.gumbel_r.ppf(0.99)
    levels = truth + np.linspace(-1, 1, 21)
    means = jaxev.quantile_score(values[:, None], levels, 0.99).mean(0)
    assert means.argmin() == 10


def test_a_missing_value_leaves_the_gradients_alone():
    observed = jnp.array([1.0, 3.0, jnp.nan])
    gradient = jax.grad(lambda q: jnp.nansum(jaxev.quantile_score(observed, q, 0.9)))(2.0)
    assert gradient == pytest.approx(0.1 - 0.9, rel=1e-5)
    gradient = jax.grad(lambda q: jaxev.exceedance_share(observed, q, width=1.0))(2.0)
    assert gradient == pytest.approx(-stats.logistic.pdf(1), rel=1e-5)
    gradient = jax.grad(lambda x: jnp.nansum(jaxev.crps(jaxev.Normal(x, 1.0), observed)))(0.0)
    assert gradient == pytest.approx((1 - 2 * stats.norm.cdf([1, 3])).sum(), rel=1e-4)


def test_the_share_counts_strict_exceedances_of_what_is_present():
    observed = [[1.0, 2.0, 3.0, 4.0, np.nan], [np.nan] * 5]
    np.testing.assert_array_equal(jaxev.exceedance_share(observed, 2, axis=1), [0.5, np.nan])
    assert jaxev.exceedance_share(observed, 2, minima=True) == 0.25
    assert jaxev.exceedance_share(observed, 2.5, width=1e-3) == pytest.approx(0.5)


@pytest.mark.parametrize("xi", [-0.9, -0.3, 0.01, 0.3, 0.9])
def test_the_crps_of_a_gev_has_its_closed_form(xi):
    scores = jaxev.crps(jaxev.GEV(5.0, 2.0, xi), OBSERVED)
    np.testing.assert_allclose(scores, crps_of_a_gev(5, 2, xi, OBSERVED), rtol=1e-8)


@pytest.mark.parametrize(
    ("distribution", "reference"),
    [
        (jaxev.Gumbel(5.0, 2.0), stats.gumbel_r(5, 2)),
        (jaxev.GPD(4.0, 2.0, 0.2), stats.genpareto(0.2, 4, 2)),
        (jaxev.Normal(5.0, 2.0), stats.norm(5, 2)),
    ],
    ids=["gumbel", "gpd", "normal"],
)
def test_the_crps_is_the_integral_that_defines_it(distribution, reference):
    expected = []
    for y in OBSERVED:
        below = integrate.quad(lambda x: reference.cdf(x) ** 2, -50, y, points=[4])[0]
        above = integrate.quad(lambda x: reference.sf(x) ** 2, y, 2000, points=[4, 50])[0]
        expected.append(below + above)
    np.testing.assert_allclose(jaxev.crps(distribution, OBSERVED), expected, rtol=1e-6)


def test_the_crps_of_a_very_heavy_tail():
    # At its threshold, a GPD's is scale / (2 - xi).
    scores = jaxev.crps(jaxev.GPD(0.0, 1.0, [1.0, 1.5, 2.5]), 0.0)
    np.testing.assert_allclose(scores, [1, 2, np.inf], rtol=1e-3)


@pytest.mark.parametrize("xi", [-0.3, 0.3])
def test_the_derivatives_of_the_crps_hold_outside_the_support_too(xi):
    def total(theta):
        return jaxev.crps(jaxev.GEV(*theta), jnp.asarray(OBSERVED)).sum()

    theta = np.array([5.0, 2.0, xi])
    steps = 1e-5 * np.eye(3)
    rises = [
        crps_of_a_gev(*(theta + h), OBSERVED) - crps_of_a_gev(*(theta - h), OBSERVED) for h in steps
    ]
    with jax.enable_x64(True):
        gradient = jax.grad(total)(jnp.asarray(theta))
        curvature = jax.grad(jax.grad(lambda y: jaxev.crps(jaxev.GEV(*theta), y)))(6.0)
    np.testing.assert_allclose(gradient, np.sum(rises, 1) / 2e-5, rtol=1e-5)
    assert curvature == pytest.approx(2 * stats.genextreme.pdf(6, -xi, 5, 2), rel=1e-5)


def test_single_precision_stays_single():
    observed = jnp.asarray(OBSERVED, jnp.float32)
    scores = jax.jit(jaxev.crps)(jaxev.GEV(5.0, 2.0, 0.3), observed)
    np.testing.assert_allclose(scores, crps_of_a_gev(5, 2, 0.3, OBSERVED), rtol=1e-4)
    assert scores.dtype == jnp.float32
    assert jaxev.quantile_score(observed, 5, 0.9).dtype == jnp.float32
    assert jaxev.exceedance_share(observed, 5).dtype == jnp.float32


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: jaxev.quantile_score(1, 2, 100), "between 0 and 1, such as 0.99, not 100"),
        (lambda: jaxev.quantile_score([1, 2], [1, 2, 3], 0.5), r"level has \(3,\)"),
        (lambda: jaxev.exceedance_share(1, 2, width=0), "width must be positive"),
        (lambda: jaxev.crps(stats.norm(), 1), "expected a distribution"),
        (lambda: jaxev.crps(jaxev.Normal([0, 1], 1), [1, 2, 3]), r"loc has \(2,\)"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
