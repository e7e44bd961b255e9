"""Errors that callers may want to tell apart. Nothing heavy is imported here."""

# The variable of the environment that limits the memory of each device's programs.
MEMORY_VARIABLE = "JAXEV_MEMORY_GB"


class NoEstimate(ValueError):
    """The input is well formed, but its data allow no estimate."""


class OutOfMemory(MemoryError):
    """Work that no smaller chunk can make fit."""

    def __str__(self) -> str:
        return (
            "the device ran out of memory, even on one sample at a time; ask for fewer resamples, "
            "draws or points, or free some of the device's memory"
        )


def is_out_of_memory(error: Exception) -> bool:
    """Whether an error says that a device could not allocate an array."""
    # JAX has no class for it, and raises a ValueError where a transfer to the device fails.
    is_from_xla = isinstance(error, RuntimeError | ValueError)
    return is_from_xla and ("RESOURCE_EXHAUSTED" in str(error) or "Out of memory" in str(error))
