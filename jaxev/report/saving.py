"""Writing reports and tables, whole, and never over a file that is someone's data."""

import os
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

PAGE_MARK = '<meta name="generator" content="jaxev'
WORKBOOK_MARK = "jaxev"
SIMULATED = "# SIMULATED data from jaxev: not for design"
_OWN_STARTS = {
    ".html": (f"<!doctype html>\n{PAGE_MARK}",),
    ".csv": (
        "group,name,period,",
        "quantity,estimate,",
        SIMULATED,
        "site_number,",
        "site,quantity,",
        "site,period,estimate,",
        "kind,name,period,",
        "period,name,estimate,",
        "quantity,period,",
        "model,period,",
        "quantity,hours,",
        "period,estimate,",
    ),
}


def _is_own(path: Path, suffix: str) -> bool:
    if suffix == ".xlsx":
        with suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as book:
            about = book.read("docProps/core.xml").decode(errors="replace")
            # A spreadsheet program signs what it saves, which may then hold someone's own work.
            return f">{WORKBOOK_MARK} " in about and "lastModifiedBy" not in about
        return False
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(200).startswith(_OWN_STARTS[suffix])


def check_replaceable(path: Path, suffix: str) -> None:
    if path.suffix.lower() != suffix or not path.parent.is_dir():
        raise ValueError(f"expected a {suffix} file in a folder that exists, not {path}")
    if path.exists() and path.stat().st_size and not _is_own(path, suffix):
        raise ValueError(
            f"{path} exists and was not written by jaxev, so it is not replaced; name another file"
        )


@contextmanager
def replacing(path: Path, suffix: str) -> Iterator[Path]:
    """A draft to write, which takes the file's place once it is whole."""
    check_replaceable(path, suffix)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
        yield (draft := Path(folder) / path.name)
        os.replace(draft, path)


def write_text(path: Path, suffix: str, text: str) -> None:
    # A spreadsheet needs the byte-order mark to read anything but ASCII rightly.
    encoding = "utf-8" if suffix == ".html" or text.isascii() else "utf-8-sig"
    with replacing(path, suffix) as draft:
        draft.write_text(text, encoding, errors="replace")
