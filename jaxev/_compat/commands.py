"""The commands that released programs may call as functions, with the arguments they had."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxev.cli.flags import keywords_of
from jaxev.cli.options import AnalysisOptions, ExecutionOptions, ReadingOptions, SavingOptions
from jaxev.cli.running import Request, grid_command, site_command
from jaxev.workflows.registry import workflow_named


def fit(
    *files: str,
    reading: ReadingOptions = ReadingOptions(),
    options: AnalysisOptions = AnalysisOptions(),
    sheet: str | None = None,
    saving: SavingOptions = SavingOptions(),
    json: bool = False,
    **others: Any,
) -> int:
    """Run `jaxev fit`, and return its exit status."""
    reading = replace(reading, sheet=sheet or reading.sheet)
    keywords = keywords_of(options) | others
    return site_command(Request(workflow_named("fit"), files, keywords, reading, saving, json))


def grid(
    *files: str,
    out: Path,
    reading: ReadingOptions = ReadingOptions(),
    options: AnalysisOptions = AnalysisOptions(),
    maps: Path | None = None,
    chunk_size: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    restart: bool = False,
    distributed: bool = False,
    saving: SavingOptions = SavingOptions(),
    json: bool = False,
    **others: Any,
) -> int:
    """Run `jaxev grid`, and return its exit status."""
    saving = replace(saving, overwrite=overwrite or saving.overwrite)
    execution = ExecutionOptions(
        chunk_size=chunk_size, scheduler=scheduler, restart=restart, distributed=distributed
    )
    keywords = keywords_of(options) | others
    request = Request(workflow_named("fit"), files, keywords, reading, saving, json, execution)
    return grid_command(request, out, maps)


def pool(
    file: str,
    /,
    *,
    reading: ReadingOptions = ReadingOptions(),
    saving: SavingOptions = SavingOptions(),
    json: bool = False,
    **options: Any,
) -> int:
    """Run `jaxev pool`, and return its exit status."""
    workflow = workflow_named("pool")
    keywords = {**workflow.command_defaults, **options}
    return site_command(Request(workflow, [file], keywords, reading, saving, json))
