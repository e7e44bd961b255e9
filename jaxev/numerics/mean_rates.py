"""The level at which a rate of exceedance, averaged over uncertain parameters, meets a target."""

from collections.abc import Callable

import jax.numpy as jnp

from jaxev.numerics.roots import solve_decreasing
from jaxev.numerics.types import Scalar

# This keeps the logarithm finite beyond the end of every tail.
_LEAST_RATIO = 1e-12


def level_at_rate(
    mean_rate: Callable[[Scalar], Scalar], target: Scalar, start: Scalar, unit: Scalar
) -> Scalar:
    """Solve `mean_rate(level) = target`. The result is NaN if there is no root, or `start` is NaN.

    Args:
        mean_rate: The mean rate at which a level is exceeded, which falls as the level rises.
        target: The rate that is wanted.
        start: A level near the answer, such as that at the fitted parameters.
        unit: The size of the first step from there, such as the tail's scale.
    """

    def log_ratio(level: Scalar) -> Scalar:
        # A tail's rate is close to exponential, so the secant method converges fast on its log.
        return jnp.log(mean_rate(level) / target + _LEAST_RATIO)

    return solve_decreasing(log_ratio, start, unit)
