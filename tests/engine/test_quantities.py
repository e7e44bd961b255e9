"""Intervals for any function of the parameters, against SciPy and against the named quantities."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import optimize, stats

import jaxev
from tests.engine.cases import IN_TIME, MAXIMA, OVER, PEAKS, TIME


def mean_excess(params):
    return params["scale"] / (1 - params["xi"])


@pytest.mark.parametrize("excesses", [PEAKS[0] - 4, jaxev.goda_sample().values - 4])
def test_a_profile_limit_is_where_scipys_likelihood_ratio_is_critical(excesses):
    fit = jaxev.fit(excesses, "gpd", threshold=0.0)
    limits = jaxev.interval(fit, quantity=mean_excess)
    assert limits.method == "profile" and limits.ok
    for mean in (limits.lower, limits.upper):
        # The support must hold the largest excess.
        least = max(-mean / (excesses.max() - mean) + 1e-9, -1)
        best = optimize.minimize_scalar(
            lambda xi, m=mean: -stats.genpareto.logpdf(excesses, xi, 0, m * (1 - xi)).sum(),
            bounds=(least, 0.9),
        )
        assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.01)


def test_the_delta_interval_of_an_exponential_mean_is_the_textbooks():
    fit = jaxev.fit(PEAKS, "exponential", **OVER)
    limits = jaxev.interval(fit, method="delta", quantity=lambda params: 4 + params["scale"])
    reach = stats.norm.ppf(0.975) * (PEAKS - 4).mean(1) / 80**0.5
    np.testing.assert_allclose(
        [limits.lower, limits.upper], PEAKS.mean(1) + np.stack([-reach, reach])
    )


def test_the_credible_interval_of_an_exponential_rate_is_a_gammas():
    post = jaxev.posterior(PEAKS[0], "exponential", **OVER)
    limits = jaxev.interval(post, quantity=lambda params: 1 / params["scale"])
    known = stats.gamma.ppf([0.025, 0.975], 80, scale=1 / (PEAKS[0] - 4).sum())
    np.testing.assert_allclose([limits.lower, limits.upper], known, rtol=2e-3)


@pytest.mark.parametrize("method", ["delta", "profile", "bootstrap"])
@pytest.mark.parametrize("minima", [False, True])
def test_a_function_agrees_with_the_parameter_that_it_picks(method, minima):
    fit = jaxev.fit(-MAXIMA if minima else MAXIMA, "gumbel", minima=minima)
    named = jaxev.interval(fit, method=method, parameter="loc", resamples=100)
    picked = jaxev.interval(fit, method=method, quantity=lambda x: x["loc"], resamples=100)
    np.testing.assert_allclose([picked.lower, picked.upper], [named.lower, named.upper], rtol=1e-5)


def test_a_probability_ratio_is_that_of_scipys_tails():
    fit = jaxev.fit(MAXIMA[0] + 2 * TIME, jaxev.Warming("gev", "time"), **IN_TIME)
    loc, scale, xi, slope = fit.params.values()
    warm, cool = (stats.genextreme.sf(40, -xi, loc + slope * x, scale) for x in (0.5, -0.5))
    ratio = jaxev.ProbabilityRatio(40.0, at={"time": 1.0}, against={"time": 0.0})
    limits = jaxev.interval(fit, quantity=ratio)
    assert (
        limits.estimate == pytest.approx(warm / cool) and limits.lower < warm / cool < limits.upper
    )


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"quantity": lambda params: params["shape"]}, "the parameters are loc, scale, xi"),
        ({"quantity": lambda params: np.log(params["scale"])}, "jax.numpy"),
        ({"quantity": mean_excess, "periods": 10}, "give only one"),
        ({"quantity": mean_excess, "method": "calibrated"}, "only for the return levels"),
    ],
)
def test_a_mistaken_quantity_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        jaxev.interval(jaxev.goda_sample().fit(), **options)


def test_the_lower_limit_of_a_huge_ratio_is_found():
    """Its standard error is many times its size, so only its log can be followed down."""
    values = np.asarray(jaxev.GEV(30 + 3 * TIME, 2, -0.15).sample(3))
    fit = jaxev.fit(values, jaxev.Warming("gev", "time"), **IN_TIME)
    loc, scale, xi, slope = fit.params.values()
    size = stats.genextreme.isf(2e-6, -xi, loc - slope / 2, scale)
    limits = jaxev.interval(
        fit, quantity=jaxev.ProbabilityRatio(size, {"time": 1.0}, {"time": 0.0})
    )

    def loss(p):
        return -stats.genextreme.logpdf(values, -p[2], p[0] + p[3] * (TIME - 0.5), p[1]).sum()

    def shortfall(p):
        warm, cool = stats.genextreme.logsf(size, -p[2], p[0] + p[3] * np.array([0.5, -0.5]), p[1])
        return warm - cool - np.log(limits.lower)

    held = {"type": "eq", "fun": shortfall}
    best = optimize.minimize(loss, [loc, scale, -0.05, slope], method="SLSQP", constraints=held)
    assert limits.lower < limits.estimate / 20
    assert 2 * (fit.loglik + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.02)


@pytest.mark.parametrize("method", [jaxev.ML(), jaxev.Quadrature()])
def test_a_rate_just_over_the_threshold_has_the_limits_of_its_count(goda, method):
    estimate = jaxev.fit(goda.values, "gpd", method=method, **goda.arguments())
    limits = jaxev.interval(estimate, quantity=jaxev.ExceedanceRate(4.001))
    jeffreys = stats.gamma.ppf([0.025, 0.975], 21.5) / 10.74
    np.testing.assert_allclose([limits.lower, limits.upper], jeffreys, rtol=5e-3)


def test_a_posterior_gives_the_predictive_risk():
    """For an exponential tail, one over the scale has a gamma posterior."""
    post = jaxev.posterior(PEAKS[0, :15], "exponential", threshold=4.0, years=5.0)
    rates = stats.gamma(15, scale=1 / (PEAKS[0, :15] - 4).sum())
    known = rates.expect(lambda rate: -np.expm1(-25 * 3 * np.exp(-8 * rate)))
    assert post.exceedance_probability(12.0, 25) == pytest.approx(known, rel=1e-3)
    assert post.maximum(25).quantile(1 - known) == pytest.approx(12.0, rel=1e-3)
    assert post.maximum_cdf(12.0, 25, draws=True).mean() == pytest.approx(1 - known, abs=2e-3)


@pytest.mark.parametrize("function", [jaxev.fit, jaxev.posterior])
def test_the_maximum_has_no_cdf_under_the_threshold(function):
    """At the threshold it is the chance of no peak in the time."""
    estimate = function(PEAKS[0, :15], "exponential", threshold=4.0, years=5.0)
    under, at = estimate.maximum_cdf([3.9, 4.0], 0.1)[0]
    assert np.isnan(under)
    assert at == pytest.approx(np.exp(-0.3))


def test_a_normal_draw_of_a_negative_scale_leaves_the_maximum_a_value():
    """With four peaks the scale's standard error is half of the scale."""
    peaks = PEAKS[0, :4]
    fit = jaxev.fit(peaks, "exponential", threshold=4.0, years=4.0)
    scale = np.mean(peaks - 4)
    scales = stats.norm(scale, scale / 2)
    positive = scales.expect(lambda x: np.exp(-10 * np.exp(-3 * scale / x)), lb=0)
    known = scales.cdf(0) + positive
    assert fit.maximum_cdf(4 + 3 * scale, 10).item() == pytest.approx(known, abs=0.01)


