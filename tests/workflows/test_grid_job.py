import errno
import os
import signal
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

import jaxev
from jaxev.pipeline.grid.passes import Job

SETTINGS = {"model": "exponential", "method": "pwm", "interval": "none", "periods": "100"}
OPTIONS = [word for name, value in SETTINGS.items() for word in (f"--{name}", value)]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    path = tmp_path_factory.mktemp("hindcast") / "simulated.nc"
    jaxev.simulate_hindcast((6, 5), 3).to_netcdf(path)
    return path


@pytest.fixture(scope="module")
def reference(source):
    return jaxev.analyse_grid(xr.load_dataset(source).hs, **SETTINGS)


def assert_same(path, reference):
    with jaxev.open_result(path) as result:
        xr.testing.assert_allclose(result, reference, rtol=1e-12)
    assert not path.with_name(path.name + ".partial").exists()


@pytest.mark.parametrize("name, chunk_size", [("out.nc", 3), ("out.zarr", 11), ("out.nc", None)])
def test_any_chunk_size_and_format(source, reference, tmp_path, name, chunk_size):
    counts = jaxev.write_grid(source, tmp_path / name, "HS", chunk_size=chunk_size, **SETTINGS)
    assert counts == {"ok": 24, "too_few": 6}
    assert_same(tmp_path / name, reference)


@pytest.mark.parametrize("name", ["out.nc", "out.zarr"])
def test_maps_too_large_for_memory_are_streamed(source, reference, tmp_path, monkeypatch, name):
    monkeypatch.setattr("jaxev.pipeline.grid.job._MOST_BYTES_IN_MEMORY", 0)
    jaxev.write_grid(source, tmp_path / name, "hs", chunk_size=11, **SETTINGS)
    assert_same(tmp_path / name, reference)


def test_many_files_in_any_order_and_a_threshold_map(source, reference, tmp_path):
    whole = xr.load_dataset(source)[["hs"]].drop_encoding()
    whole.isel(time=slice(4000)).to_netcdf(tmp_path / "early.nc", format="NETCDF3_64BIT")
    whole.isel(time=slice(4000, None)).transpose("lon", "lat", "time").to_zarr(
        tmp_path / "late.zarr", consolidated=False
    )
    reference.threshold.to_netcdf(tmp_path / "map.nc")
    files = [tmp_path / "early.nc", tmp_path / "late.zarr"]
    jaxev.write_grid(files, tmp_path / "out.nc", threshold_map=tmp_path / "map.nc", **SETTINGS)
    assert_same(tmp_path / "out.nc", reference)
    with pytest.warns(jaxev.JaxevWarning, match="4,000 repeated times are merged"):
        jaxev.write_grid([source, files[0]], tmp_path / "twice.nc", "hs", **SETTINGS)
    assert_same(tmp_path / "twice.nc", reference)


KILLED = """
import os, signal, sys, jaxev
def die(done, total):
    if done == 2:
        os.kill(os.getpid(), signal.SIGKILL)
jaxev.write_grid(sys.argv[1], sys.argv[2], "hs", chunk_size=5, progress=die, **{settings})
"""


def test_a_killed_run_carries_on_and_refuses_other_settings(
    source, reference, tmp_path, monkeypatch
):
    out, options = tmp_path / "out.nc", SETTINGS | {"chunk_size": 5}
    killed = subprocess.run([sys.executable, "-c", KILLED.format(settings=SETTINGS), source, out])
    assert (killed.returncode, out.exists()) == (-signal.SIGKILL, False)
    with pytest.raises(ValueError, match=r"other settings.*`restart=True`"):
        jaxev.write_grid(source, out, "hs", **options | {"quantile": 0.9})
    with pytest.raises(ValueError, match="other input"):
        jaxev.write_grid(source, out, "direction", **options)
    (tmp_path / "out.nc.partial/1.npz").write_bytes(b"damaged")
    seen = []
    jaxev.write_grid(source, out, "hs", progress=lambda done, total: seen.append(done), **options)
    assert seen == [1, 2, 3, 4, 5, 6]
    assert_same(out, reference)


@pytest.mark.slow
def test_a_cluster_survives_the_death_of_a_worker(source, reference, tmp_path):
    from distributed import Client, LocalCluster

    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        workers = list(client.run(os.getpid).values())

        def kill_one(done, total):
            if done == 3:
                os.kill(workers.pop(), signal.SIGKILL)

        address, out = cluster.scheduler_address, tmp_path / "out.zarr"
        jaxev.write_grid(
            source, out, "hs", chunk_size=1, scheduler=address, progress=kill_one, **SETTINGS
        )
    assert len(workers) == 1
    assert_same(out, reference)


def test_a_full_disk_leaves_the_old_result_and_the_chunks(
    command, source, reference, tmp_path, monkeypatch
):
    def fill_the_disk(dataset, path, **options):
        path.write_bytes(b"half")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    (out := tmp_path / "out.nc").write_text("old")
    arguments = "grid", source, "--value", "hs", "--out", out, *OPTIONS
    assert "use --overwrite" in command(*arguments)[2]
    with monkeypatch.context() as patch:
        patch.setattr(xr.Dataset, "to_netcdf", fill_the_disk)
        status, _, err = command(*arguments, "--overwrite")
    assert (status, out.read_text()) == (2, "old")
    assert "No space left" in err
    monkeypatch.setattr(Job, "run", pytest.fail)
    _, printed, _ = command(*arguments, "--overwrite", "--maps", tmp_path / "maps.png")
    assert "too_few" in printed
    assert (tmp_path / "maps.png").stat().st_size > 10_000
    assert_same(out, reference)


@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC"])
def test_a_file_that_is_cut_short(command, source, tmp_path, kind):
    xr.load_dataset(source)[["hs"]].drop_encoding().to_netcdf(
        path := tmp_path / "cut.nc", format=kind
    )
    path.write_bytes(path.read_bytes()[:-50])
    status, _, err = command("grid", path, "--out", tmp_path / "out.nc")
    assert status == 2
    assert "cut short" in err


@pytest.mark.parametrize(
    "options, status, message",
    [
        ("--value wind", 2, "no variable 'wind'; the variables are hs, direction"),
        ("--value true_lam", 2, "has no time axis"),
        ("--value hs --threshold 99 --interval none", 1, "no site has an estimate"),
        ("--value hs --model gev", 1, "too short to fit"),
        ("--value hs --interval magic", 2, "unknown interval method"),
    ],
)
def test_bad_input(command, source, tmp_path, options, status, message):
    found, _, err = command("grid", source, "--out", tmp_path / "out.nc", *options.split())
    assert found == status
    assert message in err
    assert not list(tmp_path.iterdir())


def test_simulate_labels_its_output(command, tmp_path):
    assert command("simulate", tmp_path / "h.zarr", "--shape", "2x3", "--years", "1")[0] == 0
    written = xr.open_zarr(tmp_path / "h.zarr")
    assert "SIMULATED" in written.title
    np.testing.assert_array_equal(written.hs.isnull().all("time"), written.land)
