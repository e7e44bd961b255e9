"""The model of Heffernan and Tawn (2004): on the Laplace scale, Y = a X + X ** b Z for large X."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxev.numerics.searches import falling_root, highest_point
from jaxev.numerics.types import Scalar

Rows = Float[Array, " rows"]
# The constraints hold from this far out, or from beyond the data if that is further.
_FAR = 10.0


class Conditional(NamedTuple):
    a: Any
    b: Any
    loglik: Any
    residuals: Any


def _room(a: Scalar, b: Scalar, x: Rows, y: Rows, shrink: Rows, used: Array) -> Scalar:
    """By how much the fitted extreme quantiles stay under those of perfect dependence.

    This is the constraint of Keef, Papastathopoulos and Tawn (2013). It falls as `a` rises.
    """
    far = jnp.maximum(_FAR, jnp.where(used, x, 0).max() + 1)

    def ends(values: Rows) -> Array:
        return jnp.stack([jnp.where(used, values, 1e9).min(), jnp.where(used, values, -1e9).max()])

    z, perfect = ends((y - a * x) * shrink), ends(y - x)
    turning = (b * z > 0) & (b > 0)
    log_turn = jnp.log(jnp.where(turning, b * z, 1) / jnp.maximum(1 - a, 1e-12)) / (1 - b)
    at = jnp.where(turning, jnp.maximum(far, jnp.exp(jnp.minimum(log_turn, 30))), far)
    return ((1 - a) * at - at**b * z + perfect).min()


def fit_conditional(x: Rows, y: Rows, counts: Rows, constrained: bool, exact: bool) -> Conditional:
    """For each b the best a is known, and the feasible ones are an interval: so no search is trapped."""
    n, used = jnp.maximum(counts.sum(), 1), counts > 0
    x = jnp.where(used, jnp.maximum(x, 0.01), 1)
    weights, log_x = counts / n, jnp.log(x)

    def given(b: Scalar) -> tuple[Scalar, Scalar]:
        shrink = jnp.exp(-b * log_x)
        p, q = (v * shrink - weights @ (v * shrink) for v in (x, y))
        free = weights @ (p * q) / jnp.maximum(weights @ (p * p), 1e-12)
        a, feasible = jnp.clip(free, -1, 1), jnp.array(True)
        if constrained:

            def room(side: Scalar, a: Scalar) -> Scalar:
                return _room(side * a, b, x, side * y, shrink, used) + 1e-9

            one = jnp.ones_like(a)
            side = jnp.where(room(one, a) < 0, one, -one)
            edge = side * falling_root(
                lambda v: room(side, side * v), -one, one, 40 if exact else 9
            )
            a = jnp.where(room(side, a) < 0, edge, a)
            feasible = (room(-side, a) >= 0) & (room(side, -side) >= 0)
        variance = weights @ (q - a * p) ** 2 + 1e-12
        height = -n / 2 * (jnp.log(2 * jnp.pi * variance) + 1) - b * (counts @ log_x)
        return a, jnp.where(feasible, height, -jnp.inf)

    first = jnp.linspace(-1.9, 0.95, 16, dtype=x.dtype)
    b = highest_point(lambda b: given(b)[1], first, 12 if exact else 2)
    a, loglik = given(b)
    return Conditional(a, b, loglik, (y - a * x) * x**-b)


def weighted_median(values: Rows, counts: Rows) -> Scalar:
    values, counts = jax.lax.sort((values, counts), num_keys=1)
    running = jnp.cumsum(counts)
    middle = jnp.stack([(running < running[-1] / 2).sum(), (running <= running[-1] / 2).sum()])
    return values[jnp.minimum(middle, len(values) - 1)].mean()
