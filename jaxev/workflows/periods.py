"""The return periods of a workflow."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxev.numerics.checks import require
from jaxev.numerics.types import Numeric

MOST_PERIODS = 1000


def read_periods(periods: Numeric | None, family: Any) -> Float[np.ndarray, " k"]:
    """Periods from numbers, from text such as "1,10,100", or by default."""
    if periods is None:
        periods = (1, 10, 100) if family.uses_threshold else (10, 100)
    try:
        words = periods.replace(",", " ").split() if isinstance(periods, str) else periods
        years = np.array(words, dtype=np.float64).ravel()
    except ValueError:
        years = np.empty(0)
    if not years.size:
        raise ValueError(f"periods must be numbers of years, such as 1,10,100, not {periods!r}")
    if years.size > MOST_PERIODS:
        raise ValueError(f"{years.size:,} periods are beyond the limit of {MOST_PERIODS:,}")
    require(years, lambda T: np.isfinite(T) & (T > 0), "a period must be a positive number")
    return years
