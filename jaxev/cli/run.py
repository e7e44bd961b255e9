"""`jaxev run`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from jaxev.cli.options import Json, Overwrite, SavingOptions
from jaxev.cli.output import NO_ESTIMATE, complain, present
from jaxev.cli.progress import progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code


def run(
    study: Path,
    /,
    *,
    report: str | None = None,
    workbook: Path | None = None,
    csv: Path | None = None,
    save: Path | None = None,
    reuse: Annotated[bool, Parameter(negative="--no-reuse")] = True,
    overwrite: Overwrite = False,
    json: Json = False,
) -> int:
    """Make the whole design basis that a study file describes, for one site or many.

    Parameters
    ----------
    study
        A TOML file, whose keys are the options of jaxev fit and of the other workflows.
    report
        Where to write the report, or none. By default it is the study's own name, with .html.
    workbook
        Write the tables to this .xlsx file.
    csv
        Write the design values to this .csv file.
    save
        Keep the whole result in this .nc or .zarr file, which jaxev.load opens.
    reuse
        Keep each part in the cache, and take it from there while nothing that it rests on has
        changed.
    """
    favour_quick_compilation()
    with progress_bar("Reading the records") as show:
        keep_compiled_code()
        from jaxev.workflows.study.file import read_study
        from jaxev.workflows.study.run import carry_out

        plan = read_study(study)
        page = Path(report or plan.outputs.get("report") or study.with_suffix(".html"))
        saving = SavingOptions(
            report=None if page.name == "none" else page,
            workbook=workbook or plan.outputs.get("workbook"),
            csv=csv or plan.outputs.get("csv"),
            save=save or plan.outputs.get("save"),
            overwrite=overwrite,
        )
        saving.check(plan.inputs, "run")
        result = carry_out(plan, show, reuse)
    _name_reused_parts(result.reused)
    present(result, json)
    save_results(result, saving)
    return NO_ESTIMATE if result.failures else 0


def _name_reused_parts(reused: list[tuple[str, str]]) -> None:
    """Print a line for each site that has parts from an earlier run."""
    names_by_site: dict[str, list[str]] = {}
    for site, name in reused:
        names_by_site.setdefault(site, []).append(name.replace("_", " "))
    for site, names in names_by_site.items():
        complain("note", f"{site}: reused from an earlier run: {', '.join(names)}")
