"""Quantiles of a smooth function on a weighted grid, with no sorting.

Along each row of the grid, the mass on one side of a value is an integral up to where the function
crosses that value. It is taken by cubic interpolation, so the error is of third order in the step
or less. The function must vary along the rows about as much as it does between them.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.numerics.roots import differentiable_root
from jaxev.numerics.types import PyTree, Scalar

Grid = Float[Array, "points rows"]
# One number for each stretch between two neighbouring points of a row.
Segments = Float[Array, "segments rows"]

# Where the function turns, the ratio of two neighbouring steps says nothing of its slope.
_MOST_STEP_RATIO = 3.0


class RowCdf(NamedTuple):
    """The cdf of a function, as a cubic in each segment of each row.

    Attributes:
        low: The function's value at the lower of the segment's two ends.
        inverse_span: One over the rise from there to the other end.
        mass: The segment's probability.
        low_slope: The slope of that probability at the lower end, in the share of the rise.
        high_slope: The same at the upper end.
    """

    low: Segments
    inverse_span: Segments
    mass: Segments
    low_slope: Segments
    high_slope: Segments

    @classmethod
    def of(cls, values: Grid, weights: Grid) -> Self:
        """Build the cdf from finite values and weights, at even steps along the first axis.

        The weights must die away at both ends of a row, whose outermost segments are left out.
        """
        steps = values[1:] - values[:-1]
        least_step = jnp.finfo(values.dtype).eps ** 2
        steps = jnp.where(jnp.abs(steps) < least_step, least_step, steps)
        step = steps[1:-1]
        weights /= _segment_masses(weights).sum()
        at_start = weights[1:-2]
        at_end = weights[2:-1]
        start_slope = at_start * (1 + jnp.clip(step / steps[:-2], 0, _MOST_STEP_RATIO)) / 2
        end_slope = at_end * (1 + jnp.clip(step / steps[2:], 0, _MOST_STEP_RATIO)) / 2
        rises = step > 0
        return cls(
            low=jnp.where(rises, values[1:-2], values[2:-1]),
            inverse_span=1 / jnp.abs(step),
            mass=_segment_masses(weights),
            low_slope=jnp.where(rises, start_slope, end_slope),
            high_slope=jnp.where(rises, end_slope, start_slope),
        )

    def at(self, x: Scalar) -> Scalar:
        """Return the probability that the function is under x."""
        share = jnp.clip((x - self.low) * self.inverse_span, 0, 1)
        rest = 1 - share
        from_slopes = rest * (self.low_slope * rest - self.high_slope * share)
        return (share * (self.mass * share * (1 + 2 * rest) + from_slopes)).sum()


def _segment_masses(weights: Grid) -> Segments:
    """Integrate over each segment the cubic through its ends and the two points beyond them."""
    return (13 * (weights[1:-2] + weights[2:-1]) - weights[:-3] - weights[3:]) / 24


def quantile_of(
    cdf: Callable[[PyTree, Scalar], Scalar], given: PyTree, p: Scalar, near: Array, weights: Array
) -> Scalar:
    """Solve `cdf(given, x) = p`, with derivatives in `given` and p.

    Args:
        cdf: A smooth cdf.
        given: Its first argument.
        p: A probability strictly between 0 and 1.
        near: Points with about that distribution, from whose moments the search starts.
        weights: Their weights, which sum to one.
    """

    def excess_log_odds(arguments: tuple[PyTree, Scalar], x: Scalar) -> Scalar:
        given, p = arguments
        return _log_odds(p) - _log_odds(cdf(given, x))

    mean = (weights * near).sum()
    deviation = jnp.sqrt((jnp.abs(weights) * (near - mean) ** 2).sum())
    # The quantile of a logistic distribution with these moments.
    start = mean + 0.55 * deviation * _log_odds(p)
    return differentiable_root(excess_log_odds, (given, p), start, deviation / 2)


def _log_odds(p: Scalar) -> Scalar:
    eps = jnp.finfo(p.dtype).eps
    p = jnp.clip(p, eps, 1 - eps)
    return jnp.log(p / (1 - p))
