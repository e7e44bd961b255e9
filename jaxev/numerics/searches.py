"""Searches along one bounded variable that cannot fail, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.numerics.types import Elementwise, Scalar

_Bracket = tuple[Elementwise, Elementwise]


def _solve_diagonal(
    linear: Callable[[Elementwise], Elementwise], right_side: Elementwise
) -> Elementwise:
    """Solve an elementwise linear equation. The solution is zero where the slope is unusable."""
    slope = linear(jnp.ones_like(right_side))
    usable = jnp.isfinite(slope) & (slope != 0)
    safe_slope = jnp.where(usable, slope, 1)
    return right_side * jnp.where(usable, 1 / safe_slope, 0)


def falling_root(
    function: Callable[[Elementwise], Elementwise], low: Elementwise, high: Elementwise, steps: int
) -> Elementwise:
    """Return the root of each element of a decreasing function, by `steps` bisections.

    Where there is no root between `low` and `high`, the result is the end that is nearer to one.
    """
    low, high = jax.lax.stop_gradient((low, high))

    def bisect(decreasing: Callable[[Elementwise], Elementwise], _: Elementwise) -> Elementwise:
        def halve(_: int, bracket: _Bracket) -> _Bracket:
            below, above = bracket
            middle = (below + above) / 2
            root_is_higher = decreasing(middle) > 0
            below = jnp.where(root_is_higher, middle, below)
            above = jnp.where(root_is_higher, above, middle)
            return below, above

        below, above = jax.lax.fori_loop(0, steps, halve, (low, high))
        return (below + above) / 2

    return jax.lax.custom_root(function, low, bisect, _solve_diagonal)


def highest_point(
    function: Callable[[Scalar], Scalar], first: Float[Array, " points"], rounds: int
) -> Scalar:
    """Return the point at which a function is largest, by refining a grid.

    Args:
        function: What to maximise. NaN counts as the lowest value.
        first: The first grid, evenly spaced and increasing. Its ends bound the search.
        rounds: The number of refinements, each of which divides the spacing by three.
    """

    def best_of(points: Float[Array, " points"]) -> Scalar:
        values = jax.vmap(function)(points)
        return points[jnp.where(jnp.isnan(values), -jnp.inf, values).argmax()]

    def refine(_: int, state: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        best, spacing = state
        # The present best comes first, so that it wins a tie.
        candidates = best + spacing * jnp.array([0, -2, -1, 1, 2], best.dtype) / 3
        return best_of(jnp.clip(candidates, first[0], first[-1])), spacing / 3

    def search(*_: object) -> Scalar:
        best, _spacing = jax.lax.fori_loop(0, rounds, refine, (best_of(first), first[1] - first[0]))
        return best

    best = jax.lax.custom_root(jax.grad(function), first[0], search, _solve_diagonal)
    # At an end the gradient is not zero, so the implicit derivative does not apply.
    is_interior = (best > first[0]) & (best < first[-1])
    return jnp.where(is_interior, best, jax.lax.stop_gradient(best))
