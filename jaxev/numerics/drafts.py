"""A folder in which to write a file, before it is moved into place whole."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# It starts the name of a draft's folder, which a run that is killed may leave behind.
DRAFT_PREFIX = ".writing-"


@contextmanager
def draft_folder(parent: Path) -> Iterator[Path]:
    """Yield a new folder inside `parent`, and then remove it with whatever it still holds.

    The folders of `tempfile` would not do. Only their owner may enter them, and on Windows a file
    that is moved out of one keeps that restriction.
    """
    folder = parent / f"{DRAFT_PREFIX}{secrets.token_hex(6)}"
    folder.mkdir()
    try:
        yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Yield the path of a draft, which replaces `path` in one step unless an error is raised."""
    with draft_folder(path.parent) as folder:
        draft = folder / path.name
        yield draft
        os.replace(draft, path)


def discard_folder(folder: Path) -> None:
    """Remove a folder in one step, though others may be writing in it or removing it too."""
    with draft_folder(folder.parent) as discarded, suppress(FileNotFoundError):
        folder.rename(discarded / folder.name)
