"""The flags of a command, made from a dataclass of options so that the two cannot differ."""

import dataclasses
import inspect
import re
import typing
from collections.abc import Collection, Iterable, Mapping
from types import NoneType, UnionType
from typing import Annotated, Any

from cyclopts import Group, Parameter

from jaxev.pipeline.settings import Extraction, Inference, Modelling, Reporting, Settings

# In the numpy style: a name on a line of its own, and then its indented description.
_DESCRIBED = re.compile(r"^(?P<name>\w+)\n(?P<text>(?: +.*\n?)+)", re.MULTILINE)


class Groups:
    """The headings of the help, in order."""

    READING = Group("Reading the files", sort_key=1)
    EXTREMES = Group("Drawing the extremes", sort_key=2)
    MODEL = Group("The model", sort_key=3)
    FITTING = Group("Fitting it", sort_key=4)
    LEVELS = Group("Levels and intervals", sort_key=5)
    SEA = Group("Single waves", sort_key=6)
    GRID = Group("On a grid", sort_key=7)
    OUTPUT = Group("Output", sort_key=8)


_GROUP_OF_STAGE = {
    Extraction: Groups.EXTREMES,
    Modelling: Groups.MODEL,
    Inference: Groups.FITTING,
    Reporting: Groups.LEVELS,
}


def flags_class(
    options: type,
    *,
    only: Collection[str] | None = None,
    defaults: Mapping[str, Any] | None = None,
    group: Group | None = None,
    bases: tuple[type, ...] = (),
) -> Any:
    """A dataclass that the parser fills in, with a flag for each field of `options`.

    Args:
        options: A dataclass of options, whose docstring describes each.
        only: The fields that get flags. By default they all do.
        defaults: The command's defaults, where they are not those of the `options`.
        group: The heading of every flag. By default a setting goes under its stage.
        bases: The classes that it inherits from.
    """
    descriptions = _descriptions(Settings) | _descriptions(options)
    fields = []
    for field in dataclasses.fields(options):
        is_left_out = only is not None and field.name not in only
        if is_left_out or field.metadata.get("flags") == ():
            continue
        default = (defaults or {}).get(field.name, field.default)
        parameter = Parameter(
            name=field.metadata.get("flags"),
            help=descriptions[field.name],
            group=group or _stage_heading(field.name),
            consume_multiple=False,
        )
        is_negated = default is True
        declaration = dataclasses.field(
            default=False if is_negated else default,
            metadata={"is_negated": is_negated, **field.metadata},
        )
        hint = Annotated[_parsed_type(field, default), parameter]  # type: ignore[valid-type]
        fields.append((field.name, hint, declaration))
    flags = dataclasses.make_dataclass(
        options.__name__, fields, bases=bases, frozen=True, kw_only=True
    )
    # The parser does not look inside a class that seems to be of the standard library.
    flags.__module__ = __name__
    return Parameter(name="*")(flags)


def keywords_of(*parsed: Any) -> dict[str, Any]:
    """The options that some instances of a `flags_class` stand for, by name."""
    keywords = {}
    for flags in parsed:
        for field in dataclasses.fields(flags):
            value = getattr(flags, field.name)
            keywords[field.name] = not value if field.metadata.get("is_negated") else value
    return keywords


def _descriptions(options: type) -> dict[str, str]:
    """Each option's description, from the docstring of the nearest class that has one."""
    descriptions = {}
    for base in reversed(options.__mro__):
        _, _, section = inspect.cleandoc(base.__doc__ or "").partition("----------\n")
        for match in _DESCRIBED.finditer(section):
            descriptions[match["name"]] = " ".join(match["text"].split())
    return descriptions


def _stage_heading(name: str) -> Group | None:
    for stage, group in _GROUP_OF_STAGE.items():
        if name in stage.__annotations__:
            return group
    return None


def _parsed_type(field: dataclasses.Field, default: Any) -> Any:
    """An option that takes several types, or any, gets text, which its workflow reads."""
    if "parsed_as" in field.metadata:
        return field.metadata["parsed_as"]
    members = [field.type]
    if typing.get_origin(field.type) in (typing.Union, UnionType):
        members = [member for member in typing.get_args(field.type) if member is not NoneType]
    if len(members) == 1 and members[0] is not Any:
        return field.type
    return str | None if default is None else str


def refuse_misspelt_options(files: Iterable[str], command: str) -> None:
    """A command that takes "-" for standard input also takes any misspelt option for a file."""
    for name in files:
        if name.startswith("-") and name != "-":
            raise ValueError(f"unknown option {name}; see jaxev {command} --help")
