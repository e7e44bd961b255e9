"""Run by test_devices.py in a process with several devices, which saves its results."""

import sys
import warnings

import jax
import numpy as np
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxev

VALUES = jaxev.GPD(0, 1, 0.1).to_scipy().rvs((4, 8, 30), random_state=0)
VALUES[1, 2] = np.nan
QUICK = {"model": "exponential", "method": "pwm", "interval": "none", "periods": "100"}


def design_values(values):
    fit = jaxev.fit(values, "gpd", threshold=0, years=10)
    return fit.xi, fit.return_level([10, 100]), jaxev.interval(fit, [10, 100]).upper


def posterior_median(values):
    return (jaxev.posterior(values, "exponential", threshold=0, years=10).median(100),)


def grid():
    waves = jaxev.simulate_hindcast((4, 5), 3).hs.compute()
    return jaxev.analyse_grid(waves, **QUICK)


def sharded(function, kind, traced):
    count = jax.device_count()
    mesh = jax.make_mesh((2, count // 2), ("y", "x"), axis_types=(kind,) * 2)
    values = jax.device_put(VALUES, NamedSharding(mesh, PartitionSpec("y", "x")))
    with jax.transfer_guard("disallow"):
        run = jax.jit(function) if traced else function
        results = run(values)
    for x in results:
        assert x.sharding.shard_shape(x.shape)[:2] == (2, 16 // count), x.sharding
    if traced:
        program = jax.jit(function).lower(values).compile().as_text()
        assert not any(x in program for x in ("all-gather", "all-to-all", "all-reduce", "callback"))
    return jax.device_get(results)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxev.JaxevWarning)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    # The two counts of devices between them try each kind of axis both eagerly and under a trace.
    if jax.device_count() == 4:
        eager_kind = AxisType.Explicit
        traced_kind = AxisType.Auto
    else:
        eager_kind = AxisType.Auto
        traced_kind = AxisType.Explicit
    results = [
        *sharded(design_values, eager_kind, traced=False),
        *sharded(design_values, traced_kind, traced=True),
        *sharded(posterior_median, eager_kind, traced=False),
    ]
    with jax.transfer_guard("disallow"):
        results.append(jaxev.fit(VALUES, "gpd", threshold=0, chunk_size=2).xi)
        grid_result = grid()
        results.append(grid_result.return_level)
    np.savez(sys.argv[1], *results)
    print(grid_result.device)
