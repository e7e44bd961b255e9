"""What the commands that give findings at a site, or maps on a grid, have in common."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from cyclopts import Parameter

from jaxev.cli.options import Groups, ReadingOptions, SavingOptions
from jaxev.cli.output import complain, present_findings, print_json, print_table
from jaxev.cli.progress import progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code


@Parameter(name="*", group=Groups.GRID)
@dataclass(frozen=True, kw_only=True)
class GridOutput:
    """Where a grid's result goes.

    Parameters
    ----------
    out
        Read the files as a grid, and write the result to this .nc or .zarr file.
    """

    out: Path | None = None


def open_grid(files: Sequence[str], reading: ReadingOptions) -> dict[str, Any]:
    """As the arguments of a workflow."""
    from jaxev.records.gridded import open_fields

    field = open_fields(files, **asdict(reading))["values"]
    return {"data": field, "time": reading.time, "missing": reading.missing, "keep": reading.keep}


def run_workflow(
    files: Sequence[str],
    target: GridOutput,
    saving: SavingOptions,
    as_json: bool,
    analyse: Callable[..., Any],
) -> int:
    """`analyse` is given a function by which to report its progress."""
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.numerics.notes import collected_warnings
    from jaxev.numerics.status import count_statuses
    from jaxev.workflows.storage import save

    with collected_warnings() as notes, progress_bar("Fitting") as show:
        result = analyse(show)
    if target.out is None:
        result = replace(result, warnings=list(dict.fromkeys([*notes, *result.warnings])))
        present_findings(result, as_json)
        save_results(result, saving, files)
        return 0
    save(result, target.out, overwrite=saving.overwrite)
    for note in notes:
        complain("warning", note)
    counts = count_statuses(result["status"].values)
    if as_json:
        print_json({"out": str(target.out), "statuses": counts, "warnings": notes})
    else:
        print(f"Wrote {target.out}")
        print_table(["status", "fits"], counts.items())
    save_results(result, saving, files, notes)
    return 0
