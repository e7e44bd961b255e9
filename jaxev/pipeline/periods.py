"""Return periods, and other lists of numbers, from what a user gives."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxev.numerics.checks import require
from jaxev.numerics.types import Numeric

MOST_PERIODS = 1000


def read_numbers(numbers: Numeric | str, name: str, example: str) -> Float[np.ndarray, " k"]:
    """An array from numbers, or from text with commas between them.

    Args:
        numbers: What the user gave.
        name: The option's name, for an error.
        example: The end of the error's sentence "... must be numbers".
    """
    items = numbers.replace(",", " ").split() if isinstance(numbers, str) else numbers
    try:
        array = np.array(items, dtype=np.float64).ravel()
    except ValueError:
        array = np.empty(0)
    if not array.size:
        raise ValueError(f"{name} must be numbers {example}, not {numbers!r}")
    if array.size > MOST_PERIODS:
        raise ValueError(f"{array.size:,} {name} are beyond the limit of {MOST_PERIODS:,}")
    return array


def read_periods(periods: Numeric | str | None, family: Any) -> Float[np.ndarray, " k"]:
    """Periods in years from numbers, from text such as "1,10,100", or by the family's default."""
    if periods is None:
        periods = (1, 10, 100) if family.uses_threshold else (10, 100)
    years = read_numbers(periods, "periods", "of years, such as 1,10,100")
    require(years, lambda T: np.isfinite(T) & (T > 0), "a period must be a positive number")
    return years


def require_over_a_year(periods: Float[np.ndarray, " k"]) -> None:
    """Refuse a period for which yearly maxima have no level."""
    require(periods, lambda T: T > 1, "for yearly maxima a period must be longer than 1 year")
