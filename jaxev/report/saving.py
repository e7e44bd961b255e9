"""Writing reports and tables, whole, and never over a file that is someone's data."""

import os
import tempfile
from pathlib import Path

PAGE_MARK = '<meta name="generator" content="jaxev'
_OWN_STARTS = {
    ".html": (f"<!doctype html>\n{PAGE_MARK}",),
    ".csv": (
        "group,name,period,",
        "quantity,estimate,",
        "site_number,",
        "site,period,estimate,",
        "kind,name,period,",
        "period,name,estimate,",
        "quantity,period,",
        "model,period,",
        "quantity,hours,",
        "period,estimate,",
    ),
}


def check_replaceable(path: Path, suffix: str) -> None:
    if path.suffix.lower() != suffix or not path.parent.is_dir():
        raise ValueError(f"expected a {suffix} file in a folder that exists, not {path}")
    if path.exists():
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            start = file.read(200)
        if start and not start.startswith(_OWN_STARTS[suffix]):
            raise ValueError(f"{path} exists and was not written by jaxev, so it is not replaced")


def write_text(path: Path, suffix: str, text: str) -> None:
    check_replaceable(path, suffix)
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=path.parent) as folder:
        # A spreadsheet needs the byte-order mark to read anything but ASCII rightly.
        encoding = "utf-8" if suffix == ".html" or text.isascii() else "utf-8-sig"
        (draft := Path(folder) / path.name).write_text(text, encoding, errors="replace")
        os.replace(draft, path)
