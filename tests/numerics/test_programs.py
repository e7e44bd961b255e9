import jax
import numpy as np
import pytest

from jaxev.numerics import batching, programs
from jaxev.numerics.series import expm1_ratio, log1p_ratio

ROWS = np.linspace(0.1, 1, 5, dtype=np.float32)


@pytest.fixture
def new_process(tmp_path, monkeypatch):
    """Map a function as if nothing were in memory."""
    monkeypatch.setattr(programs, "_folder", tmp_path)

    def run(function, rows=ROWS):
        monkeypatch.setattr(programs, "_loaded", {})
        batching._row_function.cache_clear()
        return batching.batch_map(function, (rows,), rows.shape)

    return run


def test_a_kept_program_is_not_traced_and_a_damaged_one_is_made_again(
    new_process, tmp_path, traces
):
    np.testing.assert_allclose(first := new_process(log1p_ratio), np.log1p(ROWS) / ROWS, 1e-6)
    traces.clear()
    np.testing.assert_array_equal(new_process(log1p_ratio), first)
    assert not traces
    (path,) = tmp_path.glob("*.program")
    path.write_bytes(path.read_bytes()[:-9] + b"damaged..")
    np.testing.assert_array_equal(new_process(log1p_ratio), first)
    assert traces


def test_each_function_and_type_has_its_own_and_a_users_code_has_none(new_process, tmp_path):
    new_process(log1p_ratio)
    np.testing.assert_allclose(new_process(expm1_ratio), np.expm1(ROWS) / ROWS, 1e-6)
    with jax.enable_x64(True):
        assert new_process(expm1_ratio, ROWS.astype(np.float64)).dtype == np.float64
    np.testing.assert_array_equal(new_process(lambda x: 2 * x), 2 * ROWS)
    assert len(list(tmp_path.glob("*.program"))) == 3
