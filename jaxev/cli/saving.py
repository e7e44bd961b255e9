"""The report and the CSV file that a command was asked for."""

import shlex
import sys
from collections.abc import Sequence
from contextvars import ContextVar
from typing import Any

from jaxev.cli.options import SavingOptions

_command: ContextVar[str] = ContextVar("command", default="")


def remember_command(arguments: Sequence[str]) -> None:
    _command.set(shlex.join(["jaxev", *arguments]))


def save_results(
    result: Any,
    saving: SavingOptions,
    files: Sequence[str] = (),
    notes: Sequence[str] = (),
    seed: int | None = None,
) -> None:
    if saving.save is not None:
        from jaxev.workflows.storage import save

        save(result, saving.save, overwrite=True)
    if saving.csv is not None:
        from jaxev.report.tables import write_csv

        write_csv(result, saving.csv)
    if saving.report is not None:
        from jaxev.records.datasets import checksum
        from jaxev.report.page import write_report

        sys.stdout.flush()
        print(f"\nWriting {saving.report}, with its simulations ...", file=sys.stderr)
        checksums = {name: checksum(name) for name in files if name != "-"}
        write_report(
            result,
            saving.report,
            command=_command.get(),
            checksums=checksums,
            warnings=notes,
            seed=seed,
        )
