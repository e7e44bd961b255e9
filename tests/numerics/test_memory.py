"""Chunks are sized by their working memory, and shrink when a device runs out."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxev
from jaxev.numerics import devices, memory, slabs
from jaxev.numerics.batching import batch_map
from jaxev.numerics.programs import Program

ROWS = np.random.default_rng(0).normal(size=(600, 128)).astype(np.float32)
LEAST_GAPS = np.diff(np.sort(ROWS), axis=1).min(axis=1)
EXHAUSTED = "RESOURCE_EXHAUSTED: Out of memory while trying to allocate 35433480192 bytes."


def new_kernel():
    """A function that no test has compiled, whose working memory is 128 times its input."""

    def least_gap(row):
        gaps = jnp.sort(jnp.abs(row[:, None] - row), axis=1)
        return gaps[:, 1].min()

    return least_gap


@pytest.fixture
def device(monkeypatch):
    """Records each chunk's rows and XLA's count of its bytes, and runs out past `most_rows`."""

    class Device:
        most_rows = np.inf
        message = EXHAUSTED

        def __init__(self):
            self.chunks = []
            self.bytes = []

    class Watched:
        def __init__(self, jitted):
            self.jitted = jitted
            self.lower = jitted.lower

        def __call__(self, chunks, *others):
            rows = jax.tree.leaves(chunks)[0].shape[1]
            found.chunks.append(rows)
            found.bytes.append(memory.working_bytes(self.lower(chunks, *others).compile()))
            if rows > found.most_rows:
                raise jax.errors.JaxRuntimeError(found.message)
            return self.jitted(chunks, *others)

    found = Device()
    jitted = Program.jitted
    monkeypatch.setattr(Program, "jitted", lambda *arguments: Watched(jitted(*arguments)))
    monkeypatch.setattr(slabs, "cores", lambda: 1)
    return found


def test_chunks_fit_a_small_limit_that_their_input_alone_would_not_break(device, monkeypatch):
    kernel = new_kernel()
    batch_map(kernel, (ROWS,), (600,))
    limit = 1e6
    assert ROWS.nbytes < limit < min(device.bytes) / 4

    device.bytes.clear()
    monkeypatch.setenv("JAXEV_MEMORY_GB", str(limit / 1e9))
    np.testing.assert_array_equal(batch_map(kernel, (ROWS,), (600,)), LEAST_GAPS)
    assert limit / 4 < max(device.bytes) <= limit


def test_a_chunk_that_runs_out_is_halved_until_it_fits_and_later_batches_start_there(device):
    kernel = new_kernel()
    device.most_rows = 10
    np.testing.assert_array_equal(batch_map(kernel, (ROWS,), (600,)), LEAST_GAPS)
    assert list(dict.fromkeys(device.chunks)) == [64, 32, 16, 8]

    device.chunks.clear()
    batch_map(kernel, (ROWS,), (600,))
    assert set(device.chunks) == {8}


def test_work_that_never_fits_says_so_and_is_at_full_speed_once_it_does(device):
    device.most_rows = 0
    kernel = new_kernel()
    with pytest.raises(MemoryError, match="even on one sample at a time"):
        batch_map(kernel, (ROWS[:64],), (64,))

    device.most_rows = np.inf
    batch_map(kernel, (ROWS[:64],), (64,))
    assert device.chunks[-1] == device.chunks[0] == 16


def test_many_cores_and_a_large_shared_table_leave_the_chunks_as_they_are(device, monkeypatch):
    monkeypatch.setattr(slabs, "cores", lambda: 64)
    monkeypatch.setenv("JAXEV_MEMORY_GB", "0.05")
    table = np.ones(5_000_000, np.float32)
    batch_map(lambda row, table: row.sum() + table[0], (ROWS,), (600,), shared=(table,))
    assert set(device.chunks) == {64}


def test_another_error_is_not_taken_for_a_lack_of_memory(device):
    device.most_rows = 0
    device.message = "INTERNAL: the device has gone"
    with pytest.raises(jax.errors.JaxRuntimeError, match="has gone"):
        batch_map(new_kernel(), (ROWS,), (600,))
    assert set(device.chunks) == {64}


def test_a_small_limit_changes_no_bootstrap(monkeypatch):
    fit = jaxev.fit(jaxev.GPD(0, 1, 0.1).sample(0, (70, 30)), "gpd", threshold=0, years=10)
    usual = jaxev.interval(fit, 100, "bootstrap", resamples=200)
    monkeypatch.setenv("JAXEV_MEMORY_GB", "0.0002")
    limited = jaxev.interval(fit, 100, "bootstrap", resamples=200)
    np.testing.assert_allclose(limited.upper, usual.upper, rtol=1e-7)


def test_input_on_a_device_is_cut_into_chunks_that_fit_too(monkeypatch):
    kernel = new_kernel()
    sizes = []

    def whole(rows):
        sizes.append(memory.chunk_divisor.value)
        return batch_map(kernel, (rows,), (600,))

    program = memory.WithinBudget(whole)
    rows = jnp.asarray(ROWS)
    limit = 1e6
    monkeypatch.setenv("JAXEV_MEMORY_GB", str(limit / 1e9))
    np.testing.assert_array_equal(program(rows), LEAST_GAPS)

    def temporary_bytes(divisor):
        with memory.chunk_divisor(divisor):
            return program.jitted.lower(rows).compile().memory_analysis().temp_size_in_bytes

    assert temporary_bytes(sizes[-1]) <= limit < temporary_bytes(1) / 4


@pytest.mark.parametrize("is_cpu", [True, False])
@pytest.mark.parametrize("device_count", [1, 8])
def test_padding_adds_at_most_a_quarter(monkeypatch, is_cpu, device_count):
    monkeypatch.setattr(devices, "is_cpu", lambda: is_cpu)
    for elements in (16, 56, 5000):
        for rows_each in [*range(1, 300), *np.geomspace(300, 1e7, 300).astype(int).tolist()]:
            size = devices.chunk_rows(rows_each * device_count, elements, device_count)
            assert size * np.ceil(rows_each / size) <= 1.25 * rows_each


@pytest.mark.parametrize("setting", ["0", "-1", "4GB", "nan"])
def test_a_limit_that_is_no_number_of_gigabytes_is_refused(monkeypatch, setting):
    monkeypatch.setenv("JAXEV_MEMORY_GB", setting)
    with pytest.raises(ValueError, match="JAXEV_MEMORY_GB must be a positive number"):
        jaxev.fit(ROWS[0], "gumbel")


@pytest.mark.parametrize("error", [MemoryError(), jax.errors.JaxRuntimeError(EXHAUSTED)])
def test_the_command_line_gives_a_hint(command, monkeypatch, error):
    def run_out(*arguments, **options):
        raise error

    monkeypatch.setattr("jaxev.workflows.fit.calls.analyse", run_out)
    status, _, complaint = command("demo", "--json")
    assert status == 2
    assert "out of memory; set JAXEV_MEMORY_GB" in complaint
