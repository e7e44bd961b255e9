"""Functions of the first release's modules, which the engine has replaced, still do their jobs."""

import importlib

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxev

pytestmark = pytest.mark.slow


def module(path):
    return importlib.import_module(f"jaxev.{path}")


def test_point_estimates_and_their_intervals(goda, x64, unoptimised):
    fit = goda.fit()
    solution = module("estimators.fitting").estimate(jaxev.GPD, "mle", fit.sample)
    np.testing.assert_allclose(solution.theta, fit.theta)
    dispatch = module("intervals.dispatch")
    assert (
        dispatch.choose_method(fit, "xi", None)
        == dispatch.applicable_methods(fit, "xi")[0]
        == "profile"
    )
    (delta,) = dispatch.several_intervals(fit, [50], ["delta"], 0.95, 0)
    target = module("intervals.target").Target(jaxev.GPD, None)
    sample = jax.tree.map(jnp.asarray, fit.sample)
    limits = module("intervals.delta").delta_limits(
        target, "observed", jnp.asarray(fit.theta), sample, jnp.array([50.0]), 1.959964
    )
    np.testing.assert_allclose(limits.upper, delta.upper)
    resampling = module("intervals.resampling")
    (arrivals,) = resampling.arrival_times(jax.random.key(0), 1, len(sample.values), np.float64)
    again = resampling.resample(jaxev.GPD, None, sample, arrivals)
    known = jaxev.fit(np.asarray(again.values), "gpd", method="pwm", **goda.arguments())
    np.testing.assert_allclose(resampling.refit(jaxev.GPD, "pwm", again), known.theta)


def test_a_posterior_from_its_density(goda, x64, unoptimised):
    post = jaxev.posterior(goda.values, "gpd", points=30, **goda.arguments())
    grid, questions = module("bayes.grid"), module("bayes.questions")
    again = grid.grid_posterior(30, post.density)
    assert isinstance(again, grid.GridPosterior) and not isinstance(
        again, module("bayes.chains").ChainPosterior
    )
    assert questions.predictive_level(again, 50.0) == pytest.approx(
        post.predictive_return_level(50)
    )
    assert questions.draws(5, post, jax.random.key(0)).shape == (5, 3)


def test_one_chain_of_a_standard_normal(x64, unoptimised):
    samplers = module("bayes.samplers")
    chain = samplers.random_walk(
        jax.random.key(0), lambda x: -(x @ x) / 2, None, jnp.zeros(2), samplers.Run(500, 2000, 5)
    )
    np.testing.assert_allclose(chain.positions.std(0), 1, atol=0.1)


def test_a_penalised_fit_with_no_terms_is_that_of_ml(x64, unoptimised):
    excesses = np.random.default_rng(0).exponential(size=200)
    formula = module("covariates.design").Formula.of(
        module("covariates.responses").Excesses(), [jaxev.Constant()] * 2, {}
    )
    top = module("covariates.penalised").fit_penalised(
        formula.regression(excesses, {}), np.ones(0), np.random.default_rng(0)
    )
    assert top.beta[1] == pytest.approx(jaxev.fit(excesses, "gpd", threshold=0).xi, abs=1e-3)


def test_the_theta_of_a_sampled_posterior_is_its_chains(goda, unoptimised):
    post = jaxev.posterior(goda.values, "gpd", **goda.arguments(), method="mh", draws=2000)
    assert post.sampler == "mh" and post.map.theta.shape == (3,)
    loc, scale, xi = np.moveaxis(post.theta, -1, 0)
    assert (loc == post.threshold).all()
    np.testing.assert_array_equal([scale, xi], [post.chains["scale"], post.chains["xi"]])


def test_the_kernel_of_many_starts_finds_the_fit_from_no_solution(x64):
    solution = module("estimators.sample").Estimate
    fit = jaxev.fit(np.random.default_rng(0).gumbel(size=30), "gev")
    nothing = solution(np.full(3, np.nan), np.float64(np.nan), np.int32(jaxev.Status.NOT_CONVERGED))
    found = module("estimators.mle").fit_from_many_starts(jaxev.GEV, fit.sample, nothing)
    np.testing.assert_allclose(found.theta, list(fit.params.values()), rtol=1e-6)
