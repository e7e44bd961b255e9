"""The files that a command was asked for."""

import shlex
import sys
from collections.abc import Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from jaxev.cli.options import SavingOptions
from jaxev.cli.progress import progress_bar

_command: ContextVar[str] = ContextVar("command", default="")


def remember_command(arguments: Sequence[str]) -> None:
    """Keep the command line, for a report to show."""
    _command.set(shlex.join(["jaxev", *arguments]))


def save_results(
    result: Any,
    saving: SavingOptions,
    files: Sequence[str] = (),
    notes: Sequence[str] = (),
    seed: int | None = None,
) -> None:
    """Write each output that `saving` names.

    Args:
        result: Any workflow's result.
        saving: What to write.
        files: The inputs, whose checksums a report and a workbook show.
        notes: Warnings to show beside the result's own.
        seed: The seed to show, where the result does not hold one.
    """
    # A file may have appeared during the work.
    saving.check()
    if saving.save is not None:
        from jaxev.workflows.storage import save

        save(result, saving.save, overwrite=True)
    if saving.csv is not None:
        from jaxev.report.tables import write_csv

        write_csv(result, saving.csv, overwrite=saving.overwrite)
    if not saving.has_a_document:
        return
    from jaxev.records.datasets import checksum
    from jaxev.report.page import write_report
    from jaxev.report.workbook import write_workbook

    sys.stdout.flush()
    if saving.report is not None:
        print(f"\nWriting {saving.report}, with its simulations ...", file=sys.stderr)
    with progress_bar("Writing"):
        about: dict[str, Any] = {
            "command": _command.get(),
            "checksums": {name: checksum(name) for name in files if Path(name).exists()},
            "warnings": notes,
            "title": saving.title,
            "site_name": saving.site_name,
            "units": saving.units,
            "overwrite": saving.overwrite,
        }
        if saving.workbook is not None:
            write_workbook(result, saving.workbook, **about)
        if saving.report is not None:
            write_report(result, saving.report, seed=seed, **about)
