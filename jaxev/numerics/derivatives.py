"""Derivatives of what a search has found. Each is right, or is NaN, or raises; none is a silent zero."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp

from jaxev.numerics.newton import Point
from jaxev.numerics.precision import is_traced
from jaxev.numerics.types import Flag, PyTree

# A Newton step longer than this, for the point's size, shows that it is no root.
_OFF_ROOT = 0.02


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def with_derivatives(
    attach: Callable[[PyTree, PyTree], PyTree], given: PyTree, found: PyTree
) -> PyTree:
    """`found`, with the derivatives of `attach(given, found)`, which is traced only when they are wanted."""
    return found


@with_derivatives.defjvp
def _attached(attach: Callable, primals: tuple, tangents: tuple) -> tuple[PyTree, PyTree]:
    held = jax.lax.stop_gradient(primals[1])
    _, change = jax.jvp(lambda given: attach(given, held), primals[:1], tangents[:1])
    return with_derivatives(attach, *primals), change


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def implicit_root(residual: Callable[[PyTree, Point], Point], given: PyTree, root: Point) -> Point:
    """A `root` of `residual(given, root)`, moving with `given` by the implicit function theorem."""
    return root


@implicit_root.defjvp
def _implicit(residual: Callable, primals: tuple, tangents: tuple) -> tuple[Point, Point]:
    given, root = primals[0], implicit_root(residual, *primals)
    miss, drift = jax.jvp(lambda moved: residual(moved, root), (given,), tangents[:1])
    inverse = jnp.linalg.inv(jax.jacfwd(residual, 1)(given, root))
    is_root = (jnp.abs((inverse * miss[None]).sum(1)) < _OFF_ROOT * (1 + jnp.abs(root))).all()
    return root, -(jnp.where(is_root, inverse, jnp.nan) * drift[None]).sum(1)


def only_if(wanted: Flag, tree: PyTree) -> PyTree:
    """The same values, which take no derivative unless `wanted`: not even a NaN from further on."""

    def gate(x: Any) -> Any:
        moves = is_traced(x) and jnp.issubdtype(x.dtype, jnp.floating)
        return jnp.where(wanted, x, jax.lax.stop_gradient(x)) if moves else x

    return jax.tree.map(gate, tree)


def unless_missing(function: Callable[..., jax.Array], *given: PyTree) -> jax.Array:
    """`function(*given)`, where a result that is missing spoils no other's derivative."""

    def attach(moving: tuple, found: jax.Array) -> jax.Array:
        return function(*only_if(jnp.isfinite(found).any(), moving))

    return with_derivatives(attach, given, function(*jax.lax.stop_gradient(given)))


def without_derivative(what: str, tree: PyTree, given: PyTree = None) -> PyTree:
    """`tree`, which raises if it, or `given`, is being differentiated."""

    def refuse(*_: PyTree) -> PyTree:
        raise TypeError(
            f"{what} cannot be differentiated; use jax.lax.stop_gradient on its input, "
            "or an estimate that can: see the manual's page on working with JAX"
        )

    if not is_traced(tree, given):
        return tree
    return with_derivatives(refuse, (tree, given), tree)
