"""Type aliases shared across the package."""

from dataclasses import field
from typing import Any

from jaxtyping import Array, Bool, Float, Int

from jaxev.numerics.arrays import AnyArray as AnyArray
from jaxev.numerics.arrays import Numeric as Numeric
from jaxev.numerics.arrays import PyTree as PyTree

Scalar = Float[Array, ""]
Flag = Bool[Array, ""]
Code = Int[Array, ""]  # a status or a count
Elementwise = Float[Array, "..."]  # any shape that broadcasts against the other arguments
Theta = Float[Array, "3"]  # (loc, scale, shape), whatever the family


def static_field(**options: Any) -> Any:
    """Declare a dataclass field that is a setting, which JAX compiles in, and not an array."""
    return field(metadata={"static": True}, **options)
