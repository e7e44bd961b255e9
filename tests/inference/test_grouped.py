import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest
from scipy import optimize, stats

import jaxev
from jaxev import GEV, GPD, Weibull

pytestmark = pytest.mark.usefixtures("unoptimised")

INF = np.inf


@pytest.mark.parametrize(
    "model, reference",
    [
        (GEV(1, 2, -0.5), stats.genextreme(0.5, 1, 2)),
        (GEV(1, 2, 0.5), stats.genextreme(-0.5, 1, 2)),
        (GPD(1, 2, -1.5), stats.genpareto(-1.5, 1, 2)),
        (GPD(1, 2, 0), stats.genpareto(0, 1, 2)),
        (Weibull(1, 2, 1.5), stats.weibull_min(1.5, 1, 2)),
    ],
)
def test_group_density_is_a_difference_of_cdfs(x64, model, reference):
    x, below, above = np.array(
        [
            (2, 0.1, 0.2),
            (1.2, 5, 0.3),
            (2, 0.5, 9),
            (2, INF, 0),
            (2, 0, INF),
            (2, 9, 9),
            (30, 1, 1),
            (-9, 1, 1),
        ]
    ).T
    chance = reference.sf(x - below) - reference.sf(x + above)
    density = jax.jit(type(model).log_group_density)
    found = np.exp(density(model, x, below, above))
    np.testing.assert_allclose(found, chance / np.nan_to_num(below + above, posinf=1), 1e-10, 1e-15)
    tiny = np.array([0, 1e-300, 1e-14, 1e-9, 1e-6, 0, 0, 0])
    np.testing.assert_allclose(density(model, 0 * x + 2, tiny, tiny), reference.logpdf(2), 1e-9)
    slopes = jax.jit(jax.grad(lambda m: jnp.exp(density(m, x, below, above)).sum()))(model)
    assert np.isfinite(jax.tree.leaves(slopes)).all()


@pytest.mark.parametrize("x", [-5.0, 900.0])
def test_group_density_holds_in_the_far_tails(x64, x):
    with mpmath.workdps(500):
        low, high = (mpmath.exp(-mpmath.exp(-mpmath.mpf(x) + step)) for step in (0.25, -0.25))
        exact = float(mpmath.log((high - low) / 0.5))
    found = jax.jit(GEV.log_group_density)(GEV(0, 1, 0), *np.array([x, 0.25, 0.25]))
    assert found == pytest.approx(exact, rel=1e-12)


@pytest.mark.slow
def test_ml_with_bounds_matches_scipys_censored_fit():
    values = np.round(GEV(10, 2, 0.1).to_scipy().rvs(40, random_state=0))
    lower, upper = np.minimum(values - 0.5, 14), np.where(values > 14, INF, values + 0.5)
    lower[values < 9] = -INF
    fit = jaxev.fit(None, "gev", lower=lower, upper=upper)

    def precise(function, start, args, disp):
        return optimize.fmin(function, start, args, xtol=1e-9, ftol=1e-12, disp=False)

    data = stats.CensoredData.interval_censored(lower, upper)
    c, loc, scale = stats.genextreme.fit(data, -0.1, loc=10, scale=2, optimizer=precise)
    np.testing.assert_allclose(fit.theta, [loc, scale, -c], atol=1e-5)
    cdf = fit.distribution.to_scipy().cdf
    assert fit.loglik == pytest.approx(np.log(cdf(upper) - cdf(lower)).sum())


@pytest.mark.slow
def test_a_tiny_delta_gives_the_exact_fit_even_on_the_edge(goda):
    rows = np.stack([goda.values, np.linspace(4.1, 6, 21)])
    exact, grouped = (
        jaxev.fit(rows, "gpd", threshold=4, years=10.74, delta=d) for d in (None, 1e-9)
    )
    np.testing.assert_allclose(grouped.theta, exact.theta, atol=1e-6)
    np.testing.assert_allclose(grouped.loglik, exact.loglik, atol=1e-5)
    assert grouped.status.tolist() == [0, 1]
    assert jaxev.interval(grouped, 50, "profile").upper[0] == pytest.approx(12.123, abs=1e-3)


@pytest.mark.parametrize(
    "options, message",
    [
        ({"delta": -0.1}, "delta must be zero or more"),
        ({"delta": [0.1, 0.2]}, r"delta has shape \(2,\)"),
        ({"delta": 0.1, "method": "pwm"}, "use method 'mle'"),
        ({"lower": [4, 7, 6], "upper": [6, 5, 8]}, r"\(7, 5\) at 1 has its lower bound above"),
        ({"lower": [4, 5, 6]}, "both lower and upper"),
        ({"lower": [4, 5, 6], "upper": [6, np.nan, 8]}, "lacks a bound"),
        (
            {"lower": [4, 5, 6], "upper": [5.2, 7, 8], "threshold": 5.5},
            "at 0 lies wholly under the threshold",
        ),
    ],
)
def test_bad_bounds_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        jaxev.fit([5, 6, 7], "gpd", **{"threshold": 4} | options)


@pytest.mark.parametrize(
    "method, k, level", [("least-squares", 1.4, 9.11), ("least-squares-0.75", 0.75, 10.15)]
)
def test_godas_least_squares(goda, method, k, level):
    fit = goda.fit("weibull", method=method)
    assert fit.params["k"] == k
    assert fit.return_level(50) == pytest.approx(level, abs=0.005)
