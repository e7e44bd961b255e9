import os

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from jaxev.numerics.batching import batch_map


def summarise(power, row, offset):
    return {"sum": (row**power).sum() + offset, "ends": row[jnp.array([0, -1])]}


ROWS = np.random.default_rng(0).normal(size=(7, 41, 5)).astype(np.float32)


@pytest.mark.parametrize("traced", [False, True])
@pytest.mark.parametrize("chunk_size", [1, 4, 1000])
def test_any_chunk_size_gives_each_row_its_own_result(chunk_size, traced):
    wanted = ROWS[..., 0] > -0.5

    def run(rows):
        options = {"static": (2,), "shared": (np.float32(1),), "where": wanted}
        return batch_map(summarise, (rows,), (7, 41), chunk_size=chunk_size, **options)

    result = (jax.jit(run) if traced else run)(ROWS)
    np.testing.assert_allclose(result["sum"], np.where(wanted, (ROWS**2).sum(-1) + 1, np.nan), 1e-6)
    np.testing.assert_array_equal(result["ends"][wanted], ROWS[wanted][:, [0, -1]])


FOUR_DEVICES = """
import sys, jax, numpy as np, jaxev
values = jaxev.GPD(0, 1, 0.1).sample(0, (300, 30))
fit = jaxev.fit(values, "gpd", threshold=0, years=10, chunk_size=16)
np.save(sys.argv[1], [fit.xi, jaxev.interval(fit, 100, "profile").upper])
print(jax.local_device_count())
"""


@pytest.mark.slow
def test_four_devices_agree_with_one(python, tmp_path):
    for count in (1, 4):
        flags = f"{os.environ['XLA_FLAGS']} --xla_force_host_platform_device_count={count}"
        assert int(python("-c", FOUR_DEVICES, tmp_path / f"{count}.npy", XLA_FLAGS=flags)) == count
    np.testing.assert_allclose(np.load(tmp_path / "4.npy"), np.load(tmp_path / "1.npy"), rtol=1e-10)
