"""Wildcards in the names of files, which the shells of Windows leave to the program."""

import glob
import os
from collections.abc import Iterable


def expand_wildcards(names: Iterable[str]) -> list[str]:
    """The names, with each pattern replaced by the sorted names of the files that match it.

    Raises:
        ValueError: If no file matches a pattern.
    """
    return [match for name in names for match in _matches(name)]


def _matches(name: str) -> list[str]:
    if os.path.lexists(name):
        return [name]
    # Brackets are more often part of a folder's name than a set of characters.
    matches = glob.glob(name.replace("[", "[[]")) or glob.glob(name)
    if matches:
        return sorted(matches)
    if "*" in name or "?" in name:
        raise ValueError(
            f"no file matches {name}; check the pattern, and the folder that the command is run from"
        )
    return [name]