def test_the_maximum_of_a_lognormal_is_that_of_its_logs():
    logs, values = jaxev.fit(np.log(MAXIMA[0]), "normal"), jaxev.fit(MAXIMA[0], "lognormal")
    assert values.maximum_quantile(0.9, 50) == pytest.approx(np.exp(logs.maximum_quantile(0.9, 50)))


def test_a_fit_with_no_covariance_has_no_averaged_maximum():
    fit = jaxev.fit(np.linspace(4.1, 5, 10), "gpd", **OVER)
    assert fit.status == jaxev.Status.BOUNDARY and np.isnan(fit.maximum_quantile(0.9, 50))


def end_point(otherwise):
    def quantity(params):
        return jnp.where(params["xi"] < 0, -params["scale"] / params["xi"], otherwise)

    return quantity


def test_an_envelope_that_holds_unbounded_tails_has_no_upper_end_point():
    post = jaxev.posterior(PEAKS[0], "gpd", **OVER)
    assert post.contains(0.95, scale=1.0, xi=0.01)
    limits = jaxev.interval(post, method="envelope", quantity=end_point(np.inf))
    assert PEAKS[0].max() - 4 < limits.lower < np.inf and limits.upper == np.inf


@pytest.mark.parametrize("method, count", [("grid", 100**2), ("mh", 4000)])
def test_draws_with_no_value_are_counted(goda, method, count):
    post = jaxev.posterior(goda.values, "gpd", method=method, **goda.arguments())
    limits = jaxev.interval(post, quantity=end_point(np.nan))
    unbounded = np.mean(post.draws(20_000)["xi"] >= 0)
    assert 0.05 < unbounded < 0.5
    assert limits.failures / count == pytest.approx(unbounded, abs=0.01)
    assert "draws have no value" in repr(limits)
    mostly_undefined = jaxev.interval(post, quantity=lambda params: jnp.log(params["xi"]))
    assert np.isnan(mostly_undefined.upper) and not mostly_undefined.ok


