"""Searches along one bounded variable that cannot fail, with implicit derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp

from jaxev.numerics.types import Elementwise, Numeric, Scalar


def _divide(linear: Callable[[Elementwise], Elementwise], change: Elementwise) -> Elementwise:
    slope = linear(jnp.ones_like(change))
    usable = jnp.isfinite(slope) & (slope != 0)
    return change * jnp.where(usable, 1 / jnp.where(usable, slope, 1), 0)


def falling_root(
    function: Callable[[Elementwise], Elementwise], low: Elementwise, high: Elementwise, steps: int
) -> Elementwise:
    """Of each element, by bisection. With no root between them, it is the nearer end."""
    ends = jax.lax.stop_gradient((low, high))

    def solve(falling: Callable[[Elementwise], Elementwise], _: Elementwise) -> Elementwise:
        def halve(_: int, ends: tuple) -> tuple:
            middle = (ends[0] + ends[1]) / 2
            beyond = falling(middle) > 0
            return jnp.where(beyond, middle, ends[0]), jnp.where(beyond, ends[1], middle)

        below, above = jax.lax.fori_loop(0, steps, halve, ends)
        return (below + above) / 2

    return jax.lax.custom_root(function, ends[0], solve, _divide)


def highest_point(function: Callable[[Scalar], Scalar], first: Numeric, rounds: int) -> Scalar:
    """The best of the evenly spaced `first` points; then of ever closer ones, each round by a third."""

    def best_of(points: Elementwise) -> Scalar:
        heights = jax.vmap(function)(points)
        return points[jnp.where(jnp.isnan(heights), -jnp.inf, heights).argmax()]

    def solve(*_: object) -> Scalar:
        def close_in(_: int, state: tuple) -> tuple:
            at, step = state
            around = at + step * jnp.array([0, -2, -1, 1, 2], at.dtype) / 3
            return best_of(jnp.clip(around, first[0], first[-1])), step / 3

        return jax.lax.fori_loop(0, rounds, close_in, (best_of(first), first[1] - first[0]))[0]

    found = jax.lax.custom_root(jax.grad(function), first[0], solve, _divide)
    return jnp.where((found > first[0]) & (found < first[-1]), found, jax.lax.stop_gradient(found))
