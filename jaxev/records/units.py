"""Which units each variable has, by its file, its heading and the user's word."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from jaxev.numerics.notes import Note, warn
from jaxev.records.columns import list_columns, matching_column
from jaxev.records.conversion import (
    can_convert,
    depth_units_of_rate,
    is_time_or_frequency,
    parse_units,
    same_units,
)

_FINAL_BRACKETS = re.compile(r"[(\[](?P<contents>[^()\[\]]+)[)\]]\s*$")
# A rate of rain must never be missed, so it is read without brackets too, as in "rain_mm_per_hr".
_FINAL_RATE = re.compile(r"[_ ](?P<depth>mm|in)[_ ]?(?:per[_ ]?|/)?(?P<time>h|hr|hour|day)$", re.I)
# "(0.1 mm)" and "(10s deg)" are units, but "(10 m)" is a height and "(24 h)" a duration.
_COUNT = re.compile(r"\s*(?!0\.0*1\b|1/|10'?s? deg)\d", re.I)


def common_units(declared: Iterable[object], name: Hashable) -> str | None:
    """The units that several files declare for the variable `name`, or None if none does.

    Raises:
        ValueError: If the files' units differ in more than spelling.
    """
    distinct: list[str] = []
    for units in declared:
        if units and not any(same_units(units, other) for other in distinct):
            distinct.append(str(units))
    if len(distinct) > 1:
        listed = " and ".join(map(repr, distinct))
        raise ValueError(
            f"the files give {name!r} in different units, {listed}; convert them to one"
        )
    return next(iter(distinct), None)


def units_in_name(name: Hashable) -> str | None:
    """The units in a heading such as "Hs (m)", or None if it does not end with known units."""
    if rate := _FINAL_RATE.search(str(name)):
        return f"{rate['depth']}/{rate['time']}".lower()
    match = _FINAL_BRACKETS.search(str(name))
    if match is None or _COUNT.match(match["contents"]):
        return None
    # Pint has a unit for most single letters, which in a heading are more often footnotes.
    is_footnote = re.fullmatch(r"[abe]|min", match["contents"], re.I)
    if is_footnote or parse_units(match["contents"]) is None:
        return None
    return match["contents"]


def _read_given_units(given: str | Mapping[str, str] | None, value: Hashable) -> Mapping[Any, str]:
    """The user's `units=` by variable. Units with no name before them are those of `value`."""
    if not isinstance(given, str):
        return given or {}
    units_by_name = {}
    for entry in given.split(","):
        name, _, units = entry.rpartition("=")
        if units.strip():
            units_by_name[name.strip() or value] = units.strip()
    return units_by_name


def _matching_name(name: Hashable, names: Iterable[Hashable]) -> Hashable:
    """The first of `names` that is `name` in any letter case, or else `name` itself."""
    for candidate in names:
        if str(candidate).lower() == str(name).lower():
            return candidate
    return name


def _may_become(units: str, converted: str) -> bool:
    """Whether an analysis converts these units so: a rate into totals, or a period into seconds."""
    if can_convert(units, "m s-1"):
        return converted == depth_units_of_rate(units)
    return converted == "s" and is_time_or_frequency(units)


def merged_units(
    declared: Mapping[Any, object],
    given: str | Mapping[str, str] | None,
    value: Hashable,
    are_results: bool = False,
) -> dict[Any, str]:
    """The units of each variable, from the data's metadata, from its headings and from the user.

    Args:
        declared: The units that the data declare for each variable, or None where they do not.
        given: The user's units: those of `value`, such as "m", or by name, such as "hs=m,tz=s".
        value: The name of the variable that is analysed, or "" if that is not known.
        are_results: Whether `declared` is of results, which an analysis may have converted from
            the user's units.

    Raises:
        ValueError: If the user's units contradict the data's.
    """
    merged: dict[Any, str] = {}
    for name, declared_units in declared.items():
        data_units = declared_units or units_in_name(name)
        if data_units:
            merged[name] = str(data_units)

    given_units = _read_given_units(given, value)
    for given_name, units in given_units.items():
        name = _matching_name(given_name, (value, *merged))
        # A grid's result does not keep its variable's name, so a lone entry is taken to be for it.
        if value == "" and "" not in merged and len(given_units) == 1:
            name = ""
        if name in merged and not same_units(merged[name], units):
            if are_results and _may_become(units, merged[name]):
                continue
            raise ValueError(
                f"the data give {name or 'the values'} in {merged[name]}, not in {units}; `units=` "
                "converts nothing, so leave it out or mend the file"
            )
        merged[name] = units
    return merged


def warn_of_idle_units(given: str | Mapping[str, str] | None, names: Sequence[Hashable]) -> None:
    """Say so if the user's units are for none of these variables, of which the first is analysed."""
    given_names = _read_given_units(given, names[0])
    if given_names and not any(_matching_name(name, names) in names for name in given_names):
        text = f"`units=` has no effect, since the data have no {list_columns(given_names)}"
        warn(Note.warning("option_unused", text, f"name {names[0]}, or give the units alone"))


def with_units(record: pd.DataFrame, given: str | Mapping[str, str] | None) -> pd.DataFrame:
    """Add the user's units to a record's `attrs["units"]`, in place. Its first column is the value."""
    declared = dict.fromkeys(record) | record.attrs["units"]
    units_by_column = {}
    for name, units in merged_units(declared, given, record.columns[0]).items():
        column = matching_column(record.columns, name) or name
        units_by_column[column] = units
    record.attrs["units"] = units_by_column
    return record
