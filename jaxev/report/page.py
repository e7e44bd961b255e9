"""`jaxev.write_report`: one self-contained, printable page."""

import dataclasses
import json
import platform
from collections.abc import Mapping, Sequence
from importlib import metadata, resources
from pathlib import Path
from typing import Any

from jaxev import __version__
from jaxev.records.containers import Source
from jaxev.report.contents import contents_of
from jaxev.report.labels import Origin
from jaxev.report.saving import check_replaceable, write_text
from jaxev.report.sections import Caption, Picture, Points, Section, Table, Warnings
from jaxev.workflows.fit.analysis import Analysis
from jaxev.numerics.notes import collected_warnings
from jaxev.workflows.study.result import Study

_MOST_FILES_NAMED, _FRONT_ROWS = 3, 27


def versions() -> dict[str, str]:
    own = {"jaxev": __version__, "Python": platform.python_version()}
    return own | {name: metadata.version(name) for name in ("jax", "numpy", "pandas")}


def origin_of(result: Any, command: str | None, checksums: Mapping[str, str] | None) -> Origin:
    if isinstance(result, Study):
        checksums = result.checksums
    elif isinstance(own := getattr(result, "analysis", result), Analysis):
        checksums = checksums or (own.reading or {}).get("files")
    return Origin(command=command, checksums=checksums or {})


def shown_warnings(result: Any, more: Sequence[str], origin: Origin) -> list[str]:
    own = () if hasattr(result, "data_vars") else getattr(result, "warnings", ())
    return origin.without_folders(list(dict.fromkeys([*own, *more])))


def _settings(result: Any) -> str:
    """What stands in for a command: those that were set."""
    if not isinstance(own := getattr(result, "analysis", result), Analysis):
        return ""
    values = {x: getattr(own.settings, x.name) for x in dataclasses.fields(own.settings)}
    return ", ".join(f"{k.name}={x!r}" for k, x in values.items() if repr(x) != repr(k.default))


def _seed(result: Any, given: int | None) -> int | None:
    if hasattr(result, "data_vars"):
        return json.loads(result.attrs["settings"]).get("seed", given)
    return getattr(getattr(result, "settings", result), "seed", given)


def _facts(site: str | None, about: Mapping[str, str], files: list[str]) -> dict[str, str]:
    more = len(files) - _MOST_FILES_NAMED
    named = ", ".join(files[:_MOST_FILES_NAMED]) + (f" and {more:,} more" if more > 0 else "")
    return {k: x for k, x in {"Site": site, **about, "Source": named}.items() if x}


def _split_front(first: Section) -> list[Section]:
    """Pictures, and tables beyond what leaves room for the warnings, go on the next page."""
    rows, tables, end = 0, 0, len(first.parts)
    for place, part in enumerate(first.parts):
        if isinstance(part, Table):
            rows, tables = rows + len(part.rows) + 3, tables + 1
            if rows > _FRONT_ROWS and tables > 1:
                end = min(end, place - isinstance(first.parts[place - 1], Caption))
    kept = [x for x in first.parts[:end] if not isinstance(x, Picture)]
    moved = [*(x for x in first.parts[:end] if isinstance(x, Picture)), *first.parts[end:]]
    return [first._replace(parts=kept), *[Section("More of the result", moved)] * bool(moved)]


def write_report(
    result: Any,
    path: Source,
    *,
    command: str | None = None,
    checksums: Mapping[str, str] | None = None,
    warnings: Sequence[str] = (),
    seed: int | None = None,
    title: str | None = None,
    site_name: str | None = None,
    units: str | Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write the report of any workflow's result, such as an `Analysis` or a grid's Dataset.

    Args:
        command: this, the `checksums` by file, the `warnings` and the `seed` are printed in it,
            with no folders, so that a reader can reproduce it.
        site_name: by default that which the file gives, or else the file's own name.
        units: where the data declare none: such as "m", or "hs=m,tz=s", or a mapping.
        overwrite: replace the file even if jaxev did not write it.
    """
    import jinja2

    check_replaceable(Path(path), ".html", overwrite)
    origin = origin_of(result, command, checksums)
    # What the extra fits of a report warn of is not about the result itself.
    with collected_warnings():
        found = contents_of(result, units)
        first, *rest = found.sections
    notes = shown_warnings(result, warnings, origin)
    trust = Section("How far to trust them", [Points(found.trust), Warnings(notes)])
    first, *rest = *_split_front(first), *rest
    files = list(origin.shown_checksums)
    site = (
        site_name
        or found.site
        or (files[0].split(".")[0] if files and "Variable" in found.about else None)
    )
    source = resources.files("jaxev.report").joinpath("page.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    page = template.from_string(source).render(
        title=title or found.title,
        facts=_facts(site, found.about, files),
        front=[first, trust],
        sections=rest,
        command=origin.shown_command,
        settings=origin.without_folders(
            [result.text if isinstance(result, Study) else "" if command else _settings(result)]
        )[0],
        seed=_seed(result, seed),
        versions=versions(),
        checksums=origin.shown_checksums,
    )
    write_text(Path(path), ".html", page, overwrite)
