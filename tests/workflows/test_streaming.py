"""A file that is read along time gives what its whole series give in memory."""

import shutil

import jax.monitoring
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.signal import lfilter

import jaxev
from jaxev.numerics import devices
from jaxev.pipeline.grid import rehearsal, sifting, streaming, tasks
from jaxev.records.gridded import Field

pytestmark = pytest.mark.filterwarnings("ignore::jaxev.JaxevWarning")
QUICK = {"model": "exponential", "method": "pwm", "interval": "none", "periods": "100"}
TIMES = pd.date_range("1990", "2001-12-31", freq="6h")


def waves(shape, seed=0):
    noise = np.random.default_rng(seed).standard_normal((len(TIMES), *shape))
    season = 0.3 * np.cos(2 * np.pi * TIMES.day_of_year.values / 365)
    values = np.exp(0.4 * lfilter([0.43], [1, -0.9], noise, axis=0).T + season).T
    return values.round(3).astype(np.float32)


def write(path, values, dims=("time", "y", "x"), **others):
    dataset = xr.Dataset({k: (dims, x) for k, x in ({"hs": values} | others).items()})
    storage = {"zlib": True, "complevel": 1, "chunksizes": (100, *values.shape[1:])}
    dataset.assign_coords(time=TIMES).to_netcdf(path, encoding=dict.fromkeys(dataset, storage))
    return path


@pytest.fixture(scope="module")
def clean(tmp_path_factory):
    return write(tmp_path_factory.mktemp("clean") / "simulated.nc", waves((4, 4)))


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    values = waves((4, 4))
    sites = values.reshape(len(TIMES), -1).T
    sites[0] = np.nan
    sites[1, TIMES.month < 4] = np.nan
    sites[2, 500:900] = -999
    sites[3, 7000] = 60
    sites[4, :9000] = np.nan
    sites[5, :8000:2] = np.nan
    sites[6] = 2
    sites[7, ::40] = 99
    sites[8, 300] = np.inf
    sites[9] = np.maximum(sites[9] - 2.8, 0)
    sites[10] += np.linspace(0, 20, len(TIMES))
    sites[11, 100:200] = 9.969209968386869e36
    sites[12, np.arange(len(TIMES)) % 1461 != 3] = np.nan
    sites[13, (TIMES.month > 10) & (TIMES.year > 1993)] = np.nan
    return write(tmp_path_factory.mktemp("awkward") / "simulated.nc", values)


@pytest.fixture(autouse=True)
def short_pieces(monkeypatch):
    monkeypatch.setattr(devices, "_CPU_PIECE_VALUES", 16 * 2048)


@pytest.fixture
def reads(monkeypatch):
    """How many times each read of the values held."""
    lengths, read = [], Field._read

    def counted(self, part, window):
        found = read(self, part, window)
        lengths.extend([found.sizes["time"]] * (part.name == "hs"))
        return found

    monkeypatch.setattr(Field, "_read", counted)
    return lengths


def streamed(source, folder, **settings):
    jaxev.write_grid(source, folder / "out.nc", "hs", chunk_size=4, **QUICK | settings)
    assert not (folder / "out.nc.partial").exists()
    with jaxev.open_result(folder / "out.nc") as result:
        return result.load()


def in_memory(source, **settings):
    return jaxev.analyse_grid(xr.load_dataset(source).hs, **QUICK | settings)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"threshold": 2.5, "separation": "5d"},
        {"minima": True, "quantile": 0.995},
        {"months": "10-3"},
        {"model": "gumbel"},
        {"model": "gumbel", "minima": True, "months": "6-8"},
        {"threshold": "auto"},
        {"block": "10d"},
    ],
    ids=str,
)
@pytest.mark.slow
def test_awkward_sites_in_at_most_two_reads(awkward, tmp_path, reads, settings):
    found = streamed(awkward, tmp_path, **settings)
    assert sum(reads) <= 2 * len(TIMES)
    assert max(reads) <= 2048
    xr.testing.assert_allclose(found, in_memory(awkward, **settings), rtol=1e-9)


@pytest.mark.parametrize("model", ["exponential", "gumbel"])
def test_clean_sites_in_one_read(clean, tmp_path, reads, model):
    found = streamed(clean, tmp_path, model=model)
    assert sum(reads) == len(TIMES)
    assert (found.status == 0).all()
    assert found.device.startswith("cpu")


