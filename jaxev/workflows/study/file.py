"""Reading a study file, and checking all of it before any work is done."""

import difflib
import glob
import json
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from jaxev.records.reading import read_record
from jaxev.workflows.metocean.joint import joint
from jaxev.workflows.metocean.single_waves import period_named
from jaxev.workflows.metocean.site import SHARED
from jaxev.workflows.metocean.waves import waves
from jaxev.pipeline.settings import Settings
from jaxev.pipeline.specification import refuse_early

STUDY_VERSION = 1
OUTPUTS = ("report", "workbook", "csv", "save")
_MOST_BYTES, _MOST_SITES = 2**20, 1000
_NUMBER, _MANY = (int, float), (str, list)
Keys = dict[str, tuple[type, ...]]


def _toml_types(hint: Any) -> tuple[type, ...]:
    """What a file may give for a Python annotation."""
    if typing.get_origin(hint) in (typing.Union, type(int | None)):
        return tuple(x for part in typing.get_args(hint) for x in _toml_types(part))
    plain: dict[Any, tuple[type, ...]] = {float: _NUMBER, int: (int,), bool: (bool,), str: (str,)}
    return plain.get(
        hint, (list,) if hint is not Any and hint is not type(None) else (str,) * (hint is Any)
    )


def _keys_of(source: Any, *left_out: str) -> Keys:
    hints = typing.get_type_hints(source).items()
    return {name: _toml_types(x) for name, x in hints if name not in ("return", *left_out)}


_READING = _keys_of(read_record, "sources", "companions", "members", "minima") | {"value": (str,)}
_SETTINGS = _keys_of(Settings) | {"covariate": _MANY, "periods": (*_MANY, *_NUMBER)}
_OF_METOCEAN = {name: _SETTINGS[name] for name in SHARED}
_NOT_OPTIONS = "data", "value", "companions", "missing", "keep", "settings"
PARTS: dict[str, Keys] = {
    "by_direction": _SETTINGS,
    "by_month": _SETTINGS,
    "joint": _OF_METOCEAN | _keys_of(joint, *_NOT_OPTIONS) | {"with": _MANY},
    "waves": _OF_METOCEAN | _keys_of(waves, *_NOT_OPTIONS),
}
_OF_A_SITE: Keys = {"name": (str, int), "files": _MANY, "units": (str, dict)} | _READING | _SETTINGS
_OF_A_SITE |= dict.fromkeys(PARTS, (dict, bool))
_OF_A_STUDY: Keys = dict.fromkeys(("title", *OUTPUTS), (str,)) | {
    "site": (list, dict),
    "version": (int,),
}
_KINDS = {str: "text in quotes", int: "a whole number", float: "a number", bool: "true or false"}
_KINDS |= {list: "a list", dict: "a table"}
# A model that varies has its own way of being fitted, and answers only for its sectors or months.
_OF_ALL_ROUND_ALONE = "method", "interval", "return_period_of", "life", "risk"


class SitePlan(NamedTuple):
    """`parts` has the arguments of each analysis, with "all_round" first."""

    name: str
    files: list[str]
    reading: dict[str, Any]
    units: Any
    parts: dict[str, dict[str, Any]]


class StudyFile(NamedTuple):
    title: str
    sites: list[SitePlan]
    outputs: dict[str, Path]
    text: str


def _unknown(key: str, keys: Keys, where: str) -> str:
    homes = [f"[{part}]" for part, own in PARTS.items() if key in own and key not in _OF_A_SITE]
    if homes or key in _OF_A_SITE | _OF_A_STUDY:
        home = f"under {homes[0]}" if homes else "at the top, before any table"
        return f"the key {key!r} does not belong {where}; put it {home}"
    others = {x: part for part, own in PARTS.items() for x in own if x not in keys}
    nearest = difflib.get_close_matches(key.lower(), [*keys, *others], 1, 0)[0]
    home = f", under [{others[nearest]}]" if nearest in others else ""
    return f"unknown key {key!r} {where}; the nearest is {nearest!r}{home}"


def _checked(table: Any, keys: Keys, where: str) -> dict[str, Any]:
    """With underscores for hyphens, and tuples for lists."""
    if not isinstance(table, dict):
        raise ValueError(f"expected a table of keys {where}, such as [[site]] starts")
    found: dict[str, Any] = {}
    for written, value in table.items():
        if (key := written.replace("-", "_")) not in keys:
            raise ValueError(_unknown(key, keys, where))
        if key in found:
            raise ValueError(f"{key} is given twice {where}")
        if keys[key] == (list,) and isinstance(value, _NUMBER):
            value = [value]
        if type(value) not in keys[key]:
            kinds = [
                _KINDS[x]
                for x in dict.fromkeys(keys[key])
                if x is not int or float not in keys[key]
            ]
            raise ValueError(f"{written} {where} must be {' or '.join(kinds)}, not {value!r}")
        if isinstance(value, list) and key != "site":
            numeric = key in (
                "periods",
                "missing",
                "keep",
                "months",
                "sectors",
                "risk",
                "return_period_of",
                "lam_range",
            )
            if any(type(x) not in (_NUMBER if numeric else (str,)) for x in value):
                raise ValueError(
                    f"{written} {where} must list {'numbers' if numeric else 'text in quotes'}"
                )
            value = tuple(value)
        if key in PARTS and isinstance(value, dict):
            value = _checked(value, PARTS[key], f"in [{key}]")
        found[key] = value
    return found


