"""Results as JSON and plain arrays. Only classes that are listed here, or subclass them, are rebuilt."""

import dataclasses
import enum
import inspect
from collections.abc import Callable, Iterator, Mapping
from functools import cache
from importlib import import_module
from types import SimpleNamespace
from typing import Any

import jax
import numpy as np
import pandas as pd

from jaxev.numerics.configured import Frozen
from jaxev.records.times import is_model_time

_FROM_THE_MODEL = "as the model starts"

# These names are the stored format: a class that is renamed keeps its entry.
_KNOWN = {
    "attribution.batch": "Question",
    "distributions": "Distribution",
    "distributions.period_maximum": "PeriodMaximum",
    "extremes.sample": "Sample",
    "_compat.covariate_fit": "Threshold",
    "estimates.core": "Curvature Setup",
    "estimates.diagnostics": "Diagnostics",
    "estimates.draws": "Draws",
    "estimates.estimate": "Estimate",
    "intervals.base": "IntervalMethod",
    "intervals.sectors": "SectorLevels",
    "methods.base": "Method",
    "methods.resampling": "Scheme",
    "models.boxcox": "MeasurementScale ShapeProfile",
    "models.layout": "Layout",
    "intervals.result": "Answer Interval",
    "metocean.joint_kernels": "Storms",
    "metocean.joint_model": "JointModel",
    "metocean.sea_state_model": "SeaStateModel",
    "models.base": "Model",
    "models.formula": "Formula",
    "models.named_priors": "WrittenPrior",
    "models.process": "Points Site",
    "models.responses": "Response",
    "models.sectors": "Cells Sector",
    "models.terms": "Basis",
    "numerics.status": "Status",
    "records.clustering": "ExtremalIndex",
    "records.extremes": "Extremes",
    "records.storm_table": "StormTable",
    "validation.comparison": "Comparison",
    "validation.coverage": "Coverage",
    "validation.goodness": "GoodnessOfFit",
    "methods.threshold_choice": "ThresholdChoice",
    "workflows.attribution.site": "Attribution",
    "workflows.fit.analysis": "Analysis",
    "workflows.durations": "IDF",
    "workflows.families": "FamilyComparison",
    "workflows.largest": "Largest",
    "workflows.metocean.joint_result": "Joint",
    "workflows.metocean.response": "ResponseAnalysis",
    "workflows.metocean.single_waves": "WaveLaws",
    "workflows.metocean.waves": "Waves",
    "workflows.regional.result": "Regional",
    "workflows.pooling": "Pooled",
    "workflows.study.result": "Study",
    "pipeline.settings": "Settings",
}


@cache
def _roots() -> tuple[type, ...]:
    return tuple(
        getattr(import_module(f"jaxev.{module}"), name)
        for module, names in _KNOWN.items()
        for name in names.split()
    )


def _family_tree(root: Any) -> Iterator[type]:
    yield root
    for child in root.__subclasses__():
        yield from _family_tree(child)


def _name_of(kind: type) -> str:
    return kind.__name__ if kind.__module__.startswith("jaxev.") else f"own.{kind.__name__}"


def _class_named(name: str) -> Any:
    for module in ("workflows.fit.calls", "_compat.stored", "methods.importance", "models.warming"):
        import_module(f"jaxev.{module}")
    known = {_name_of(kind): kind for root in _roots() for kind in _family_tree(root)}
    if name not in known:
        raise ValueError(
            f"the result needs the class {name.removeprefix('own.')}; import or define it first"
        )
    return known[name]


def _is_prior(thing: Any) -> bool:
    return type(thing).__module__.startswith("numpyro.distributions.")


