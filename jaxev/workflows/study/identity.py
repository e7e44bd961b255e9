"""All that a part of a study rests on, as a digest.

A stale result would be a silent wrong design value. So whatever cannot be known in full has no
digest, and is computed every time.
"""

import datetime
import hashlib
import os
import platform
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from importlib import metadata
from pathlib import Path

import jax

import jaxev
from jaxev.distributions import BUILT_IN_FAMILIES, FAMILIES
from jaxev.intervals.registry import BUILT_IN_INTERVALS, INTERVALS
from jaxev.methods.registry import BUILT_IN_METHODS, METHODS
from jaxev.models.registry import MODELS
from jaxev.numerics.devices import describe_devices
from jaxev.numerics.precision import Precision
from jaxev.numerics.spelling import spell
from jaxev.records.datasets import checksum
from jaxev.workflows.study.file import SitePlan
from jaxev.workflows.study.parts import PartPlan

_PACKAGE = Path(jaxev.__file__).parent
_PLUGIN_GROUPS = ("jaxev.models", "jaxev.methods", "jaxev.intervals")
# The form "module:Class", by which an option can name any code.
_IMPORTED_NAME = re.compile(r"\w:[^\W\d]")
_DATASET_SUFFIX = re.compile(r"\.(nc|zarr)\b")


def digest_of(*facts: object) -> str:
    """Return the SHA-256 of some plain values."""
    return hashlib.sha256(ascii(facts).encode()).hexdigest()


# The code and its setting.


def setting_digest() -> str:
    """Return a digest of what every part rests on: the code, its libraries and the devices."""
    # The version number does not change with each commit.
    code = [(file.relative_to(_PACKAGE).as_posix(), checksum(file)) for file in _package_files()]
    libraries = sorted(map(_name_and_version, metadata.distributions()))
    # The caches of compiled code change no result.
    jax_options = {name: x for name, x in jax.config.values.items() if "cache" not in name}
    return digest_of(
        code,
        libraries,
        sys.version,
        platform.machine(),
        describe_devices(),
        sorted(jax_options.items()),
        os.environ.get("XLA_FLAGS"),
        Precision().dtype.name,
        # A two-digit year is the latest such year that is not in the future.
        datetime.date.today().year,
        # Some texts in a result name options as the reader would: by keywords, or by flags.
        spell("`report=`"),
    )


def is_running_its_files() -> bool:
    """Whether jaxev's files are still those that this process imported."""
    statuses = [file.stat() for file in _package_files()]
    last_change = max(max(status.st_mtime, status.st_ctime) for status in statuses)
    return last_change < jaxev._IMPORTED_AT


def _package_files() -> list[Path]:
    return [file for file in _files_under(_PACKAGE) if "__pycache__" not in file.parts]


def _name_and_version(library: metadata.Distribution) -> str:
    # The first lines have both, and to parse the rest would take ten times as long.
    lines = (library.read_text("METADATA") or library.read_text("PKG-INFO") or "").splitlines()
    return " ".join(line for line in lines[:20] if line.startswith(("Name:", "Version:")))


# A user's code.


def names_of_other_code() -> set[str]:
    """Return the names, in lower case, that a user or a plugin has given to code of their own."""
    names = set(MODELS)
    names |= {name for name, family in FAMILIES.items() if family not in BUILT_IN_FAMILIES}
    names |= METHODS.keys() - BUILT_IN_METHODS.keys()
    names |= INTERVALS.keys() - BUILT_IN_INTERVALS.keys()
    plugins = metadata.entry_points()
    for group in _PLUGIN_GROUPS:
        names |= plugins.select(group=group).names
    return {name.lower() for name in names}


def may_run_other_code(part: PartPlan, other_names: set[str]) -> bool:
    """Whether a part may run code that is not jaxev's, which could read anything."""
    # A workflow may choose such a family with no option that names it.
    if any(family.name in other_names for family in BUILT_IN_FAMILIES):
        return True
    for text in _texts_in(part.keywords):
        if _IMPORTED_NAME.search(text) or any(name in text.lower() for name in other_names):
            return True
    return False


def _texts_in(value: object) -> Iterator[str]:
    """Yield each text in an option's value, at any depth."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts_in(list(value.values()))
    elif isinstance(value, tuple | list):
        for item in value:
            yield from _texts_in(item)


# Files.


def files_read_by(site: SitePlan, part: PartPlan) -> list[Path] | None:
    """Return a part's records and the files that its options name; or None if that is not known."""
    paths = [Path(name) for name in site.files]
    paths += [value for value in part.keywords.values() if isinstance(value, Path)]
    # Some options, such as a prior, are either text or the name of a file.
    for text in _texts_in(part.keywords):
        names_a_dataset = _DATASET_SUFFIX.search(text) is not None
        if os.path.isfile(text) or (names_a_dataset and os.path.isdir(text)):
            paths.append(Path(text))
        elif names_a_dataset:
            return None
    return paths


def content_digest(path: Path) -> str:
    """Return a digest of a file, or of a store. There a chunk's name says where its values lie."""
    if not path.is_dir():
        return checksum(path)
    return digest_of([(str(file), checksum(file)) for file in _files_under(path)])


def _files_under(folder: Path) -> list[Path]:
    """Return the files at any depth, through any links to other folders too."""
    files: list[Path] = []
    for parent, _, names in os.walk(folder, followlinks=True):
        files += [Path(parent, name) for name in names]
    return sorted(files)


def part_digest(site: SitePlan, part: PartPlan, setting: str, contents: Iterable[str]) -> str:
    """Return a digest of a part's options, with those of the setting and of its files' contents."""
    options = sorted(part.keywords.items())
    return digest_of(setting, part.workflow.name, options, site.reading, site.files, list(contents))
