"""A live result from the JSON and arrays that `encoding.py` wrote. No code is ever read."""

import dataclasses
from collections.abc import Callable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxev.numerics.configured import Frozen
from jaxev.numerics.notes import Note
from jaxev.pipeline.encoding import FROM_THE_MODEL, State
from jaxev.pipeline.stored_classes import STORED_CLASSES, class_named, family_tree

if TYPE_CHECKING:
    import xarray as xr

# By the name of a stored class, the function that rebuilds it from its decoded fields.
Migrations = Mapping[str, Callable[[SimpleNamespace], Any]]


@dataclasses.dataclass
class Decoder:
    """Rebuilds objects from their states.

    Attributes:
        dataset: Holds the arrays that a state refers to.
        migrations: For the classes that the file holds in an earlier form.
    """

    dataset: "xr.Dataset"
    migrations: Migrations = dataclasses.field(default_factory=dict)

    def decode(self, state: State) -> Any:
        """The object that has this state."""
        match state:
            case {"class": name, "value": value}:
                return class_named(name)(value)
            case {"class": name, "fields": fields}:
                return self._instance(name, fields)
            case {"type": name}:
                return class_named(name)
            case {"dtype": dtype, "shape": shape, "variable": name}:
                return np.array(self.dataset[name].values, dtype).reshape(shape)[()]
            case {"dtype": dtype, "shape": shape, "numbers": numbers}:
                return np.array(self._each(numbers), dtype).reshape(shape)[()]
            case {"cells": cells, "shape": shape}:
                return np.array(self._each(cells), object).reshape(shape)
            case {"float": text}:
                return float(text)
            case {"dict": pairs}:
                return {self.decode(key): self.decode(value) for key, value in pairs}
            case {"list": items}:
                return self._each(items)
            case {"tuple": items}:
                return tuple(self._each(items))
            case {"note": fields}:
                return Note.from_dict(fields)
            case {"frozen": tree}:
                return Frozen(self.decode(tree))
            case {"times": ticks, "unit": unit, "zone": zone}:
                return _times(self.decode(ticks), unit, zone)
            case {"model time": parts, "calendar": calendar}:
                return _model_time(parts, calendar)
            case {"index": levels, "names": names}:
                return _index(self._each(levels), self.decode(names))
            case {"table": _}:
                return self._table(state)
            case {"prior": name, "arguments": arguments}:
                return _prior(name, self.decode(arguments))
            case dict():
                raise TypeError(f"nothing is stored with the keys {sorted(state)}")
        return state

    def _each(self, states: list[State]) -> list[Any]:
        return [self.decode(state) for state in states]

    def _instance(self, name: str, states: Mapping[str, State]) -> Any:
        fields = {field: self.decode(state) for field, state in states.items()}
        if name in self.migrations:
            return self.migrations[name](SimpleNamespace(**fields))
        return rebuild(name, fields)

    def _table(self, state: State) -> pd.DataFrame | pd.Series:
        # The columns go in by their positions, since their names may be repeated.
        columns = dict(enumerate(self._each(state["table"])))
        table = pd.DataFrame(columns, self.decode(state["rows"]))
        table = table.set_axis(self.decode(state["columns"]), axis=1)
        return table.iloc[:, 0] if state["series"] else table


def rebuild(name: str, fields: Mapping[str, Any]) -> Any:
    """An instance of a stored class. Its constructor, whose work is already done, is not run.

    Args:
        name: The name under which the class is stored.
        fields: Its attributes. One that the class gained later takes its default.

    Raises:
        ValueError: If there is no such class, or the stored format has no such field.
    """
    kind = class_named(name)
    if name in STORED_CLASSES:
        unknown = sorted(fields.keys() - STORED_CLASSES[name].fields)
        if unknown:
            raise ValueError(f"the result holds {name}.{unknown[0]}, which needs a newer jaxev")
    if issubclass(kind, tuple):
        return kind(**fields)
    instance: Any = object.__new__(kind)
    vars(instance).update(fields)
    for field in getattr(kind, "__dataclass_fields__", {}).values():
        # A plain default is an attribute of the class, and needs no copy in the instance.
        if field.name not in fields and field.default_factory is not dataclasses.MISSING:
            vars(instance)[field.name] = field.default_factory()
    if getattr(fields.get("layout"), "structure", None) == FROM_THE_MODEL:
        vars(instance)["layout"] = instance.kernel._layout(instance.sample)
    return instance


def _times(ticks: np.ndarray, unit: str, zone: str | None) -> pd.DatetimeIndex:
    times = pd.DatetimeIndex(ticks.view(f"datetime64[{unit}]"))
    if zone is None:
        return times
    return times.tz_localize("UTC").tz_convert(zone)


def _model_time(parts: list[int], calendar: Any) -> Any:
    import cftime

    year, month, day, hour, minute, second, microsecond = parts
    return cftime.datetime(year, month, day, hour, minute, second, microsecond, calendar=calendar)


def _index(levels: list[Any], names: list[Any]) -> pd.Index:
    if len(levels) == 1:
        return pd.Index(levels[0], name=names[0])
    return pd.MultiIndex.from_arrays(levels, names=names)


def _prior(name: str, arguments: Mapping[str, Any]) -> Any:
    from numpyro.distributions import Distribution

    known = {kind.__name__: kind for kind in family_tree(Distribution)}
    return known[name](**arguments)
