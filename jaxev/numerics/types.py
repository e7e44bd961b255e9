"""Type aliases shared across the package."""

from dataclasses import field
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Array, Bool, Float, Int

Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Code = Int[Array, ""]
Elementwise = Float[Array, "..."]
Theta = Float[Array, "3"]  # (loc, scale, shape), whatever the family

# What users pass and get back: a number, a list, or a NumPy, pandas, xarray or JAX array.
Numeric = Any
PyTree = Any

# NumPy's or JAX's, for a kernel that runs on whichever it is given.
if TYPE_CHECKING:
    AnyArray = Any
else:
    AnyArray = np.ndarray | Array


def static_field(**options: Any) -> Any:
    """A field of a result that is a setting, not an array."""
    return field(metadata={"static": True}, **options)
