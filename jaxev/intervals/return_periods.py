"""The return period of a level, whose limits are where the limits of the return levels cross it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from jaxev.inference.estimate import period_grid, periods_at
from jaxev.intervals.dispatch import interval
from jaxev.numerics.checks import require
from jaxev.numerics.precision import as_numbers
from jaxev.numerics.types import Numeric

_PERIODS = 40


class ReturnPeriods(NamedTuple):
    """In years, with shape (..., *levels.shape). One over 10^9 years is infinite."""

    estimate: Numeric
    lower: Numeric
    upper: Numeric


def crossings(
    fit: Any, levels: Numeric, limits: Callable[[np.ndarray], tuple]
) -> tuple[Numeric, Numeric]:
    """The least and the largest period, from the lower and upper `limits` of the levels at any periods."""
    levels, periods, sign = as_numbers(levels, "levels"), period_grid(fit, _PERIODS), fit.point.sign
    require(levels, np.isfinite, "a level must be finite")
    inner, outer = limits(periods)[::sign]
    return periods_at(sign * outer, periods, sign * levels), periods_at(
        sign * inner, periods, sign * levels
    )


def return_period(
    fit: Any,
    levels: Numeric,
    method: str | None = None,
    level: float = 0.95,
    seed: Numeric = 0,
    **options: Any,
) -> ReturnPeriods:
    """The return period of each of the `levels`, with limits by any method of `interval`.

    >>> import jaxev
    >>> found = return_period(jaxev.goda_sample().fit(), 8.0, "profile")
    >>> round(float(found.estimate)), bool(found.lower < 10 < 100 < found.upper)
    (19, True)
    """

    def limits(periods: np.ndarray) -> tuple:
        found = interval(fit, periods, method, level, seed, **options)
        return found.lower, found.upper

    estimate = fit.return_period(levels, **({"at": options["at"]} if "at" in options else {}))
    lower, upper = crossings(fit, levels, limits)
    return ReturnPeriods(estimate, np.minimum(lower, estimate), np.maximum(upper, estimate))
