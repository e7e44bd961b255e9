"""`Column`: what the numbers in one column, or one variable of a grid, mean."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from enum import Enum
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from jaxev.numerics.checks import require_choice
from jaxev.records.columns import without_units
from jaxev.records.conversion import can_convert, is_per_time, parse_units
from jaxev.records.quantities import (
    PRECIPITATION,
    PRECIPITATION_RATE,
    PhysicalQuantity,
    identify,
)
from jaxev.records.time_axes import BOUNDS_SECONDS
from jaxev.records.units import units_in_name


class ValueKind(Enum):
    """How a value stands to its time. Each member's value is its name in `values_are=`."""

    INSTANT = "instants"
    MEAN = "means"
    MAXIMUM = "maxima"
    MINIMUM = "minima"
    RATE = "rates"
    AMOUNT = "amounts"
    ACCUMULATION = "accumulations"

    @classmethod
    def named(cls, name: str | None) -> "ValueKind | None":
        """The kind that the option `values_are` names, if it is set."""
        if name is None:
            return None
        require_choice("`values_are=`", name, [kind.value for kind in cls])
        return cls(name)


# The attributes by which a variable describes itself, beside its units.
DESCRIBING_ATTRIBUTES = (
    "standard_name",
    "long_name",
    "cell_methods",
    "GRIB_stepType",
    BOUNDS_SECONDS,
)
# By the words of CF's `cell_methods` and of GRIB's step types. GRIB's "accum" is said both of the
# amount in each step and of a running total, which only the values can tell apart.
_DECLARED_KINDS = {
    "point": ValueKind.INSTANT,
    "instant": ValueKind.INSTANT,
    "mean": ValueKind.MEAN,
    "avg": ValueKind.MEAN,
    "maximum": ValueKind.MAXIMUM,
    "max": ValueKind.MAXIMUM,
    "minimum": ValueKind.MINIMUM,
    "min": ValueKind.MINIMUM,
    "sum": ValueKind.AMOUNT,
    "accum": ValueKind.AMOUNT,
}
_RATE = re.compile(r"rate|intensit", re.I)
_METHOD_OVER_TIME = re.compile(r"time:\s*(?:\w+:\s*)*(\w+)")
_DURATION = re.compile(
    r"(?<![\d./,])(?<!\d_)(?P<count>\d+(?:\.\d+)?)[ _-]?"
    r"(?P<unit>minutes?|min|hours?|hr|h|days?|d)(?=s?(?![a-z\d]))",
    re.I,
)
_SECONDS_BY_INITIAL = {"m": 60, "h": 3600, "d": 86400}
# The units of what can pile up: a depth, a volume, or the energy that falls on an area.
_UNITS_OF_AMOUNTS = ("m", "m3", "J m-2")


class NamedDuration(NamedTuple):
    """A length of time that is part of a name: its text, such as "24 h", and its seconds."""

    text: str
    seconds: float


def duration_in_name(name: Hashable) -> NamedDuration | None:
    """The length of time in a name such as "24 h (mm)" or "rain_5min", if there is one."""
    match = _DURATION.search(without_units(name))
    if match is None:
        return None
    seconds = float(match["count"]) * _SECONDS_BY_INITIAL[match["unit"][0].lower()]
    return NamedDuration(match[0], seconds)


