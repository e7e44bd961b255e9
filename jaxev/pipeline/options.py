"""Options that know whether they were used. Nothing heavy is imported here.

A run reads its options through `watch`, and reads each one only where it has an effect. So an
option that was set and never read had no effect, and `unused_option_notes` names it. Code that
only checks or records an option reads it through `unwatched`.
"""

import dataclasses
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

if TYPE_CHECKING:
    from jaxev.numerics.notes import Note

Options = TypeVar("Options")


def option(
    default: Any = dataclasses.MISSING,
    *,
    needs: str | None = None,
    flags: tuple[str, ...] | None = None,
    parsed_as: Any = None,
) -> Any:
    """A field of a dataclass of options, with what its name and its type do not say.

    Args:
        default: The option's default. With none, the option is required.
        needs: The end of the sentence "It has no effect without ...". It only words the note.
        flags: Its flags on the command line, where its name will not do. The flags of an option
            that is true by default turn it off. An empty tuple leaves it to Python alone.
        parsed_as: Its type on the command line and in a study file. By default that is its own
            type if it is a plain one, and otherwise text.
    """
    described = {"needs": needs, "flags": flags, "parsed_as": parsed_as}
    metadata = {key: value for key, value in described.items() if value is not None}
    return dataclasses.field(default=default, metadata=metadata)


class _Watcher:
    def __init__(self, options: Any, on_read: Callable[[str], None] | None) -> None:
        self._options = options
        self._on_read = on_read
        self._names_read: set[str] = set()

    def _mark(self, name: str) -> None:
        self._names_read.add(name)
        if self._on_read is not None:
            self._on_read(name)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        member = getattr(type(self._options), name, None)
        if isinstance(member, property) and member.fget is not None:
            return member.fget(self)
        self._mark(name)
        return getattr(self._options, name)


def watch(options: Options) -> Options:
    """A view of a dataclass of options that remembers which of them are read."""
    return cast(Options, _Watcher(options, None))


def unwatched(options: Options) -> Options:
    """The options themselves, to check or to record without counting as used."""
    if isinstance(options, _Watcher):
        return options._options
    return options


def count_as_used(options: Any, *names: str) -> None:
    """Record that these options had their effect before they were watched, as in reading a file."""
    for name in names:
        getattr(options, name)


def derive(kind: type[Options], options: Any, **fixed: Any) -> Options:
    """Options of another kind, with the fields that they share, and with some fixed.

    Reading a shared field counts as reading it from `options`. Reading a fixed one does not.

    Example:
        >>> from jaxev.pipeline.settings import Settings
        >>> given = watch(Settings(level=0.9, life=50))
        >>> derived = derive(Settings, given, life=None)
        >>> derived.level, derived.life
        (0.9, None)
        >>> [note.text for note in unused_option_notes(given)]
        ['`life=` has no effect here']
    """
    source = unwatched(options)
    shared = _field_names(kind) & _field_names(source) - set(fixed)
    derived = kind(**{name: getattr(source, name) for name in shared}, **fixed)
    if not isinstance(options, _Watcher):
        return derived

    def pass_on(name: str) -> None:
        if name in shared:
            options._mark(name)

    return cast(Options, _Watcher(derived, pass_on))


def _field_names(options: Any) -> set[str]:
    return {field.name for field in dataclasses.fields(options)}


def is_set(options: Any, name: str) -> bool:
    """Whether an option differs from its default. This does not count as reading it."""
    options = unwatched(options)
    default = options.__dataclass_fields__[name].default
    value = getattr(options, name)
    if value is default or default is dataclasses.MISSING:
        return False
    if isinstance(value, str | int | float | tuple):
        return bool(value != default)
    return True


def unused_option_notes(options: Any) -> "list[Note]":
    """A note for each of the watched options that was set and has not been read."""
    kind = type(unwatched(options))
    notes = []
    for field in dataclasses.fields(kind):
        if field.name not in options._names_read and is_set(options, field.name):
            notes.append(unused_option_note(kind, field.name))
    return notes


def unused_option_note(kind: Any, name: str) -> "Note":
    """The note that an option of this kind of options had no effect."""
    from jaxev.numerics.notes import Note

    needs = kind.__dataclass_fields__[name].metadata.get("needs")
    reason = "here" if needs is None else f"without {needs}"
    return Note.warning("option_unused", f"`{name}=` has no effect {reason}")
