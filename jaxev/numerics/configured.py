"""Objects whose attributes are their options, and which pass through JAX as pytrees."""

from collections.abc import Hashable, Iterable
from functools import cached_property
from types import FunctionType
from typing import Self

import jax
import numpy as np

from jaxev.numerics.types import PyTree

_SETTING_TYPES = (str, bool, int, float, tuple, type(None))

# The names of an object's data, and the name and value of each of its settings.
_Structure = tuple[tuple[str, ...], tuple[tuple[str, Hashable], ...]]


class Configured:
    """The base of models, methods and quantities. Every subclass is a pytree.

    Python numbers, text, tuples, classes and functions are settings, which are compiled in.
    Any other attribute is data.
    """

    def __init_subclass__(cls) -> None:
        def flatten(instance: Configured) -> tuple[list[PyTree], _Structure]:
            settings = {}
            data = {}
            for name, attribute in vars(instance).items():
                if _is_setting(attribute):
                    settings[name] = attribute
                else:
                    data[name] = attribute
            return list(data.values()), (tuple(data), tuple(settings.items()))

        def unflatten(structure: _Structure, data: Iterable[PyTree]) -> Configured:
            data_names, settings = structure
            instance = object.__new__(cls)
            vars(instance).update(zip(data_names, data, strict=True))
            vars(instance).update(settings)
            return instance

        jax.tree_util.register_pytree_node(cls, flatten, unflatten)

    def _replace(self, **changes: object) -> Self:
        """Return a copy with these attributes changed."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy


def _is_setting(attribute: object) -> bool:
    # The type must match exactly: a NumPy float or a named tuple is data.
    return type(attribute) in _SETTING_TYPES or isinstance(attribute, type | FunctionType)


@jax.tree_util.register_static
class Frozen:
    """A pytree of concrete arrays that JAX leaves alone, and compares by its contents."""

    def __init__(self, tree: PyTree) -> None:
        # The copy keeps a later change to the caller's objects out of a result.
        self.tree = jax.tree.map(lambda leaf: leaf, tree)

    @cached_property
    def _contents(self) -> Hashable:
        leaves, structure = jax.tree.flatten(self.tree)
        arrays = [np.asarray(leaf) for leaf in leaves]
        return structure, tuple((array.shape, array.dtype.str, array.tobytes()) for array in arrays)

    def __hash__(self) -> int:
        return hash(self._contents)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._contents == other._contents
