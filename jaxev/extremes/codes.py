"""Matching the numbers that stand for a missing value."""

from jaxtyping import Bool, Float

from jaxev.numerics.arrays import AnyArray


def is_code(
    values: Float[AnyArray, "..."], code: Float[AnyArray, "..."] | float
) -> Bool[AnyArray, "..."]:
    """Whether each value is a missing-value code, even one that was stored in single precision."""
    return abs(values - code) <= 2e-7 * abs(code)
