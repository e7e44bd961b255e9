"""A model's parameters, which may be any pytree, as the one vector that methods work on."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric, PyTree


def is_flat(params: PyTree) -> bool:
    """Whether parameters are a dictionary of arrays, whose order is then the model's own."""
    return isinstance(params, dict) and jax.tree_util.all_leaves(params.values())


def named_leaves(params: PyTree) -> dict[str, Numeric]:
    """Return each array by its key, or in a nested pytree by its path, such as "tail.xi"."""
    if is_flat(params):
        return params
    return {
        jax.tree_util.keystr(path, simple=True, separator=".") or "theta": leaf
        for path, leaf in jax.tree.leaves_with_path(params)
    }


class Layout(NamedTuple):
    """The name and the shape of each array of parameters, in the order of the vector.

    Attributes:
        structure: that of the pytree; None for a plain dictionary.
    """

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    structure: Any = None

    @classmethod
    def of_params(cls, params: PyTree, batch_axes: int = 0) -> "Layout":
        """Describe parameters whose arrays all lead with the axes of a batch."""
        shapes = tuple((name, np.shape(x)[batch_axes:]) for name, x in named_leaves(params).items())
        return cls(shapes, None if is_flat(params) else jax.tree.structure(params))

    @classmethod
    def of_scalars(cls, names: tuple[str, ...]) -> "Layout":
        return cls(tuple((name, ()) for name in names))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.shapes)

    @property
    def size(self) -> int:
        return sum(math.prod(shape) for _, shape in self.shapes)

    def slices(self) -> dict[str, slice]:
        """Return where each array lies in the vector."""
        slices = {}
        first = 0
        for name, shape in self.shapes:
            slices[name] = slice(first, first + math.prod(shape))
            first = slices[name].stop
        return slices

    def split(self, vector: Float[AnyArray, "... p"]) -> PyTree:
        """Return the parameters as the model takes them, with any leading axes kept."""
        slices = self.slices()
        arrays = {
            name: vector[..., slices[name]].reshape(vector.shape[:-1] + shape)
            for name, shape in self.shapes
        }
        if self.structure is None:
            return arrays
        return jax.tree.unflatten(self.structure, list(arrays.values()))

    def join(self, params: PyTree, like: Numeric) -> Float[AnyArray, "... p"]:
        """Return the vector of these parameters. `like` has the batch's shape and the dtype."""
        arrays = named_leaves(params)
        xp = jnp if isinstance(like, jax.Array) else namespace(params)
        parts = [
            xp.reshape(xp.asarray(arrays[name], like.dtype), (*like.shape, math.prod(shape)))
            for name, shape in self.shapes
        ]
        return xp.concatenate(parts, axis=-1)