@pytest.mark.parametrize("sign", [1, -1])
def test_a_level_short_of_the_threshold_has_no_rate(sign):
    fit = jaxev.fit(sign * PEAKS[0], "exponential", threshold=sign * 4.0, years=20, minima=sign < 0)
    known = 4 * np.exp(-1 / (PEAKS[0] - 4).mean())
    np.testing.assert_allclose(fit.exceedance_rate(sign * np.array([3.0, 5.0])), [np.nan, known])
    assert not jaxev.interval(fit, method="delta", quantity=jaxev.ExceedanceRate(sign * 3.0)).ok


def test_a_risk_is_checked_whatever_the_shape_of_its_levels():
    with pytest.raises(ValueError, match="years must be positive"):
        jaxev.fit(MAXIMA).exceedance_probability([40, 45, 50], -5)
    with pytest.raises(ValueError, match="needs the rate of peaks"):
        jaxev.fit(PEAKS, "gpd", threshold=4.0).exceedance_probability([7, 8, 9], 5)


def test_options_beside_an_interval_object_are_named():
    with pytest.warns(jaxev.JaxevWarning, match="information have no effect"):
        jaxev.interval(jaxev.fit(MAXIMA[0]), 100, jaxev.Delta(), information="expected")


class Rise(jaxev.Quantity):
    is_level = True

    def __call__(self, model, params, sample):
        late, early = (model.return_level(params, sample, 100.0, {"time": x}) for x in (1.0, 0.25))
        return late - early


@pytest.mark.parametrize("sign", [1, -1])
def test_a_quantity_takes_a_regressions_levels_at_named_covariates(sign):
    """With a trend in loc alone, every level moves by the slope."""
    fit = jaxev.fit(sign * (MAXIMA + 2 * TIME), minima=sign < 0, **IN_TIME)
    slope = jaxev.interval(fit, method="delta", parameter="loc: time")
    rise = jaxev.interval(fit, method="delta", quantity=Rise())
    np.testing.assert_allclose(
        [rise.lower, rise.upper], 0.75 * np.stack([slope.lower, slope.upper])
    )
    rate = fit.evaluate(lambda model, params, sample: model.exceedance_rate(params, sample, 40, {}))
    np.testing.assert_allclose(rate, fit.exceedance_rate(sign * 40))


def test_a_sector_with_no_storms_has_no_level_and_storms_with_no_direction_are_named():
    direction = np.where(np.arange(80) < 2, np.nan, 1 + 178 * TIME[::-1])
    model = jaxev.Regression("gpd", scale=jaxev.Constant(), rate=jaxev.Fourier("direction", 4))
    with pytest.warns(jaxev.JaxevWarning, match=f"2 of 80 .* largest is {PEAKS[0, :2].max():g}"):
        fit = jaxev.fit(PEAKS[0], model, covariates={"direction": direction}, **OVER)
    halves = [jaxev.Sector(name, "direction", x, x + 180) for name, x in (("E", 0), ("W", 180))]
    levels = jaxev.ReturnLevel(100, sectors=halves)
    limits = jaxev.interval(fit, method="delta", quantity=levels)
    assert limits.status.tolist() == [jaxev.Status.OK, jaxev.Status.TOO_FEW]
    for values in (fit.evaluate(levels), limits.estimate, limits.lower, limits.upper):
        assert np.isnan(values).tolist() == [False, True]
    assert "sector 1, 100 years" in repr(limits)
