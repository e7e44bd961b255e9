"""The keys of a study file, which are the workflows' options, and the types of their values."""

import dataclasses
import difflib
import typing
from collections.abc import Collection, Mapping
from functools import cache
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, NamedTuple

from jaxev.pipeline.settings import Reading, Settings
from jaxev.workflows.fit import HistoryOptions
from jaxev.workflows.study.parts import VARYING, optional_parts

OUTPUTS = ("report", "workbook", "csv", "save")
_NUMBER = (int, float)
_PLAIN: dict[Any, tuple[type, ...]] = {float: _NUMBER, int: (int,), bool: (bool,)}
_IN_WORDS = {
    str: "text in quotes",
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}


class Key(NamedTuple):
    """One key of a table.

    Attributes:
        name: The option that it sets.
        types: What TOML may give for it.
        item_types: What a list of it may hold. With none, the items are checked elsewhere.
        is_path: Whether it names a file.
    """

    name: str
    types: tuple[type, ...]
    item_types: tuple[type, ...] = ()
    is_path: bool = False


Keys = Mapping[str, Key]


def _members(hint: Any) -> list[Any]:
    if typing.get_origin(hint) in (typing.Union, UnionType):
        return [member for member in typing.get_args(hint) if member is not NoneType]
    return [hint]


def _key_for(field: dataclasses.Field) -> Key:
    members = _members(field.type) + _members(field.metadata.get("parsed_as", field.type))
    types: list[type] = []
    item_types: list[type] = []
    for member in members:
        container = typing.get_origin(member)
        if container is None:
            types += _PLAIN.get(member, (str,))
        elif issubclass(container, Mapping):
            types.append(dict)
        elif issubclass(container, Collection):
            types.append(list)
            item_types += _PLAIN.get(typing.get_args(member)[0], (str,))
    return Key(field.name, tuple(dict.fromkeys(types)), tuple(item_types), Path in members)


def _keys_of(options: type) -> dict[str, Key]:
    """A key for each option, and for each other name that its command has for it."""
    keys = {}
    for field in dataclasses.fields(options):
        flags = field.metadata.get("flags")
        if flags == ():
            continue
        keys[field.name] = _key_for(field)
        # The flag of an option that is true by default means the opposite.
        if flags and field.default is not True:
            for flag in flags:
                keys[flag.removeprefix("--").replace("-", "_")] = keys[field.name]
    return keys


READING_KEYS = _keys_of(Reading)
FIT_KEYS = _keys_of(Settings) | _keys_of(HistoryOptions)


@cache
def part_keys() -> dict[str, Keys]:
    """The keys of each part's table."""
    return {
        name: _keys_of(Settings if name in VARYING else workflow.options)
        for name, workflow in optional_parts().items()
    }


@cache
def site_keys() -> Keys:
    """The keys of a site's table."""
    keys = {"name": Key("name", (str, int)), "files": Key("files", (str, list), (str,))}
    tables = {name: Key(name, (dict, bool)) for name in optional_parts()}
    return keys | READING_KEYS | FIT_KEYS | tables


@cache
def top_keys() -> Keys:
    """The keys at the top. There `site` is the list of sites; in a site it picks from a long table."""
    keys = {name: Key(name, (str,)) for name in ("title", *OUTPUTS)}
    keys["site"] = Key("site", (list, dict))
    keys["version"] = Key("version", (int,))
    return {**site_keys(), **keys}


def checked_table(table: Any, keys: Keys, where: str, folder: Path) -> dict[str, Any]:
    """A table's values by their options' names, with tuples for lists.

    Args:
        table: What the file holds.
        keys: The keys that it may have.
        where: Where it is, for a message, such as "at the top".
        folder: That of the study file, from which other files are found.

    Raises:
        ValueError: For a key that does not belong, or a value of the wrong type.
    """
    if not isinstance(table, dict):
        raise ValueError(f"expected a table of keys {where}, such as [[site]] starts")
    values: dict[str, Any] = {}
    for written, value in table.items():
        name = written.replace("-", "_")
        if name not in keys:
            raise ValueError(_explain_unknown(name, keys, where))
        key = keys[name]
        if key.name in values:
            raise ValueError(f"{key.name} is given twice {where}")
        value = _checked_value(value, key, f"{written} {where}")
        if key.is_path:
            value = folder / Path(value).expanduser()
        if name in part_keys() and isinstance(value, dict):
            value = checked_table(value, part_keys()[name], f"in [{name}]", folder)
        values[key.name] = value
    return values


def _checked_value(value: Any, key: Key, subject: str) -> Any:
    is_a_lone_item = type(value) not in key.types and type(value) in key.item_types
    if is_a_lone_item:
        value = [value]
    if type(value) not in key.types:
        kinds = [kind for kind in key.types if kind is not int or float not in key.types]
        expected = " or ".join(_IN_WORDS[kind] for kind in kinds)
        raise ValueError(f"{subject} must be {expected}, not {value!r}")
    if not isinstance(value, list) or not key.item_types:
        return value
    if any(type(item) not in key.item_types for item in value):
        expected = "numbers" if int in key.item_types else "text in quotes"
        raise ValueError(f"{subject} must list {expected}")
    return tuple(value)


def _explain_unknown(name: str, keys: Keys, where: str) -> str:
    if name in top_keys():
        return f"the key {name!r} does not belong {where}; put it at the top, before any table"
    parts_with: dict[str, list[str]] = {}
    for part, own_keys in part_keys().items():
        for other in own_keys:
            if other not in keys:
                parts_with.setdefault(other, []).append(f"[{part}]")
    if name in parts_with:
        homes = " or ".join(parts_with[name])
        return f"the key {name!r} does not belong {where}; put it under {homes}"
    (nearest,) = difflib.get_close_matches(name.lower(), [*keys, *parts_with], n=1, cutoff=0)
    message = f"unknown key {name!r} {where}; the nearest is {nearest!r}"
    if nearest in parts_with:
        message += f", under {parts_with[nearest][0]}"
    return message
