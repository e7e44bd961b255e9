"""A stopped grid carries on only with the very model that began it."""

import os
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import jaxev
from jaxev.pipeline.grid.model_identity import model_identity

EXCESSES = np.random.default_rng(0).exponential(2.0, (24, 4))
FACTOR = 1.0


class Stretched(jaxev.Model):
    name, uses_threshold = "stretched", True
    ranges = {"mean": (0, np.inf)}  # noqa: RUF012

    def __init__(self, stretch):
        self.stretch = stretch

    def scale(self, params):
        return params["mean"] * self.stretch * FACTOR

    def start(self, data):
        return {"mean": data.mean()}

    def log_likelihood(self, params, data):
        return data.total(-jnp.log(self.scale(params)) - data.filled / self.scale(params))

    def exceedance_rate(self, params, data, x, at):
        return data.rate * jnp.exp(-x / self.scale(params))


def stop_after_a_chunk(done, total):
    if done == 1:
        raise KeyboardInterrupt


def test_other_settings_arrays_or_code_are_refused(tmp_path, monkeypatch):
    source, out = tmp_path / "simulated.nc", tmp_path / "out.nc"
    xr.DataArray(EXCESSES, dims=("time", "site"), name="x").to_netcdf(source)
    options = {"threshold": 0.0, "years": 8.0, "interval": "none", "chunk_size": 2}
    with pytest.raises(KeyboardInterrupt):
        jaxev.write_grid(source, out, model=Stretched(1.0), progress=stop_after_a_chunk, **options)

    def assert_refused(model):
        with pytest.raises(ValueError, match="other model code or settings"):
            jaxev.write_grid(source, out, model=model, **options)

    assert_refused(Stretched(2.0))
    assert_refused(Stretched(np.array(2.0)))
    with monkeypatch.context() as patch:
        patch.setitem(globals(), "FACTOR", 2.0)
        assert_refused(Stretched(1.0))
    with monkeypatch.context() as patch:
        patch.setattr(Stretched, "scale", lambda self, params: 3 * params["mean"])
        assert_refused(Stretched(1.0))

    jaxev.write_grid(source, out, model=Stretched(1.0), **options)
    np.testing.assert_allclose(jaxev.load(out)["mean"], EXCESSES.mean(0))


def test_settings_count_wherever_they_are_held_and_other_globals_do_not(monkeypatch):
    for first, second in (
        (stats.norm(1).sf, stats.norm(2).sf),
        (jaxev.Gumbel(1.0, 1.0).cdf, jaxev.Gumbel(2.0, 1.0).cdf),
    ):
        assert model_identity(Stretched(first)) != model_identity(Stretched(second))
    before = model_identity(Stretched(1.0))
    monkeypatch.setitem(globals(), "total", 12.5)
    assert model_identity(Stretched(1.0)) == before


@pytest.mark.slow
def test_a_model_is_known_again_in_another_process():
    program = (
        "import runpy, sys; from jaxev.pipeline.grid.model_identity import model_identity; "
        "print(model_identity(runpy.run_path(sys.argv[1])['Stretched'](1.0)))"
    )
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", program, __file__], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for seed in "12"
    )
    assert first == second and len(first.strip()) == 64
