"""The workflows that there are. Nothing heavy is imported here, so that `--help` is instant.

A workflow is a folder of this package whose `__init__.py` declares its options and a `WORKFLOW`.
That is all it takes to have a command, reading options, outputs, saving and a place in a study;
and if it maps, checkpoints, resuming and clusters.
"""

import pkgutil
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxev import workflows

if TYPE_CHECKING:
    from jaxev.workflows.steps import Steps


@dataclass(frozen=True, kw_only=True)
class Workflow:
    """One thing that a user can ask of a record.

    Attributes:
        name: Its name, as a command and as a part of a study.
        summary: What it does, in one sentence.
        files: What its input is, for the help.
        topic: The heading under which the help lists it.
        options: A frozen dataclass of its options, whose docstring describes each. One that has
            the name of a field of `Settings` needs no description of its own.
        steps: Its subclass of `Steps`, as "module:name".
        stored: The fields that a saved file holds of its subclass of `Findings`, with spaces
            between. The key is the class's place, as "workflows.name.steps:Class", or its name
            alone if that is public. `pipeline/stored_classes.py` says how to change a row.
        figures: Its subclass of `Figures`, as "module:name". By default its report has its summary
            and its tables, or its maps.
        takes_one_file: Whether its command takes exactly one file.
        maps: Whether it makes maps of a grid.
        command_defaults: The defaults of its command, where they are not those of its `options`.
        csv_starts: Patterns for the start of the CSV files that it writes. A file that matches one
            is taken as its own, and a second run replaces it unasked.
    """

    name: str
    summary: str
    files: str
    topic: str
    options: type
    steps: str
    stored: Mapping[str, str]
    figures: str = "jaxev.report.figures:Figures"
    takes_one_file: bool = False
    maps: bool = False
    command_defaults: Mapping[str, Any] = field(default_factory=dict)
    csv_starts: tuple[str, ...] = ()

    def load_steps(self) -> "Steps":
        """Its steps, which are imported only now."""
        return _load(self.steps)()

    def load_figures(self) -> Any:
        """Its report's `Figures`, which are imported only now."""
        return _load(self.figures)()


def _load(reference: str) -> Any:
    module, _, name = reference.partition(":")
    return getattr(import_module(module), name)


@cache
def all_workflows() -> dict[str, Workflow]:
    """Every workflow, by name."""
    declared = {}
    for module in pkgutil.iter_modules(workflows.__path__, f"{workflows.__name__}."):
        if module.ispkg:
            workflow = getattr(import_module(module.name), "WORKFLOW", None)
            if workflow is not None:
                declared[workflow.name] = workflow
    return declared


def workflow_named(name: str) -> Workflow:
    """The workflow of this name."""
    known = all_workflows()
    if name not in known:
        raise ValueError(f"unknown workflow {name!r}; the choices are {', '.join(known)}")
    return known[name]
