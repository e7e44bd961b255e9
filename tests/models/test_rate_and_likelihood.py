"""A user's `exceedance_rate` is checked against their likelihood."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

import jaxev

MAXIMA = np.random.default_rng(0).gumbel(20, 2, 40)


class OwnGumbel(jaxev.Model):
    ranges = {"scale": (0, np.inf)}  # noqa: RUF012

    def __init__(self, rate="right"):
        self.rate = rate

    def start(self, data):
        return {"loc": data.mean(), "scale": jnp.nanstd(data.values)}

    def log_likelihood(self, params, data):
        z = (data.filled - params["loc"]) / params["scale"]
        return data.total(-jnp.log(params["scale"]) - z - jnp.exp(-z))

    def exceedance_rate(self, params, data, x, at):
        scale = 1 if self.rate == "no scale" else params["scale"]
        minus_log_cdf = jnp.exp((params["loc"] - x) / scale)
        return minus_log_cdf if self.rate == "-log F" else -jnp.expm1(-minus_log_cdf)


class WithoutConstants(OwnGumbel):
    def log_likelihood(self, params, data):
        return super().log_likelihood(params, data) + data.total(data.filled**2)


@pytest.mark.parametrize("model", [OwnGumbel, WithoutConstants])
def test_the_right_rate_passes_in_silence(model):
    expected = stats.gumbel_r(*stats.gumbel_r.fit(MAXIMA)).isf(0.5)
    assert jaxev.fit(MAXIMA, model()).return_level(2) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("model", [OwnGumbel, WithoutConstants])
def test_minus_log_f_is_refused_with_its_remedy(model):
    batch = np.stack([np.nan * MAXIMA, MAXIMA])
    with pytest.raises(ValueError, match=r"must be 1 - F\(x\)"):
        jaxev.fit(batch, model("-log F"))


def test_another_mismatch_gets_a_warning():
    with pytest.warns(jaxev.JaxevWarning, match="does not match"):
        jaxev.fit(MAXIMA, OwnGumbel("no scale"))


class Looping(OwnGumbel):
    def exceedance_rate(self, params, data, x, at):
        x = jax.lax.while_loop(lambda y: y > jnp.inf, lambda y: y / 2, x)
        return super().exceedance_rate(params, data, x, at)


def test_a_rate_with_no_derivative_is_left_unchecked():
    assert jaxev.fit(MAXIMA, Looping()).params["loc"] == pytest.approx(
        stats.gumbel_r.fit(MAXIMA)[0], rel=1e-5
    )
