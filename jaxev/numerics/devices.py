"""The devices that a run uses, and how much work each is given at once."""

import math
import os
from functools import cache
from typing import Literal

import jax

# Elements in flight at once: a CPU wants them in its cache, an accelerator wants to be full.
_CPU_CHUNK_ELEMENTS = 2**13
_MAX_CHUNK_ELEMENTS = 2**25
# The working arrays of a kernel, and of its derivatives, for each element of its input.
_BYTES_PER_ELEMENT = 1024

# The same for a piece of a long record.
_CPU_PIECE_VALUES = 2**22
_MAX_PIECE_VALUES = 2**27
_BYTES_PER_PIECE_VALUE = 64

_ASSUMED_MEMORY = 8 * 2**30


def is_cpu() -> bool:
    """Whether JAX computes on the CPU by default."""
    return jax.default_backend() == "cpu"


def is_lone_cpu() -> bool:
    """Whether this process has one device, and it is the CPU."""
    return is_cpu() and jax.local_device_count() == 1


@cache
def _memory(device: jax.Device) -> int:
    """Return a device's memory in bytes, or a modest guess if it does not say."""
    statistics = device.memory_stats() or {}
    return statistics.get("bytes_limit", _ASSUMED_MEMORY)


def _items_that_fit(bytes_each: int, limit: int) -> int:
    """Return how many items fit in the smallest local device, up to a limit."""
    smallest_memory = min(_memory(device) for device in jax.local_devices())
    return min(limit, smallest_memory // bytes_each)


def chunk_rows(rows: int, elements: int, devices: int = 1) -> int:
    """Return the number of rows that one device computes together.

    It is one of a few powers of two, so that batches of like size share a compilation.

    Args:
        rows: The number of rows in the batch.
        elements: The size of one row's working arrays.
        devices: The number of devices that share the batch.
    """
    budget = _CPU_CHUNK_ELEMENTS
    if not is_cpu():
        budget = _items_that_fit(_BYTES_PER_ELEMENT, _MAX_CHUNK_ELEMENTS)
    rows_in_budget = max(1, budget // max(elements, 16))
    full_chunk = 2 ** int(math.log2(rows_in_budget))

    if devices > 1 and rows >= devices:
        # Down to a power of 4, so that every device has a chunk.
        rounded_rows = 4 ** int(math.log2(rows / devices) / 2)
    else:
        # Up to a power of 16.
        rounded_rows = 16 ** math.ceil(math.log2(max(rows, 1)) / 4)
    return min(full_chunk, rounded_rows)


def piece_values() -> int:
    """Return the number of values of a record that the devices take in at once."""
    if is_cpu():
        return _CPU_PIECE_VALUES
    return _items_that_fit(_BYTES_PER_PIECE_VALUE, _MAX_PIECE_VALUES)


def compiler_options(work: Literal["brief", "usual", "long"]) -> dict[str, int | bool] | None:
    """Return XLA's options for a program that runs this long, or None on an accelerator.

    A CPU uses its widest vectors; or, for brief work, slower code that compiles fast. Long work
    gets the better code generator, even where the command line has turned it off.
    """
    if not is_cpu():
        return None
    if work == "brief":
        options = {"xla_backend_optimization_level": 0}
    else:
        options = {"xla_cpu_prefer_vector_width": 512}
    has_two_generators = (0, 10) <= jax.__version_info__ < (0, 11)
    if work != "usual" and has_two_generators:
        options["xla_cpu_use_fusion_emitters"] = work == "long"
    return options


def cores() -> int:
    """Return the number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def describe_devices() -> str:
    """Describe this process's devices, such as "4 x NVIDIA A100" or "cpu, 8 cores"."""
    if is_lone_cpu():
        noun = "cores" if cores() > 1 else "core"
        return f"cpu, {cores()} {noun}"
    devices = jax.local_devices()
    return f"{len(devices)} x {devices[0].device_kind}"
