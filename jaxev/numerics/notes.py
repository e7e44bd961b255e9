"""Notes: what a reader must be told beside a result, held as data.

Code that has something to say calls `warn` with a `Note`. Inside `collect_notes` the note joins
that list, and elsewhere it becomes a `JaxevWarning`. The list belongs to the calling thread or
task, so analyses that run side by side never see each other's notes.
"""

import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from enum import IntEnum
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from jaxev.numerics.spelling import spell
from jaxev.numerics.status import JaxevWarning

NO_ESTIMATE = "no_estimate"
_PACKAGE_FOLDER = str(Path(__file__).parent.parent)


class Severity(IntEnum):
    """How much a note bears on the design value.

    Attributes:
        INFO: A choice was made for the user, and it is very likely the right one.
        WARNING: The result stands, but deserves a second look.
        SERIOUS: The result is missing, or may well be wrong.
    """

    INFO = 0
    WARNING = 1
    SERIOUS = 2

    @property
    def label(self) -> str:
        """The name used in JSON and in files, such as `serious`."""
        return self.name.lower()


@dataclass(frozen=True)
class Sites:
    """The sites of a batch that a note concerns.

    Attributes:
        positions: Their positions in the flattened batch, in rising order.
        total: The number of sites in the batch.
    """

    positions: tuple[int, ...]
    total: int

    @classmethod
    def where(cls, condition: ArrayLike) -> Self:
        """The sites at which a condition holds."""
        return cls(tuple(np.flatnonzero(condition).tolist()), int(np.size(condition)))

    def __len__(self) -> int:
        return len(self.positions)


@dataclass(frozen=True)
class Note:
    """One thing that a reader must be told about a result.

    Attributes:
        code: A stable name for programs to test, such as `"years_dropped"`. The text may be
            reworded in any release, and the code may not.
        severity: How much it bears on the design value.
        text: What was found.
        remedy: What to do about it, if anything.
        sites: The sites concerned, or None if it concerns the whole analysis.
        part: The part of a larger analysis that it concerns, such as one family of several.

    Example:
        >>> note = Note.warning("long_lull", "a lull is taken as an outage", "give `years=`")
        >>> note.message
        'a lull is taken as an outage; give `years=`'
    """

    code: str
    severity: Severity
    text: str
    remedy: str = ""
    sites: Sites | None = None
    part: str = ""

    @classmethod
    def info(cls, code: str, text: str, remedy: str = "") -> Self:
        """A note of a choice that was made for the user."""
        return cls(code, Severity.INFO, text, remedy)

    @classmethod
    def warning(cls, code: str, text: str, remedy: str = "") -> Self:
        """A note that the result deserves a second look."""
        return cls(code, Severity.WARNING, text, remedy)

    @classmethod
    def serious(cls, code: str, text: str, remedy: str = "") -> Self:
        """A note that the result is missing, or may well be wrong."""
        return cls(code, Severity.SERIOUS, text, remedy)

    def at(self, condition: ArrayLike) -> Self:
        """This note, for the sites of a batch at which a condition holds.

        A scalar condition is one sample's, which has no sites to tell apart.
        """
        if np.ndim(condition) == 0:
            return self
        return replace(self, sites=Sites.where(condition))

    def about(self, part: str) -> Self:
        """This note, for one part of a larger analysis."""
        if self.part:
            part = f"{part}: {self.part}"
        return replace(self, part=part)

    @property
    def voids_the_result(self) -> bool:
        """Whether it says that the whole analysis, and not a part or a site of it, has no estimate."""
        return self.code == NO_ESTIMATE and self.sites is None and not self.part

    @property
    def message(self) -> str:
        """The whole note in one line, with its options spelt for whoever is reading."""
        message = self.text
        if self.sites is not None and self.sites.total > 1:
            message = f"at {len(self.sites):,} of {self.sites.total:,} sites, {message}"
        if self.part:
            message = f"{self.part}: {message}"
        if self.remedy:
            message = f"{message}; {self.remedy}"
        return spell(message)

    def __str__(self) -> str:
        return self.message

    def to_dict(self) -> dict[str, Any]:
        """The note as plain values, for JSON and for files. Options keep their Python spelling."""
        sites = None
        if self.sites is not None:
            positions = list(self.sites.positions)
            sites = {"count": len(positions), "total": self.sites.total, "positions": positions}
        return {
            "code": self.code,
            "severity": self.severity.label,
            "text": self.text,
            "remedy": self.remedy,
            "sites": sites,
            "part": self.part,
        }

    @classmethod
    def from_dict(cls, fields: Mapping[str, Any]) -> Self:
        """The note that `to_dict` wrote down."""
        sites = None
        if fields.get("sites"):
            sites = Sites(tuple(fields["sites"]["positions"]), fields["sites"]["total"])
        severity = Severity[fields["severity"].upper()]
        remedy = fields.get("remedy", "")
        return cls(fields["code"], severity, fields["text"], remedy, sites, fields.get("part", ""))


