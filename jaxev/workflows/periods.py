"""The return periods of a workflow."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxev.numerics.checks import require
from jaxev.numerics.types import Numeric

MOST_PERIODS = 1000


def read_numbers(given: Numeric, name: str, example: str) -> Float[np.ndarray, " k"]:
    """From numbers, or from text with commas between them."""
    try:
        words = given.replace(",", " ").split() if isinstance(given, str) else given
        numbers = np.array(words, dtype=np.float64).ravel()
    except ValueError:
        numbers = np.empty(0)
    if not numbers.size:
        raise ValueError(f"{name} must be numbers {example}, not {given!r}")
    if numbers.size > MOST_PERIODS:
        raise ValueError(f"{numbers.size:,} {name} are beyond the limit of {MOST_PERIODS:,}")
    return numbers


def read_periods(periods: Numeric | None, family: Any) -> Float[np.ndarray, " k"]:
    """Periods from numbers, from text such as "1,10,100", or by default."""
    if periods is None:
        periods = (1, 10, 100) if family.uses_threshold else (10, 100)
    years = read_numbers(periods, "periods", "of years, such as 1,10,100")
    require(years, lambda T: np.isfinite(T) & (T > 0), "a period must be a positive number")
    return years
