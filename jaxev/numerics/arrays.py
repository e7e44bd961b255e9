"""What code needs in order to take NumPy's arrays or JAX's, without loading JAX itself.

No array can be JAX's until something else has imported it. So files are read without its cost.
"""

import sys
from types import ModuleType
from typing import Any

import numpy as np

# What users pass and get back: a number, a list, or a NumPy, pandas, xarray or JAX array.
# It names both loose input and finished arrays, so no one union type would suit all its uses.
Numeric = Any

# Nested containers of arrays, which a type checker cannot describe.
PyTree = Any

# NumPy's or JAX's, for a kernel that runs on whichever it is given. A union would not tell the type
# checker that the result is of the same kind as the input.
AnyArray = Any


def is_jax_loaded() -> bool:
    """Whether anything has imported JAX."""
    return "jax" in sys.modules


def is_traced(*trees: PyTree) -> bool:
    """Whether any leaf is being traced by `jit`, `vmap` or `grad`."""
    if not is_jax_loaded():
        return False
    import jax

    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(trees))


def is_resident(x: object) -> bool:
    """Whether reading a JAX array would copy it from a device. A lone CPU is the host itself."""
    if not is_jax_loaded():
        return False
    import jax

    if not isinstance(x, jax.Array) or isinstance(x, jax.core.Tracer):
        return False
    return jax.device_count() > 1 or next(iter(x.devices())).platform != "cpu"


def namespace(*trees: PyTree) -> ModuleType:
    """Return `jax.numpy` under tracing, and otherwise NumPy, which needs no compiling."""
    if not is_traced(trees):
        return np
    import jax.numpy as jnp

    return jnp
