"""The devices that a run uses, and how much work each is given at once."""

import math
from typing import Literal

import jax

from jaxev.numerics.memory import cores, memory_budget

Work = Literal["brief", "usual", "long"]

# Elements in flight at once: a CPU wants them in its cache, an accelerator wants to be full.
_CPU_CHUNK_ELEMENTS = 2**13
_MAX_CHUNK_ELEMENTS = 2**25
# A first guess at the working arrays for each element of input, which XLA's analysis then corrects.
_BYTES_PER_ELEMENT = 512
# The one size between a single row and a full chunk on a CPU.
_SMALL_CPU_CHUNK = 16

# The same for a piece of a long record.
_CPU_PIECE_VALUES = 2**22
_MAX_PIECE_VALUES = 2**27
_BYTES_PER_PIECE_VALUE = 32


def is_cpu() -> bool:
    """Whether JAX computes on the CPU by default."""
    return jax.default_backend() == "cpu"


def is_lone_cpu() -> bool:
    """Whether this process has one device, and it is the CPU."""
    return is_cpu() and jax.local_device_count() == 1


def _items_that_fit(bytes_each: int, limit: int) -> int:
    """Return how many items fit in the memory that one program may use, up to a limit."""
    return max(1, min(limit, memory_budget() // bytes_each))


def _full_chunk(elements: int) -> int:
    """Return the most rows of this size to compute together, which is a power of two."""
    budget = _CPU_CHUNK_ELEMENTS
    if not is_cpu():
        budget = _items_that_fit(_BYTES_PER_ELEMENT, _MAX_CHUNK_ELEMENTS)
    rows_in_budget = max(1, budget // max(elements, 16))
    return 2 ** int(math.log2(rows_in_budget))


def even_chunk_rows(rows: int, elements: int, devices: int = 1) -> int:
    """Return a chunk size that cuts the rows into the fewest chunks, as many on each device.

    It is rounded up to one of four sizes in each doubling, which adds under a quarter.
    """
    rows_per_device = math.ceil(max(rows, 1) / devices)
    chunk_count = math.ceil(rows_per_device / _full_chunk(elements))
    size = math.ceil(rows_per_device / chunk_count)
    granule = 2 ** max(size.bit_length() - 3, 0)
    return granule * math.ceil(size / granule)


def chunk_rows(rows: int, elements: int, devices: int = 1) -> int:
    """Return the number of concrete rows that one device computes together.

    It is one of a few sizes, so that batches of like size share a compilation. Padding adds at
    most a quarter to each device's rows.

    Args:
        rows: The number of rows in the batch.
        elements: The size of one row's working arrays.
        devices: The number of devices that share the batch.
    """
    if not is_cpu():
        return even_chunk_rows(rows, elements, devices)
    # A CPU skips the chunks that it does not need, so only the last has any padding.
    full_chunk = _full_chunk(elements)
    for size in (full_chunk, min(full_chunk, _SMALL_CPU_CHUNK)):
        if 4 * size * devices <= rows:
            return size
    return 1


def piece_values() -> int:
    """Return the number of values of a record that the devices take in at once."""
    if is_cpu():
        return _CPU_PIECE_VALUES
    return _items_that_fit(_BYTES_PER_PIECE_VALUE, _MAX_PIECE_VALUES)


def compiler_options(work: Work) -> dict[str, int | bool | str] | None:
    """Return XLA's options for a program that runs this long, or None on an accelerator.

    A CPU uses its widest vectors; or, for brief work, slower code that compiles fast. Long work
    gets the better code generator, even where the command line has turned it off.
    """
    if not is_cpu():
        return None
    options: dict[str, int | bool | str] = {"xla_cpu_prefer_vector_width": 512}
    if work == "brief":
        options = {
            "xla_backend_optimization_level": 0,
            "xla_cpu_parallel_codegen_split_count": 1,
            # With nested searches, this pass takes nearly half of the time that is left.
            "xla_disable_hlo_passes": "while-loop-invariant-code-motion",
        }
    has_two_generators = (0, 10) <= jax.__version_info__ < (0, 11)
    if work != "usual" and has_two_generators:
        options["xla_cpu_use_fusion_emitters"] = work == "long"
    return options


def describe_devices() -> str:
    """Describe this process's devices, such as "4 x NVIDIA A100" or "cpu, 8 cores"."""
    if is_lone_cpu():
        noun = "cores" if cores() > 1 else "core"
        return f"cpu, {cores()} {noun}"
    devices = jax.local_devices()
    return f"{len(devices)} x {devices[0].device_kind}"
