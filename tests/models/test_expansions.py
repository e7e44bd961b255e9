"""Derivatives that are written out, against autodiff of the family's own density."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxev
from jaxev.extremes.prepare import Data, prepare
from jaxev.methods import search
from jaxev.models.links import Links
from jaxev.numerics.ascent import by_autodiff
from jaxev.numerics.precision import working_precision

pytestmark = pytest.mark.usefixtures("unoptimised")

X = np.linspace(0, 1.2, 45)
MAXIMA = stats.gumbel_r(30 + 2 * X, 2).rvs(random_state=0)
PEAKS = 4 + stats.expon(0, 1 + X).rvs(random_state=0)
LINE = jaxev.Linear("x")
MODELS = {
    "gev": jaxev.Regression("gev", loc=LINE, scale=LINE, xi=LINE),
    "gumbel": jaxev.Regression("gumbel", loc=LINE),
    "gpd": jaxev.Regression("gpd", scale=LINE, xi=LINE),
    "gpd that moves": jaxev.Regression("gpd", loc=LINE),
    "exponential": jaxev.Regression("exponential", scale=LINE),
    "shift": jaxev.Warming("gev", ["x", "square"]),
    "scaling": jaxev.Warming("gev", ["x", "square"], "scale"),
    "gumbel scaling": jaxev.Warming("gumbel", ["x", "square"], "scale"),
}


@pytest.mark.parametrize("name", MODELS)
def test_an_expansion_matches_autodiff(name, monkeypatch):
    model = MODELS[name]
    data = Data.read(MAXIMA, None, None, None, None, None)
    if model.uses_threshold:
        data = Data.read(PEAKS, 4.0, 20.0, None, None, None)
    covariates = {"x": X, "square": X**2}
    covariates = {key: covariates[key] for key in model.covariates}
    drift = {"x": 0.3} if model.uses_threshold else None
    background = jaxev.Background(covariates={"x": X}, drift=drift)
    with working_precision(data) as precision:
        sample = prepare(model, data, False, precision, covariates)
        _, kernel, sample = model.bind(sample, 1, background)
        kernel, sample = jax.tree.map(jnp.asarray, (kernel, sample))
        layout = kernel._layout(sample)
        start = layout.join(jax.jit(type(kernel).start)(kernel, sample), sample.n)
        # A start has xi at zero, and the others are within and beyond the reach of the series.
        vectors = jnp.stack([start + change for change in (0, 0.002, -0.04, 0.1)])

        def written_out(kernel, sample, vector):
            return kernel.expansion(layout.split(vector), sample)

        def general(kernel, sample, vector):
            return by_autodiff(lambda x: kernel.log_likelihood(layout.split(x), sample), vector)

        def at_vectors(function):
            return jax.jit(jax.vmap(function, (None, None, 0)))(kernel, sample, vectors)

        found = at_vectors(written_out)
        monkeypatch.setattr(Links, "has_expansion", False)
        expected = at_vectors(general)
        assert np.isfinite(expected.value).all()
        for part, expected_part in zip(found, expected, strict=True):
            np.testing.assert_allclose(part, expected_part, rtol=1e-9, atol=1e-8)


def test_a_short_first_pass_changes_no_fit(monkeypatch):
    values = stats.genextreme(0.3, 30, 2).rvs((40, 15), random_state=0)

    def fitted(first_pass):
        monkeypatch.setattr(search, "_SHORT_PASS", first_pass)
        return jaxev.fit(values, "gev", covariates={"x": X[:15]})

    short, whole = fitted(5), fitted(100)
    assert {jaxev.Status.OK, jaxev.Status.BOUNDARY} <= set(whole.status)
    np.testing.assert_array_equal(short.status, whole.status)
    np.testing.assert_array_equal(short.vector, whole.vector)
    np.testing.assert_array_equal(short.curvature.covariance, whole.curvature.covariance)
