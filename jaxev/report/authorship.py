"""Which of jaxev's commands wrote a file, as its content shows. Nothing heavy is imported here."""

import contextlib
import json
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxev.workflows.registry import all_workflows

PAGE_MARK = '<meta name="generator" content="jaxev'
WORKBOOK_MARK = "jaxev"
PLOT_MARK = "jaxev inspect"
SIMULATED = "# SIMULATED data from jaxev: not for design"
# The author of a page or a workbook that names no command.
PYTHON = "python"

# A CSV file has no room for a mark, so it is known by its heading. Each workflow gives its own
# patterns in `csv_starts`, and these are of the commands that are not workflows. Most columns of a
# table of sites depend on the input, so one that does not is its mark.
_LEVELS_BY_SITE = r"site_number,(.*,)?span_years[,\n]"
_OTHER_CSV_STARTS = {
    "grid": (_LEVELS_BY_SITE,),
    "smooth": (_LEVELS_BY_SITE,),
    "predict": (r"site_number,(.*,)?distance[,\n]",),
    "run": (
        r"site,quantity,name,period,estimate,lower,upper,units,design,status(,predictive\w*)*\n",
    ),
}
_CHARACTERS_READ = 2**16

# The attributes, of which any one marks a saved file as the result of a grid.
_MARKS_OF_MAPS = ("jaxev_format_version", "jaxev_maps_version", "jaxev_attribution_version")
# These files name only the class of their result: those of format 1, and those of the command
# `coverage`, which is not a workflow.
_AUTHORS_BY_CLASS = {
    "Analysis": "fit",
    "Study": "run",
    "Joint": "joint",
    "Waves": "waves",
    "ResponseAnalysis": "response",
    "FamilyComparison": "families",
    "Largest": "largest",
    "IDF": "idf",
    "Attribution": "attribute",
    "Regional": "regional",
    "Pooled": "pool",
    "Coverage": "coverage",
}


def authors_of(path: Path) -> set[str]:
    """Return the commands, such as "fit", that write a file like this one.

    A user's own file has none. Nor has a grid's result: it can take hours to make, so it is never
    replaced unasked.
    """
    readers = {
        ".csv": _table_authors,
        ".html": _page_authors,
        ".xlsx": _workbook_authors,
        ".png": _picture_authors,
        ".pdf": _picture_authors,
        ".svg": _picture_authors,
        ".nc": _saved_result_authors,
        ".zarr": _saved_result_authors,
    }
    reader = readers.get(path.suffix.lower())
    if reader is None or not path.exists():
        return set()
    return reader(path)


def _start_of(path: Path) -> str:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.read(_CHARACTERS_READ)


def _table_authors(path: Path) -> set[str]:
    start = _start_of(path)
    csv_starts = {name: workflow.csv_starts for name, workflow in all_workflows().items()}
    authors = set()
    for command, patterns in [*csv_starts.items(), *_OTHER_CSV_STARTS.items()]:
        if any(re.match(pattern, start) for pattern in patterns):
            authors.add(command)
    return authors


def _command_after(label: str, text: str) -> set[str]:
    """The command that follows a pattern in some text; or else `PYTHON`."""
    match = re.search(rf"{label}jaxev ([\w-]+)", text)
    return {match[1] if match else PYTHON}


def _page_authors(path: Path) -> set[str]:
    if not _start_of(path).startswith(f"<!doctype html>\n{PAGE_MARK}"):
        return set()
    return _command_after("<dt>Command</dt><dd><code>", path.read_text("utf-8", errors="replace"))


def _picture_authors(path: Path) -> set[str]:
    # Each format writes the name of its creator in a way of its own.
    marks = (f"Software\0{PLOT_MARK}", f"/Creator ({PLOT_MARK})", f"<dc:title>{PLOT_MARK}<")
    content = path.read_bytes()
    if any(mark.encode() in content for mark in marks):
        return {"inspect"}
    return set()


def _workbook_authors(path: Path) -> set[str]:
    with contextlib.suppress(zipfile.BadZipFile, KeyError), zipfile.ZipFile(path) as archive:
        properties = archive.read("docProps/core.xml").decode(errors="replace")
        # A spreadsheet program signs what it saves, which may then hold someone's own work.
        if f">{WORKBOOK_MARK} " in properties and "lastModifiedBy" not in properties:
            return _command_after("(?m)^Command: ", _about_sheet(path))
    return set()


def _about_sheet(path: Path) -> str:
    from openpyxl import load_workbook

    with contextlib.closing(load_workbook(path, read_only=True)) as book:
        return "\n".join(": ".join(map(str, row)) for row in book["About"].values)


def _saved_result_authors(path: Path) -> set[str]:
    from jaxev.records.datasets import open_dataset

    try:
        with open_dataset(path) as dataset:
            workflow = _workflow_that_saved(dataset.attrs)
    except (ValueError, KeyError):
        return set()
    if workflow == "fit":
        # The demonstration is a fit to a built-in sample.
        return {"fit", "demo"}
    return {workflow} if workflow else set()


def _workflow_that_saved(attributes: Mapping[str, Any]) -> str | None:
    has_sites = json.loads(attributes.get("jaxev_site_dims", "[]"))
    if has_sites or any(mark in attributes for mark in _MARKS_OF_MAPS):
        return None
    # Without this it was not written by `save`, though it may be a user's work on such a result.
    if "jaxev_state" not in attributes:
        return None
    if "jaxev_workflow" in attributes:
        return attributes["jaxev_workflow"]
    saved_class = json.loads(attributes["jaxev_state"])["class"]
    return _AUTHORS_BY_CLASS.get(saved_class)
