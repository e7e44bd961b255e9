"""The options that several commands share."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from jaxev.cli.destinations import OUTPUTS, check_outputs
from jaxev.cli.flags import Groups, flags_class
from jaxev.pipeline.options import option
from jaxev.pipeline.settings import Execution, Reading, Settings

Json = Annotated[
    bool, Parameter(group=Groups.OUTPUT, help="Print one JSON object, and nothing else.")
]
Overwrite = Annotated[
    bool,
    Parameter(
        group=Groups.OUTPUT,
        help="Replace any file that is in the way of an output, unless it is an input.",
    ),
]
Maps = Annotated[
    Path | None,
    Parameter(
        group=Groups.OUTPUT,
        help="Draw the return level, its interval's width and xi in this .png, .pdf or .svg file.",
    ),
]

if TYPE_CHECKING:
    AnalysisOptions = Settings
    ReadingOptions = Reading
else:
    AnalysisOptions = flags_class(Settings, bases=(Settings,))
    # Commands that read no record take --units too, so it is among the `SavingOptions`.
    ReadingOptions = flags_class(
        Reading, only={field.name for field in fields(Reading)} - {"units"}, group=Groups.READING
    )

_OUT = "`out=`"
_A_DOCUMENT = "`report=` or `workbook=`"


@Parameter(name="*", group=Groups.GRID)
@dataclass(frozen=True, kw_only=True)
class ExecutionOptions:
    """How the work on a grid is cut up and shared.

    Parameters
    ----------
    chunk_size
        The sites that are read, fitted and saved together.
    scheduler
        The address of a Dask scheduler, whose workers can read the same files.
    restart
        Discard the saved chunks of an unfinished run.
    distributed
        Share the sites with the other processes that SLURM or MPI has started with this command.
    patience
        The seconds to wait for a silent or slow process before others do its work (60), and for a
        Dask cluster with no workers left to get one (300).
    """

    chunk_size: int | None = option(None, needs=_OUT)
    scheduler: str | None = option(None, needs=_OUT)
    restart: bool = option(False, needs=_OUT)
    distributed: bool = option(False, needs=_OUT)
    patience: float | None = option(None, needs=_OUT)

    def execution(self, overwrite: bool) -> Execution:
        """These options as the pipeline takes them."""
        return Execution(
            chunk_size=self.chunk_size,
            scheduler=self.scheduler,
            restart=self.restart,
            overwrite=overwrite,
            patience=self.patience,
        )


@Parameter(name="*", group=Groups.OUTPUT)
@dataclass(frozen=True, kw_only=True)
class SavingOptions:
    """What to save beside the printed result.

    Parameters
    ----------
    report
        Write a self-contained, printable page to this .html file.
    csv
        Write the table of results to this .csv file.
    workbook
        Write the tables to this .xlsx file.
    save
        Keep the whole result in this .nc or .zarr file, which jaxev.load opens.
    title
        The title of the report and the workbook.
    site_name
        The site, as the report and the workbook name it.
    units
        The units, where the file gives none: such as m, or hs=m,tz=s. Nothing is converted.
    """

    report: Path | None = None
    csv: Path | None = None
    workbook: Path | None = None
    save: Path | None = None
    title: str | None = option(None, needs=_A_DOCUMENT)
    site_name: str | None = option(None, needs=_A_DOCUMENT)
    units: str | None = None
    overwrite: Overwrite = False

    @property
    def has_a_document(self) -> bool:
        """Whether a report or a workbook is to be written."""
        return self.report is not None or self.workbook is not None

    def check(self, inputs: Sequence[str | Path] = (), command: str | None = None) -> None:
        """Hold these outputs to the rule, where they do not come straight from the command line."""
        paths = {}
        for name, path in vars(self).items():
            if name in OUTPUTS and path is not None:
                paths[name] = path
        check_outputs(paths, inputs, self.overwrite, command)