def test_a_threshold_map(clean, tmp_path):
    threshold = xr.DataArray(np.linspace(1, 3, 16).reshape(4, 4), dims=("y", "x"), name="threshold")
    threshold.to_netcdf(tmp_path / "map.nc")
    found = streamed(clean, tmp_path, threshold_map=tmp_path / "map.nc")
    xr.testing.assert_allclose(found, in_memory(clean, threshold=threshold), rtol=1e-9)


def test_members(tmp_path):
    source = write(tmp_path / "runs.nc", waves((2, 4, 4)), ("time", "run", "y", "x"))
    found = streamed(source, tmp_path, members="run")
    xr.testing.assert_allclose(found, in_memory(source, members="run"), rtol=1e-9)
    np.testing.assert_allclose(found.years, 24, rtol=1e-3)


def test_a_large_array_in_memory_is_sifted_to_the_same_result(awkward, monkeypatch):
    whole = in_memory(awkward)
    monkeypatch.setattr(tasks, "_WORTH_SIFTING", 2 * len(TIMES))
    xr.testing.assert_allclose(in_memory(awkward), whole, rtol=1e-9)


def stop_half_way(source, folder, **settings):
    def stop(done, total):
        if done > total / 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        streamed(source, folder, reading_progress=stop, **settings)


@pytest.mark.parametrize("waiting_pieces", [0, 2, 100])
@pytest.mark.parametrize("settings", [{}, {"block": "10d"}], ids=str)
def test_a_stop_in_the_middle_of_a_read_loses_little(
    clean, tmp_path, reads, monkeypatch, settings, waiting_pieces
):
    monkeypatch.setattr(sifting, "_WAITING_BYTES", waiting_pieces * 16 * 2048 * 4)
    stop_half_way(clean, tmp_path, **settings)
    reads.clear()
    found = streamed(clean, tmp_path, **settings)
    assert sum(reads) < 0.6 * len(TIMES)
    xr.testing.assert_allclose(found, in_memory(clean, **settings), rtol=1e-9)


def test_a_stopped_pass_of_another_format_is_begun_again(clean, tmp_path, reads, monkeypatch):
    stop_half_way(clean, tmp_path)
    monkeypatch.setattr(streaming, "_SIFTED_FORMAT", streaming._SIFTED_FORMAT + 1)
    reads.clear()
    found = streamed(clean, tmp_path)
    assert sum(reads) == len(TIMES)
    xr.testing.assert_allclose(found, in_memory(clean), rtol=1e-9)


@pytest.mark.parametrize("settings", [{}, {"model": "gumbel", "minima": True}], ids=str)
def test_the_fits_are_compiled_during_the_read(tmp_path, monkeypatch, settings):
    monkeypatch.setattr(rehearsal, "_LEAST_VALUES", 0)
    source = write(tmp_path / "simulated.nc", waves((6, 20)))
    settings = QUICK | settings
    events = []

    def on_event(event, seconds, **details):
        if event.endswith("backend_compile_duration"):
            events.append("compiled")

    def of_sites(sieve, *arguments, read=sifting.Sieve.of_sites):
        events.append("tile begun")
        return read(sieve, *arguments)

    def on_tile(done, total):
        if done == total:
            events.append("tiles done")

    monkeypatch.setattr(sifting.Sieve, "of_sites", of_sites)
    jax.monitoring.register_event_duration_secs_listener(on_event)
    try:
        out = tmp_path / "out.nc"
        jaxev.write_grid(source, out, "hs", chunk_size=40, progress=on_tile, **settings)
    finally:
        jax.monitoring.unregister_event_duration_listener(on_event)
    assert "compiled" not in events[events.index("tile begun") : events.index("tiles done")]
    with jaxev.open_result(out) as found:
        xr.testing.assert_allclose(found, in_memory(source, **settings), rtol=1e-9)


def test_a_disk_with_no_room_for_a_copy_is_only_slower(awkward, tmp_path, monkeypatch):
    full = shutil.disk_usage(tmp_path)._replace(free=0)
    monkeypatch.setattr(streaming.shutil, "disk_usage", lambda _: full)
    with pytest.warns(jaxev.JaxevWarning, match="no room"):
        found = streamed(awkward, tmp_path)
    xr.testing.assert_allclose(found, in_memory(awkward), rtol=1e-9)


def test_float32_is_close_to_float64(clean, tmp_path):
    settings = {"model": "gpd", "method": "mle", "interval": "calibrated"}
    single, double = (
        streamed(clean, tmp_path, float32=True, **settings),
        in_memory(clean, **settings),
    )
    assert (single.precision, double.precision) == ("float32", "float64")
    assert (single.return_level != double.return_level).any()
    xr.testing.assert_allclose(single, double, rtol=2e-3, atol=1e-3)
