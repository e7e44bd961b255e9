"""Which of jaxev's commands wrote a file, as its content shows. Nothing heavy is imported here."""

import contextlib
import json
import re
import zipfile
from pathlib import Path

PAGE_MARK = '<meta name="generator" content="jaxev'
WORKBOOK_MARK = "jaxev"
SIMULATED = "# SIMULATED data from jaxev: not for design"
# The author of a page or a workbook that names no command.
PYTHON = "python"

_LIMITS = "estimate,lower,upper"
_OPTIONAL_COLUMN = r"(status|n|design|median|ratio|maximum_37\.5|without_prior)"
_UNROUNDED = r"-?\d+\.\d{6}"


def _table_of_sites(column: str) -> str:
    """The other columns of such a table depend on the input, so one that is its own marks it."""
    return rf"site_number,(.*,)?{column}[,\n]"


# A CSV file has no room for a mark, so it is known by its whole heading. Where that is one which
# a person might type, or which two commands share, the start of the first row counts too.
_TABLES = {
    rf"group,name,period,{_LIMITS}(,{_OPTIONAL_COLUMN})*\nall,all,": ("fit",),
    rf"site,quantity,name,period,{_LIMITS},units,design,status\n": ("run",),
    r"kind,name,period,x,y,lower_x,lower_y,upper_x,upper_y\n": ("joint",),
    rf"period,name,{_LIMITS}\n": ("joint",),
    rf"quantity,period,{_LIMITS}\nheight,": ("waves",),
    rf"quantity,period,{_LIMITS}\nresponse,": ("response",),
    rf"model,period,{_LIMITS}\n": ("families",),
    rf"period,{_LIMITS}\n[^,]+,{_UNROUNDED}": ("largest",),
    rf"quantity,hours,period,{_LIMITS}\nintensity,": ("idf",),
    rf"quantity,{_LIMITS}\nreturn_period,": ("attribute",),
    rf"site,period,{_LIMITS}\n(.*,,,\n)*.*,{_UNROUNDED}": ("regional",),
    rf"quantity,{_LIMITS},naive_lower,naive_upper\n": ("pool",),
    _table_of_sites("span_years"): ("grid", "smooth", "joint", "waves"),
    _table_of_sites("aic_change"): ("families",),
    _table_of_sites("hours"): ("idf",),
    _table_of_sites("probability_ratio"): ("attribute",),
    _table_of_sites("upper,p_value"): ("largest",),
    _table_of_sites("distance"): ("predict",),
}
_SAVED_CLASSES = {
    "Analysis": ("fit", "demo"),
    "Study": ("run",),
    "Joint": ("joint",),
    "Waves": ("waves",),
    "ResponseAnalysis": ("response",),
    "FamilyComparison": ("families",),
    "Largest": ("largest",),
    "IDF": ("idf",),
    "Attribution": ("attribute",),
    "Regional": ("regional",),
    "Pooled": ("pool",),
    "Coverage": ("coverage",),
}
_CHARACTERS_READ = 2**16


def authors_of(path: Path) -> set[str]:
    """The commands, such as "fit", that write a file like this one; none for a user's own file.

    A grid's result has none either. It can take hours to make, so it is never replaced unasked.
    """
    readers = {
        ".csv": _table_authors,
        ".html": _page_authors,
        ".xlsx": _workbook_authors,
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
    authors: set[str] = set()
    for pattern, commands in _TABLES.items():
        if re.match(pattern, start):
            authors.update(commands)
    return authors


def _command_after(label: str, text: str) -> set[str]:
    command = re.search(rf"{label}jaxev (\w+)", text)
    return {command[1] if command else PYTHON}


def _page_authors(path: Path) -> set[str]:
    if not _start_of(path).startswith(f"<!doctype html>\n{PAGE_MARK}"):
        return set()
    return _command_after("<dt>Command</dt><dd><code>", path.read_text("utf-8", errors="replace"))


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

    with contextlib.suppress(ValueError, KeyError), open_dataset(path) as dataset:
        saved_class = json.loads(dataset.attrs["jaxev_state"])["class"]
        return set(_SAVED_CLASSES[saved_class])
    return set()
