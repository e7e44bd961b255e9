"""Finding where a function first turns positive along a ray."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxev.numerics.derivatives import only_if
from jaxev.numerics.types import Code, Flag, PyTree, Scalar


class Crossing(NamedTuple):
    distance: Scalar
    found: Flag
    exhausted: Flag  # still negative at the end of the ray
    carried: PyTree


class _Bracket(NamedTuple):
    inner: Scalar
    outer: Scalar
    last: Scalar
    last_value: Scalar
    trial: Scalar
    carried: PyTree
    found: Flag
    iteration: Code


def first_crossing(
    function: Callable[[Scalar, PyTree], tuple[Scalar, PyTree]],
    value_at_zero: Scalar,
    first_trial: Scalar,
    reach: Scalar,
    carried: PyTree,
    iterations: int = 80,
) -> Crossing:
    """Solve function(distance) = 0 on (0, reach], given that it is negative at zero.

    Secant steps go outward until the sign changes, and then stay inside the bracket, with
    bisection whenever they stall. `function` hands `carried` on to its next call, for warm starts.
    """
    eps = jnp.finfo(first_trial.dtype).eps

    def turn(old: _Bracket) -> _Bracket:
        value, carried = function(old.trial, old.carried)
        inside = value < 0
        inner = jnp.where(inside, old.trial, old.inner)
        outer = jnp.where(inside, old.outer, old.trial)
        secant = old.trial - value * (old.trial - old.last) / (value - old.last_value)
        in_bracket = (secant >= inner) & (secant <= outer)
        gaining = jnp.abs(value) < 0.7 * jnp.abs(old.last_value)
        narrowed = jnp.where(in_bracket & gaining, secant, (inner + outer) / 2)
        widened = jnp.minimum(jnp.where(in_bracket, secant, jnp.inf), 3 * inner)
        close = in_bracket & (jnp.abs(value) < eps**0.4)
        found = close | (outer - inner < eps**0.6 * (1 + inner))
        trial = jnp.where(jnp.isfinite(outer), narrowed, jnp.minimum(widened, reach))
        trial = jnp.where(close, secant, trial)
        return _Bracket(inner, outer, old.trial, value, trial, carried, found, old.iteration + 1)

    zero, far = jnp.zeros_like(first_trial), jnp.full_like(first_trial, jnp.inf)
    first = jnp.minimum(first_trial, reach)
    end = jax.lax.while_loop(
        lambda now: ~now.found & (now.inner < reach) & (now.iteration < iterations),
        turn,
        _Bracket(zero, far, zero, value_at_zero, first, carried, jnp.array(False), jnp.int32(0)),
    )
    return Crossing(end.trial, end.found, ~end.found & (end.inner >= reach), end.carried)


def solve_decreasing(function: Callable[[Scalar], Scalar], centre: Scalar, unit: Scalar) -> Scalar:
    """The root of a falling function, sought from `centre` in ever longer strides; NaN if none."""
    at_centre, one = function(centre), jnp.ones_like(centre)
    side = jnp.where(at_centre > 0, one, -one)

    def along(distance: Scalar, _: None) -> tuple[Scalar, None]:
        return -side * function(centre + side * unit * jnp.sinh(distance)), None

    root = first_crossing(along, -side * at_centre, 0.5 * one, 60 * one, None)
    # A function that is NaN throughout closes the bracket too.
    found = root.found & ~jnp.isnan(at_centre)
    return jnp.where(found, centre + side * unit * jnp.sinh(root.distance), jnp.nan)


def differentiable_root(
    function: Callable[[PyTree, Scalar], Scalar], given: PyTree, centre: Scalar, unit: Scalar
) -> Scalar:
    """`solve_decreasing` for `function(given, x)`, with its derivatives in `given`."""
    held, centre, unit = jax.lax.stop_gradient((given, centre, unit))
    return _moving_root(function, given, solve_decreasing(partial(function, held), centre, unit))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _moving_root(function: Callable[..., Scalar], given: PyTree, root: Scalar) -> Scalar:
    return root


@_moving_root.defjvp
def _root_rule(function: Callable[..., Scalar], primals: tuple, tangents: tuple) -> PyTree:
    given, root = primals[0], _moving_root(function, *primals)
    found = jnp.isfinite(root)
    _, slope = jax.jvp(partial(function, given), (root,), (jnp.ones_like(root),))
    _, drift = jax.jvp(lambda moved: function(only_if(found, moved), root), (given,), tangents[:1])
    return root, jnp.where(found, -drift / slope, 0)
