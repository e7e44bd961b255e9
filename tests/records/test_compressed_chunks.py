"""Chunks that are inflated on every core hold what the NetCDF library reads."""

import pickle

import netCDF4
import numpy as np
import pytest
import xarray as xr

from jaxev.records import compressed_chunks
from jaxev.records.datasets import open_dataset
from jaxev.records.gridded import Field

SHAPE = (50, 7, 9)
WINDOWS = [
    np.s_[:],
    np.s_[3:41, 2:6, 1:],
    np.s_[:, 5, -1],
    np.s_[49],
    np.s_[::-1],
    np.s_[::3, [4, 1]],
    np.s_[5:5],
]


@pytest.fixture(autouse=True)
def inflated(monkeypatch):
    """Small files are inflated too. The list says of each attempt whether it gave values."""
    monkeypatch.setattr(compressed_chunks, "_LEAST_CHUNK_BYTES", 0)
    monkeypatch.setattr(compressed_chunks, "_LEAST_READ_BYTES", 0)
    outcomes = []
    read = compressed_chunks._ChunkTable.read

    def recorded(table, box):
        values = read(table, box)
        outcomes.append(values is not None)
        return values

    monkeypatch.setattr(compressed_chunks._ChunkTable, "read", recorded)
    return outcomes


def write(path, dtype="f4", written=np.s_[:50], name="hs", **storage):
    values = np.random.default_rng(0).gamma(4, size=SHAPE)
    with netCDF4.Dataset(path, "w") as file:
        for dim, size in zip(("time", "y", "x"), (None, *SHAPE[1:]), strict=True):
            file.createDimension(dim, size)
        file.createVariable("time", "f8", "time")[:] = np.arange(SHAPE[0])
        file["time"].units = "hours since 2000-01-01"
        storage = {"zlib": True, "chunksizes": (8, 4, 5)} | storage
        variable = file.createVariable(name, dtype, ("time", "y", "x"), **storage)
        if dtype == "i2":
            variable.setncatts({"scale_factor": 0.01, "add_offset": 3.0})
        variable[written] = np.ma.masked_greater(values, 9)[written]
    return path


def assert_read_alike(path, name="hs"):
    with open_dataset(path) as ours, xr.open_dataset(path, decode_times=False) as plain:
        assert ours[name].encoding.keys() == plain[name].encoding.keys()
        for window in WINDOWS:
            xr.testing.assert_identical(ours[name][window].load(), plain[name][window].load())
            assert ours[name][window].dtype == plain[name][window].dtype


@pytest.mark.parametrize(
    "storage",
    [
        {},
        {"shuffle": False},
        {"dtype": "f8", "fill_value": -9},
        {"dtype": "i2", "fill_value": -9},
        {"dtype": ">f4", "endian": "big"},
        {"significant_digits": 3},
        {"chunksizes": (64, 7, 9)},
    ],
    ids=str,
)
def test_usual_files_are_inflated(tmp_path, inflated, storage):
    assert_read_alike(write(tmp_path / "simulated.nc", **storage))
    assert len(inflated) > 4
    assert all(inflated)


@pytest.mark.parametrize(
    "storage",
    [
        {"fletcher32": True},
        {"name": "x"},
        {"written": np.s_[:20]},
        {"written": np.s_[30:50]},
        {"written": np.s_[:0]},
        {"zlib": False},
    ],
    ids=str,
)
def test_unusual_files_are_read_as_netcdf_reads_them(tmp_path, storage):
    assert_read_alike(write(tmp_path / "simulated.nc", **storage), storage.get("name", "hs"))


def test_a_file_that_was_changed_in_place_is_read_as_it_now_is(tmp_path, inflated):
    path = write(tmp_path / "simulated.nc")
    with netCDF4.Dataset(path, "a") as file:
        file["hs"][10:30] = 1
        namesake = file.createGroup("other").createVariable(
            "hs", "f4", ("time", "y", "x"), zlib=True, chunksizes=(8, 4, 5)
        )
        namesake[:] = -file["hs"][:]
    assert_read_alike(path)
    assert len(inflated) > 4
    assert all(inflated)


def test_a_table_that_disagrees_with_netcdf_is_not_used(tmp_path, monkeypatch):
    find = compressed_chunks._ChunkTable.of
    monkeypatch.setattr(
        compressed_chunks._ChunkTable, "of", lambda *given: find(*given)._replace(is_shuffled=False)
    )
    assert_read_alike(write(tmp_path / "simulated.nc"))


def test_a_damaged_chunk_is_an_error(tmp_path):
    path = write(tmp_path / "simulated.nc")
    with xr.open_dataset(path, decode_cf=False) as stored:
        first_byte, length = compressed_chunks._ChunkTable.of("hs", stored.hs).extents[16, 0, 0]
    content = bytearray(path.read_bytes())
    content[first_byte + length // 3] ^= 1
    path.write_bytes(content)
    with open_dataset(path) as dataset, pytest.raises(ValueError, match="cut short or damaged"):
        Field.of([xr.decode_cf(dataset).hs], "time", None).load()


def test_a_worker_can_be_sent_the_variable(tmp_path, inflated):
    with open_dataset(write(tmp_path / "simulated.nc")) as dataset:
        here = dataset.hs.values
        inflated.clear()
        np.testing.assert_array_equal(pickle.loads(pickle.dumps(dataset.hs)).values, here)
    assert inflated
