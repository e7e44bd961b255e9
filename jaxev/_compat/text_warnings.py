"""Warnings as plain text, which is how the releases held them before there were notes."""

import dataclasses
import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from jaxev.numerics.notes import Note, notes_sent_to

UNCODED = "uncoded"

# The arguments that these classes were released to take by position.
_BY_POSITION = {
    "Analysis": "extremes fit return_levels interval settings warnings posterior groups record "
    "reading dry_years tests answers at units",
    "Pooled": "fit parameters return_levels sites rank_correlations effective_sites storms years "
    "level failures interval design_effect units",
}

Result = TypeVar("Result", bound=type)


class _TextOfNotes(tuple):
    """Warnings that only repeat a result's notes, and so yield to any other notes."""


def as_released(kind: Result) -> Result:
    """Give a dataclass the fields, their order and the members that the first release had.

    Programs can see them through `dataclasses.fields`, `asdict` and `vars`. There `warnings` is a
    tuple, and for an `Analysis` it is a field.
    """
    cls: Any = kind
    cls.warnings = property(lambda self: _TextOfNotes(note.message for note in self.notes))
    for method in ("table", "to_dict"):
        setattr(cls, method, getattr(cls, method))
    holder = dataclasses.make_dataclass("Holder", [("warnings", tuple, ())])
    fields = cls.__dataclass_fields__ | holder.__dataclass_fields__  # type: ignore[attr-defined]
    released = {name: fields[name] for name in _BY_POSITION[cls.__name__].split()}
    cls.__dataclass_fields__ = released | cls.__dataclass_fields__
    return kind


def as_notes(warnings: Iterable[str], known: Iterable[Note] = ()) -> tuple[Note, ...]:
    """A note for each line of text: one of the `known` if it says the same, or else uncoded."""
    by_message = {note.message: note for note in known}
    return tuple(by_message.get(text) or Note.warning(UNCODED, text) for text in warnings)


@contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Gather this package's warnings as text, and let any others through."""
    messages: list[str] = []

    def keep(note: Note) -> None:
        if note.message not in messages:
            messages.append(note.message)

    with notes_sent_to(keep):
        yield messages


class BuiltAsReleased(type):
    """The metaclass of `Findings`, by which a result still takes its released arguments.

    Those are `warnings=`, also through `dataclasses.replace`, and any that went by position.
    """

    def __call__(cls, *arguments: Any, **fields: Any) -> Any:
        names = _BY_POSITION.get(cls.__name__, "").split()
        if 0 < len(arguments) <= len(names):
            fields = dict(**dict(zip(names, arguments, strict=False)), **fields)
            arguments = ()
        if isinstance(fields.get("warnings"), _TextOfNotes) and "notes" in fields:
            del fields["warnings"]
        if "warnings" in fields:
            fields["notes"] = as_notes(fields.pop("warnings"), fields.get("notes", ()))
        return super().__call__(*arguments, **fields)

    @property
    def __signature__(cls) -> inspect.Signature:
        """What a call takes, which `inspect` would otherwise give as that of `__call__`."""
        _, *declared = inspect.signature(cls.__init__).parameters.values()  # type: ignore[misc]
        parameters = {parameter.name: parameter for parameter in declared}
        keyword_only = inspect.Parameter.KEYWORD_ONLY
        parameters["warnings"] = inspect.Parameter("warnings", keyword_only, default=())
        leading = [
            parameters.pop(name).replace(kind=inspect.Parameter.POSITIONAL_OR_KEYWORD)
            for name in _BY_POSITION.get(cls.__name__, "").split()
        ]
        return inspect.Signature([*leading, *parameters.values()])
