import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import jaxev
from jaxev import GLO, Kappa, Lognormal3, Normal, Pearson3, Weibull3

PAIRS = [
    (GLO(1, 2, 0.25), stats.fisk(4, -7, 8)),
    (GLO(1, 2, 0), stats.logistic(1, 2)),
    (Lognormal3(1, 2, 0.5), stats.lognorm(0.5, -3, 4)),
    (Lognormal3(1, 2, 0), stats.norm(1, 2)),
    *((Pearson3(1, 2, g), stats.pearson3(g, 1, 2)) for g in (-2.5, -0.4, 0, 0.01, 1.2, 3)),
    (Weibull3(1, 2, 1.7), stats.weibull_min(1.7, 1, 2)),
    (Normal(1, 2), stats.norm(1, 2)),
    *((Kappa(1, 2, xi, h), stats.kappa4(h, -xi, 1, 2)) for xi, h in ((0.2, -0.5), (0.1, 1.6))),
]
TRUTHS = [
    GLO(5, 2, 0.2),
    Lognormal3(5, 2, 0.5),
    Pearson3(5, 2, 0.8),
    Weibull3(5, 2, 2.5),
    Normal(5, 2),
]


@pytest.mark.parametrize("model, reference", PAIRS)
def test_matches_scipy(model, reference):
    x, p = np.array([-8.5, -1, 0.5, 1.01, 2, 3.8, 9, 30]), np.array([1e-6, 0.3, 0.5, 0.9999])
    np.testing.assert_allclose(model.log_density(x), reference.logpdf(x), rtol=1e-9)
    np.testing.assert_allclose(model.cdf(x), reference.cdf(x), rtol=1e-7)
    np.testing.assert_allclose(model.survival(x), reference.sf(x), rtol=1e-7)
    np.testing.assert_allclose(model.quantile(p), reference.ppf(p), rtol=1e-7)


@pytest.mark.parametrize("model, reference", [PAIRS[i] for i in (0, 2, 8, 10)])
def test_the_chance_of_a_group(x64, model, reference):
    x, below, above = np.array([[3, 1e-7, 1e-7], [3, 0.5, 2], [3, np.inf, 0], [3, 0, np.inf]]).T
    chance = (reference.cdf(x + above) - reference.cdf(x - below)) / [2e-7, 2.5, 1, 1]
    found = jax.jit(type(model).log_group_density)(model, *map(jnp.asarray, (x, below, above)))
    np.testing.assert_allclose(found, np.log(chance), rtol=1e-6)


def test_pearson_derivatives_are_right_through_zero_skew(x64):
    def exact(g):
        a = 4 / g**2
        y = a + 2 * 1.5 / g
        return (a - 1) * mpmath.log(y) - y - mpmath.loggamma(a) + mpmath.log(a) / 2

    def both(function):
        return jax.jit(lambda g: (jax.grad(function)(g), jax.hessian(function)(g)))

    density = both(lambda g: Pearson3(0.0, 1.0, g).log_density(1.5))
    for g in (0.0, 1e-7, -0.02, 0.7):
        with mpmath.workdps(120):
            known = [float(mpmath.diff(exact, mpmath.mpf(g) + 1e-20, k)) for k in (1, 2)]
        np.testing.assert_allclose(density(g), known, rtol=1e-8)
    # The Cornish-Fisher series of the quantile.
    z = stats.norm.ppf(0.99)
    level = both(lambda g: Pearson3(0.0, 1.0, g).return_level(100.0))(0.0)
    np.testing.assert_allclose(level, [(z * z - 1) / 6, (z**3 - 7 * z) / 72], rtol=1e-8)


@pytest.mark.parametrize("truth", TRUTHS, ids=lambda x: x.name)
@pytest.mark.slow
def test_fits_reach_the_maximum_and_match_l_moments(truth):
    family, x = type(truth), truth.sample(0, (40, 60))
    found = jaxev.fit(x, truth.name)
    assert (found.status == 0).mean() > 0.9 and (found.loglik >= truth.log_density(x).sum(1)).all()
    start = np.array(jax.tree.leaves(truth))
    best = optimize.minimize(
        lambda t: -family(t[0], abs(t[1]), *t[2:]).log_density(x[0]).sum(),
        start,
        method="Nelder-Mead",
    )
    assert found.loglik[0] == pytest.approx(-best.fun, abs=1e-5)
    even = jaxev.fit(x[0], truth.name, method="pwm").distribution.quantile(
        (np.arange(1e5) + 0.5) / 1e5
    )
    orders = range(1, len(start) + 1)
    np.testing.assert_allclose(stats.lmoment(even, orders), stats.lmoment(x[0], orders), atol=1e-3)


@pytest.mark.parametrize(
    "model, method, theta, level",
    [
        ("glo", "pwm", (103828.4, 30867.9, 0.316244), 423659),
        ("glo", "mle", (103825, 30947, 0.33398), 441095),
        ("pearson3", "pwm", (121949.1, 72365.0, 1.89759), 378966),
        ("weibull3", "pwm", (46410.9, 76909.1, 1.046064), 377555),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
def test_potomac(data, model, method, theta, level):
    found = jaxev.fit(
        pd.read_csv(data / "reference/potomac.csv").iloc[:, -1].values, model, method=method
    )
    np.testing.assert_allclose([*found.theta, found.return_level(100)], [*theta, level], rtol=2e-5)


def test_a_users_family_may_keep_a_name_that_is_also_ours(monkeypatch):
    monkeypatch.setitem(jaxev.distributions.FAMILIES, "glo", GLO)

    @jaxev.register
    class Mine(jaxev.Gumbel):
        name = "glo"

    assert jaxev.fit(GLO(5, 2, 0.2).sample(0, 30), "glo").family is Mine


def test_a_trend_in_a_weibulls_lower_bound():
    year = np.linspace(-1, 1, 400)
    found = jaxev.fit(Weibull3(5 + year, 2, 2.5).sample(0), "weibull3", covariates={"year": year})
    assert found.ok and found.params["loc: year"] == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize("truth", [jaxev.Weibull3(20, 100, 1.8), jaxev.Pearson3(100, 30, 0.6)])
@pytest.mark.slow
def test_a_shortcut_finds_the_maximum_of_the_general_search(truth, monkeypatch):
    values = truth.sample(0, (200, 50))
    values[::2, 35:] = np.nan
    quick = jaxev.fit(values, truth.name)
    monkeypatch.setattr("jaxev.kernels.batches.SHORTCUTS", {})
    np.testing.assert_allclose(quick.loglik, jaxev.fit(values, truth.name).loglik, atol=1e-6)
