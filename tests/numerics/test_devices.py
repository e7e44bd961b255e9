"""Several devices, several processes and late workers give the results of one."""

import os
import re
import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxev
from jaxev.extremes.sieve import Tally, sift
from jaxev.numerics import batching, devices
from jaxev.pipeline.grid.workers import Call, run_calls

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
SCRIPT = Path(__file__).with_name("on_devices.py")
WORK = runpy.run_path(str(SCRIPT))


@pytest.mark.parametrize("count", [4, 8])
@pytest.mark.slow
def test_sharded_input_stays_sharded_under_a_transfer_guard(python, tmp_path, count):
    flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={count}"
    assert python(SCRIPT, tmp_path / "found.npz", XLA_FLAGS=flags).strip() == f"{count} x cpu"
    design = WORK["design_values"](WORK["VALUES"])
    posterior = WORK["posterior_median"](WORK["VALUES"])
    expected = [*design, *design, *posterior, design[0], WORK["grid"]().return_level]
    with np.load(tmp_path / "found.npz") as found:
        for ours, plain in zip(found.values(), expected, strict=True):
            np.testing.assert_allclose(ours, plain, rtol=1e-6)


PROCESS = """
import sys, jax, jaxev
address, number, source, out = sys.argv[1:]
jax.distributed.initialize(address, 2, int(number), coordinator_bind_address=address)
totals = set()
counts = jaxev.write_grid(
    source, out, "hs", chunk_size=5, progress=lambda _, total: totals.add(total), **{settings}
)
print(counts["ok"], *totals)
"""


@pytest.mark.slow
def test_two_processes_share_a_grid(tmp_path):
    source = tmp_path / "simulated.nc"
    jaxev.simulate_hindcast((4, 5), 3).to_netcdf(source)
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    command = [sys.executable, "-c", PROCESS.format(settings=WORK["QUICK"]), address]
    running = [
        subprocess.Popen(
            [*command, i, source, tmp_path / "out.nc"], stdout=subprocess.PIPE, text=True
        )
        for i in "01"
    ]
    try:
        printed = [x.communicate(timeout=300)[0].splitlines()[-1] for x in running]
    finally:
        for process in running:
            process.kill()
    expected = WORK["grid"]()
    assert printed == [f"{int((expected.status == 0).sum())} 2"] * 2
    with jaxev.open_result(tmp_path / "out.nc") as found:
        xr.testing.assert_allclose(found, expected, rtol=1e-12)
        assert "2 processes" in found.device


def test_tasks_in_flight_follow_workers_that_come_late():
    from distributed import Client, LocalCluster

    options = {"processes": False, "threads_per_worker": 4, "dashboard_address": None}
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", protocol="tcp", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        given = []

        def tasks():
            for i in range(100):
                given.append(i)
                if i == 3:
                    cluster.scale(2)
                yield Call(i, lambda job: time.sleep(0.2), ())

        in_flight = [len(given) - i for i, _ in enumerate(run_calls(client, None, tasks()))]
    assert len(in_flight) == 100
    assert 16 <= max(in_flight) <= 24


def test_an_accelerators_chunks_follow_its_memory_and_change_no_result(monkeypatch, unoptimised):
    values = np.random.default_rng(0).gumbel(size=(3000, 20))
    on_cpu = jaxev.fit(values, "gumbel").scale
    rows = [devices.chunk_rows(10**7, 64)]
    for module in (devices, batching):
        monkeypatch.setattr(module, "is_cpu", lambda: False)
    for gigabytes in (4, 16):
        monkeypatch.setattr(devices, "_memory", lambda _, size=gigabytes: size * 2**30)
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
    "sieve": sieve,
}


@pytest.mark.parametrize("name", HOT_PATHS)
def test_hot_paths_export_for_cuda_with_no_host_callback(name):
    shape = jax.ShapeDtypeStruct((1024, 48), jnp.float32)
    module = jax.export.export(jax.jit(HOT_PATHS[name]), platforms=["cuda"])(shape).mlir_module()
    assert "stablehlo.while" in module
    assert not re.findall(r"custom_call @(?!mhlo\.)\w+", module)
    assert "xf64" not in module
