"""Type aliases shared across the package."""

from dataclasses import field
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Code = Int[Array, ""]  # a status or a count
Elementwise = Float[Array, "..."]  # any shape that broadcasts against the other arguments
Theta = Float[Array, "3"]  # (loc, scale, shape), whatever the family

# What users pass and get back: a number, a list, or a NumPy, pandas, xarray or JAX array.
# It names both loose input and finished arrays, so no one union type would suit all its uses.
Numeric = Any

# Nested containers of arrays, which a type checker cannot describe.
PyTree = Any

# NumPy's or JAX's, for a kernel that runs on whichever it is given. A union would not tell the type
# checker that the result is of the same kind as the input.
if TYPE_CHECKING:
    AnyArray = Any
else:
    AnyArray = np.ndarray | Array


def static_field(**options: Any) -> Any:
    """Declare a dataclass field that is a setting, which JAX compiles in, and not an array."""
    return field(metadata={"static": True}, **options)
