"""Several devices give the results of one, and the hot paths suit an accelerator."""

import os
import re
import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxev
from jaxev.extremes.sieve import sift
from jaxev.extremes.tally import Tally
from jaxev.numerics import batching, devices, slabs

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
SCRIPT = Path(__file__).with_name("on_devices.py")
WORK = runpy.run_path(str(SCRIPT))


@pytest.mark.parametrize("count", [4, pytest.param(8, marks=pytest.mark.slow)])
def test_sharded_input_stays_sharded_under_a_transfer_guard(python, tmp_path, count):
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={count}"
    assert python(SCRIPT, tmp_path / "found.npz", XLA_FLAGS=flags).strip() == f"{count} x cpu"
    design = WORK["design_values"](WORK["VALUES"])
    posterior = WORK["posterior_median"](WORK["VALUES"])
    expected = [*design, *design, *posterior, design[0], WORK["grid"]().return_level]
    with np.load(tmp_path / "found.npz") as found:
        for ours, plain in zip(found.values(), expected, strict=True):
            np.testing.assert_allclose(ours, plain, rtol=1e-6)


def test_an_accelerators_chunks_follow_its_memory_and_change_no_result(monkeypatch, unoptimised):
    values = np.random.default_rng(0).gumbel(size=(3000, 20))
    on_cpu = jaxev.fit(values, "gumbel").scale
    rows = [devices.chunk_rows(10**7, 64)]
    for module in (devices, batching, slabs):
        monkeypatch.setattr(module, "is_cpu", lambda: False)
    for gigabytes in (4, 16):
        monkeypatch.setenv("JAXEV_MEMORY_GB", str(gigabytes))
        rows.append(devices.chunk_rows(10**7, 64))
    assert 100 * rows[0] < rows[1] == rows[2] / 4
    np.testing.assert_allclose(jaxev.fit(values, "gumbel").scale, on_cpu, rtol=1e-10)


def sieve(piece):
    times, sites = piece.shape
    tally = Tally.empty(sites, piece.dtype)
    every = np.ones(times, bool)
    return sift(1, False, tally, piece, jnp.zeros(sites), jnp.array([-999.0]), every, every)


HOT_PATHS = {
    "interval": lambda x: jaxev.interval(jaxev.fit(x, "gev"), [10.0, 100.0]).upper,
    "bootstrap": lambda x: (
        jaxev.interval(jaxev.fit(x, "gpd", threshold=0, years=9), 50, "bootstrap").upper
    ),
    "posterior": lambda x: jaxev.posterior(x, "gpd", threshold=0, years=9).median(100),
    "auto": lambda x: jaxev.interval(jaxev.fit(x, "gpd", threshold="auto", years=9), 50).upper,
    "gev posterior": lambda x: jaxev.posterior(x, "gev").median(100),
    "trend": lambda x: jaxev.fit(x, "gev", covariates={"year": np.arange(48.0)}).loglik,
    "sieve": sieve,
}


@pytest.mark.parametrize("name", HOT_PATHS)
def test_hot_paths_export_for_cuda_with_no_host_callback(name):
    shape = jax.ShapeDtypeStruct((1024, 48), jnp.float32)
    module = jax.export.export(jax.jit(HOT_PATHS[name]), platforms=["cuda"])(shape).mlir_module()
    assert "stablehlo.while" in module
    assert not re.findall(r"custom_call @(?!mhlo\.)\w+", module)
    assert "xf64" not in module
    products = re.findall(r"stablehlo\.dot_general.*xf32>$", module, re.MULTILINE)
    assert all("precision = [HIGHEST, HIGHEST]" in product for product in products)
