"""The predictive level, against sums over fine grids in SciPy, closed forms and a simulated truth."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, special, stats

import jaxev

PERIODS = np.array([10.0, 100.0, 1000.0])
MAXIMA = stats.genextreme(-0.1, 30, 4).rvs(30, random_state=1)
PEAKS = stats.genpareto(-0.1, 2, 1.5).rvs(40, random_state=2)
WEAK = stats.norm(0, 0.3)


def by_brute_force(distribution, values, log_prior, rate=1.0):
    log_weights = log_prior + sum(distribution.logpdf(value) for value in values)
    weights = special.softmax(log_weights)

    def excess(x, period):
        return (weights * distribution.sf(x)).sum() * rate * period - 1

    return [optimize.brentq(excess, values.min(), 1e3, period, 1e-4) for period in PERIODS]


def gev_grid():
    axes = np.linspace(26, 35, 40), np.geomspace(1.5, 9, 40), np.linspace(-0.9, 1.1, 60)
    loc, scale, xi = np.meshgrid(*axes)
    return stats.genextreme(-xi, loc, scale), xi


def test_a_gev_agrees_with_a_sum_over_a_fine_grid():
    distribution, xi = gev_grid()
    expected = by_brute_force(distribution, MAXIMA, WEAK.logpdf(xi))
    for method in ("mle", "pwm"):
        levels = jaxev.predictive_level(jaxev.fit(MAXIMA, method=method), PERIODS)
        np.testing.assert_allclose(levels, expected, rtol=3e-3)


@pytest.mark.parametrize("model", ["gpd", "pp"])
def test_peaks_agree_with_a_sum_over_a_fine_grid(model):
    scale, xi = np.meshgrid(np.geomspace(0.3, 5, 200), np.linspace(-1, 1.2, 300))
    expected = by_brute_force(stats.genpareto(xi, 2, scale), PEAKS, WEAK.logpdf(xi), rate=2)
    fit = jaxev.fit(PEAKS, model, threshold=2, years=20)
    np.testing.assert_allclose(jaxev.predictive_level(fit, PERIODS), expected, rtol=3e-3)


@pytest.mark.parametrize(
    ("prior", "densities"),
    [
        ("xi=normal(0.2,0.01)", [stats.norm(0.2, 0.01)]),
        ("xi=learnt(0.3,0.2)", [stats.norm(0.3, 0.2), WEAK]),
        ("floods", [stats.beta(9, 6, -0.5, 1)]),
    ],
)
def test_a_prior_takes_the_place_of_the_weak_one_unless_it_is_learnt(prior, densities):
    ends = densities[0].ppf([1e-6, 1 - 1e-6])
    axes = np.linspace(26, 35, 40), np.geomspace(1.5, 9, 40), np.linspace(*ends, 50)
    loc, scale, xi = np.meshgrid(*axes)
    log_prior = sum(density.logpdf(xi) for density in densities)
    expected = by_brute_force(stats.genextreme(-xi, loc, scale), MAXIMA, log_prior)
    levels = jaxev.predictive_level(jaxev.fit(MAXIMA, prior=prior), PERIODS)
    np.testing.assert_allclose(levels, expected, rtol=0.01)


def test_a_normal_sample_gives_students_prediction_limit():
    n = len(MAXIMA)
    spread = MAXIMA.std(ddof=1) * np.sqrt(1 + 1 / n)
    expected = stats.t(n - 1, MAXIMA.mean(), spread).isf(1 / PERIODS)
    levels = jaxev.predictive_level(jaxev.fit(MAXIMA, "normal"), PERIODS)
    np.testing.assert_allclose(levels, expected, rtol=2e-3)


@pytest.mark.parametrize("minima", [False, True])
def test_a_lognormal_sample_gives_students_limit_of_its_logs(minima):
    n = len(MAXIMA)
    logs = stats.t(n - 1, MAXIMA.mean() / 4, MAXIMA.std(ddof=1) / 4 * np.sqrt(1 + 1 / n))
    expected = logs.ppf(1 / PERIODS) if minima else logs.isf(1 / PERIODS)
    fit = jaxev.fit(np.exp(MAXIMA / 4), "lognormal", minima=minima)
    levels = jaxev.predictive_level(fit, PERIODS)
    np.testing.assert_allclose(np.log(levels), expected, atol=0.01 * logs.std())


def test_a_trend_in_a_normal_gives_the_prediction_limit_of_a_regression():
    year = np.arange(30.0)
    values = MAXIMA + 0.2 * year
    line = stats.linregress(year, values)
    residuals = values - line.intercept - line.slope * year
    leverage = 1 / 30 + (45 - year.mean()) ** 2 / (30 * year.var())
    spread = residuals.std(ddof=2) * np.sqrt(1 + leverage)
    expected = stats.t(28, line.intercept + 45 * line.slope, spread).isf(1 / PERIODS)
    fit = jaxev.fit(values, "normal", covariates={"year": year})
    levels = jaxev.predictive_level(fit, PERIODS, at={"year": 45})
    np.testing.assert_allclose(levels, expected, rtol=5e-3)


def test_it_is_exceeded_once_in_its_period_where_the_estimate_is_not():
    """With xi drawn from the prior, the mean rate is exactly the nominal one."""
    rng = np.random.default_rng(0)
    truth = stats.genextreme(-rng.normal(0, 0.3, (4000, 1)))
    fit = jaxev.fit(truth.rvs((4000, 20), random_state=rng))
    predictive = 100 * np.nanmean(truth.sf(jaxev.predictive_level(fit, [100])))
    assert predictive == pytest.approx(1, abs=0.1)
    assert 100 * np.nanmean(truth.sf(fit.return_level([100]))) > 2.5


def test_it_does_not_depend_on_the_point_estimator():
    peaks = {"threshold": 2, "years": 20}
    fits = [jaxev.fit(PEAKS, "weibull", method=x, **peaks) for x in ("mle", "least-squares", "pwm")]
    by_ml, *by_others = (jaxev.predictive_level(fit, PERIODS) for fit in fits)
    for levels in by_others:
        np.testing.assert_allclose(levels, by_ml, rtol=1e-6)


def test_a_posterior_keeps_its_own():
    post = jaxev.posterior(PEAKS, "gpd", threshold=2, years=20)
    expected = post.predictive_return_level(PERIODS)
    np.testing.assert_array_equal(jaxev.predictive_level(post, PERIODS), expected)


def test_shapes_signs_units_and_failures_follow_the_estimate():
    levels = jaxev.predictive_level(jaxev.fit(MAXIMA), PERIODS)
    batch = np.stack([-1000 * MAXIMA + 7, np.ones(30)])
    of_minima = jaxev.predictive_level(jaxev.fit(batch, minima=True), PERIODS[:, None])
    assert of_minima.shape == (2, 3, 1) and np.isnan(of_minima[1]).all()
    np.testing.assert_allclose(of_minima[0, :, 0], -1000 * levels + 7, rtol=1e-8)
    single = jaxev.predictive_level(jaxev.fit(jnp.asarray(MAXIMA, jnp.float32)), PERIODS)
    assert single.dtype == jnp.float32
    np.testing.assert_allclose(single, levels, rtol=1e-3)
    with pytest.raises(ValueError, match="expected the result of jaxev"):
        jaxev.predictive_level(MAXIMA, 100)


def test_ties_at_the_least_value_do_not_take_over_the_posterior():
    values = np.repeat([96.0, 97, 98, 99, 100, 101, 103], [9, 4, 6, 5, 3, 2, 1])
    assert 104 < jaxev.predictive_level(jaxev.fit(values, method="pwm"), 100) < 125


@pytest.mark.parametrize(
    ("values", "options"),
    [
        pytest.param(MAXIMA, {}, marks=pytest.mark.slow),
        (PEAKS, {"model": "gpd", "threshold": 2.0, "years": 20.0}),
        pytest.param(MAXIMA, {"model": "glo"}, marks=pytest.mark.slow),
    ],
)
def test_the_gradient_agrees_with_finite_differences(values, options):
    @jax.jit
    def level(x):
        return jaxev.predictive_level(jaxev.fit(x, **options), 100.0)

    step = 1e-5 * np.random.default_rng(0).normal(size=len(values))
    with jax.enable_x64(True):
        x = jnp.asarray(values)
        change = (level(x + step) - level(x - step)) / 2
        assert jax.grad(level)(x) @ step == pytest.approx(float(change), rel=1e-3)


@pytest.mark.slow
def test_an_automatic_threshold_is_allowed_for():
    """The tail is no GPD, so the posterior at the chosen threshold alone is too sure of itself."""
    tail = stats.lognorm(0.3, 0, 3.3)
    peaks = tail.rvs((150, 300), random_state=3)
    chosen = jaxev.fit(peaks, "gpd", threshold="auto", years=15)
    as_given = jaxev.fit(peaks, "gpd", threshold=chosen.threshold, years=15)
    rates = [2000 * tail.sf(jaxev.predictive_level(fit, 100)).mean() for fit in (chosen, as_given)]
    assert 0.7 < rates[0] < 1.5 and rates[0] < 0.85 * rates[1]


def test_a_threshold_under_a_risen_tail_leaves_the_levels_right():
    """Far along a trend, the lower end of a heavy tail passes the threshold."""
    from jaxev.models.links import Links

    eta = {"loc": 30.0, "scale": 0.0, "xi": 0.2, "rate": np.log(3)}
    with jax.enable_x64(True):
        eta = {name: jnp.array([value]) for name, value in eta.items()}
        local = Links(jaxev.GPD, tuple(eta)).parameters(eta, jnp.zeros(1), jnp.zeros(1))
        rate = jnp.exp(local.log_rate) * jaxev.GPD.from_theta(local.theta).survival(35.0)
    np.testing.assert_allclose(rate, 3 * stats.genpareto(0.2, 30).sf(35), rtol=1e-6)


@pytest.mark.slow
def test_a_prior_on_a_level_is_one_more_measurement_of_it():
    def loss(theta):
        distribution = stats.genextreme(-theta[2], theta[0], theta[1])
        log_prior = stats.norm(48, 2).logpdf(distribution.isf(0.01))
        return -distribution.logpdf(MAXIMA).sum() - log_prior

    best = optimize.minimize(loss, [30, 4, 0], method="Nelder-Mead", options={"xatol": 1e-7})
    fit = jaxev.fit(MAXIMA, prior="level100=normal(48,2)")
    np.testing.assert_allclose([fit.loc, fit.scale, fit.xi], best.x, atol=1e-3)
    mirrored = jaxev.fit(-MAXIMA, minima=True, prior={"level100": stats.norm(-48, 2)})
    assert mirrored.return_level(100) == pytest.approx(-fit.return_level(100))
    limits = jaxev.interval(fit, 100)
    assert 2 < limits.upper - limits.lower < 2 * 1.96 * 2

    distribution, xi = gev_grid()
    log_prior = stats.norm(48, 2).logpdf(distribution.isf(0.01))
    post = jaxev.posterior(MAXIMA, prior="level100=normal(48,2)")
    expected = by_brute_force(distribution, MAXIMA, log_prior)
    np.testing.assert_allclose(post.predictive_return_level(PERIODS), expected, rtol=0.01)
    expected = by_brute_force(distribution, MAXIMA, log_prior + WEAK.logpdf(xi))
    np.testing.assert_allclose(jaxev.predictive_level(fit, PERIODS), expected, rtol=0.01)


def test_a_prior_on_a_level_that_cannot_work_is_refused_or_doubted():
    with pytest.raises(ValueError, match="needs the rate of peaks"):
        jaxev.fit(PEAKS, "gpd", threshold=2, prior="level100=normal(8,1)")
    with pytest.raises(ValueError, match="must be over 1 year"):
        jaxev.fit(MAXIMA, prior="level1=normal(30,1)")
    with pytest.raises(ValueError, match="must have no end"):
        jaxev.fit(MAXIMA, prior="level100=uniform(40,50)")
    with pytest.warns(jaxev.JaxevWarning, match="conflict with the prior: level100 is"):
        jaxev.fit(MAXIMA, prior="level100=normal(25,1)")
