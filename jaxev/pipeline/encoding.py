"""A live result as JSON and flat arrays, from which `decoding.py` rebuilds it.

Plain values stand for themselves. Anything else is a JSON object with a key that gives its kind.
docs/format.md lists the kinds, and `stored_classes.py` the classes.
"""

import enum
import inspect
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import jax
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxev.numerics.configured import Frozen
from jaxev.numerics.notes import Note
from jaxev.pipeline.stored_classes import STORED_CLASSES, is_built_in, stored_name
from jaxev.records.times import is_model_time

# A value that `json.dumps` takes.
State = Any
# Stands for the structure of a model's parameters. Its classes are the user's, so the model gives
# it again when it is loaded.
FROM_THE_MODEL = "as the model starts"
# The start of the name of each variable, and of its dimension.
ARRAY_PREFIX = "jaxev_state_"
_MOST_NUMBERS_IN_JSON = 4
_NUMERIC_KINDS = "biuf"


class Encoder:
    """Writes objects down as JSON.

    Attributes:
        arrays: The flat arrays that the JSON refers to, by name.
    """

    def __init__(self) -> None:
        self.arrays: dict[str, np.ndarray] = {}
        # Each array is held beside its name, so that no other can come to have its `id`.
        self._named: dict[int, tuple[ArrayLike, str]] = {}

    def encode(self, thing: object) -> State:
        """The state of an object.

        Raises:
            ValueError: If it, or any part of it, is not in the stored format.
        """
        if isinstance(thing, enum.Enum):
            return {"class": _name_of(type(thing)), "value": thing.value}
        if isinstance(thing, np.ndarray | np.generic | jax.Array):
            return self._array(thing)
        if isinstance(thing, float) and not np.isfinite(thing):
            return {"float": str(thing)}
        if thing is None or isinstance(thing, str | int | float):
            return thing
        if isinstance(thing, pd.Index):
            return self._index(thing)
        if isinstance(thing, pd.DataFrame | pd.Series):
            return self._table(thing)
        if isinstance(thing, Note):
            return {"note": thing.to_dict()}
        if isinstance(thing, Frozen):
            return {"frozen": self.encode(thing.tree)}
        if isinstance(thing, jax.tree_util.PyTreeDef):
            return FROM_THE_MODEL
        if isinstance(thing, type):
            return {"type": _name_of(thing)}
        if _is_numpyro_distribution(thing):
            return self._prior(thing)
        # A named tuple of jaxev's must not pass as a plain one, which would lose its names.
        is_container = isinstance(thing, Mapping | tuple | list | range)
        if not is_container or is_built_in(type(thing)):
            return self._instance(thing)
        return self._container(thing)

    def _container(self, container: Any) -> State:
        if isinstance(container, Mapping):
            pairs = [[self.encode(key), self.encode(value)] for key, value in container.items()]
            return {"dict": pairs}
        kind = "list" if isinstance(container, list) else "tuple"
        return {kind: [self.encode(item) for item in container]}

    def _instance(self, instance: object) -> State:
        name = _name_of(type(instance))
        attributes = attributes_of(instance)
        if name in STORED_CLASSES:
            # To leave one out would give back another result than the one that was saved.
            unlisted = sorted(attributes.keys() - STORED_CLASSES[name].fields)
            if unlisted:
                raise ValueError(f"the stored format has no place for {name}.{unlisted[0]}")
        # The fields keep the instance's order, on which the structure of a pytree depends.
        fields = {field: self.encode(value) for field, value in attributes.items()}
        return {"class": name, "fields": fields}

    def _array(self, values: ArrayLike) -> State:
        array = np.asarray(values)
        if array.dtype.kind not in _NUMERIC_KINDS:
            cells = [self._cell(cell) for cell in array.ravel().tolist()]
            return {"cells": cells, "shape": array.shape}
        state = {"dtype": array.dtype.name, "shape": array.shape}
        if array.size <= _MOST_NUMBERS_IN_JSON:
            return state | {"numbers": [self.encode(x) for x in array.ravel().tolist()]}
        if id(values) not in self._named:
            name = f"{ARRAY_PREFIX}{len(self.arrays)}"
            self.arrays[name] = array.ravel().astype(
                np.int8 if array.dtype == bool else array.dtype
            )
            self._named[id(values)] = (values, name)
        _, name = self._named[id(values)]
        return state | {"variable": name}

    def _cell(self, cell: Any) -> State:
        """A cell of a user's table, where anything unusual is kept as its text."""
        if is_model_time(cell):
            parts = [*cell.timetuple()[:6], cell.microsecond]
            return {"model time": parts, "calendar": cell.calendar}
        if isinstance(cell, str | int | float | np.number):
            return self.encode(cell)
        if pd.isna(cell) is True:
            return None
        return str(cell)

    def _column(self, cells: pd.Series | pd.Index) -> State:
        if cells.dtype.kind == "M":
            times = pd.DatetimeIndex(cells)
            zone = None if times.tz is None else str(times.tz)
            return {"times": self._array(times.asi8), "unit": times.unit, "zone": zone}
        if isinstance(cells.dtype, np.dtype) and cells.dtype.kind in _NUMERIC_KINDS:
            return self._array(cells.to_numpy())
        return self._array(cells.to_numpy(object))

    def _index(self, index: pd.Index) -> State:
        levels = [self._column(index.get_level_values(i)) for i in range(index.nlevels)]
        return {"index": levels, "names": self.encode(list(index.names))}

    def _table(self, table: pd.DataFrame | pd.Series) -> State:
        frame = table.to_frame() if isinstance(table, pd.Series) else table
        return {
            "table": [self._column(column) for _, column in frame.items()],
            "rows": self._index(frame.index),
            "columns": self._index(frame.columns),
            "series": isinstance(table, pd.Series),
        }

    def _prior(self, prior: Any) -> State:
        parameters = inspect.signature(type(prior)).parameters
        names = list(prior.arg_constraints)
        names += [name for name in ("base_dist", "transforms") if name in parameters]
        arguments = {name: getattr(prior, name) for name in names}
        return {"prior": type(prior).__name__, "arguments": self.encode(arguments)}


def attributes_of(instance: Any) -> dict[str, Any]:
    """What an instance holds, less anything that it has only cached."""
    if isinstance(instance, tuple):
        return instance._asdict()  # type: ignore[attr-defined]
    kind = type(instance)
    return {
        name: value
        for name, value in vars(instance).items()
        if not isinstance(getattr(kind, name, None), cached_property)
    }


def _name_of(kind: type) -> str:
    name = stored_name(kind)
    if name is None:
        raise ValueError(f"a {kind.__name__} is not a result of jaxev, and cannot be saved in one")
    return name


def _is_numpyro_distribution(thing: object) -> bool:
    return type(thing).__module__.startswith("numpyro.distributions.")
