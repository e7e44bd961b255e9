"""Objects whose attributes are their options, and which pass through JAX as pytrees."""

from functools import cached_property
from types import FunctionType
from typing import Any, Self

import jax
import numpy as np

from jaxev.numerics.types import PyTree

_SETTINGS = str, bool, int, float, tuple, type(None)


class Configured:
    """The base of models, methods and quantities. Every subclass is a pytree.

    Python numbers, text, tuples, classes and functions are settings, which are compiled in.
    Any other attribute is data.
    """

    def __init_subclass__(cls) -> None:
        def flatten(self: Configured) -> tuple[list[Any], Any]:
            settings = {name: x for name, x in vars(self).items() if _is_setting(x)}
            names = tuple(name for name in vars(self) if name not in settings)
            return [vars(self)[name] for name in names], (names, tuple(settings.items()))

        def rebuild(structure: Any, data: Any) -> Configured:
            names, settings = structure
            instance = object.__new__(cls)
            vars(instance).update(zip(names, data, strict=True), **dict(settings))
            return instance

        jax.tree_util.register_pytree_node(cls, flatten, rebuild)

    def _replace(self, **changes: Any) -> Self:
        """Return a copy with these attributes changed."""
        copy = object.__new__(type(self))
        vars(copy).update(vars(self), **changes)
        return copy


def _is_setting(attribute: Any) -> bool:
    return type(attribute) in _SETTINGS or isinstance(attribute, type | FunctionType)


@jax.tree_util.register_static
class Frozen:
    """A pytree of concrete arrays that JAX leaves alone, and compares by its contents."""

    def __init__(self, tree: PyTree) -> None:
        # The copy keeps a later change to the caller's objects out of a result.
        self.tree = jax.tree.map(lambda leaf: leaf, tree)

    @cached_property
    def _contents(self) -> tuple:
        leaves, structure = jax.tree.flatten(self.tree)
        arrays = [np.asarray(leaf) for leaf in leaves]
        return structure, tuple((x.shape, x.dtype.str, x.tobytes()) for x in arrays)

    def __hash__(self) -> int:
        return hash(self._contents)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Frozen) and self._contents == other._contents
