"""Running a search inside a caller's `jax.shard_map`.

There, JAX marks each array that differs between devices, and refuses a loop whose state starts
unmarked and becomes marked. Every search starts from constants, and so do BlackJAX's and Optax's.
No search talks to another device, so the marks are taken off its input and put back on its output.
"""

from collections.abc import Callable
from functools import partial

import jax
from jax.sharding import PartitionSpec

from jaxev.numerics.types import PyTree

Axes = frozenset[str]


def run_per_device(function: Callable[..., PyTree], *arguments: PyTree) -> PyTree:
    """Call `function(*arguments)`, which must not use collectives or close over traced arrays."""
    axes: Axes = frozenset().union(*map(_varying_axes, jax.tree.leaves(arguments)))
    if not axes:
        return function(*arguments)

    def unmark(leaf: PyTree) -> PyTree:
        if not isinstance(leaf, jax.core.Tracer):
            return leaf
        # An input that the devices share is marked first, so that its gradient is summed over them.
        shared_axes = tuple(axes - _varying_axes(leaf))
        return _unmark(axes, jax.lax.pcast(leaf, shared_axes, to="varying"))

    result = function(*jax.tree.map(unmark, arguments))
    return jax.tree.map(partial(_mark, axes), result)


def _varying_axes(leaf: object) -> Axes:
    """Return the axes of the mesh along which JAX has marked a leaf as differing."""
    if not isinstance(leaf, jax.core.Tracer):
        return frozenset()
    array_type = jax.typeof(leaf)
    if hasattr(array_type, "manual_axis_type"):
        return array_type.manual_axis_type.varying
    return array_type.vma  # before JAX 0.10


@jax.jit
def _without_marks(x: jax.Array) -> jax.Array:
    whole = PartitionSpec()
    # An unchecked operation gives an unmarked result, so any that keeps the values will do.
    unchecked = jax.shard_map(
        lambda y: y[None][0], in_specs=whole, out_specs=whole, axis_names=set(), check_vma=False
    )
    return unchecked(x)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _unmark(axes: Axes, x: jax.Array) -> jax.Array:
    return _without_marks(x)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def _mark(axes: Axes, x: jax.Array) -> jax.Array:
    return jax.lax.pcast(x, tuple(axes), to="varying")


def _pull_back(
    inverse: Callable[[Axes, jax.Array], jax.Array], axes: Axes, _: None, cotangent: jax.Array
) -> tuple[jax.Array | None]:
    """Transpose `_mark` or `_unmark` by the other. JAX's own rule would sum over the devices."""
    if cotangent.dtype == jax.dtypes.float0:
        return (None,)
    return (inverse(axes, cotangent),)


_unmark.defvjp(lambda axes, x: (_unmark(axes, x), None), partial(_pull_back, _mark))
_mark.defvjp(lambda axes, x: (_mark(axes, x), None), partial(_pull_back, _unmark))
