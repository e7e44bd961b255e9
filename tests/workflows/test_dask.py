"""A Dask cluster whose workers come late, are slow or are all lost."""

import logging
import os
import time

import pytest
import xarray as xr
from distributed import Client, LocalCluster

import jaxev
from jaxev.pipeline.grid.checkpoints import Checkpoints
from jaxev.pipeline.grid.workers import Call, Cluster, dask_cluster, run_calls

SETTINGS = {"model": "exponential", "method": "pwm", "interval": "none", "periods": "100"}
LONGEST_WAIT = 600


def local_cluster(workers, threads=1):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        processes=False,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
    )


@pytest.fixture
def on_log():
    """Have a function called with each line that jaxev logs."""
    handler = logging.Handler()

    def listen(function):
        handler.emit = lambda record: function(record.getMessage())
        logging.getLogger("jaxev").addHandler(handler)

    yield listen
    logging.getLogger("jaxev").removeHandler(handler)


def test_a_run_says_that_it_waits_and_then_follows_the_workers_that_come(on_log):
    with local_cluster(0, threads=4) as cluster, Client(cluster, set_as_default=False) as client:
        said = []
        given = []

        def start_workers(line):
            said.append(line)
            cluster.scale(2)
            client.wait_for_workers(2, LONGEST_WAIT)

        def calls():
            for number in range(100):
                given.append(number)
                yield Call(number, lambda job: time.sleep(0.2), ())

        on_log(start_workers)
        results = run_calls(Cluster(client), None, calls())
        in_flight = [len(given) - done for done, _ in enumerate(results)]
    assert said == ["the Dask cluster has no workers yet; waiting for one"]
    assert len(in_flight) == 100
    assert 16 <= max(in_flight) <= 24


def test_a_wait_for_the_first_worker_can_be_limited():
    with (
        local_cluster(0) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.raises(ConnectionError, match=r"no workers yet, and none came in 0\.1 s"),
    ):
        list(run_calls(Cluster(client, 0.1), None, [Call(0, print, ())]))


@pytest.mark.slow
def test_a_run_that_loses_every_worker_says_so_and_can_be_resumed(command, tmp_path, monkeypatch):
    source = tmp_path / "simulated.nc"
    out = tmp_path / "out.nc"
    jaxev.simulate_hindcast((6, 5), 3).to_netcdf(source)
    options = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]
    words = "grid", source, "--value", "hs", "--out", out, "--chunk-size", 1, *options
    store = Checkpoints.store
    with local_cluster(1) as cluster, monkeypatch.context() as patch:

        def store_and_lose_the_worker(*arguments):
            store(*arguments)
            cluster.scale(0)
            while cluster.scheduler.workers:
                time.sleep(0.01)

        patch.setattr(Checkpoints, "store", store_and_lose_the_worker)
        address = cluster.scheduler_address
        status, printed, said = command(*words, "--scheduler", address, "--patience", 1)
    assert (status, printed) == (2, "")
    assert "no workers left, and none came in 1 s (--patience)" in said

    seen = []
    jaxev.write_grid(source, out, "hs", progress=lambda done, _: seen.append(done), **SETTINGS)
    assert 0 < seen[0] < seen[-1] == 30
    with jaxev.open_result(out) as result:
        expected = jaxev.analyse_grid(xr.load_dataset(source).hs, **SETTINGS)
        xr.testing.assert_allclose(result, expected, rtol=1e-12)


def test_a_slow_worker_is_not_waited_for(tmp_path):
    def square(job, number):
        try:
            (tmp_path / "one is stuck").touch(exist_ok=False)
        except FileExistsError:
            return number**2
        deadline = time.monotonic() + LONGEST_WAIT
        while not (tmp_path / "go").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        return None

    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        calls = [Call(number, square, (number,)) for number in range(12)]
        try:
            results = sorted(run_calls(Cluster(client, 0.5), None, calls))
        finally:
            (tmp_path / "go").touch()
    assert results == [(number, number**2) for number in range(12)]


@pytest.mark.slow
def test_a_lost_scheduler_is_named(on_log):
    with local_cluster(0) as cluster, Client(cluster, set_as_default=False, timeout=2) as client:
        on_log(lambda _: cluster.sync(cluster.scheduler.close))
        with pytest.raises(ConnectionError, match="scheduler is lost"):
            list(run_calls(Cluster(client), None, [Call(0, print, ())]))


def test_a_tasks_own_error_is_passed_on():
    def fail(job):
        raise TimeoutError("the disk is slow")

    with (
        local_cluster(1) as cluster,
        Client(cluster, set_as_default=False) as client,
        pytest.raises(TimeoutError, match="the disk is slow"),
    ):
        list(run_calls(Cluster(client), None, [Call(0, fail, ())]))


def test_the_client_leaves_a_gpus_memory_to_the_workers(monkeypatch):
    monkeypatch.delenv("XLA_PYTHON_CLIENT_PREALLOCATE", raising=False)
    with local_cluster(0) as cluster, dask_cluster(cluster.scheduler_address, None):
        assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"
    assert "XLA_PYTHON_CLIENT_PREALLOCATE" not in os.environ
