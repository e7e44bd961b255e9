"""Regressions, attribution and return periods under `jit`, `vmap`, `grad` and `shard_map`."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxev
from tests.engine.cases import DIRECTION, MAXIMA, OVER, PEAKS, TIME


def trend_level(values, time):
    return jaxev.fit(values, covariates={"time": time}).return_level(50, at={"time": 1.0})


def probability_ratio(values, time):
    fit = jaxev.fit(values, jaxev.Warming("gev", "time"), covariates={"time": time})
    return fit.evaluate(jaxev.ProbabilityRatio(38.0, at={"time": 1.0}, against={"time": 0.0}))


def shortest_period(values, time):
    return jaxev.return_period(jaxev.fit(values + time, "gumbel"), 40.0, "delta").lower


def directional_level(values, direction):
    model = jaxev.Regression("gpd", scale=jaxev.Fourier("direction", 4), rate=jaxev.Constant())
    return jaxev.fit(values, model, covariates={"direction": direction}, **OVER).return_level(50)


def directional_limit(values, direction):
    model = jaxev.Regression("gev", loc=jaxev.Spline("direction", 8))
    fit = jaxev.fit(values, model, covariates={"direction": direction})
    return jaxev.interval(fit, 50, "laplace", at={"direction": 90.0}).upper


def rising_level(values, time):
    model = jaxev.Regression("gpd", scale=jaxev.Linear("time"))
    return jaxev.fit(values, model, covariates={"time": time}, **OVER).return_level(50)


JOBS = [
    (trend_level, MAXIMA, TIME),
    (probability_ratio, MAXIMA, TIME),
    (shortest_period, MAXIMA, TIME),
    (rising_level, PEAKS, TIME),
    (directional_level, PEAKS, DIRECTION),
]
pytestmark = pytest.mark.slow


@pytest.mark.parametrize("job, values, covariate", JOBS)
def test_a_mapped_and_sharded_job_gives_the_plain_result(job, values, covariate, x64):
    plain = job(values, covariate)
    mapped = jax.vmap(job, (0, None))
    np.testing.assert_allclose(jax.jit(mapped)(values, covariate), plain, rtol=1e-6)
    mesh = jax.sharding.Mesh(jax.devices()[:1], ("sites",))
    by_site, whole = jax.sharding.PartitionSpec("sites"), jax.sharding.PartitionSpec()
    sharded = jax.shard_map(job, mesh=mesh, in_specs=(by_site, whole), out_specs=by_site)
    np.testing.assert_allclose(jax.jit(sharded)(values, covariate), plain, rtol=1e-6)


@pytest.mark.parametrize("job, values, covariate", [*JOBS, (directional_limit, MAXIMA, DIRECTION)])
def test_gradients_match_finite_differences(job, values, covariate, x64):
    slopes = jax.jit(jax.grad(job, (0, 1)))(jnp.asarray(values[0]), jnp.asarray(covariate))
    steps = 1e-4 * np.random.default_rng(1).normal(size=(2, 80))
    up, down = (job(values[0] + x * steps[0], covariate + x * steps[1]) for x in (1, -1))
    assert slopes[0] @ steps[0] + slopes[1] @ steps[1] == pytest.approx((up - down) / 2, rel=2e-3)
