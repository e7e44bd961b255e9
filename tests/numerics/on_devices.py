"""Run by test_devices.py in a process with several devices, which saves what it finds."""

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
        found = (jax.jit(function) if traced else function)(values)
    for x in found:
        assert x.sharding.shard_shape(x.shape)[:2] == (2, 16 // count), x.sharding
    if traced:
        program = jax.jit(function).lower(values).compile().as_text()
        assert not any(x in program for x in ("all-gather", "all-to-all", "all-reduce", "callback"))
    return jax.device_get(found)


if __name__ == "__main__":
    warnings.simplefilter("ignore", jaxev.JaxevWarning)
    jax.config.update("jax_enable_x64", True)
    jax.config.update("jax_disable_most_optimizations", True)
    eager, traced = (AxisType.Explicit, AxisType.Auto)[:: 1 if jax.device_count() == 4 else -1]
    found = [*sharded(design_values, eager, False), *sharded(design_values, traced, True)]
    found += sharded(posterior_median, eager, False)
    with jax.transfer_guard("disallow"):
        found += [
            jaxev.fit(VALUES, "gpd", threshold=0, chunk_size=2).xi,
            (result := grid()).return_level,
        ]
    np.savez(sys.argv[1], *found)
    print(result.device)
