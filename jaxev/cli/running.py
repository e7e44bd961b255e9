"""Running any workflow for a command: at a site, or on a grid."""

import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jaxev.cli.destinations import check_outputs
from jaxev.cli.flags import keywords_of
from jaxev.cli.launchers import join_other_processes
from jaxev.cli.options import ExecutionOptions, ReadingOptions, SavingOptions
from jaxev.cli.output import present, present_maps
from jaxev.cli.progress import progress_bar
from jaxev.cli.saving import save_results
from jaxev.cli.startup import favour_quick_compilation, keep_compiled_code
from jaxev.pipeline.options import count_as_used, unused_option_notes, watch
from jaxev.pipeline.settings import Reading
from jaxev.workflows.registry import Workflow

if TYPE_CHECKING:
    from jaxev.numerics.notes import Note

# These take so little time for each site that compiling matters more, even on a global grid.
_QUICK_INTERVALS = (None, "none", "delta", "profile", "calibrated")


@dataclass(frozen=True)
class Request:
    """What a command line asks of a workflow.

    Attributes:
        workflow: The workflow.
        files: The files of the data.
        keywords: The workflow's own options, by name.
        reading: How to read the files.
        saving: What to save beside the printed result.
        as_json: Whether to print JSON.
        execution: How to cut up and share the work on a grid.
    """

    workflow: Workflow
    files: Sequence[str]
    keywords: Mapping[str, Any]
    reading: ReadingOptions
    saving: SavingOptions
    as_json: bool
    execution: ExecutionOptions = ExecutionOptions()

    @property
    def inputs(self) -> list[str]:
        """Every file that is read."""
        others = [str(value) for value in self.keywords.values() if isinstance(value, Path)]
        return [*self.files, *others]

    def options(self) -> Any:
        """The workflow's options."""
        return self.workflow.options(**self.keywords)

    def whole_reading(self) -> Reading:
        """How to read the files, with the units that the user gives."""
        keywords = keywords_of(self.reading)
        keywords["units"] = self.saving.units
        return Reading(**keywords)


def site_command(request: Request) -> int:
    """Analyse one site's files, print and save the result, and return the exit status."""
    _require_files(request.files)
    favour_quick_compilation()
    keep_compiled_code()
    from jaxev.numerics.notes import merge_notes
    from jaxev.numerics.programs import short_process
    from jaxev.workflows.runner import run_on_files

    with short_process(), progress_bar("Fitting"):
        findings = run_on_files(
            request.workflow, request.files, request.options(), request.whole_reading()
        )
    unused = [*unused_option_notes(watch(request.execution)), *unused_labels(request.saving)]
    findings = replace(findings, notes=tuple(merge_notes([*findings.notes, *unused])))
    status = present(findings, request.as_json)
    if status == 0:
        with short_process():
            save_results(findings, request.saving, request.inputs)
    return status


def grid_command(request: Request, out: Path, picture: Path | None = None) -> int:
    """Write the maps of a grid's files to `out`, with any `picture` of them, and say so."""
    _require_files(request.files)
    options = request.options()
    if _compiles_for_longer_than_it_runs(options):
        favour_quick_compilation()
    keep_compiled_code()
    execution = request.execution.execution(request.saving.overwrite)
    from jaxev.pipeline.grid.sharing import member_of_jax_distributed
    from jaxev.pipeline.grid.team import join_team
    from jaxev.workflows.runner import write_workflow

    member = (
        join_other_processes() if request.execution.distributed else member_of_jax_distributed()
    )
    with join_team(out, member, execution.patience) as team:
        with progress_bar("Fitting") as show:
            show_reading = partial(show, doing="Reading times")
            execution = replace(execution, progress=show, reading_progress=show_reading, team=team)
            write_workflow(
                request.workflow, request.files, out, options, request.whole_reading(), execution
            )

        def save() -> None:
            overwrite = request.saving.overwrite or team.took_over("save")
            _save_maps(out, picture, replace(request.saving, overwrite=overwrite), request.inputs)

        # Every process stays to the end: to take over if need be, and since a launcher, or JAX,
        # may end them all soon after the first has left.
        say = partial(_say_what_maps_hold, out, request.saving, request.as_json)
        team.once("print", say, prefer_first=True)
        team.once("save", save)
    return 0


def finish_maps(
    out: Path, picture: Path | None, saving: SavingOptions, inputs: Sequence[str], as_json: bool
) -> None:
    """Say what a file of maps holds, and make the other outputs from it."""
    _say_what_maps_hold(out, saving, as_json)
    _save_maps(out, picture, saving, inputs)


def _say_what_maps_hold(out: Path, saving: SavingOptions, as_json: bool) -> None:
    from jaxev.workflows.storage import open_result

    with open_result(out) as maps:
        present_maps(maps, out, unused_labels(saving), as_json)
    sys.stdout.flush()


def _save_maps(
    out: Path, picture: Path | None, saving: SavingOptions, inputs: Sequence[str]
) -> None:
    from jaxev.workflows.storage import open_result

    if not (picture or saving.save or saving.csv or saving.has_a_document):
        return
    with open_result(out) as maps:
        if picture is not None:
            from jaxev.report.maps import summary_maps

            # A file may have appeared during the work.
            check_outputs({"maps": picture}, inputs, saving.overwrite, None)
            summary_maps(maps).savefig(picture, dpi=130)
        save_results(maps, saving, inputs)


def unused_labels(saving: SavingOptions) -> "list[Note]":
    """The notes on a title or a site's name that no document will carry."""
    if saving.has_a_document:
        return []
    watched = watch(saving)
    count_as_used(watched, "csv", "save", "units", "overwrite")
    return unused_option_notes(watched)


def _require_files(files: Sequence[str]) -> None:
    if not files:
        raise ValueError("name at least one file")


def _compiles_for_longer_than_it_runs(options: Any) -> bool:
    if not hasattr(options, "is_boxcox"):
        return True
    by_likelihood = options.method in (None, "mle") and not options.is_boxcox
    return by_likelihood and options.interval in _QUICK_INTERVALS
