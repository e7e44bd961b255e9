"""A model's parameters, which may be any pytree, as the one vector that methods work on."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxev.numerics.precision import namespace
from jaxev.numerics.types import AnyArray, Numeric, PyTree


def _is_flat(params: PyTree) -> bool:
    """Whether parameters are a dictionary of arrays, whose order is then the model's own."""
    return isinstance(params, dict) and jax.tree_util.all_leaves(params.values())


def named_leaves(params: PyTree) -> dict[str, Numeric]:
    """Return each array by its key, or in a nested pytree by its path, such as "tail.xi"."""
    if _is_flat(params):
        return params
    leaves = {}
    for path, leaf in jax.tree.leaves_with_path(params):
        # A bare array has an empty path.
        name = jax.tree_util.keystr(path, simple=True, separator=".") or "theta"
        leaves[name] = leaf
    return leaves


class Layout(NamedTuple):
    """The name and the shape of each array of parameters, in the order of the vector.

    Attributes:
        shapes: The name and the shape of each array, for one sample.
        structure: The structure of the pytree, or None for a plain dictionary.
    """

    shapes: tuple[tuple[str, tuple[int, ...]], ...]
    structure: Any = None

    @classmethod
    def of_params(cls, params: PyTree, batch_axes: int = 0) -> "Layout":
        """Return the layout of parameters whose arrays all lead with the axes of a batch."""
        arrays = named_leaves(params)
        shapes = tuple((name, np.shape(array)[batch_axes:]) for name, array in arrays.items())
        if _is_flat(params):
            return cls(shapes)
        return cls(shapes, jax.tree.structure(params))

    @classmethod
    def of_scalars(cls, names: tuple[str, ...]) -> "Layout":
        """Return the layout of a dictionary of scalars."""
        return cls(tuple((name, ()) for name in names))

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for name, _ in self.shapes)

    @property
    def size(self) -> int:
        """The length of the vector."""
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
        return self.unflatten(arrays)

    def unflatten(self, arrays: dict[str, Numeric]) -> PyTree:
        """Return the model's pytree from its arrays by name. It undoes `named_leaves`."""
        if self.structure is None:
            return arrays
        return jax.tree.unflatten(self.structure, list(arrays.values()))

    def join(self, params: PyTree, like: Numeric) -> Float[AnyArray, "... p"]:
        """Return the vector of these parameters. `like` has the batch's shape and the dtype."""
        arrays = named_leaves(params)
        xp = jnp if isinstance(like, jax.Array) else namespace(params)
        parts = []
        for name, shape in self.shapes:
            array = xp.asarray(arrays[name], like.dtype)
            parts.append(xp.reshape(array, (*like.shape, math.prod(shape))))
        return xp.concatenate(parts, axis=-1)
