"""`jaxev.write_report`: one self-contained, printable page."""

from collections.abc import Mapping, Sequence
from importlib import resources
from pathlib import Path
from typing import Any

from jaxev.numerics.notes import Note, collect_notes
from jaxev.records.containers import Source
from jaxev.report.contents import contents_of
from jaxev.report.origin import Origin, versions
from jaxev.report.saving import check_replaceable, write_text
from jaxev.report.sections import (
    Caption,
    LabelledStatements,
    Part,
    Picture,
    Section,
    Table,
    Warnings,
)

_MOST_FILES_NAMED = 3
# The first page has room for this many lines of tables, above the warnings and the signatures.
_FRONT_LINES = 27
# A table's title, its headings and the space after it.
_LINES_AROUND_A_TABLE = 3


def write_report(
    result: Any,
    path: Source,
    *,
    command: str | None = None,
    checksums: Mapping[str, str] | None = None,
    warnings: Sequence[str | Note] = (),
    seed: int | None = None,
    title: str | None = None,
    site_name: str | None = None,
    units: str | Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report of any workflow's result, as one HTML page that prints on A4.

    Its first page has the design values, how far to trust them, the result's notes and lines to
    sign. The data, the method and the diagnostics follow. No folder of any path is shown.

    Args:
        result: The result of a workflow, such as an `Analysis` or the Dataset of a grid.
        path: The file to write, which ends in .html.
        command: The command that gave the result, for a reader to repeat.
        checksums: The SHA-256 of each input, by its path. By default they are those of the files
            that the result was read from.
        warnings: Further warnings, to show beside the result's own notes.
        seed: The seed to show, where the result does not record its own.
        title: The title. By default it is the result's own.
        site_name: The site's name. By default it is the one that was picked from the file, or
            else the file's own name.
        units: The units, where the data declare none: such as "m", or "hs=m,tz=s", or a mapping.
        overwrite: Whether to replace a file that jaxev did not write.

    Raises:
        ValueError: If the result is not a workflow's, the units contradict those of the data, or
            the file must not be replaced.
        NoEstimate: If the result has no level to report.
    """
    check_replaceable(Path(path), ".html", overwrite)
    # What the further fits of a report warn of is not about the result itself.
    with collect_notes():
        contents = contents_of(result, units, "report")
        design_values, *sections = contents.sections()
        trust = contents.trust()
    origin = Origin(command=command, checksums=contents.checksums(checksums or {}))
    files = list(origin.shown_checksums)
    facts = {
        "Site": site_name or contents.site_name(files),
        **contents.heading(),
        "Source": _first_few(files),
    }

    front_parts, later_parts = _split_front(design_values.parts)
    if later_parts:
        sections.insert(0, Section("More of the result", later_parts))
    notes = origin.shown_notes(contents.results.notes, warnings)
    front = [
        design_values._replace(parts=front_parts),
        Section("How far to trust them", [LabelledStatements(trust), Warnings(notes)]),
    ]

    recorded_seed = contents.seed()
    (settings,) = origin.without_folders([contents.settings(command)])
    page = _render(
        title=title or contents.results.title,
        facts={label: text for label, text in facts.items() if text},
        front=front,
        sections=sections,
        command=origin.shown_command,
        settings=settings,
        seed=seed if recorded_seed is None else recorded_seed,
        versions=versions(),
        checksums=origin.shown_checksums,
    )
    write_text(Path(path), ".html", page, overwrite)


def _first_few(files: Sequence[str]) -> str:
    text = ", ".join(files[:_MOST_FILES_NAMED])
    if len(files) > _MOST_FILES_NAMED:
        text += f" and {len(files) - _MOST_FILES_NAMED:,} more"
    return text


def _split_front(parts: Sequence[Part]) -> tuple[list[Part], list[Part]]:
    """The parts that stay on the first page, and the rest: the pictures and what does not fit."""
    end = _end_of_front(parts)
    front: list[Part] = []
    later: list[Part] = []
    for place, part in enumerate(parts):
        if place < end and not isinstance(part, Picture):
            front.append(part)
        else:
            later.append(part)
    return front, later


def _end_of_front(parts: Sequence[Part]) -> int:
    """The place of the first table that does not fit, or of its title. The first always fits."""
    line_count = 0
    for place, part in enumerate(parts):
        if not isinstance(part, Table):
            continue
        is_first_table = line_count == 0
        line_count += len(part.rows) + _LINES_AROUND_A_TABLE
        if line_count > _FRONT_LINES and not is_first_table:
            has_title = isinstance(parts[place - 1], Caption)
            return place - 1 if has_title else place
    return len(parts)


def _render(**fields: Any) -> str:
    import jinja2

    source = resources.files("jaxev.report").joinpath("page.html").read_text("utf-8")
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    return environment.from_string(source).render(**fields)