def _files(names: Any, folder: Path) -> list[str]:
    found: list[str] = []
    for name in [names] if isinstance(names, str) else names:
        path = folder / Path(name).expanduser()
        matches = (
            [path]
            if path.exists()
            else sorted(folder / x for x in glob.glob(name, root_dir=folder))
        )
        if not matches:
            raise ValueError(
                f"no file matches {name!r}; names are taken from the study file's folder"
            )
        found += map(str, matches)
    if not found:
        raise ValueError('no files are named; add a key such as files = ["buoy.csv"]')
    return list(dict.fromkeys(found))


def _parts(
    keys: Mapping[str, Any], asked: Mapping[str, dict[str, Any]]
) -> dict[str, dict[str, Any]]:
    shared = {name: x for name, x in keys.items() if name in _SETTINGS}
    varying = {name: x for name, x in shared.items() if name not in _OF_ALL_ROUND_ALONE}
    metocean = {name: x for name, x in shared.items() if name in SHARED}
    parts = {"all_round": shared}
    for name, own in asked.items():
        parts[name] = (varying if name.startswith("by_") else metocean) | own
    if shared.get("season") or ("direction" in shared and "peak_sector" not in shared):
        raise ValueError("put direction under [by_direction], and write [by_month] for the seasons")
    if "by_direction" in parts and "direction" not in parts["by_direction"]:
        raise ValueError('[by_direction] needs its column, as in direction = "dir"')
    if "by_month" in parts:
        parts["by_month"]["season"] = True
    if "joint" in parts:
        if not (companions := parts["joint"].pop("with", None)):
            raise ValueError('[joint] needs the other variables, as in with = ["tz"]')
        parts["joint"]["companions"] = (
            [companions] if isinstance(companions, str) else list(companions)
        )
    if "waves" in parts:
        period_named(*(parts["waves"].get(x) for x in ("tz", "tp", "depth")))
    if shared.get("minima") and {"joint", "waves"} & set(parts):
        raise ValueError("[joint] and [waves] are for maxima; leave them out, or minima")
    for name in {"all_round", "by_direction", "by_month"} & set(parts):
        refuse_early(Settings(**parts[name]))
    return parts


def _site(shared: dict[str, Any], own: dict[str, Any], folder: Path) -> SitePlan:
    # Either way of setting a threshold replaces the other, and so does either period.
    def over(first: Any, second: Any) -> dict[str, Any]:
        first, second = (x if isinstance(x, dict) else {} for x in (first, second))
        rivals = [
            x
            for pair in (("threshold", "quantile"), ("tz", "tp"))
            if set(pair) & set(second)
            for x in pair
        ]
        return {k: x for k, x in first.items() if k not in rivals} | second

    keys = over(shared, own)
    asked = {x: over(shared.get(x), own.get(x)) for x in PARTS if keys.get(x, False) is not False}
    files = _files(keys.get("files", ()), folder)
    name = str(keys.get("name", Path(files[0]).name.split(".")[0]))
    reading = {k: x for k, x in keys.items() if k in _READING or k in ("members", "minima")}
    return SitePlan(name, files, reading, keys.get("units"), _parts(keys, asked))


def _text(path: Path) -> str:
    if path.stat().st_size > _MOST_BYTES:
        raise ValueError("it is over 1 MB, so it is no study file; for a record use jaxev fit")
    stored = path.read_bytes()
    for encoding in (
        "utf-16" if stored[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig",
        "cp1252",
    ):
        try:
            return stored.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except UnicodeDecodeError:
            continue
    raise ValueError("it is not text; a study is a TOML file")


def _without_folders(text: str, tables: list[dict[str, Any]]) -> str:
    """The study as a report may show it."""
    for given in (table.get(key, ()) for table in tables for key in ("files", *OUTPUTS)):
        for name in [given] if isinstance(given, str) else given:
            for written in (f"'{name}'", json.dumps(name, ensure_ascii=False)):
                text = text.replace(written, f'"{PureWindowsPath(name).name}"')
    return text


def _read(path: Path) -> StudyFile:
    try:
        table = tomllib.loads(text := _text(path))
    except tomllib.TOMLDecodeError as error:
        raise ValueError(
            f"not valid TOML: {error}; text needs quotes, and a path with backslashes single ones"
        ) from None
    if isinstance(version := table.get("version", 1), int) and version > STUDY_VERSION:
        raise ValueError(f"it has version {version}, which needs a newer jaxev")
    # At the top, `site` is the list of sites; within one, it picks a site from a long table.
    top = _checked(table, _OF_A_SITE | _OF_A_STUDY, "at the top")
    entries = top.pop("site", None) or [{}]
    entries = [entries] if isinstance(entries, dict) else entries
    if len(entries) > _MOST_SITES:
        raise ValueError(f"a study has up to {_MOST_SITES:,} sites; for more use jaxev grid")
    sites: dict[str, SitePlan] = {}
    for number, entry in enumerate(entries, 1):
        label = f"site {entry.get('name', number) if isinstance(entry, dict) else number}"
        own = _checked(entry, _OF_A_SITE, f"in {label}")
        try:
            site = _site(top, own, path.parent)
        except ValueError as error:
            raise ValueError(f"{label}: {error}" if entry else str(error)) from None
        if sites.setdefault(site.name, site) is not site:
            raise ValueError(f"two sites are called {site.name!r}; give each its own name")
    outputs = {name: path.parent / top[name] for name in OUTPUTS if name in top}
    return StudyFile(
        top.get("title", "Design basis"),
        list(sites.values()),
        outputs,
        _without_folders(text, [top, *entries]),
    )


def read_study(path: Path) -> StudyFile:
    try:
        return _read(path)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
