"""Roots of a scalar function, by a safeguarded secant search along a ray."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxev.numerics.derivatives import only_if
from jaxev.numerics.types import Code, Flag, PyTree, Scalar


class Crossing(NamedTuple):
    """The result of `first_crossing`.

    Attributes:
        distance: The root's distance along the ray, if there is a root.
        found: Whether the search converged on a root.
        exhausted: Whether the function is still negative at the end of the ray.
        carried: The state that the function returned from its last call.
    """

    distance: Scalar
    found: Flag
    exhausted: Flag
    carried: PyTree


class _SecantState(NamedTuple):
    """The function is negative at `inner`. `outer` is infinite until the sign has changed."""

    inner: Scalar
    outer: Scalar
    previous: Scalar
    previous_value: Scalar
    trial: Scalar
    carried: PyTree
    converged: Flag
    iteration: Code


def first_crossing(
    function: Callable[[Scalar, PyTree], tuple[Scalar, PyTree]],
    value_at_zero: Scalar | None,
    first_trial: Scalar,
    reach: Scalar,
    carried: PyTree,
    iterations: int = 80,
) -> Crossing:
    """Find the distance at which a function that is negative at zero first turns positive.

    Secant steps go outward until the sign changes, and then stay inside the bracket, with
    bisection whenever they stall.

    Args:
        function: Maps a distance and a state to a value and the state for its next call.
        value_at_zero: The function's value at zero, which is negative. With None, the first call
            is at zero, so that the function is compiled only once.
        first_trial: The first distance to try.
        reach: The largest distance to try.
        carried: The state for the first call, such as a warm start for an inner search.
        iterations: The largest number of calls.
    """
    eps = jnp.finfo(first_trial.dtype).eps

    def iterate(state: _SecantState) -> _SecantState:
        value, carried = function(state.trial, state.carried)
        is_negative = value < 0
        inner = jnp.where(is_negative, state.trial, state.inner)
        outer = jnp.where(is_negative, state.outer, state.trial)

        correction = value * (state.trial - state.previous) / (value - state.previous_value)
        secant = state.trial - correction
        in_bracket = (secant >= inner) & (secant <= outer)
        is_improving = jnp.abs(value) < 0.7 * jnp.abs(state.previous_value)
        narrowed = jnp.where(in_bracket & is_improving, secant, (inner + outer) / 2)
        farthest = jnp.where(inner > 0, 3 * inner, first_trial)
        widened = jnp.minimum(jnp.where(in_bracket, secant, jnp.inf), farthest)

        is_close = in_bracket & (jnp.abs(value) < eps**0.4)
        is_bracket_closed = outer - inner < eps**0.6 * (1 + inner)
        trial = jnp.where(jnp.isfinite(outer), narrowed, jnp.minimum(widened, reach))
        return _SecantState(
            inner=inner,
            outer=outer,
            previous=state.trial,
            previous_value=value,
            trial=jnp.where(is_close, secant, trial),
            carried=carried,
            converged=is_close | is_bracket_closed,
            iteration=state.iteration + 1,
        )

    def should_continue(state: _SecantState) -> Flag:
        return ~state.converged & (state.inner < reach) & (state.iteration < iterations)

    zero = jnp.zeros_like(first_trial)
    trial = jnp.minimum(first_trial, reach)
    if value_at_zero is None:
        trial = zero
        value_at_zero = jnp.full_like(zero, jnp.nan)
    initial = _SecantState(
        inner=zero,
        outer=jnp.full_like(first_trial, jnp.inf),
        previous=zero,
        previous_value=value_at_zero,
        trial=trial,
        carried=carried,
        converged=jnp.array(False),
        iteration=jnp.int32(0),
    )
    final = jax.lax.while_loop(should_continue, iterate, initial)
    exhausted = ~final.converged & (final.inner >= reach)
    return Crossing(final.trial, final.converged, exhausted, final.carried)


def solve_decreasing(function: Callable[[Scalar], Scalar], centre: Scalar, unit: Scalar) -> Scalar:
    """Return the root of a decreasing function, or NaN if it has none.

    The search is over d in x = centre ± unit * sinh(d), so its steps grow with the distance.
    """
    one = jnp.ones_like(centre)

    def along_ray(distance: Scalar, side: Scalar) -> tuple[Scalar, Scalar]:
        value = function(centre + side * unit * jnp.sinh(distance))
        # The sign at the centre says on which side the root is. It is NaN if the function is.
        side = jnp.where(distance == 0, jnp.sign(value), side)
        return -side * value, side

    crossing = first_crossing(along_ray, None, 0.5 * one, 60 * one, one)
    root = centre + crossing.carried * unit * jnp.sinh(crossing.distance)
    return jnp.where(crossing.found, root, jnp.nan)


def differentiable_root(
    function: Callable[[PyTree, Scalar], Scalar], given: PyTree, centre: Scalar, unit: Scalar
) -> Scalar:
    """Solve `function(given, x) = 0` as `solve_decreasing` does, with derivatives in `given`."""
    constant_inputs, centre, unit = jax.lax.stop_gradient((given, centre, unit))
    root = solve_decreasing(partial(function, constant_inputs), centre, unit)
    return _with_implicit_derivative(function, given, root)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_implicit_derivative(
    function: Callable[[PyTree, Scalar], Scalar], inputs: PyTree, root: Scalar
) -> Scalar:
    """Return the root, whose derivative follows from the implicit function theorem."""
    return root


@_with_implicit_derivative.defjvp
def _root_jvp(
    function: Callable[[PyTree, Scalar], Scalar],
    primals: tuple[PyTree, Scalar],
    tangents: tuple[PyTree, Scalar],
) -> tuple[Scalar, Scalar]:
    inputs, _ = primals
    inputs_tangent, _ = tangents
    root = _with_implicit_derivative(function, *primals)
    has_root = jnp.isfinite(root)

    def residual_at_root(inputs: PyTree) -> Scalar:
        return function(only_if(has_root, inputs), root)

    _, slope = jax.jvp(partial(function, inputs), (root,), (jnp.ones_like(root),))
    _, residual_tangent = jax.jvp(residual_at_root, (inputs,), (inputs_tangent,))
    return root, jnp.where(has_root, -residual_tangent / slope, 0)
