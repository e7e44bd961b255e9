"""Processes that are late, slow or killed give the results of one.

Each step waits for the one before, and never for a time, so a busy machine changes nothing.
"""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
import xarray as xr

import jaxev

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")]
MEMBER = Path(__file__).with_name("member.py")
SETTINGS = {"model": "exponential", "method": "pwm", "interval": "none", "periods": "100"}
OPTIONS = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]
LONGEST_WAIT = 600


def srun(rank, size):
    return {
        "SLURM_JOB_ID": "17",
        "SLURM_STEP_ID": "0",
        "SLURM_STEP_NODELIST": "localhost",
        "SLURM_NTASKS": str(size),
        "SLURM_PROCID": str(rank),
        "SLURM_LOCALID": str(rank),
    }


def mpiexec(rank, size):
    return {"PMI_RANK": str(rank), "PMI_SIZE": str(size), "MPI_LOCALRANKID": str(rank)}


@pytest.fixture(scope="module")
def sources(tmp_path_factory):
    """The same hindcast, stored to be read by sites and to be read along time."""
    folder = tmp_path_factory.mktemp("hindcast")
    hindcast = jaxev.simulate_hindcast((6, 5), 3)[["hs"]].drop_encoding()
    hindcast.to_netcdf(folder / "tiles.nc")
    storage = {"zlib": True, "chunksizes": (500, 6, 5)}
    hindcast.to_netcdf(folder / "maps.nc", encoding={"hs": storage})
    return folder


@pytest.fixture(scope="module")
def reference(sources):
    return jaxev.analyse_grid(xr.load_dataset(sources / "tiles.nc").hs, **SETTINGS)


@pytest.fixture
def start():
    """Start a Python process, which is ended with the test."""
    started = []

    def start_one(*arguments, **environment):
        command = [sys.executable, *map(str, arguments)]
        process = subprocess.Popen(
            command, env=os.environ | environment, stdout=subprocess.PIPE, text=True
        )
        started.append(process)
        return process

    yield start_one
    for process in started:
        process.kill()
        process.wait()
        process.stdout.close()


def end_of(process):
    printed, _ = process.communicate(timeout=LONGEST_WAIT)
    return process.returncode, printed


def wait_for(path, process):
    deadline = time.monotonic() + LONGEST_WAIT
    while not path.exists():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.05)


def grid_words(source, out, *more, patience=5):
    shared = "--chunk-size", 5, "--distributed", "--patience", patience, "--json"
    return "grid", source, "--value", "hs", "--out", out, *OPTIONS, *shared, *more


def assert_same(out, reference):
    with jaxev.open_result(out) as result:
        xr.testing.assert_allclose(result, reference, rtol=1e-12)
    assert not out.with_name(f"{out.name}.partial").exists()


@pytest.mark.parametrize("launcher, name", [(srun, "tiles.nc"), (mpiexec, "maps.nc")])
def test_one_is_killed_one_is_slow_and_one_comes_after_the_end(
    start, sources, reference, tmp_path, launcher, name
):
    out = tmp_path / "out.nc"
    words = grid_words(sources / name, out, "--restart")

    def member(rank, fault):
        return start(MEMBER, fault, tmp_path, *words, **launcher(rank, 4))

    slow = member(1, "waits on a chunk")
    wait_for(tmp_path / "waiting", slow)
    assert end_of(member(0, "dies on a chunk")) == (-signal.SIGKILL, "")
    status, printed = end_of(member(2, "none"))
    assert status == 0
    assert json.loads(printed)["statuses"] == {"ok": 24, "too_few": 6}
    assert_same(out, reference)

    written_at = out.stat().st_mtime_ns
    (tmp_path / "go").touch()
    assert end_of(slow) == (0, "")
    assert end_of(member(3, "none")) == (0, "")
    assert out.stat().st_mtime_ns == written_at
    assert_same(out, reference)


def test_the_first_process_and_its_successor_are_killed_while_writing(
    start, sources, reference, tmp_path
):
    out = tmp_path / "out.zarr"
    words = grid_words(sources / "tiles.nc", out, "--csv", tmp_path / "levels.csv")
    ends = []
    for rank, fault in enumerate(["dies on the output", "dies on the tables", "none"]):
        ends.append(end_of(start(MEMBER, fault, tmp_path, *words, **srun(rank, 3))))
    statuses, printed = zip(*ends, strict=True)
    assert statuses == (-signal.SIGKILL, -signal.SIGKILL, 0)
    assert json.loads("".join(printed))["out"] == str(out)
    assert (tmp_path / "levels.csv").stat().st_size > 0
    assert_same(out, reference)


UNDER_JAX = """
import contextlib, sys, jax, jaxev
from jaxev.cli.main import main

address, rank, source, out, *words = sys.argv[1:]
jax.distributed.initialize(
    address, 2, int(rank), coordinator_bind_address=address, cluster_detection_method="deactivate"
)
with contextlib.suppress(ValueError):
    jaxev.write_grid(source, out, "hs", threshold=99, **{settings})
    sys.exit("every process must be told that no site has an estimate")
for overwrite in (False, True):
    counts = jaxev.write_grid(source, out, "hs", chunk_size=5, overwrite=overwrite, **{settings})
    assert counts == dict(ok=24, too_few=6)
sys.exit(main(words))
"""


def test_programs_under_jax_distributed_share_a_grid(start, sources, reference, tmp_path):
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    source = sources / "tiles.nc"
    words = grid_words(source, tmp_path / "command.nc", patience=LONGEST_WAIT)
    code = UNDER_JAX.format(settings=SETTINGS)
    processes = [
        start("-c", code, address, rank, source, tmp_path / "call.nc", *words) for rank in range(2)
    ]
    statuses, printed = zip(*map(end_of, processes), strict=True)
    assert statuses == (0, 0)
    assert "2 processes" in json.loads("".join(printed))["device"]
    assert_same(tmp_path / "call.nc", reference)
    assert_same(tmp_path / "command.nc", reference)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["call.nc", "command.nc"]
