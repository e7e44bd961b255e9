"""How much of a device's memory a program may use, how much it needs, and when it has run out."""

import math
import os
from collections.abc import Callable, Hashable
from functools import cache

import jax
import numpy as np

from jaxev.numerics.errors import MEMORY_VARIABLE, OutOfMemory, is_out_of_memory
from jaxev.numerics.types import PyTree

# A CPU is fastest on chunks that fit its cache, so more than this would gain it nothing.
_BUDGET_OF_A_CORE = 2**29
_ASSUMED_MEMORY = 8 * 2**30
# The rest of an accelerator's memory is left for the caller's arrays, and for fragmentation.
_SHARE_OF_MEMORY = 0.5

# Smaller chunks are slower, and are taken only if they cut the memory to this share.
_WORTHWHILE_SHARE = 0.8

# What the chunks inside a trace are divided by. JAX traces again for each of its values.
chunk_divisor = jax.make_user_context(default_value=1)


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def _device_budget(device: jax.Device) -> int:
    if device.platform == "cpu":
        return _BUDGET_OF_A_CORE * max(cores(), 2)
    statistics = device.memory_stats() or {}
    return int(_SHARE_OF_MEMORY * statistics.get("bytes_limit", _ASSUMED_MEMORY))


def memory_budget() -> int:
    """Return the bytes that programs may use at once on each local device.

    Raises:
        ValueError: If `JAXEV_MEMORY_GB` is set to anything but a positive number.
    """
    setting = os.environ.get(MEMORY_VARIABLE)
    if not setting:
        return min(_device_budget(device) for device in jax.local_devices())
    try:
        gigabytes = float(setting)
    except ValueError:
        gigabytes = math.nan
    if not 0 < gigabytes < math.inf:
        raise ValueError(
            f"{MEMORY_VARIABLE} must be a positive number of gigabytes, such as 4 or 0.5, "
            f"not {setting!r}"
        )
    return math.ceil(gigabytes * 1e9)


def working_bytes(program: jax.stages.Compiled) -> int:
    """Return XLA's count of the memory that a program takes on each device, or 0 if it has none."""
    analysis = program.memory_analysis()
    if analysis is None:
        return 0
    given_and_returned = analysis.argument_size_in_bytes + analysis.output_size_in_bytes
    return given_and_returned + analysis.temp_size_in_bytes


def power_of_two_above(factor: float) -> int:
    """Return the least power of two that is at least `factor`, and at least 2."""
    return 2 ** max(math.ceil(math.log2(factor)), 1)


def abstract_array(shape: tuple[int, ...], dtype: np.dtype) -> jax.ShapeDtypeStruct:
    """Describe an array as JAX would take it, which without `jax_enable_x64` is in 32 bits."""
    return jax.ShapeDtypeStruct(shape, jax.dtypes.canonicalize_dtype(dtype))


def signature_of(*arguments: PyTree) -> Hashable:
    """Return what the memory of a program depends on: the shapes and dtypes of its arguments."""
    leaves, structure = jax.tree.flatten(arguments)
    types = tuple((np.shape(leaf), getattr(leaf, "dtype", type(leaf))) for leaf in leaves)
    return (jax.config.read("jax_enable_x64"), structure, types)  # type: ignore[return-value]


class WithinBudget:
    """A function under `jax.jit`, whose batches are cut into chunks that fit a device's memory.

    It is for input that is on the devices already, so only the working arrays are counted.
    """

    def __init__(self, function: Callable[..., PyTree]) -> None:
        self.jitted = jax.jit(function)
        self._divisors: dict[Hashable, int] = {}

    def __call__(self, *arguments: PyTree) -> PyTree:
        key = (signature_of(*arguments), memory_budget())
        divisor = self._divisors.get(key) or self._divisor_that_fits(arguments)
        while True:
            try:
                with chunk_divisor(divisor):
                    results = self.jitted(*arguments)
            except Exception as error:
                if not is_out_of_memory(error):
                    raise
                needed = self._temporary_bytes(arguments, divisor)
                divisor *= 2
                if self._temporary_bytes(arguments, divisor) >= needed:
                    raise OutOfMemory from error
            else:
                self._divisors[key] = divisor
                return results

    def _divisor_that_fits(self, arguments: tuple[PyTree, ...]) -> int:
        divisor = 1
        needed = self._temporary_bytes(arguments, divisor)
        while needed > memory_budget():
            larger = divisor * power_of_two_above(needed / memory_budget())
            reduced = self._temporary_bytes(arguments, larger)
            if reduced > _WORTHWHILE_SHARE * needed:
                # The rest of the memory is not the chunks'.
                break
            divisor = larger
            needed = reduced
        return divisor

    def _temporary_bytes(self, arguments: tuple[PyTree, ...], divisor: int) -> int:
        with chunk_divisor(divisor):
            analysis = self.jitted.lower(*arguments).compile().memory_analysis()
        return 0 if analysis is None else analysis.temp_size_in_bytes