@dataclass(frozen=True)
class Column:
    """The description of a column, from what its file declares and what the user says.

    Each value's quality and censoring are not here: `jaxev.records.quality` reads them.

    Attributes:
        name: Its name in the file.
        units: Its units, as they are spelt there.
        standard_name: Its CF standard name.
        title: Its description, such as a legend gives.
        declared_kind: What the file says that each value is.
        declared_interval: The seconds that each value covers, by the bounds of its time.
        given_kind: What the user says that each value is, or what the values have shown.
        is_total: Whether each value is the sum of several that the other fields describe.

    Example:
        >>> column = Column.of("pr", {"units": "kg m-2 s-1", "cell_methods": "time: mean"})
        >>> column.quantity.title, column.kind.value
        ('precipitation rate', 'rates')
    """

    name: str
    units: str | None = None
    standard_name: str | None = None
    title: str | None = None
    declared_kind: ValueKind | None = None
    declared_interval: float | None = None
    given_kind: ValueKind | None = None
    is_total: bool = False

    @classmethod
    def of(cls, name: Hashable, attributes: Mapping[Any, Any]) -> Self:
        """Describe a variable by its CF attributes, and by any `values_are` among them."""
        texts = {
            key: str(text) for key, text in attributes.items() if isinstance(text, str) and text
        }
        method = _METHOD_OVER_TIME.search(texts.get("cell_methods", ""))
        kind_word = method[1] if method else texts.get("GRIB_stepType", "")
        return cls(
            name=str(name),
            units=texts.get("units") or units_in_name(name),
            standard_name=texts.get("standard_name"),
            title=texts.get("long_name"),
            declared_kind=_DECLARED_KINDS.get(kind_word),
            declared_interval=float(texts.get(BOUNDS_SECONDS, 0)) or None,
            given_kind=ValueKind.named(texts.get("values_are")),
        )

    @classmethod
    def in_table(cls, table: pd.DataFrame, name: Hashable) -> Self:
        """Describe a column by its table's `attrs["units"]` and `attrs["described"]`."""
        attributes = dict(table.attrs.get("described", {}).get(name, {}))
        attributes.setdefault("long_name", table.attrs.get("titles", {}).get(name))
        attributes["units"] = table.attrs.get("units", {}).get(name)
        return cls.of(name, attributes)

    def said_to_be(self, values_are: str | None) -> Self:
        """This description, with what the user says that each value is."""
        if values_are is None:
            return self
        return replace(self, given_kind=ValueKind.named(values_are))

    @cached_property
    def quantity(self) -> PhysicalQuantity | None:
        """The physical quantity, where the names and the units say."""
        names = [name for name in (self.standard_name, self.name, self.title) if name]
        return identify(names, self.units)

    @property
    def kind(self) -> ValueKind | None:
        """How each value stands to its time, where that is known."""
        if self.given_kind is not None:
            return self.given_kind
        # Files often misstate the kind of rain, and seldom its units.
        if self.quantity is PRECIPITATION_RATE:
            return ValueKind.RATE
        if self.quantity is PRECIPITATION and self.units is None and _RATE.search(self.name):
            return ValueKind.RATE
        if self.quantity is PRECIPITATION:
            return ValueKind.AMOUNT
        return self.declared_kind

    @property
    def interval(self) -> float | None:
        """The seconds that each amount covers, where its bounds or its name say."""
        if self.kind is not ValueKind.AMOUNT or self.given_kind is not None:
            return None
        if self.declared_interval is not None:
            return self.declared_interval
        duration = duration_in_name(self.name)
        if duration is None:
            return None
        return duration.seconds

    @property
    def is_rate_of_depth(self) -> bool:
        """Whether the values are rates that add up over time to a depth, as those of rain do."""
        return self.kind is ValueKind.RATE and can_convert(self.units, "mm/s")

    @property
    def may_be_amounts(self) -> bool:
        """Whether it may make sense to add the values up. A name alone never says that it does not."""
        if self.given_kind is not None:
            return self.given_kind in (ValueKind.AMOUNT, ValueKind.ACCUMULATION)
        if self.kind is ValueKind.RATE:
            return False
        if self.kind is ValueKind.AMOUNT or parse_units(self.units) is None:
            return True
        if self.quantity is not None or is_per_time(self.units):
            return False
        return self.kind is None or self._has_units_of_amounts

    @property
    def _has_units_of_amounts(self) -> bool:
        return any(can_convert(self.units, units) for units in _UNITS_OF_AMOUNTS)

    @property
    def may_accumulate(self) -> bool:
        """Whether the values are to be searched for a running total."""
        if self.given_kind is not None:
            return self.given_kind is ValueKind.ACCUMULATION
        if self.kind is ValueKind.AMOUNT:
            return True
        if self.kind is not None or self.quantity is not None:
            return False
        return self.units is None or self._has_units_of_amounts

    @property
    def possible_range(self) -> tuple[float, float]:
        """The least and the most that a value can be. They are infinite if its units are unknown."""
        quantity = self.quantity
        if quantity is None or self.is_total or not can_convert(self.units, quantity.units):
            return -np.inf, np.inf
        return quantity.range_in(str(self.units))


def describing_attributes(attributes: Mapping[Any, Any]) -> dict[str, str]:
    """Those of a variable's attributes that a table keeps in `attrs["described"]`."""
    return {key: str(attributes[key]) for key in DESCRIBING_ATTRIBUTES if key in attributes}


def descriptions_of(table: pd.DataFrame, columns: pd.Index) -> dict[Hashable, dict[str, str]]:
    """The attributes by which a file describes those of its columns that it does describe."""
    described = {name: {"long_name": text} for name, text in table.attrs.get("titles", {}).items()}
    described |= table.attrs.get("described", {})
    return {name: described[name] for name in columns if described.get(name)}
