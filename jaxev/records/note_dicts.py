"""Notes as plain dicts, the form in which they travel in a table's `attrs`.

pandas writes `attrs` to Parquet as JSON, so they must hold nothing but plain values.
"""

from collections.abc import Mapping

from jaxev.numerics.notes import Note, Severity


def note_to_dict(note: Note) -> dict[str, str]:
    """A note's code, severity, text and remedy. Its options keep their Python spelling."""
    return {
        "code": note.code,
        "severity": note.severity.label,
        "text": note.text,
        "remedy": note.remedy,
    }


def note_from_dict(fields: Mapping[str, str]) -> Note:
    """The inverse of `note_to_dict`."""
    severity = Severity[fields["severity"].upper()]
    return Note(fields["code"], severity, fields["text"], fields["remedy"])
