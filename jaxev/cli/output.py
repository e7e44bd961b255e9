"""Printing results for people and for programs."""

import json
import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table

from jaxev.cli.progress import printable as printable
from jaxev.cli.progress import progress_bar as progress_bar  # released under this module
from jaxev.numerics.formatting import figure, rounding_for, summary_lines
from jaxev.numerics.spelling import spell

if TYPE_CHECKING:
    import pandas as pd
    import xarray as xr

    from jaxev.numerics.notes import Note
    from jaxev.pipeline.findings import Findings
    from jaxev.pipeline.results import Results

NO_ESTIMATE = 1

# These columns repeat what the user asked for, and so are not rounded.
_ASKED_FOR = ("period", "size", "risk", "hours")
_HEADINGS = {"period": "period (years)", "maximum_37.5": "maximum, 37.5%", "status": ""}


def complain(kind: str, message: str) -> None:
    """Print an "error", a "warning" or a "note" on standard error."""
    print(f"{kind}: {printable(spell(message))}", file=sys.stderr)


def print_notes(notes: "Iterable[Note]") -> None:
    """Print each note on standard error."""
    for note in notes:
        complain("error" if note.voids_the_result else "warning", note.message)


def print_json(content: dict[str, Any]) -> None:
    """Print one JSON object."""
    print(json.dumps(content, allow_nan=False, indent=2))


def print_table(
    headings: Sequence[str], rows: Iterable[Sequence[object]], names: Sequence[str] | None = None
) -> None:
    """Print a table after a blank line. Each column's name, or its heading, says how it is rounded."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for heading in headings:
        is_prose = heading in ("", "meaning")
        table.add_column(heading, justify="left" if is_prose else "right", no_wrap=True)
    roundings = [rounding_for(name) for name in names or headings]
    for row in rows:
        cells = []
        for cell, rounding in zip(row, roundings, strict=True):
            cells.append(figure(cell, rounding) if isinstance(cell, float) else printable(cell))
        table.add_row(*cells)
    print()
    Console(markup=False, emoji=False, highlight=False, width=200).print(table)


def print_frame(
    table: "pd.DataFrame", title: str = "", units: Mapping[str, str] | None = None
) -> None:
    """Print a DataFrame under its title, with any `units` of its columns in their headings."""
    if title:
        print(f"\n{printable(title)}", end="")
    table = table.copy()
    headings = []
    for column in table:
        if column in _ASKED_FOR:
            table[column] = table[column].map("{:g}".format)
        heading = _HEADINGS.get(str(column), str(column).replace("_", " "))
        if units and column in units:
            heading += f" ({units[str(column)]})"
        headings.append(printable(heading))
    print_table(headings, table.itertuples(index=False), list(map(str, table)))


def print_results(results: "Results") -> None:
    """Print a result's summary and its tables."""
    for line in summary_lines(results.summary):
        print(printable(spell(line)))
    for key in results.printed_keys():
        table = results.printed_frame(key)
        row_units = results.row_units(key)
        if row_units is not None and any(row_units):
            table["units"] = row_units
        title = results.listings[key].title
        print_frame(_without_idle_columns(table), title, results.column_units(key))


def _without_idle_columns(table: "pd.DataFrame") -> "pd.DataFrame":
    """The table without columns that are empty, and with only the statuses that say something."""
    table = table.dropna(axis="columns", how="all")
    if "status" not in table:
        return table
    remarks = table["status"].replace("ok", "")
    table = table.drop(columns="status")
    if (remarks == "").all():
        return table
    return table.assign(status=remarks)


def present(findings: "Findings", as_json: bool) -> int:
    """Print any workflow's result with its notes, and return the exit status that goes with it."""
    results = findings.results()
    print_notes(results.notes)
    has_failed = any(note.voids_the_result for note in results.notes)
    if as_json:
        print_json(results.to_dict())
    elif not has_failed:
        print_results(results)
    return NO_ESTIMATE if has_failed else 0


def present_maps(
    maps: "xr.Dataset", out: Path, more_notes: "Iterable[Note]", as_json: bool
) -> None:
    """Print what was written to `out`: its notes, and how many fits have each status."""
    from jaxev.numerics.notes import merge_notes, notes_in_json
    from jaxev.numerics.status import Status, count_statuses
    from jaxev.pipeline.datasets import notes_in
    from jaxev.pipeline.meanings import PREDICTIVE_LEVEL
    from jaxev.pipeline.plain_values import json_ready
    from jaxev.pipeline.predictive import WHICH_LEVEL
    from jaxev.workflows.smoothing.results import cross_validation_table

    notes = merge_notes([*notes_in(maps), *more_notes])
    print_notes(notes)
    counts = count_statuses(maps["status"].values)
    device = maps.attrs["device"]
    scores = cross_validation_table(maps) if "cross_validation" in maps.attrs else None
    if as_json:
        facts: dict[str, Any] = {"out": str(out), "statuses": counts, "device": device}
        if scores is not None:
            facts["cross_validation"] = scores.to_dict("records")
        print_json(json_ready(facts | notes_in_json(notes)))
        return
    print(f"Wrote {out}\nDevice: {device}")
    if PREDICTIVE_LEVEL in maps:
        print(f"{PREDICTIVE_LEVEL}: {printable(maps[PREDICTIVE_LEVEL].attrs['jaxev_title'])}")
        print(f"{WHICH_LEVEL.capitalize()}.")
    site_dims = json.loads(maps.attrs.get("jaxev_site_dims", "[]"))
    has_one_fit_a_site = not site_dims or set(maps["status"].dims) <= set(site_dims)
    rows = [[label, f"{n:,}", Status[label.upper()].message] for label, n in counts.items()]
    print_table(["status", "sites" if has_one_fit_a_site else "fits", "meaning"], rows)
    if scores is not None:
        print_frame(scores, "Scores on held-out data; less is better")
