"""Reading a study file, and checking all of it before any work is done."""

import glob
import json
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from jaxev.pipeline.settings import Reading
from jaxev.workflows.study.keys import (
    FIT_KEYS,
    OUTPUTS,
    READING_KEYS,
    checked_table,
    part_keys,
    site_keys,
    top_keys,
)
from jaxev.workflows.study.parts import PartPlan, optional_parts, overlaid, plan_parts

STUDY_VERSION = 1
_MOST_BYTES = 2**20
_MOST_SITES = 1000
_UTF_16_MARKS = (b"\xff\xfe", b"\xfe\xff")


class SitePlan(NamedTuple):
    """One site of a study: its files, how to read them, and its parts by name."""

    name: str
    files: list[str]
    reading: Reading
    parts: dict[str, PartPlan]

    @property
    def inputs(self) -> list[str]:
        """Its records, and any other file that an option names."""
        values = [value for part in self.parts.values() for value in part.keywords.values()]
        return [*self.files, *(str(value) for value in values if isinstance(value, Path))]


class StudyFile(NamedTuple):
    """All that a study file asks for.

    Attributes:
        path: The file.
        title: The title of the report.
        sites: The sites.
        outputs: The files to write, by their keys.
        text: The file's text, with no folders.
    """

    path: Path
    title: str
    sites: list[SitePlan]
    outputs: dict[str, Path]
    text: str

    @property
    def inputs(self) -> list[str]:
        """Every file that is read."""
        return [str(self.path), *(name for site in self.sites for name in site.inputs)]


def read_study(path: Path) -> StudyFile:
    """Read and check a study file. No record is opened.

    Raises:
        ValueError: For the first fault in it, with where it is.
    """
    try:
        return _read(path)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None


def _read(path: Path) -> StudyFile:
    text = _text_of(path)
    table = _parse(text)
    top = checked_table(table, top_keys(), "at the top", path.parent)
    entries = top.pop("site", None) or [{}]
    if isinstance(entries, dict):
        entries = [entries]
    if len(entries) > _MOST_SITES:
        raise ValueError(f"a study has up to {_MOST_SITES:,} sites; for more use jaxev grid")
    return StudyFile(
        path=path,
        title=top.get("title", "Design basis"),
        sites=_plan_sites(top, entries, path.parent),
        outputs={name: path.parent / top[name] for name in OUTPUTS if name in top},
        text=_without_folders(text, table),
    )


def _text_of(path: Path) -> str:
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError("it is over 1 MB, so it is no study file; for a record use jaxev fit")
    stored = path.read_bytes()
    likeliest = "utf-16" if stored.startswith(_UTF_16_MARKS) else "utf-8-sig"
    for encoding in (likeliest, "cp1252"):
        try:
            return stored.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise ValueError("it is not text; a study is a TOML file")


def _parse(text: str) -> dict[str, Any]:
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"not valid TOML: {error}; text needs quotes, and a path with backslashes single ones"
        ) from None
    version = table.get("version", 1)
    if isinstance(version, int) and version > STUDY_VERSION:
        raise ValueError(f"it has version {version}, which needs a newer jaxev")
    return table


def _plan_sites(top: Mapping[str, Any], entries: Sequence[Any], folder: Path) -> list[SitePlan]:
    sites: dict[str, SitePlan] = {}
    for number, entry in enumerate(entries, 1):
        name = entry.get("name", number) if isinstance(entry, dict) else number
        keys = checked_table(entry, site_keys(), f"in site {name}", folder)
        try:
            site = _plan_site(top, keys, folder)
        except ValueError as error:
            raise ValueError(f"site {name}: {error}" if entry else str(error)) from None
        if site.name in sites:
            raise ValueError(f"two sites are called {site.name!r}; give each its own name")
        sites[site.name] = site
    return list(sites.values())


def _plan_site(top: Mapping[str, Any], own: Mapping[str, Any], folder: Path) -> SitePlan:
    keys = overlaid(top, own)
    tables = {}
    for name in optional_parts():
        if keys.get(name, False) is not False:
            tables[name] = overlaid(_as_table(top.get(name)), _as_table(own.get(name)))
    files = _matching_files(keys.get("files", ()), folder)
    options = {key: value for key, value in keys.items() if key in FIT_KEYS}
    return SitePlan(
        name=str(keys.get("name", Path(files[0]).name.split(".")[0])),
        files=files,
        reading=Reading(**{key: value for key, value in keys.items() if key in READING_KEYS}),
        parts=plan_parts(options, tables),
    )


def _as_table(part: Any) -> Mapping[str, Any]:
    """A part's keys. One that is only true or false has none."""
    return part if isinstance(part, dict) else {}


def _matching_files(patterns: str | Iterable[str], folder: Path) -> list[str]:
    if isinstance(patterns, str):
        patterns = [patterns]
    files: list[str] = []
    for pattern in patterns:
        path = folder / Path(pattern).expanduser()
        matches = [path]
        if not path.exists():
            matches = sorted(folder / name for name in glob.glob(pattern, root_dir=folder))
        if not matches:
            raise ValueError(
                f"no file matches {pattern!r}; names are taken from the study file's folder"
            )
        files += map(str, matches)
    if not files:
        raise ValueError('no files are named; add a key such as files = ["buoy.csv"]')
    return list(dict.fromkeys(files))


def _without_folders(text: str, table: Mapping[str, Any]) -> str:
    """The study as a report may show it."""
    path_keys = {"files", *OUTPUTS}
    for keys in (site_keys(), *part_keys().values()):
        path_keys |= {name for name, key in keys.items() if key.is_path}
    for name in _texts_under(path_keys, table):
        for written in (f"'{name}'", json.dumps(name, ensure_ascii=False)):
            text = text.replace(written, f'"{PureWindowsPath(name).name}"')
    return text


def _texts_under(keys: set[str], table: Mapping[str, Any]) -> Iterator[str]:
    """Each text that one of these keys holds, in a table or in those within it."""
    for key, value in table.items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, dict):
                yield from _texts_under(keys, item)
            elif key.replace("-", "_") in keys and isinstance(item, str):
                yield item
