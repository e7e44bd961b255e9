"""The devices that a run uses, and how much work each is given at once."""

import math
import os
from functools import cache
from typing import Any, Literal

import jax

# Elements in flight at once: a CPU wants them in its cache, an accelerator wants to be full.
_CPU_CHUNK_ELEMENTS, _MOST_CHUNK_ELEMENTS = 2**13, 2**25
# The working arrays of a kernel, and of its derivatives, for each element of its input.
_BYTES_AN_ELEMENT = 1024
_CPU_PIECE_VALUES, _MOST_PIECE_VALUES, _BYTES_A_PIECE_VALUE = 2**22, 2**27, 64
_ASSUMED_MEMORY = 8 * 2**30


def is_cpu() -> bool:
    return jax.default_backend() == "cpu"


def is_lone_cpu() -> bool:
    return is_cpu() and jax.local_device_count() == 1


@cache
def _memory(device: Any) -> int:
    return (device.memory_stats() or {}).get("bytes_limit", _ASSUMED_MEMORY)


def _share_of_memory(bytes_each: int, most: int) -> int:
    return min(most, min(map(_memory, jax.local_devices())) // bytes_each)


def chunk_rows(rows: int, elements: int, devices: int = 1) -> int:
    """The rows that one device computes together: one of a few sizes, which share compilations."""
    budget = _CPU_CHUNK_ELEMENTS
    if not is_cpu():
        budget = _share_of_memory(_BYTES_AN_ELEMENT, _MOST_CHUNK_ELEMENTS)
    full = 2 ** int(math.log2(max(1, budget // max(elements, 16))))
    if devices > 1 and rows >= devices:
        return min(full, 4 ** int(math.log2(rows / devices) / 2))
    return min(full, 16 ** math.ceil(math.log2(max(rows, 1)) / 4))


def piece_values() -> int:
    """The values of a record that the devices take in at once."""
    if is_cpu():
        return _CPU_PIECE_VALUES
    return _share_of_memory(_BYTES_A_PIECE_VALUE, _MOST_PIECE_VALUES)


def compiler_options(work: Literal["brief", "usual", "long"]) -> dict[str, Any] | None:
    """A CPU's widest vectors; or, for brief work, slower code that compiles fast.

    Long work gets the better code generator, even where the command line has turned it off.
    """
    if not is_cpu():
        return None
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if work == "brief":
        options = {"xla_backend_optimization_level": 0}
    if work != "usual" and (0, 10) <= jax.__version_info__ < (0, 11):
        options["xla_cpu_use_fusion_emitters"] = work == "long"
    return options


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def describe_devices() -> str:
    """Such as "4 x NVIDIA A100", for this process."""
    devices = jax.local_devices()
    if is_lone_cpu():
        return f"cpu, {cores()} core{'s' * (cores() > 1)}"
    return f"{len(devices)} x {devices[0].device_kind}"
