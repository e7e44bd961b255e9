"""Writing reports and tables, whole, and never over a file that is someone's data."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxev.numerics.drafts import draft_of
from jaxev.report.authorship import PAGE_MARK as PAGE_MARK
from jaxev.report.authorship import authors_of


def check_replaceable(
    path: Path, suffix: str, overwrite: bool = False, command: str | None = None
) -> None:
    """Refuse a path that is of the wrong kind, or that holds something which must be kept.

    Args:
        path: The file that is to be written.
        suffix: The ending that it must have, such as ".csv".
        overwrite: Whether to replace a file whoever wrote it.
        command: The command that is writing, which may replace only its own files. With none, as
            in a call from Python, any file that jaxev wrote may be replaced.

    Raises:
        ValueError: If the path must not be written.
    """
    if path.suffix.lower() != suffix or not path.parent.is_dir():
        raise ValueError(f"expected a {suffix} file in a folder that exists, not {path}")
    if path.is_dir() and suffix != ".zarr":
        raise ValueError(f"{path} is a folder, and will not be replaced; name a file")
    is_empty = path.is_file() and path.stat().st_size == 0
    if overwrite or is_empty or not os.path.lexists(path):
        return
    authors = authors_of(path)
    if command is None and not authors:
        raise ValueError(
            f"{path} exists and was not written by jaxev as this kind of file; "
            "name another file, or use `overwrite=True` to replace it"
        )
    if command is not None and command not in authors:
        raise ValueError(
            f"{path} exists and was not written by jaxev {command} as this kind of file; "
            "name another file, or use `overwrite=True` to replace it"
        )


@contextmanager
def replacing(path: Path, suffix: str, overwrite: bool = False) -> Iterator[Path]:
    """Yield the path of a draft, which takes the file's place once it is written whole.

    The arguments are those of `check_replaceable`.
    """
    check_replaceable(path, suffix, overwrite)
    with draft_of(path) as draft:
        yield draft


def write_text(path: Path, suffix: str, text: str, overwrite: bool = False) -> None:
    """Write a page or a table in UTF-8. The other arguments are those of `check_replaceable`."""
    encoding = "utf-8"
    if suffix != ".html" and not text.isascii():
        # A spreadsheet needs the byte-order mark to read anything but ASCII rightly.
        encoding = "utf-8-sig"
    with replacing(path, suffix, overwrite) as draft:
        draft.write_text(text, encoding, errors="replace")