def notes_in_json(notes: Iterable[Note]) -> dict[str, Any]:
    """The keys `warnings`, with each note as a line of text, and `notes`, with each as data."""
    notes = list(notes)
    entries = []
    for note in notes:
        spelt = {"text": spell(note.text), "remedy": spell(note.remedy)}
        entries.append(note.to_dict() | spelt)
    return {"warnings": [note.message for note in notes], "notes": entries}


def merge_notes(notes: Iterable[Note]) -> list[Note]:
    """The notes with the serious ones first, and those that differ only in their sites as one."""
    alike: dict[tuple[Note, int | None], list[Note]] = {}
    for note in notes:
        total = None if note.sites is None else note.sites.total
        alike.setdefault((replace(note, sites=None), total), []).append(note)
    merged = [_with_all_sites(group) for group in alike.values()]
    return sorted(merged, key=lambda note: note.severity, reverse=True)


def _with_all_sites(group: list[Note]) -> Note:
    first = group[0]
    if first.sites is None:
        return first
    positions: set[int] = set()
    for note in group:
        assert note.sites is not None
        positions.update(note.sites.positions)
    return replace(first, sites=Sites(tuple(sorted(positions)), first.sites.total))


_receiver: ContextVar[Callable[[Note], None] | None] = ContextVar("receiver", default=None)


@contextmanager
def notes_sent_to(receiver: Callable[[Note], None]) -> Iterator[None]:
    """Within this context, `warn` hands each note to a function and raises no warning."""
    token = _receiver.set(receiver)
    try:
        yield
    finally:
        _receiver.reset(token)


@contextmanager
def collect_notes() -> Iterator[list[Note]]:
    """Gather the notes that would be raised as warnings.

    Yields:
        A list that grows as notes arrive. At the end of the context they are merged and ordered
        by `merge_notes`.

    Example:
        >>> with collect_notes() as notes:
        ...     warn(Note.info("radians", "the directions are taken as radians"))
        >>> [note.code for note in notes]
        ['radians']
    """
    notes: list[Note] = []
    try:
        with notes_sent_to(notes.append):
            yield notes
    finally:
        notes[:] = merge_notes(notes)


def warn(*notes: Note | str) -> None:
    """Tell the reader: through the enclosing `collect_notes`, or else as a `JaxevWarning`."""
    receiver = _receiver.get()
    for note in notes:
        if isinstance(note, str):
            note = Note.warning("uncoded", note)
        if receiver is not None:
            receiver(note)
            continue
        warning = JaxevWarning(note.message)
        warning.note = note
        warnings.warn(warning, stacklevel=_depth_of_caller())


def _depth_of_caller() -> int:
    """The `stacklevel` at which `warn` points to the user's own line."""
    frame = sys._getframe(1)
    depth = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        depth += 1
    return depth
