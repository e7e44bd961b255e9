"""Derivatives of a search's result. Each is right, or is NaN, or raises; none is a silent zero."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp

from jaxev.numerics.newton import Point
from jaxev.numerics.precision import is_traced
from jaxev.numerics.types import Flag, PyTree

# A point is no root if a Newton step from it is longer than this times (1 + its magnitude).
_ROOT_TOLERANCE = 0.02


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_derivatives(
    attach: Callable[[PyTree, PyTree], PyTree], given: PyTree, found: PyTree
) -> PyTree:
    """Return a result unchanged, but with the derivatives of another function.

    Args:
        attach: A function of the inputs and the result, whose derivatives in the inputs are the
            result's. It is traced only when a derivative is taken.
        given: The inputs.
        found: The result.
    """
    return found


@with_derivatives.defjvp
def _with_derivatives_jvp(
    attach: Callable[[PyTree, PyTree], PyTree],
    primals: tuple[PyTree, PyTree],
    tangents: tuple[PyTree, PyTree],
) -> tuple[PyTree, PyTree]:
    inputs, result = primals
    inputs_tangent, _ = tangents
    constant_result = jax.lax.stop_gradient(result)

    def result_of(inputs: PyTree) -> PyTree:
        return attach(inputs, constant_result)

    _, result_tangent = jax.jvp(result_of, (inputs,), (inputs_tangent,))
    return with_derivatives(attach, inputs, result), result_tangent


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_root(residual: Callable[[PyTree, Point], Point], given: PyTree, root: Point) -> Point:
    """Return a root of `residual(given, root)`, with derivatives by the implicit function theorem.

    The derivatives are NaN if `root` is not in fact a root.
    """
    return root


@implicit_root.defjvp
def _implicit_root_jvp(
    residual: Callable[[PyTree, Point], Point],
    primals: tuple[PyTree, Point],
    tangents: tuple[PyTree, Point],
) -> tuple[Point, Point]:
    inputs, _ = primals
    inputs_tangent, _ = tangents
    root = implicit_root(residual, *primals)

    def residual_at_root(inputs: PyTree) -> Point:
        return residual(inputs, root)

    residual_value, residual_tangent = jax.jvp(residual_at_root, (inputs,), (inputs_tangent,))
    inverse_jacobian = jnp.linalg.inv(jax.jacfwd(residual, 1)(inputs, root))
    newton_step = (inverse_jacobian * residual_value[None]).sum(1)
    is_root = (jnp.abs(newton_step) < _ROOT_TOLERANCE * (1 + jnp.abs(root))).all()
    inverse_jacobian = jnp.where(is_root, inverse_jacobian, jnp.nan)
    return root, -(inverse_jacobian * residual_tangent[None]).sum(1)


def only_if(wanted: Flag, tree: PyTree) -> PyTree:
    """Return the same values, which pass derivatives on only if `wanted` is true.

    Otherwise their derivative is zero, even if that of a later step is NaN.
    """

    def gate(leaf: jax.Array) -> jax.Array:
        if is_traced(leaf) and jnp.issubdtype(leaf.dtype, jnp.floating):
            return jnp.where(wanted, leaf, jax.lax.stop_gradient(leaf))
        return leaf

    return jax.tree.map(gate, tree)


def unless_missing(function: Callable[..., jax.Array], *given: PyTree) -> jax.Array:
    """Call a function so that a result with no finite value spoils no other result's derivative."""

    def attach(inputs: tuple[PyTree, ...], result: jax.Array) -> jax.Array:
        return function(*only_if(jnp.isfinite(result).any(), inputs))

    result = function(*jax.lax.stop_gradient(given))
    return with_derivatives(attach, given, result)


def without_derivative(what: str, tree: PyTree, given: PyTree = None) -> PyTree:
    """Return `tree` unchanged, but raise a TypeError if it or `given` is being differentiated.

    `what` names the result in the message, such as "A random draw".
    """

    def refuse(*_: PyTree) -> PyTree:
        raise TypeError(
            f"{what} cannot be differentiated; use jax.lax.stop_gradient on its input, "
            "or an estimate that can: see the manual's page on working with JAX"
        )

    if not is_traced(tree, given):
        return tree
    return with_derivatives(refuse, (tree, given), tree)