class Encoder:
    """`variables` gathers the arrays, which the JSON names."""

    def __init__(self) -> None:
        self.variables: dict[str, Any] = {}
        self._seen: dict[int, tuple[Any, str]] = {}

    def encode(self, thing: Any) -> Any:
        if isinstance(thing, enum.Enum):
            return {"class": _name_of(type(thing)), "value": thing.value}
        if isinstance(thing, np.ndarray | np.generic | jax.Array):
            return self._array(thing)
        if isinstance(thing, float) and not np.isfinite(thing):
            return {"float": str(thing)}
        if thing is None or isinstance(thing, str | int | float):
            return thing
        if isinstance(thing, pd.DataFrame | pd.Series | pd.Index):
            return self._labelled(thing)
        if isinstance(thing, Frozen):
            return {"frozen": self.encode(thing.tree)}
        if isinstance(thing, jax.tree_util.PyTreeDef):
            # Its classes are the user's, so the model gives it again when it is loaded.
            return _FROM_THE_MODEL
        if isinstance(thing, type) and issubclass(thing, _roots()):
            return {"type": _name_of(thing)}
        if isinstance(thing, _roots()):
            fields = thing._asdict() if hasattr(thing, "_asdict") else vars(thing)
            return {
                "class": _name_of(type(thing)),
                "fields": {k: self.encode(x) for k, x in fields.items()},
            }
        if isinstance(thing, Mapping):
            return {"dict": [[self.encode(k), self.encode(x)] for k, x in thing.items()]}
        if isinstance(thing, tuple | list | range):
            return {"list" if isinstance(thing, list) else "tuple": [self.encode(x) for x in thing]}
        if _is_prior(thing):
            return self._prior(thing)
        raise ValueError(
            f"a {type(thing).__name__} is not a result of jaxev, and cannot be saved in one"
        )

    def _array(self, given: Any) -> Any:
        array = np.asarray(given)
        if array.dtype.kind not in "biuf":
            return {"cells": [self._cell(x) for x in array.ravel().tolist()], "shape": array.shape}
        about = {"dtype": array.dtype.name, "shape": array.shape}
        if array.size <= 4:
            return about | {"numbers": [self.encode(x) for x in array.ravel().tolist()]}
        if id(given) not in self._seen:
            name = f"state_{len(self.variables)}"
            self.variables[name] = (
                (f"{name}_item",),
                array.ravel().astype(np.int8 if array.dtype == bool else array.dtype),
            )
            self._seen[id(given)] = given, name
        return about | {"variable": self._seen[id(given)][1]}

    def _cell(self, cell: Any) -> Any:
        """Of a user's table, where anything unusual is kept as its text."""
        if is_model_time(cell):
            return {
                "model time": [*cell.timetuple()[:6], cell.microsecond],
                "calendar": cell.calendar,
            }
        return self.encode(
            cell
            if isinstance(cell, str | int | float | np.number)
            else None
            if pd.isna(cell) is True
            else str(cell)
        )

    def _column(self, cells: pd.Series | pd.Index) -> Any:
        if cells.dtype.kind == "M":
            times = pd.DatetimeIndex(cells)
            return {
                "times": self._array(times.asi8),
                "unit": times.unit,
                "zone": times.tz and str(times.tz),
            }
        is_plain = isinstance(cells.dtype, np.dtype) and cells.dtype.kind in "biuf"
        return self._array(cells.to_numpy() if is_plain else cells.to_numpy(object))

    def _labelled(self, thing: Any) -> Any:
        if isinstance(thing, pd.Index):
            return {
                "index": [self._column(thing.get_level_values(i)) for i in range(thing.nlevels)],
                "names": self.encode(list(thing.names)),
            }
        frame = thing.to_frame() if isinstance(thing, pd.Series) else thing
        return {
            "table": [self._column(column) for _, column in frame.items()],
            "rows": self.encode(frame.index),
            "columns": self.encode(frame.columns),
            "series": isinstance(thing, pd.Series),
        }

    def _prior(self, prior: Any) -> Any:
        name = type(prior).__name__
        arguments = {key: getattr(prior, key) for key in prior.arg_constraints}
        arguments |= {
            key: getattr(prior, key)
            for key in ("base_dist", "transforms")
            if key in inspect.signature(type(prior)).parameters
        }
        return {"prior": name, "arguments": self.encode(arguments)}


@dataclasses.dataclass
class Decoder:
    """`migrations` rebuild the classes of an earlier format, by name, from their fields."""

    dataset: Any
    migrations: Mapping[str, Callable[[Any], Any]] = dataclasses.field(default_factory=dict)

    def decode(self, state: Any) -> Any:
        if not isinstance(state, dict):
            return state
        kind = next(name for name in _KINDS if name in state)
        return _KINDS[kind](self, state)

    def _each(self, states: list[Any]) -> list[Any]:
        return [self.decode(x) for x in states]

    def _instance(self, state: dict[str, Any]) -> Any:
        if "value" in state:
            return _class_named(state["class"])(state["value"])
        fields = {name: self.decode(x) for name, x in state["fields"].items()}
        if migrate := self.migrations.get(state["class"]):
            return migrate(SimpleNamespace(**fields))
        kind = _class_named(state["class"])
        if issubclass(kind, tuple):
            return kind(**fields)
        # A field that was added later takes the default that its class holds.
        vars(instance := object.__new__(kind)).update(fields)
        if getattr(fields.get("layout"), "structure", None) == _FROM_THE_MODEL:
            vars(instance)["layout"] = instance.kernel._layout(instance.sample)
        return instance

    def _array(self, state: dict[str, Any]) -> Any:
        values = (
            self.dataset[state["variable"]].values
            if "variable" in state
            else self._each(state["numbers"])
        )
        return np.array(values, state["dtype"]).reshape(state["shape"])[()]

    def _times(self, state: dict[str, Any]) -> Any:
        times = pd.DatetimeIndex(self.decode(state["times"]).view(f"datetime64[{state['unit']}]"))
        return times.tz_localize("UTC").tz_convert(state["zone"]) if state["zone"] else times

    def _index(self, state: dict[str, Any]) -> pd.Index:
        levels, names = self._each(state["index"]), self.decode(state["names"])
        return (
            pd.Index(levels[0], name=names[0])
            if len(levels) == 1
            else pd.MultiIndex.from_arrays(levels, names=names)
        )

    def _table(self, state: dict[str, Any]) -> Any:
        table = pd.DataFrame(
            dict(enumerate(self._each(state["table"]))), self.decode(state["rows"])
        )
        table = table.set_axis(self.decode(state["columns"]), axis=1)
        return table.iloc[:, 0] if state["series"] else table

    def _prior(self, state: dict[str, Any]) -> Any:
        module = import_module("numpyro.distributions")
        known = {kind.__name__: kind for kind in _family_tree(module.Distribution)}
        return known[state["prior"]](**self.decode(state["arguments"]))


_KINDS: dict[str, Any] = {
    "class": Decoder._instance,
    "type": lambda _, x: _class_named(x["type"]),
    "dtype": Decoder._array,
    "frozen": lambda self, x: Frozen(self.decode(x["frozen"])),
    "cells": lambda self, x: np.array(self._each(x["cells"]), object).reshape(x["shape"]),
    "float": lambda _, x: float(x["float"]),
    "dict": lambda self, x: dict(map(self._each, x["dict"])),
    "list": lambda self, x: self._each(x["list"]),
    "tuple": lambda self, x: tuple(self._each(x["tuple"])),
    "times": Decoder._times,
    "model time": lambda _, x: import_module("cftime").datetime(
        *x["model time"], calendar=x["calendar"]
    ),
    "index": Decoder._index,
    "table": Decoder._table,
    "prior": Decoder._prior,
}
