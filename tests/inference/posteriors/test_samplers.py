import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxev.inference.samplers import mmala
from scipy import stats

import jaxev

pytestmark = pytest.mark.usefixtures("unoptimised")

MAXIMA = np.round(jaxev.GEV(10, 2, 0.1).to_scipy().rvs(24, random_state=0), 1)


@pytest.mark.parametrize("method", ["mh", "mmala", "nuts"])
@pytest.mark.parametrize("model", ["gpd", "gev"])
@pytest.mark.slow
def test_agrees_with_the_grid_within_monte_carlo_error(goda, model, method):
    data = (
        {"values": goda.values, "threshold": 4, "delta": 0.005}
        if model == "gpd"
        else {"values": MAXIMA}
    )
    grid, post = (jaxev.posterior(model=model, method=m, **data) for m in ("grid", method))
    assert post.ok
    assert 0.15 < post.acceptance < 0.99
    for (name, draws), ess in zip(post.chains.items(), post.ess, strict=True):
        ci = jaxev.interval(grid, parameter=name, level=0.8)
        for p, x in ((0.1, ci.lower), (0.5, ci.estimate), (0.9, ci.upper)):
            assert (draws < x).mean() == pytest.approx(p, abs=4 * np.sqrt(p * (1 - p) / ess))
    if method == "mh":
        assert post.to_arviz().posterior["xi"].shape == (4, 1000)


def test_short_chains_warn(goda):
    with pytest.warns(jaxev.JaxevWarning, match="not converged .* effective draws"):
        post = jaxev.posterior(
            goda.values, "exponential", threshold=4, method="mh", draws=20, warmup=20
        )
    assert post.status == jaxev.Status.NOT_CONVERGED


@pytest.mark.parametrize("simplified", [True, False])
def test_manifold_kernel_leaves_its_target_invariant(simplified):
    """Exact draws of a banana stay exact, under a metric that changes sharply with position."""

    def log_density(at):
        return -(at["x"] ** 2 + (at["y"] - at["x"] ** 2) ** 2) / 2

    def metric(at):
        x = at["x"]
        return jnp.exp(x) * jnp.array([[1 + 4 * x**2, -2 * x], [-2 * x, 1]])

    sampler = mmala.as_top_level_api(log_density, metric, 0.9, simplified)

    def run(key, x, y):
        keys = jax.random.split(key, 15)
        return jax.lax.scan(lambda s, k: sampler.step(k, s), sampler.init({"x": x, "y": y}), keys)

    x, noise = np.random.default_rng(0).normal(size=(2, 20_000)).astype(np.float32)
    state, info = jax.jit(jax.vmap(run))(
        jax.random.split(jax.random.key(0), len(x)), x, x**2 + noise
    )
    end = state.position
    assert np.corrcoef(x, end["x"])[0, 1] < 0.7
    assert 0.3 < info.is_accepted.mean() < 0.9
    assert stats.kstest(end["x"], "norm").pvalue > 0.01
    assert stats.kstest(end["y"] - end["x"] ** 2, "norm").pvalue > 0.01
